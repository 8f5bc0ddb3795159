"""Maximum likelihood for the wrapped Cauchy distribution."""

from __future__ import annotations

import math

from jax.typing import ArrayLike

from circjax.distributions import wrapped_cauchy
from circjax.estimators import _single

__all__ = ["fit"]

_SOLVER = _single.Solver(
    wrapped_cauchy.FAMILY,
    _single.logit_rho,
    lambda width: width * 1e-6,
    lambda coordinate: math.e**-coordinate,
)


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> _single.RhoFit:
    """Fit a wrapped Cauchy distribution by maximum likelihood, with Newton's method.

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


_single.TUNED[wrapped_cauchy.FAMILY] = _SOLVER, fit
