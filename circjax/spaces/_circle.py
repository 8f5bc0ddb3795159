"""The circle, whose points are angles. A record brings its axes or times of day onto it."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from circjax._shared.angles import TWO_PI, with_namespace, wrap
from circjax._shared.arrays import Leaf
from circjax.spaces import _arcs
from circjax.spaces._space import LogDensity, Mesh, Space


def snapped(theta: Leaf, step: Leaf, origin: Leaf = 0.0) -> Leaf:
    """The nearest point of a grid through the origin, not wrapped, in NumPy or JAX."""
    return origin + step * with_namespace(theta)[1].round((theta - origin) / step)


@dataclass(frozen=True)
class Circle:
    """A `Space`."""

    name, noun, ndim, usual, rarity = "circle", "angles", 0, "von_mises", 1

    def holds(self, other: Space) -> bool:
        return other == self

    def freedom(self, dim: int) -> int:
        return 1

    def origin(self, dim: int, dtype: DTypeLike) -> Array:
        return jnp.zeros((), dtype)

    def reduced(self, points: Leaf) -> Leaf:
        return wrap(points)

    nearest = reduced

    def embedded(self, points: Leaf) -> Leaf:
        xp = with_namespace(points)[1]
        return xp.stack([xp.cos(points), xp.sin(points)], -1)

    def gap(self, x: Leaf, y: Leaf) -> Leaf:
        return 1 - with_namespace(x)[1].cos(x - y)

    def log_area(self, dim: int) -> float:
        return math.log(TWO_PI)

    def uniform(self, key: Array, shape: tuple[int, ...], dim: int, dtype: DTypeLike) -> Array:
        return wrap(TWO_PI * self.noise(key, shape, dtype))

    def mesh(self, density: LogDensity, values: tuple[Array, ...], anchor: Array) -> Mesh:
        return _arcs.mesh(density, values, anchor)

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return jax.random.uniform(key, shape, dtype)

    def draw(
        self, density: LogDensity, values: tuple[Array, ...], anchor: Array, noise: Array
    ) -> Array:
        """By inversion, so that it is differentiable in the parameters."""
        return wrap(_arcs.ppf(density, values, self.mesh(density, values, anchor), noise))
