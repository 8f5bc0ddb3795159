"""What the rest of circjax uses from this package. None of it is public."""

from circjax.bayes._checks import PredictiveCheck
from circjax.records import Terms


def terms_of_check(check: PredictiveCheck) -> Terms:
    """What the angles of its sectors stand for."""
    return check._terms
