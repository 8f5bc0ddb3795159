"""Maximum likelihood for the von Mises distribution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._trig import wrap
from circjax.distributions import von_mises
from circjax.estimators import _single
from circjax.estimators._concentration import concentration
from circjax.special._logarithm import log_peak

__all__ = ["VonMisesEstimate", "fit"]

_FAMILY = _single.Family(
    von_mises,
    jnp.exp,
    lambda gap: jnp.log((1 - gap) * (2 - (1 - gap) ** 2) / (gap * (2 - gap))),
    lambda width: width**2 / (2 * _single.SHARPEST),
    lambda place: jnp.exp(-place / 2),
)


class VonMisesEstimate(NamedTuple):
    loc: Array
    kappa: Array
    loglik: Array
    converged: Array


@jax.jit
def _fit_exact(theta: Array, weights: Array) -> VonMisesEstimate:
    loc, gap = _single.mean_and_gap(theta, weights)
    # Identical angles leave only the rounding of their mean.
    kappa = concentration(None, jnp.where(gap < (8 * jnp.finfo(gap.dtype).eps) ** 2, 0, gap))
    loglik = weights.sum() * (log_peak(None, kappa) - kappa * gap)
    return VonMisesEstimate(wrap(loc), kappa, loglik, jnp.isfinite(kappa))


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> VonMisesEstimate:
    """Fit (n,) angles, with frequency weights, that were rounded to `resolution` radians."""
    if _single.is_exact(resolution):
        return _fit_exact(*_single.prepared(theta, weights))
    return VonMisesEstimate(*_single.fit(_FAMILY, theta, weights, resolution))
