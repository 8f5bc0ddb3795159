"""The uniform distribution on the circle."""

from __future__ import annotations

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
    """The log-density per radian, −log 2π.

    Args:
        theta: angles in radians, of any shape.

    Returns:
        An array of theta's shape, with NaN where an angle is not finite.
    """
    (theta,) = as_floats(theta)
    return nan_unless(jnp.isfinite(theta), jnp.full_like(theta, -math.log(TWO_PI)))


def pdf(theta: ArrayLike) -> Array:
    """The density per radian, 1/2π.

    Args:
        theta: angles in radians, of any shape.

    Returns:
        An array of theta's shape, with NaN where an angle is not finite.
    """
    return jnp.exp(logpdf(theta))


def cdf(theta: ArrayLike) -> Array:
    """The distribution function: the probability of the arc from 0 to theta.

    Args:
        theta: angles in radians, of any shape.

    Returns:
        θ/2π, which lies in [0, 1] for θ in [0, 2π]. Each further turn adds 1.
    """
    return as_floats(theta)[0] / TWO_PI


def ppf(q: ArrayLike) -> Array:
    """The quantile function, which inverts `cdf`.

    Args:
        q: probabilities in [0, 1], of any shape.

    Returns:
        The angles 2πq.
    """
    (q,) = as_floats(q)
    return nan_unless((q >= 0) & (q <= 1), TWO_PI * q)


def sample(key: Array, shape: Shape = None, dtype: DTypeLike = float) -> Array:
    """Random draws.

    Args:
        key: a JAX random key.
        shape: the shape of the sample; by default one draw.
        dtype: the floating type of the draws.

    Returns:
        Angles in [0, 2π).
    """
    return wrap(TWO_PI * jax.random.uniform(key, sample_shape(shape), dtype))


def _log_bin(theta: ArrayLike, width: ArrayLike) -> Array:
    return logpdf(jnp.broadcast_arrays(*as_floats(theta, width))[0])


FAMILY = TunedFamily(
    "uniform", {}, "uniform", logpdf=logpdf, log_bin=_log_bin, cdf=cdf, ppf=ppf, sample=sample
)
