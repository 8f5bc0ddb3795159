"""A finite mixture of von Mises distributions.

Components lie on the last axis of `weights`, `locs` and `kappas`; leading axes broadcast with the
angles. Weights are nonnegative and sum to 1.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats
from circjax.distributions import von_mises
from circjax.distributions._common import (
    Shape,
    checked_weights,
    choose,
    log_mix,
    pick,
    sample_shape,
)
from circjax.distributions._domains import Domain
from circjax.distributions._family import TunedFamily
from circjax.spaces import arcs

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def _checked(
    theta: ArrayLike, weights: ArrayLike, locs: ArrayLike, kappas: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    theta, *parameters = as_floats(theta, weights, locs, kappas)
    weights, locs, kappas = jnp.broadcast_arrays(*map(jnp.atleast_1d, parameters))
    return theta, checked_weights(weights), locs, kappas


@jax.jit
def logpdf(theta: ArrayLike, weights: ArrayLike, locs: ArrayLike, kappas: ArrayLike) -> Array:
    """The log-density per radian.

        f(θ) = Σₕ wₕ exp(κₕ cos(θ − locₕ)) / (2π I₀(κₕ))

    Args:
        theta: angles in radians, of any shape.
        weights: (..., H) component weights, which are nonnegative and sum to 1.
        locs: (..., H) mean directions, in radians.
        kappas: (..., H) concentrations κ ≥ 0.

    Returns:
        log f(θ), of the shape that theta and the parameters' leading axes broadcast to.

    Examples:
        >>> import jax.numpy as jnp
        >>> from circjax.distributions import von_mises_mixture
        >>> weights, locs, kappas = jnp.array([[0.6, 0.4], [0.0, jnp.pi], [8.0, 4.0]])
        >>> round(float(von_mises_mixture.logpdf(0.0, weights, locs, kappas)), 3)
        -0.407
    """
    theta, weights, locs, kappas = _checked(theta, weights, locs, kappas)
    return log_mix(weights, von_mises.logpdf(theta[..., None], locs, kappas))


def pdf(theta: ArrayLike, weights: ArrayLike, locs: ArrayLike, kappas: ArrayLike) -> Array:
    """The density per radian. `logpdf` gives the formula.

    Args:
        theta: angles in radians, of any shape.
        weights: (..., H) component weights, which are nonnegative and sum to 1.
        locs: (..., H) mean directions, in radians.
        kappas: (..., H) concentrations κ ≥ 0.

    Returns:
        f(θ), of the shape that theta and the parameters' leading axes broadcast to.
    """
    return jnp.exp(logpdf(theta, weights, locs, kappas))


@jax.jit
def _log_bin(
    theta: ArrayLike, width: ArrayLike, weights: ArrayLike, locs: ArrayLike, kappas: ArrayLike
) -> Array:
    theta, weights, locs, kappas = _checked(theta, weights, locs, kappas)
    width = jnp.asarray(width)[..., None]
    return log_mix(weights, von_mises._log_bin(theta[..., None], width, locs, kappas))


@jax.jit
def cdf(theta: ArrayLike, weights: ArrayLike, locs: ArrayLike, kappas: ArrayLike) -> Array:
    """The distribution function: the probability of the arc from 0 to theta.

    Args:
        theta: angles in radians, of any shape.
        weights: (..., H) component weights, which are nonnegative and sum to 1.
        locs: (..., H) mean directions, in radians.
        kappas: (..., H) concentrations κ ≥ 0.

    Returns:
        F(θ), which lies in [0, 1] for θ in [0, 2π]. Each further turn adds 1.
    """
    theta, weights, locs, kappas = _checked(theta, weights, locs, kappas)
    return jnp.sum(weights * von_mises.cdf(theta[..., None], locs, kappas), axis=-1)


@jax.jit
def ppf(q: ArrayLike, weights: ArrayLike, locs: ArrayLike, kappas: ArrayLike) -> Array:
    """The quantile function, which inverts `cdf`.

    Args:
        q: probabilities in [0, 1], of any shape.
        weights: (..., H) component weights, which are nonnegative and sum to 1.
        locs: (..., H) mean directions, in radians.
        kappas: (..., H) concentrations κ ≥ 0.

    Returns:
        The angles θ in [0, 2π] with F(θ) = q.
    """
    q, *parameters = _checked(q, weights, locs, kappas)
    return arcs.invert_cdf(lambda t: cdf(t, *parameters), lambda t: pdf(t, *parameters), q)


def sample(
    key: Array, weights: ArrayLike, locs: ArrayLike, kappas: ArrayLike, shape: Shape = None
) -> Array:
    """Exact random draws.

    Args:
        key: a JAX random key.
        weights: (..., H) component weights, which are nonnegative and sum to 1.
        locs: (..., H) mean directions, in radians.
        kappas: (..., H) concentrations κ ≥ 0.
        shape: the shape of the sample, to which the parameters must broadcast. By default, the
            shape that they have together.

    Returns:
        Angles in [0, 2π).
    """
    _, weights, locs, kappas = _checked(0.0, weights, locs, kappas)
    which, where = jax.random.split(key)
    index = choose(which, weights, sample_shape(shape, weights.shape[:-1]))
    spoil = 0 * jnp.sum(weights + locs + von_mises._checked(kappas), axis=-1)
    return von_mises.sample(where, pick(locs, index) + spoil, pick(kappas, index))


FAMILY = TunedFamily(
    "mixture",
    {
        "weights": Domain(0.0, 1.0, vector=True),
        "locs": Domain(angle=True, direction=True, vector=True),
        "kappas": Domain(0.0, vector=True),
    },
    "a mixture of {size} von Mises distributions",
    logpdf=logpdf,
    log_bin=_log_bin,
    cdf=cdf,
    ppf=ppf,
    sample=sample,
)
