"""The wrapped normal distribution, with mean resultant length rho = exp(-sigma^2/2) in [0, 1)."""

from __future__ import annotations

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import TWO_PI, centre, wrap
from circjax._shared.arrays import as_floats, nan_unless
from circjax._shared.trig import magnitude, versine
from circjax.distributions import _symmetric
from circjax.distributions._common import Shape, sample_shape
from circjax.distributions._family import TunedFamily
from circjax.spaces import arcs

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]

# Below this rho (sigma = 2) four Fourier terms are exact; above it, five wraps of the normal.
_SWITCH = math.exp(-2)


def _checked(rho: Array) -> Array:
    return nan_unless((rho >= 0) & (rho < 1), rho)


def _variance(rho: Array) -> Array:
    """sigma^2 where the wraps are used; the Fourier series needs none."""
    return -2 * jnp.log(jnp.where(rho < _SWITCH, _SWITCH, rho))


def _parts(a: Array, rho: Array) -> tuple[Array, Array]:
    """The density at 0 <= a <= π as factor * exp(-precision a^2/2), with a factor near 1."""
    c = 1 - versine(a)
    c2 = 2 * c * c - 1
    series = rho * c + rho**4 * c2 + rho**9 * c * (2 * c2 - 1) + rho**16 * (2 * c2 * c2 - 1)
    precision = 1 / _variance(rho)
    wraps = 1 + sum(
        jnp.exp(-TWO_PI * k * (math.pi * k + a) * precision) for k in (-3, -2, -1, 1, 2)
    )
    broad = rho < _SWITCH
    factor = jnp.where(broad, (1 + 2 * series) / TWO_PI, wraps * jnp.sqrt(precision / TWO_PI))
    return factor, jnp.where(broad, 0, precision)


@jax.jit
def logpdf(theta: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The log-density per radian.

        f(θ) = Σₖ N(θ + 2πk; loc, σ²), over all integers k, with σ² = −2 log ρ

    Args:
        theta: angles in radians, of any shape.
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).

    Returns:
        log f(θ), of the shape that the arguments broadcast to.
    """
    theta, loc, rho = as_floats(theta, loc, rho)
    a = magnitude(centre(theta - loc))
    factor, precision = _parts(jnp.where(a > math.pi, TWO_PI - a, a), _checked(rho))
    return jnp.log(factor) - precision * a * a / 2


def pdf(theta: ArrayLike, loc: ArrayLike, rho: ArrayLike) -> Array:
    """The density per radian. `logpdf` gives the formula.

    Args:
        theta: angles in radians, of any shape.
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).

    Returns:
        f(θ), of the shape that the arguments broadcast to.
    """
    return jnp.exp(logpdf(theta, loc, rho))


@jax.jit
def _log_mean(rho: Array, a: Array, length: Array) -> Array:
    rho = _checked(rho)
    precision = _parts(a, rho)[1]
    room = 2 * _symmetric.e_folds(a) * _variance(rho)
    reach = room / (a + jnp.sqrt(a * a + room))

    def drop(t: Array) -> Array:
        return jnp.log(_parts(jnp.minimum(a + t, math.pi), rho)[0]) - precision * t * (a + t / 2)

    length = jnp.broadcast_to(length, jnp.broadcast_shapes(length.shape, reach.shape))
    return _symmetric.log_average(drop, length, reach) - precision * a * a / 2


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
    # At this rho the distribution is uniform to rounding, and sigma is still finite.
    sigma = jnp.sqrt(-2 * jnp.log(jnp.maximum(_checked(rho), 1e-20)))
    normal = jax.random.normal(key, sample_shape(shape, loc.shape, rho.shape), loc.dtype)
    return wrap(loc + sigma * normal)


FAMILY = TunedFamily(
    "wrapped_normal",
    {"loc": "angle", "rho": (0, 1)},
    "wrapped normal",
    logpdf=logpdf,
    log_bin=_log_bin,
    cdf=cdf,
    ppf=ppf,
    sample=sample,
)
