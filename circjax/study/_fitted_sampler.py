"""Von Mises errors from a table of quantiles made once for each kappa: no rejection, no sine.

A draw takes 16 random bits: a sign, and a place in the table. The table is data, so a new kappa
compiles nothing. docs/studies.md gives the error.
"""

import math
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._philox import stream
from circjax.stats._summaries import Floats

_PLACES = 2**15


@lru_cache(maxsize=16)
def table(kappa: float) -> Floats:
    """Versines and sines of the quantiles of |delta|, stretched to make the mean cosine exact."""
    # In NumPy, since compiling the distribution's own `ppf` would take longer than a whole study.
    delta = np.linspace(0, min(math.pi, 12 / math.sqrt(kappa + 1e-300)), 2**14 + 1)
    versine = 2 * np.sin(delta / 2) ** 2
    density = np.exp(-kappa * versine)
    mass = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    gap = np.trapezoid(density * versine) / np.trapezoid(density)
    quantiles = np.interp((np.arange(_PLACES) + 0.5) / _PLACES, mass / mass[-1], delta)
    shortfall = gap - np.mean(2 * np.sin(quantiles / 2) ** 2)
    quantiles *= 1 + shortfall / np.mean(quantiles * np.sin(quantiles))
    return np.stack([2 * np.sin(quantiles / 2) ** 2, np.sin(quantiles)])


def from_bits(bits: Array, tables: Array, which: Array | int) -> tuple[Array, Array]:
    """1 - cos(delta) and sin(delta) for each 16-bit integer, from one of several tables."""
    place = (bits % _PLACES).astype(jnp.uint32) + jnp.uint32(2 * _PLACES * which)
    versine, sine = (
        tables.ravel().at[place + start].get(mode="promise_in_bounds") for start in (0, _PLACES)
    )
    return versine, jnp.where(bits < _PLACES, sine, -sine)


def random_bits(key: Array, number: Array, count: int) -> Array:
    """`count` integers, a multiple of 4, from a stream. The first do not depend on the count."""
    return jax.lax.bitcast_convert_type(stream(key, number, count // 4), jnp.uint16).ravel()
