"""Sines that vectorise.

XLA's float64 sine is a scalar library call on the CPU, about ten times dearer than a polynomial.
"""

import math

import jax.numpy as jnp
from jax import Array

from circjax._shared.angles import centre
from circjax._shared.arrays import horner, is_double

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))


def half_sine(delta: Array) -> Array:
    """sin(delta/2), for |delta| <= π."""
    half = delta / 2
    return half * horner(_SINE if is_double(half) else _SINE[:7], half * half)


def versine(delta: Array) -> Array:
    """1 - cos(delta) with full relative precision, for |delta| <= π."""
    return 2 * half_sine(delta) ** 2


def cos_sin(theta: Array) -> tuple[Array, Array]:
    """The unit vector of any angle."""
    delta = centre(theta)
    return 1 - versine(delta), 2 * half_sine(delta) * half_sine(math.pi - magnitude(delta))


def magnitude(x: Array) -> Array:
    """|x| with slope 1 at 0, so that even functions written with it keep their curvature."""
    return jnp.where(x < 0, -x, x)
