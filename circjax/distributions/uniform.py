"""The uniform distribution on the circle."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from circjax._shared.angles import TWO_PI, wrap
from circjax._shared.arrays import as_floats, nan_unless
from circjax.distributions._common import Shape, sample_shape
from circjax.distributions._family import TunedFamily

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def logpdf(theta: ArrayLike) -> Array:
    """-log 2π at every finite angle."""
    (theta,) = as_floats(theta)
    return nan_unless(jnp.isfinite(theta), jnp.full_like(theta, -math.log(TWO_PI)))


def pdf(theta: ArrayLike) -> Array:
    """The density per radian."""
    return jnp.exp(logpdf(theta))


def cdf(theta: ArrayLike) -> Array:
    """The mass from 0 to theta. Each turn adds 1, so it leaves [0, 1] outside [0, 2π]."""
    return as_floats(theta)[0] / TWO_PI


def ppf(q: ArrayLike) -> Array:
    """The angle in [0, 2π] with mass q between 0 and it."""
    (q,) = as_floats(q)
    return nan_unless((q >= 0) & (q <= 1), TWO_PI * q)


def sample(key: Array, shape: Shape = None, dtype: DTypeLike = float) -> Array:
    """Draws in [0, 2π)."""
    return wrap(TWO_PI * jax.random.uniform(key, sample_shape(shape), dtype))


def _log_bin(theta: ArrayLike, width: ArrayLike) -> Array:
    return logpdf(theta)


FAMILY = TunedFamily(
    "uniform", {}, "uniform", logpdf=logpdf, log_bin=_log_bin, cdf=cdf, ppf=ppf, sample=sample
)
