"""The wrapped Cauchy distribution, with mean resultant length rho in [0, 1).

Its density is (1 - rho^2) / (2π (1 + rho^2 - 2 rho cos(theta - loc))).
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import TWO_PI, centre, wrap
from circjax._shared.arrays import as_floats, nan_unless
from circjax._shared.trig import half_sine, versine
from circjax.distributions import _symmetric
from circjax.distributions._common import Shape, invert_cdf, sample_shape
from circjax.distributions._family import TunedFamily

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def _checked(rho: Array) -> Array:
    return nan_unless((rho >= 0) & (rho < 1), rho)


@jax.jit
def pdf(theta: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The density per radian."""
    theta, loc, rho = as_floats(theta, loc, rho)
    rho = _checked(rho)
    spread = (1 - rho) ** 2 + 2 * rho * versine(centre(theta - loc))
    return (1 - rho) * (1 + rho) / (TWO_PI * spread)


def logpdf(theta: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The log-density per radian."""
    return jnp.log(pdf(theta, loc, rho))


@jax.jit
def _log_mean(rho: Array, a: Array, length: Array) -> Array:
    rho = _checked(rho)
    empty = length <= 0
    length = jnp.where(empty, 1, length)
    b, ratio = a + length, (1 - rho) / (1 + rho)
    # The difference of two arctangents, as one.
    sines = half_sine(a) * half_sine(b)
    cosines = half_sine(math.pi - a) * half_sine(math.pi - b)
    mass = jnp.arctan2(ratio * half_sine(length), ratio * ratio * cosines + sines) / math.pi
    return jnp.log(jnp.where(empty, pdf(a, 0, rho), mass / length))


@jax.jit
def _log_bin(theta: ArrayLike, width: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    theta, width, loc, rho = as_floats(theta, width, loc, rho)
    return _symmetric.log_bin(partial(_log_mean, rho), theta + jnp.zeros_like(rho), loc, width)


@jax.jit
def cdf(theta: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The mass from 0 to theta. Each turn adds 1, so it leaves [0, 1] outside [0, 2π]."""
    theta, loc, rho = as_floats(theta, loc, rho)
    return _symmetric.cdf(partial(_log_mean, rho), theta, loc)


@jax.jit
def ppf(q: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The angle in [0, 2π] with mass q between 0 and it."""
    q, loc, rho = as_floats(q, loc, rho)
    return invert_cdf(lambda t: cdf(t, loc, rho), lambda t: pdf(t, loc, rho), q)


def sample(key: Array, loc: ArrayLike, rho: ArrayLike, shape: Shape = None) -> Array:
    """Exact draws in [0, 2π), differentiable in the parameters."""
    loc, rho = as_floats(loc, rho)
    rho = _checked(rho)
    u = jax.random.uniform(key, sample_shape(shape, loc.shape, rho.shape), loc.dtype)
    half = math.pi * (u - 0.5)
    return wrap(loc + 2 * jnp.arctan2((1 - rho) * jnp.sin(half), (1 + rho) * jnp.cos(half)))


FAMILY = TunedFamily(
    "wrapped_cauchy",
    {"loc": "angle", "rho": (0, 1)},
    "wrapped Cauchy",
    logpdf=logpdf,
    log_bin=_log_bin,
    cdf=cdf,
    ppf=ppf,
    sample=sample,
)
