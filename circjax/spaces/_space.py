"""What every space offers, and the pieces of quadrature that they share."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from circjax._shared.arrays import Leaf, is_double
from circjax._shared.philox import philox_key
from circjax._shared.sharding import varying_with

LogDensity = Callable[..., Array]
"""(points of any shape, *one value of each parameter) -> logs, perhaps less a constant."""


class Mesh(NamedTuple):
    """Panels that cover a space, and resolve one density."""

    edges: Array
    nodes: Array  # (panels, nodes) points
    logs: Array  # the normalised log-density at the nodes
    masses: Array  # at the nodes, summing to 1
    log_total: Array  # of the density as it was given

    @classmethod
    def of(cls, edges: Array, nodes: Array, logs: Array, areas: Array) -> "Mesh":
        log_total = log_mean(logs.ravel(), areas.ravel())
        return cls(edges, nodes, logs - log_total, areas * jnp.exp(logs - log_total), log_total)


class Space(Protocol):
    """`dim` is the length of a point's unit vector, and so 2 on the circle. The torus has 2 too.

    An `anchor` is a point near which a density may be sharp.
    """

    @property
    def name(self) -> str: ...

    @property
    def noun(self) -> str:
        """What its points are called, in the plural."""

    @property
    def ndim(self) -> int:
        """The number of axes of one point: 0 for an angle, 1 for a vector or a pair."""

    @property
    def usual(self) -> str:
        """The name of the family that is fitted unless another is asked for."""

    @property
    def rarity(self) -> int:
        """How many times fewer rows than on the circle make a cluster hard to find by chance."""

    def holds(self, other: "Space") -> bool:
        """Whether a density on this space is one for data on the other."""

    def freedom(self, dim: int) -> int:
        """The number of ways in which a point can move."""

    def origin(self, dim: int, dtype: DTypeLike) -> Array:
        """Some point."""

    def reduced(self, points: Leaf) -> Leaf:
        """The same points as a density's formula expects them."""

    def nearest(self, points: Leaf) -> Leaf:
        """The points of the space that any numbers of their shape stand for."""

    def embedded(self, points: Leaf) -> Leaf:
        """Unit vectors, on a last axis."""

    def gap(self, x: Leaf, y: Leaf) -> Leaf:
        """1 less the cosine of the distance, for NumPy or JAX points."""

    def log_area(self, dim: int) -> float:
        """Minus the uniform log-density."""

    def uniform(self, key: Array, shape: tuple[int, ...], dim: int, dtype: DTypeLike) -> Array:
        """Uniform points."""

    def mesh(self, density: LogDensity, values: tuple[Array, ...], anchor: Array) -> Mesh:
        """The nodes and masses of one density."""

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """What `draw` needs for each of so many draws, on `ndim` last axes."""

    def draw(
        self, density: LogDensity, values: tuple[Array, ...], anchor: Array, noise: Array
    ) -> Array:
        """One random point of a density."""


def gauss_nodes(low: Array, width: Array, count: int | None = None) -> tuple[Array, Array]:
    """Nodes across each arc on a new last axis, and their weights, which sum to 1."""
    points, rule = np.polynomial.legendre.leggauss(count or (8 if is_double(low) else 6))
    fractions, weights = (jnp.asarray(v / 2, low.dtype) for v in (points + 1, rule))
    return low[..., None] + jnp.asarray(width)[..., None] * fractions, weights


def log_mean(logs: Array, weights: Array) -> Array:
    """The log of the weighted sum of exp(logs) on the last axis. A weight may be 0."""
    top = jax.lax.stop_gradient(jnp.max(logs, -1, keepdims=True))
    top = jnp.where(jnp.isfinite(top), top, 0)
    return jnp.log(jnp.sum(weights * jnp.exp(logs - top), -1)) + top[..., 0]


def metropolis(
    propose: Callable[[Array], tuple[Array, Array, Array]],
    steps: int,
    noise: Array,
    anchor: Array,
    table: Array,
) -> Array:
    """The last point of a chain whose proposals do not depend on it, but are drawn from a `table`.

    `propose` takes a key. It gives a point, its log-density less its log-chance, and a uniform.
    """

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, merit, u = propose(jax.random.fold_in(philox_key(noise), index))
        accepted = merit - state[1] > jnp.log(u)
        return jnp.where(accepted, x, state[0]), jnp.where(accepted, merit, state[1])

    merit = varying_with(jnp.array(-jnp.inf, anchor.dtype), noise, table)
    return jax.lax.fori_loop(0, steps, step, (anchor * merit * jnp.nan, merit))[0]
