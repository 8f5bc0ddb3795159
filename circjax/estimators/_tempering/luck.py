"""A stream of random numbers for each particle, cheap enough to draw at every move.

A Philox number would cost as much as a tenth of a move, and each place that draws one a fifth of a
second to compile. So Philox only seeds the streams, which are Weyl sequences put twice through
MurmurHash3's finaliser, after SplitMix (Steele, Lea and Flood, 2014).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.philox import philox_key

_U32 = np.uint32


def _mixed(x: Array) -> Array:
    x = (x ^ x >> _U32(16)) * _U32(0x85EBCA6B)
    x = (x ^ x >> _U32(13)) * _U32(0xC2B2AE35)
    return x ^ x >> _U32(16)


class Luck(NamedTuple):
    """Like a key, it gives the same numbers until it is split `at` some label."""

    first: Array  # (lanes,)
    second: Array

    @classmethod
    def of(cls, key: Array, lanes: int) -> "Luck":
        return cls(*jax.random.bits(key, (2, lanes), jnp.uint32))

    def at(self, label: ArrayLike) -> "Luck":
        step = _mixed(jnp.asarray(label).astype(jnp.uint32) + _U32(1))
        return Luck(_mixed(self.first + step), self.second)

    def uniform(self, *shape: int) -> Array:
        """(*shape, lanes) float32 numbers, which are never 0 or 1."""
        places = np.arange(math.prod(shape), dtype=_U32).reshape(*shape, 1) * _U32(0x9E3779B9)
        words = _mixed(_mixed(self.first + places) ^ self.second)
        return ((words >> _U32(9)).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23

    def key(self) -> Array:
        """For a sampler that needs one."""
        return philox_key(jnp.stack([self.first[0], self.second[0]]))


def normal(u: Array) -> Array:
    """From uniform numbers."""
    return math.sqrt(2) * jax.lax.erf_inv(2 * u - 1)


def log_gamma(shape: Array, u: Array) -> Array:
    """The log of a gamma variate from nine uniform numbers, by four of Marsaglia and Tsang's tries.

    All four fail once in 100,000 times. A variate of small shape would itself underflow.
    """
    d, z = shape + 2 / 3, normal(u[:4])
    logs = 3 * jnp.log(jnp.maximum(1 + z / jnp.sqrt(9 * d), 1e-10))
    accepted = jnp.log(u[4:8]) < z * z / 2 + d * (1 - jnp.exp(logs) + logs)
    return jnp.select(list(accepted), list(logs)) + jnp.log(d) + jnp.log(u[8]) / shape
