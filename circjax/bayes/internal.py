"""What the rest of circjax uses from this package. None of it is public."""

from circjax.bayes._checks import PredictiveCheck
from circjax.bayes._posterior import Posterior
from circjax.distributions.internal import Domain
from circjax.records import Terms


def terms_of_check(check: PredictiveCheck) -> Terms:
    """What the angles of its sectors stand for."""
    return check._terms


def meaning_of(posterior: Posterior, name: str) -> tuple[Domain, Terms]:
    """A parameter's domain, and what it stands for if it is an angle."""
    domain = posterior._sites[name].domain
    return domain, posterior._terms if domain.direction else Terms()
