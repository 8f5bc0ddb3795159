"""Maximum likelihood for the wrapped normal distribution."""

from __future__ import annotations

import math

from jax.typing import ArrayLike

from circjax.distributions import wrapped_normal
from circjax.estimators import _single
from circjax.estimators._concentration import SHARPEST

__all__ = ["fit"]

_SOLVER = _single.Solver(
    wrapped_normal.FAMILY,
    _single.logit_rho,
    lambda width: width**2 / (2 * SHARPEST),
    lambda coordinate: math.e ** (-coordinate / 2),
    starts=4,
)


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> _single.RhoFit:
    """Fit a wrapped normal distribution by maximum likelihood, with Newton's method.

    Args:
        theta: (n,) angles in radians.
        weights: (n,) frequency weights; by default all 1. An angle of weight 0 may be NaN.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. It must
            be positive if it is traced.

    Returns:
        A named tuple of scalars, which are `loc` in [0, 2π), the mean resultant length `rho`,
            `loglik` and `converged`.
    """
    return _single.RhoFit(*_single.fit(_SOLVER, theta, weights, resolution))


_single.TUNED[wrapped_normal.FAMILY] = _SOLVER, fit
