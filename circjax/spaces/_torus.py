"""The torus, whose points are pairs of angles on the last axis.

Integrals use the trapezoid rule in each angle, which is exact to rounding for a smooth periodic
density. A Möbius map draws the nodes in towards an anchor, as far as the density allows.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from circjax._shared.angles import TWO_PI, with_namespace, wrap
from circjax._shared.arrays import Leaf
from circjax.spaces._space import LogDensity, Mesh, Space, metropolis

_CELLS, _STEPS = 96, 16
_MIDDLES = (np.arange(_CELLS) + 0.5) / _CELLS
_OFFSETS = np.r_[np.geomspace(1e-5, 0.5, 20), np.linspace(0.5, math.pi, 11)[1:]]
_FALL = 20  # half of the nodes lie where the log-density is within this of its peak


def _pairs(first: Leaf, second: Leaf) -> Array:
    return jnp.stack(jnp.broadcast_arrays(first[:, None], second), -1)


def _squeeze(density: LogDensity, values: tuple[Array, ...], anchor: Array) -> Array:
    """For each angle, the nodes' spacing at the anchor as a share of an even one."""
    offsets = jnp.asarray(np.r_[-_OFFSETS, _OFFSETS], anchor.dtype)
    logs = density(anchor + _pairs(offsets, offsets), *jax.lax.stop_gradient(values))
    high = logs > logs.max() - _FALL
    reach = jnp.max(jnp.abs(offsets) * jnp.stack([high.any(1), high.any(0)]), 1)
    return jnp.tan(jnp.clip(1.4 * reach, _OFFSETS[0], math.pi / 2) / 2)


def _mapped(shares: Array, anchor: Array, squeeze: Array) -> tuple[Array, Array]:
    """Points of the unit square on the torus, with the area that each stands for."""
    sin, cos = squeeze * jnp.cos(math.pi * shares), jnp.sin(math.pi * shares)
    return anchor - 2 * jnp.arctan2(sin, cos), jnp.prod(TWO_PI * squeeze / (sin**2 + cos**2), -1)


@dataclass(frozen=True)
class Torus:
    """A `Space`, whose `dim` is 2."""

    name, noun, ndim, usual = "torus", "pairs of angles", 1, "sine"
    rarity = 5  # a draw from the prior has five numbers to get right

    def holds(self, other: Space) -> bool:
        return other == self

    def freedom(self, dim: int) -> int:
        return 2

    def origin(self, dim: int, dtype: DTypeLike) -> Array:
        return jnp.zeros(2, dtype)

    def reduced(self, points: Leaf) -> Leaf:
        return wrap(points)

    nearest = reduced

    def embedded(self, points: Leaf) -> Leaf:
        xp = with_namespace(points)[1]
        return xp.concatenate([xp.cos(points), xp.sin(points)], -1) / math.sqrt(2)

    def gap(self, x: Leaf, y: Leaf) -> Leaf:
        return 1 - (self.embedded(x) * self.embedded(y)).sum(-1)

    def log_area(self, dim: int) -> float:
        return 2 * math.log(TWO_PI)

    def uniform(self, key: Array, shape: tuple[int, ...], dim: int, dtype: DTypeLike) -> Array:
        return wrap(TWO_PI * jax.random.uniform(key, (*shape, 2), dtype))

    def mesh(self, density: LogDensity, values: tuple[Array, ...], anchor: Array) -> Mesh:
        """Its `edges` are the two angles' squeezes."""
        anchor, middles = jax.lax.stop_gradient(anchor), jnp.asarray(_MIDDLES, anchor.dtype)
        squeeze = _squeeze(density, values, anchor)
        nodes, areas = _mapped(_pairs(middles, middles), anchor, squeeze)
        return Mesh.of(squeeze, nodes, density(nodes, *values), areas / _CELLS**2)

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return jax.random.bits(key, (*shape, 2), jnp.uint32)

    def draw(
        self, density: LogDensity, values: tuple[Array, ...], anchor: Array, noise: Array
    ) -> Array:
        """By Metropolis, with proposals from the mesh's cells, of which nearly all are accepted."""
        values, anchor = jax.lax.stop_gradient((values, anchor))
        mesh = self.mesh(density, values, anchor)
        masses = jnp.maximum(mesh.masses.ravel(), 1e-3 / _CELLS**2)
        totals = jnp.cumsum(masses)

        def propose(key: Array) -> tuple[Array, Array, Array]:
            u = jax.random.uniform(key, (4,), anchor.dtype)
            cell = jnp.searchsorted(totals[:-1], u[0] * totals[-1], side="right")
            shares = (jnp.stack(jnp.divmod(cell, _CELLS)).astype(u.dtype) + u[1:3]) / _CELLS
            x, area = _mapped(shares, anchor, mesh.edges)
            return wrap(x), density(x, *values) + jnp.log(area / masses[cell]), u[3]

        return metropolis(propose, _STEPS, noise, anchor, totals)
