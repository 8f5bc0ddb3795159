"""Maximum likelihood for the wrapped normal distribution."""

import math

from jax.typing import ArrayLike

from circjax.distributions import wrapped_normal
from circjax.estimators import _single

__all__ = ["fit"]

_SOLVER = _single.Solver(
    wrapped_normal.FAMILY,
    _single.logit_rho,
    lambda width: width**2 / (2 * _single.SHARPEST),
    lambda coordinate: math.e ** (-coordinate / 2),
    starts=4,
)


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> _single.RhoFit:
    """Fit (n,) angles, with frequency weights, that were rounded to `resolution` radians."""
    return _single.RhoFit(*_single.fit(_SOLVER, theta, weights, resolution))


_single.TUNED[wrapped_normal.FAMILY] = _SOLVER, fit
