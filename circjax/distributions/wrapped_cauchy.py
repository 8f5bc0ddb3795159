"""The wrapped Cauchy distribution, with mean resultant length rho in [0, 1).

Its density is (1 - rho^2) / (2π (1 + rho^2 - 2 rho cos(theta - loc))).
"""

from __future__ import annotations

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
from circjax.distributions._common import Shape, sample_shape
from circjax.distributions._family import TunedFamily
from circjax.spaces import arcs

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def _checked(rho: Array) -> Array:
    return nan_unless((rho >= 0) & (rho < 1), rho)


@jax.jit
def pdf(theta: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The density per radian. `logpdf` gives the formula.

    Args:
        theta: angles in radians, of any shape.
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).

    Returns:
        f(θ), of the shape that the arguments broadcast to.
    """
    theta, loc, rho = as_floats(theta, loc, rho)
    rho = _checked(rho)
    spread = (1 - rho) ** 2 + 2 * rho * versine(centre(theta - loc))
    return (1 - rho) * (1 + rho) / (TWO_PI * spread)


def logpdf(theta: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The log-density per radian.

        f(θ) = (1 − ρ²) / (2π (1 + ρ² − 2ρ cos(θ − loc)))

    Args:
        theta: angles in radians, of any shape.
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).

    Returns:
        log f(θ), of the shape that the arguments broadcast to.
    """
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
    """The distribution function: the probability of the arc from 0 to theta.

    Args:
        theta: angles in radians, of any shape.
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).

    Returns:
        F(θ), which lies in [0, 1] for θ in [0, 2π]. Each further turn adds 1.
    """
    theta, loc, rho = as_floats(theta, loc, rho)
    return _symmetric.cdf(partial(_log_mean, rho), theta, loc)


@jax.jit
def ppf(q: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The quantile function, which inverts `cdf`.

    Args:
        q: probabilities in [0, 1], of any shape.
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).

    Returns:
        The angles θ in [0, 2π] with F(θ) = q.
    """
    q, loc, rho = as_floats(q, loc, rho)
    return arcs.invert_cdf(lambda t: cdf(t, loc, rho), lambda t: pdf(t, loc, rho), q)


def sample(key: Array, loc: ArrayLike, rho: ArrayLike, shape: Shape = None) -> Array:
    """Exact random draws, differentiable in the parameters.

    Args:
        key: a JAX random key.
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).
        shape: the shape of the sample, to which the parameters must broadcast. By default, the
            shape that they have together.

    Returns:
        Angles in [0, 2π).
    """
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
