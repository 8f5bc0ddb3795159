"""Maximum likelihood for the von Mises distribution."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import mean_and_variance, with_namespace
from circjax._shared.trig import half_sine
from circjax.distributions import von_mises
from circjax.estimators import _single
from circjax.estimators._concentration import concentration
from circjax.special.internal import log_peak

__all__ = ["VonMisesEstimate", "fit"]

_SOLVER = _single.Solver(
    von_mises.FAMILY,
    lambda variance: with_namespace(variance)[1].log(
        (1 - variance) * (2 - (1 - variance) ** 2) / (variance * (2 - variance))
    ),
    lambda width: width**2 / (2 * _single.SHARPEST),
    lambda coordinate: math.e ** (-coordinate / 2),
)


class VonMisesEstimate(NamedTuple):
    loc: Array
    kappa: Array
    loglik: Array
    converged: Array


@jax.jit
def _fit_exact(theta: Array, weights: Array) -> VonMisesEstimate:
    loc, variance = mean_and_variance(theta, weights, half_sine)
    # Identical angles leave only the rounding of their mean.
    kappa = concentration(
        None, jnp.where(variance < (8 * jnp.finfo(variance.dtype).eps) ** 2, 0, variance)
    )
    loglik = weights.sum() * (log_peak(None, kappa) - kappa * variance)
    return VonMisesEstimate(jnp.where(variance == 1, 0, loc), kappa, loglik, jnp.isfinite(kappa))


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> VonMisesEstimate:
    """Fit (n,) angles, with frequency weights, that were rounded to `resolution` radians."""
    if _single.is_exact(resolution):
        return _fit_exact(*_single.prepared(theta, weights))
    return VonMisesEstimate(*_single.fit(_SOLVER, theta, weights, resolution))


_single.TUNED[von_mises.FAMILY] = _SOLVER, fit
