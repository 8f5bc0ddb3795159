"""Wind speed: the Weibull distribution, whose scale and shape may vary with direction.

P(speed > v) = exp((floor/scale)^shape − (v/scale)^shape) for v ≥ floor. A `floor` above 0 is the
speed under which a station reports a calm. Speeds, scales and floors share one unit.

>>> scale, shape = parameters(0.0, [[2.0, 0.1, 0.0], [0.7, 0.0, 0.0]])
>>> round(float(moment(1, scale, shape)), 2)
7.24
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc, gammaln
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats, nan_unless

__all__ = ["cdf", "log_bin", "logpdf", "moment", "parameters", "sample"]


def _hazard(speed: Array, scale: Array, shape: Array) -> Array:
    """(speed/scale)^shape, with finite derivatives at a speed of 0."""
    still = speed <= 0
    return jnp.where(still, 0, jnp.exp(shape * jnp.log(jnp.where(still, scale, speed) / scale)))


def _checked(value: Array, scale: Array, shape: Array, floor: Array) -> Array:
    return nan_unless((scale > 0) & (shape > 0) & (floor >= 0), value)


def parameters(theta: ArrayLike, coefficients: ArrayLike) -> tuple[Array, Array]:
    """The scale and the shape of the wind from each direction.

    log A(θ) = a₀ + Σ (aⱼ cos jθ + bⱼ sin jθ) for j = 1 to H, and log k(θ) likewise.

    Args:
        theta: directions in radians, of any shape.
        coefficients: (2, 2H + 1), of log scale and log shape on 1, cos θ, sin θ, ..., sin Hθ.

    Returns:
        The scale and the shape, each shaped like `theta`.
    """
    theta, coefficients = as_floats(theta, coefficients)
    if coefficients.ndim != 2 or len(coefficients) != 2 or not coefficients.shape[1] % 2:
        raise ValueError(f"the coefficients must have shape (2, 2H + 1), not {coefficients.shape}")
    phase = theta[..., None] * jnp.arange(1, coefficients.shape[1] // 2 + 1, dtype=theta.dtype)
    scale, shape = (
        jnp.exp(row[0] + jnp.sum(jnp.cos(phase) * row[1::2] + jnp.sin(phase) * row[2::2], -1))
        for row in coefficients
    )
    return scale, shape


@jax.jit
def logpdf(speed: ArrayLike, scale: ArrayLike, shape: ArrayLike, floor: ArrayLike = 0.0) -> Array:
    """The log-density per unit of speed.

    log f(v) = log(k/v) + k log(v/A) − (v/A)^k + (floor/A)^k.

    Args:
        speed: where to evaluate it, of any shape that broadcasts with the others.
        scale: A, above 0, in the unit of speed.
        shape: k, above 0.
        floor: the least speed, 0 or more.

    Returns:
        An array of the arguments' broadcast shape: −inf at a speed of 0 or under the floor.
    """
    speed, scale, shape, floor = as_floats(speed, scale, shape, floor)
    outside = (speed <= 0) | (speed < floor) | jnp.isinf(speed)
    speed = jnp.where(outside, scale, speed)
    value = jnp.log(shape / speed) + shape * jnp.log(speed / scale)
    value += _hazard(floor, scale, shape) - _hazard(speed, scale, shape)
    return _checked(jnp.where(outside, -jnp.inf, value), scale, shape, floor)


@jax.jit
def cdf(speed: ArrayLike, scale: ArrayLike, shape: ArrayLike, floor: ArrayLike = 0.0) -> Array:
    """The probability of this speed or less.

    F(v) = 1 − exp((floor/A)^k − (v/A)^k).

    Args:
        speed: where to evaluate it, of any shape that broadcasts with the others.
        scale: A, above 0, in the unit of speed.
        shape: k, above 0.
        floor: the least speed, 0 or more.

    Returns:
        An array of the arguments' broadcast shape.
    """
    speed, scale, shape, floor = as_floats(speed, scale, shape, floor)
    above = _hazard(jnp.maximum(speed, floor), scale, shape) - _hazard(floor, scale, shape)
    return _checked(-jnp.expm1(-above), scale, shape, floor)


@jax.jit
def log_bin(
    speed: ArrayLike, width: ArrayLike, scale: ArrayLike, shape: ArrayLike, floor: ArrayLike = 0.0
) -> Array:
    """The log-likelihood of a rounded speed: its bin's probability over the bin's width.

    log((F(v + width/2) − F(v − width/2)) / width).

    Args:
        speed: the bin's centre, of any shape that broadcasts with the others.
        width: the step of rounding, above 0, in the unit of speed.
        scale: A, above 0, in the unit of speed.
        shape: k, above 0.
        floor: the least speed, 0 or more.

    Returns:
        An array of the arguments' broadcast shape.
    """
    speed, width, scale, shape, floor = as_floats(speed, width, scale, shape, floor)
    low, high = (
        _hazard(jnp.maximum(speed + side * width, floor), scale, shape) for side in (-0.5, 0.5)
    )
    value = _hazard(floor, scale, shape) - low + jnp.log(-jnp.expm1(low - high) / width)
    return _checked(value, scale, shape, floor)


@jax.jit
def moment(order: ArrayLike, scale: ArrayLike, shape: ArrayLike, floor: ArrayLike = 0.0) -> Array:
    """The mean of a power of the speed.

    E vⁿ = Aⁿ eˣ Γ(1 + n/k, x), with x = (floor/A)^k and Γ the upper incomplete gamma function.

    Args:
        order: the power: 1 for the mean speed, and 3 for the mean cube, which gives the energy.
        scale: A, above 0, in the unit of speed.
        shape: k, above 0.
        floor: the least speed, 0 or more.

    Returns:
        An array of the arguments' broadcast shape.
    """
    order, scale, shape, floor = as_floats(order, scale, shape, floor)
    power, start = 1 + order / shape, _hazard(floor, scale, shape)
    # At 0 the incomplete gamma function is 1, and its derivative is not defined.
    tail = jnp.where(start > 0, gammaincc(power, jnp.where(start > 0, start, 1)), 1)
    value = jnp.exp(order * jnp.log(scale) + gammaln(power) + start + jnp.log(tail))
    return _checked(value, scale, shape, floor)


@jax.jit
def sample(key: Array, scale: ArrayLike, shape: ArrayLike, floor: ArrayLike = 0.0) -> Array:
    """Independent draws, one for each set of parameters.

    v = A ((floor/A)^k + E)^(1/k), where E is exponential with mean 1.

    Args:
        key: a JAX random key.
        scale: A, above 0, in the unit of speed.
        shape: k, above 0.
        floor: the least speed, 0 or more.

    Returns:
        Speeds, in the parameters' broadcast shape.
    """
    scale, shape, floor = jnp.broadcast_arrays(*as_floats(scale, shape, floor))
    hazard = _hazard(floor, scale, shape) + jax.random.exponential(key, scale.shape, scale.dtype)
    return _checked(scale * hazard ** (1 / shape), scale, shape, floor)
