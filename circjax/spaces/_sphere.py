"""The unit sphere in any dimension, whose points have their coordinates on the last axis.

Integrals and draws work in rings round an anchor. The rings narrow towards the anchor, its opposite
and the equator between them, where a cluster or a girdle may be sharp.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from circjax._shared.angles import TWO_PI, Floats, with_namespace
from circjax._shared.arrays import Leaf
from circjax._shared.errors import DataError
from circjax.spaces._space import LogDensity, Mesh, Space, gauss_nodes, log_mean, metropolis

# Each step of Metropolis leaves at most 1 - 1/r of the error, for contours r times as long as wide.
_STEPS = 64
_NARROWEST = 1e-5


def _rings(count: int) -> Floats:
    """The edges of 4 × count rings, as angles from the anchor."""
    eighth = np.r_[0, np.geomspace(_NARROWEST, math.pi / 4, count)]
    quarter = np.r_[eighth, math.pi / 2 - eighth[-2::-1]]
    return np.r_[quarter, math.pi - quarter[-2::-1]]


def _point(anchor: Array, polar: Array, around: Leaf) -> Array:
    """At an angle from the anchor, towards a unit vector of one coordinate fewer."""
    along, across = jnp.broadcast_arrays(
        jnp.cos(polar)[..., None], jnp.sin(polar)[..., None] * around
    )
    # Of the two mirrors that take the first axis to ± the anchor, use the well-conditioned one.
    sign = jnp.where(anchor[0] < 0, -1, 1)
    x, normal = jnp.concatenate([-sign * along[..., :1], across], -1), anchor.at[0].add(sign)
    return x - normal * (2 * jnp.sum(x * normal, -1, keepdims=True) / jnp.sum(normal**2))


def _unit(vectors: Leaf) -> Leaf:
    return vectors / (vectors**2).sum(-1, keepdims=True) ** 0.5


@dataclass(frozen=True)
class Sphere:
    """A `Space`. If it is `axial`, a vector and its opposite are one point."""

    axial: bool = False
    ndim, rarity = 1, 1

    @property
    def name(self) -> str:
        return "axes" if self.axial else "sphere"

    @property
    def noun(self) -> str:
        return "axes" if self.axial else "vectors"

    @property
    def usual(self) -> str:
        return "watson" if self.axial else "vmf"

    def holds(self, other: Space) -> bool:
        return isinstance(other, Sphere) and (self.axial or not other.axial)

    def freedom(self, dim: int) -> int:
        return dim - 1

    def origin(self, dim: int, dtype: DTypeLike) -> Array:
        return jnp.eye(dim, dtype=dtype)[-1]

    def reduced(self, points: Leaf) -> Leaf:
        return points

    embedded = reduced

    def nearest(self, points: Leaf) -> Leaf:
        return points / with_namespace(points)[1].linalg.norm(points, axis=-1, keepdims=True)

    def gap(self, x: Leaf, y: Leaf) -> Leaf:
        cosines = (x * y).sum(-1)
        return 1 - (abs(cosines) if self.axial else cosines)

    def log_area(self, dim: int) -> float:
        """That of the whole sphere, for axes too."""
        return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)

    def uniform(self, key: Array, shape: tuple[int, ...], dim: int, dtype: DTypeLike) -> Array:
        return _unit(jax.random.normal(key, (*shape, dim), dtype))

    def mesh(self, density: LogDensity, values: tuple[Array, ...], anchor: Array) -> Mesh:
        if (dim := len(anchor)) > 3:
            raise DataError(
                f"a density can be integrated in up to 3 dimensions, not {dim}: give it its "
                "normalising constant"
            )
        turns = np.arange(48) * TWO_PI / 48
        around = np.c_[np.cos(turns), np.sin(turns)] if dim == 3 else np.array([[1], [-1]])
        edges = jnp.asarray(_rings(16), anchor.dtype)
        polar, rule = gauss_nodes(edges[:-1], jnp.diff(edges), 6)
        areas = jnp.diff(edges)[:, None] * rule * jnp.sin(polar) ** (dim - 2)
        areas *= math.exp(self.log_area(dim - 1)) / len(around)
        nodes = _point(
            jax.lax.stop_gradient(anchor), polar.reshape(-1, 1), around.astype(anchor.dtype)
        )
        areas = jnp.broadcast_to(areas.reshape(-1, 1), nodes.shape[:-1])
        return Mesh.of(edges, nodes, density(nodes, *values), areas)

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return jax.random.bits(key, (*shape, 2), jnp.uint32)

    def draw(
        self, density: LogDensity, values: tuple[Array, ...], anchor: Array, noise: Array
    ) -> Array:
        """By Metropolis, with proposals from the density's mean in each ring.

        If the density is symmetric about the anchor, nearly every proposal is accepted.
        """
        (values, anchor), dim, dtype = (
            jax.lax.stop_gradient((values, anchor)),
            len(anchor),
            anchor.dtype,
        )
        rings = _rings(256)
        lows, widths, middles = (
            jnp.asarray(v, dtype)
            for v in (rings[:-1], np.diff(rings), rings[:-1] + np.diff(rings) / 2)
        )
        around = _unit(np.random.default_rng(0).normal(size=(16, dim - 1))).astype(dtype)
        around = np.r_[around, -around]

        def per_radian(polar: Array, x: Array) -> Array:
            return density(x, *values) + (dim - 2) * jnp.log(jnp.abs(jnp.sin(polar)) + 1e-30)

        heights = per_radian(middles[:, None], _point(anchor, middles[:, None], around))
        heights = log_mean(heights, jnp.ones((), dtype))
        heights = jnp.maximum(heights - heights.max(), -30)
        totals = jnp.cumsum(jnp.exp(heights) * widths)

        def propose(key: Array) -> tuple[Array, Array, Array]:
            first, second = jax.random.split(key)
            u = jax.random.uniform(first, (3,), dtype)
            ring = jnp.searchsorted(totals[:-1], u[0] * totals[-1], side="right")
            polar = lows[ring] + u[1] * widths[ring]
            x = _point(anchor, polar, self.uniform(second, (), dim - 1, dtype))
            return x, per_radian(polar, x) - heights[ring], u[2]

        return metropolis(propose, _STEPS, noise, anchor, totals)
