"""Von Mises errors from a table of quantiles made once for each kappa: no rejection, no sine.

A draw takes 16 random bits and one look-up. The table is data, so a new kappa compiles nothing.
docs/validation.md gives the error.
"""

import math
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from circjax._shared.philox import stream

_QUANTILES = 2**16


@lru_cache(maxsize=16)
def angles(kappa: float) -> NDArray[np.float64]:
    """The quantiles of the error delta, stretched to make the mean cosine exact."""
    # In NumPy, since compiling the distribution's own `ppf` would take longer than a whole study.
    delta = np.linspace(0, min(math.pi, 12 / math.sqrt(kappa + 1e-300)), 2**14 + 1)
    versine = 2 * np.sin(delta / 2) ** 2
    density = np.exp(-kappa * versine)
    mass = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    variance = np.trapezoid(density * versine) / np.trapezoid(density)
    quantiles = np.interp(np.arange(1, _QUANTILES, 2) / _QUANTILES, mass / mass[-1], delta)
    shortfall = variance - np.mean(2 * np.sin(quantiles / 2) ** 2)
    quantiles *= 1 + shortfall / np.mean(quantiles * np.sin(quantiles))
    return np.concatenate([quantiles, -quantiles])


@lru_cache(maxsize=16)
def table(kappa: float) -> NDArray[np.complex128]:
    """exp(i delta) - 1 at each of the `angles`."""
    return -2 * np.sin(angles(kappa) / 2) ** 2 + 1j * np.sin(angles(kappa))


def from_bits(bits: Array, tables: Array, which: Array | int = 0) -> Array:
    """The entry for each 16-bit integer, from a table or from one of several."""
    place = bits.astype(jnp.uint32) + jnp.asarray(_QUANTILES * which, jnp.uint32)
    return tables.ravel().at[place].get(mode="promise_in_bounds")


def random_bits(
    key: Array, number: ArrayLike, places: Array | NDArray[np.intp]
) -> tuple[Array, ...]:
    """Four flat arrays of 16-bit integers, from a few places in a stream, or a few rows of them."""
    # The loop stores the words. Else XLA would hash beside the look-ups, which do not vectorise.
    words = jax.lax.map(partial(stream, key, number), places)
    return jnp.unstack(jax.lax.bitcast_convert_type(words, jnp.uint16).reshape(-1, 4), axis=1)
