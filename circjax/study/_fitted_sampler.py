"""Von Mises errors from an inverse CDF fitted once for each kappa: no rejection, no sine.

A draw takes 16 random bits v in (-1, 1) and gives u = tan(delta/4) as v times a polynomial. The
coefficients are data, so a new kappa compiles nothing. docs/studies.md gives the error.
"""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._arrays import settled
from circjax._philox import stream
from circjax.stats._summaries import Floats

_DEGREE, _LEVELS = 16, 2**16


def _abscissa(v: Any) -> Any:
    """A variable in (-1, 1) that stretches the tails, where the quantile is nearly singular."""
    s = ((1 - v) * (1 + v)) ** 0.5
    return (1.3 * s - 0.15) / (s + 0.15)


@lru_cache(maxsize=256)
def coefficients(kappa: float) -> Floats:
    """By least squares in probability, then scaled so that the mean cosine is exact."""
    delta = np.linspace(0, min(math.pi, 12 / math.sqrt(kappa + 1e-300)), 2**14 + 1)
    versine = 2 * np.sin(delta / 2) ** 2
    density = np.exp(-kappa * versine)
    mass = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    gap = np.trapezoid(density * versine) / np.trapezoid(density)
    levels = (2 * np.arange(_LEVELS // 2) + 1) / _LEVELS
    # Every level in the tail, and one in 32 elsewhere with the weight of them all.
    index = np.r_[16 : len(levels) - 512 : 32, len(levels) - 512 : len(levels)]
    v, weight = levels[index], np.where(index < len(levels) - 512, 32, 1) ** 0.5
    target = np.tan(np.interp(v, mass / mass[-1], delta) / 4)
    basis = np.polynomial.polynomial.polyvander(_abscissa(v), _DEGREE) * (v * weight)[:, None]
    fitted = np.linalg.lstsq(basis, target * weight)[0]
    squares = (levels * np.polynomial.polynomial.polyval(_abscissa(levels), fitted)) ** 2
    scale = 1.0
    for _ in range(2):
        w = scale * squares
        scale *= 1 + (gap - np.mean(8 * w / (1 + w) ** 2)) / np.mean(8 * w * (1 - w) / (1 + w) ** 3)
    return fitted * math.sqrt(scale)


def from_bits(bits: Array, fitted: Array) -> Array:
    """tan(delta/4) for each 16-bit integer."""
    v = (bits.astype(jnp.int32).astype(fitted.dtype) + (1 - _LEVELS) / 2) * (2 / _LEVELS)
    y, value = _abscissa(v), fitted[-1]
    for k in range(_DEGREE - 1, -1, -1):
        value = value * y + fitted[k]
    return settled(v * value)


def quarter_tangents(key: Array, number: Array, fitted: Array, count: int) -> Array:
    """`count` draws, a multiple of 4, from a stream. The first do not depend on the count."""
    words = stream(key, number, count // 4).ravel()
    return from_bits(jax.lax.bitcast_convert_type(words, jnp.uint16).ravel(), fitted)


def versine_and_sine(u: Array) -> tuple[Array, Array]:
    """1 - cos(delta) and sin(delta), from u = tan(delta/4)."""
    scale = 4 / (1 + u * u) ** 2
    return 2 * u * u * scale, u * (1 - u * u) * scale
