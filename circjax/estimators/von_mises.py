"""Maximum likelihood for the von Mises distribution."""

from __future__ import annotations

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
from circjax.estimators._concentration import SHARPEST, concentration
from circjax.special.internal import log_peak

__all__ = ["VonMisesEstimate", "fit"]

_SOLVER = _single.Solver(
    von_mises.FAMILY,
    lambda variance: with_namespace(variance)[1].log(
        (1 - variance) * (2 - (1 - variance) ** 2) / (variance * (2 - variance))
    ),
    lambda width: width**2 / (2 * SHARPEST),
    lambda coordinate: math.e ** (-coordinate / 2),
)


class VonMisesEstimate(NamedTuple):
    """The maximum-likelihood fit of a von Mises distribution.

    Attributes:
        loc: the mean direction, in [0, 2π).
        kappa: the concentration. It is infinite if exact angles are all the same.
        loglik: the maximised log-likelihood.
        converged: whether a finite maximum was reached.
    """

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
    """Fit a von Mises distribution by maximum likelihood.

    For exact angles, `loc` is the sample's mean direction, and κ solves I₁(κ)/I₀(κ) = R̄, its mean
    resultant length. For rounded ones, the likelihood of their bins is maximised.

    Args:
        theta: (n,) angles in radians.
        weights: (n,) frequency weights; by default all 1. An angle of weight 0 may be NaN.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. It must
            be positive if it is traced.

    Returns:
        A `VonMisesEstimate`.

    Examples:
        >>> import jax
        >>> from circjax import distributions, estimators
        >>> theta = distributions.von_mises.sample(jax.random.key(0), 1.0, 4.0, (500, 200))
        >>> fits = jax.vmap(estimators.von_mises.fit)(theta)
        >>> fits.kappa.shape, round(float(fits.kappa.mean()))
        ((500,), 4)
    """
    if _single.is_exact(resolution):
        return _fit_exact(*_single.prepared(theta, weights))
    return VonMisesEstimate(*_single.fit(_SOLVER, theta, weights, resolution))


_single.TUNED[von_mises.FAMILY] = _SOLVER, fit
