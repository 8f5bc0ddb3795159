"""Sines and a logarithm that vectorise.

On the CPU XLA's float64 ones are scalar library calls, about ten times dearer than a polynomial.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from circjax._shared.angles import centre
from circjax._shared.arrays import horner, is_double

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))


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


def positive_log(x: Array) -> Array:
    """The logarithm of a finite number that is not subnormal, for values and not for gradients."""
    integer, digits = (np.int64, 52) if is_double(x) else (np.int32, 23)
    bits = lax.bitcast_convert_type(x, integer)
    # This power of 2 leaves a mantissa between √½ and √2.
    power = (bits - np.array(math.sqrt(0.5), x.dtype).view(integer)) >> digits
    mantissa = lax.bitcast_convert_type(bits - (power << digits), x.dtype)
    z = (mantissa - 1) / (mantissa + 1)
    series = z * horner(_ATANH if is_double(x) else _ATANH[:5], z * z)
    # The last term carries a NaN through.
    return power.astype(jnp.int32).astype(x.dtype) * math.log(2) + series + 0 * x


def magnitude(x: Array) -> Array:
    """|x| with slope 1 at 0, so that even functions written with it keep their curvature."""
    return jnp.where(x < 0, -x, x)
