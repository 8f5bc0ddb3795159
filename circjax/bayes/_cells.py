"""The likelihood of a `Model` with its own parameters in each cell: a subject in a condition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.arrays import Leaf, total
from circjax._shared.trig import positive_log
from circjax.distributions.internal import Domain
from circjax.estimators.internal import Model, Parameters
from circjax.records import Index
from circjax.spaces import gauss_nodes


class Tiles(NamedTuple):
    """Each cell's distinct angles, cut into columns of one length that share their parameters."""

    angles: Leaf  # (length, tiles)
    counts: Leaf  # likewise; 0 for padding
    cells: Leaf  # (tiles,)
    width: Leaf

    @classmethod
    def of(cls, cells: Index, angles: Floats, counts: Floats, width: float, cost: int) -> Tiles:
        """From points in the order of their cells. A tile's parameters `cost` so many points."""
        present, firsts, sizes = np.unique(cells, return_index=True, return_counts=True)
        length = min(
            range(1, min(int(sizes.max()), 512) + 1),
            key=lambda n: np.ceil(sizes / n).sum() * (n + cost),
        )
        each = -(-sizes // length)
        owner = np.arange(len(each)).repeat(each)
        places = (np.arange(len(owner)) - (each.cumsum() - each)[owner]) * length
        places = places + np.arange(length)[:, None]
        points = firsts[owner] + np.minimum(places, sizes[owner] - 1)
        return cls(angles[points], counts[points] * (places < sizes[owner]), present[owner], width)


@dataclass(frozen=True)
class CellModel:
    """Its coordinates are the free entries of the `Model`'s point, and come on a first axis.

    Those of the weights are log odds against the last free one.
    """

    model: Model
    nodes: int = 1  # across a bin

    @property
    def free(self) -> NDArray[np.bool_]:
        """Which entries of the point are coordinates."""
        model, names = self.model, self.model.family.parameters
        table = np.zeros((len(model.used), 1 + len(names)), bool)
        table[np.flatnonzero(model.used & np.isnan(model.weights))[:-1], 0] = True
        for column, name in enumerate(names, 1):
            table[:-1, column] = np.isnan(model.components.get(name, np.nan))
        return table

    @property
    def places(self) -> list[tuple[str, int]]:
        """Each coordinate's parameter and component."""
        names = "weights", *self.model.family.parameters
        return [(names[column], int(slot)) for slot, column in np.argwhere(self.free)]

    @property
    def domains(self) -> list[Domain]:
        return [self.model.family.parameters.get(name, Domain()) for name, _ in self.places]

    @property
    def angles(self) -> list[bool]:
        return [domain.angle for domain in self.domains]

    def shown(self, name: str) -> str:
        """A lone component's weight goes by the name of the rest."""
        return "background" if name == "weights" and self.model.size == 1 else name

    def point(self, coordinates: Array) -> Array:
        """The `Model`'s, from one cell's coordinates."""
        rest = iter(coordinates)
        return jnp.array([[next(rest) if own else 0.0 for own in row] for row in self.free])

    def parameters(self, coordinates: Array) -> Parameters:
        """Each with the cells' axes first, and then any components'."""
        flat = coordinates.reshape(len(coordinates), -1)
        values = jax.vmap(lambda own: self.model.parameters(self.point(own)), 1)(flat)
        shape = coordinates.shape[1:]
        return {
            k: values[k].reshape(shape + values[k].shape[1:]) for k in self.model.law.parameters
        }

    def _table(self, tiles: Tiles, coordinates: Array) -> Array:
        """A row of the tiles' values for each of the `law`'s parameters in each component."""
        values = self.parameters(coordinates.reshape(len(coordinates), -1)).values()
        return jnp.concatenate([v.reshape(len(v), -1).T for v in values])[:, tiles.cells]

    def _terms(self, tiles: Tiles, table: Array) -> tuple[Array, dict[int, Array], Array]:
        """Each point's log-likelihood, its slopes in the table's free rows, and the top density.

        Forward derivatives fuse into one pass over the points, where reverse ones take many.
        """
        model, size, names = self.model, self.model.size or 1, list(self.model.family.parameters)
        offsets, rule = gauss_nodes(jnp.asarray(-tiles.width / 2), tiles.width, self.nodes)
        points, rule = tiles.angles + offsets[:, None, None], rule[:, None, None]
        rows = np.arange(len(names) * size).reshape(-1, size).T + (model.size or 0)

        def height(slot: int, row: int, value: Array) -> Array:
            return model.family.logpdf(
                points, *(value if r == row else table[r] for r in rows[slot])
            )

        heights = [height(slot, -1, table[0]) for slot in range(size)]
        top = jnp.max(jnp.stack(heights), (0, 1))
        # A background keeps the sum from underflowing.
        shift = 0.0 if model.background else top
        parts = [rule * jnp.exp(own - shift) for own in heights]
        weights = table[:size] if model.size else np.ones(1)
        slopes = dict(enumerate(map(total, parts)))
        slopes |= {len(table) - 1: jnp.full_like(top, 1 / TWO_PI)} if model.background else {}
        terms = [table[row] * v for row, v in slopes.items()] if model.size else [slopes.pop(0)]
        density = reduce(jnp.add, terms)
        for name, slot in self.places:
            if name in names:
                row = int(rows[slot, names.index(name)])
                ones = jnp.ones_like(table[row])
                scores = jax.jvp(partial(height, slot, row), (table[row],), (ones,))[1]
                slopes[row] = weights[slot] * total(parts[slot] * scores)
        return positive_log(density) + shift, {k: v / density for k, v in slopes.items()}, top

    def logs(self, tiles: Tiles, coordinates: Array) -> Array:
        """Each point's log-likelihood."""
        return self._terms(tiles, self._table(tiles, coordinates))[0]

    def top(self, tiles: Tiles, coordinates: Array) -> Array:
        """The highest log-density of any component at the data."""
        return self._terms(tiles, self._table(tiles, coordinates))[2].max()

    def loglik(self, tiles: Tiles, coordinates: Array) -> Array:
        """The log-likelihood, with its gradient from the slopes."""
        table = self._table(tiles, coordinates)
        logs, slopes, _ = self._terms(tiles, still := jax.lax.stop_gradient(table))
        sums = jnp.stack([tiles.counts * v for v in (logs, *slopes.values())]).sum(1)
        change = jnp.stack([jnp.ones_like(table[0]), *((table - still)[row] for row in slopes)])
        return jnp.sum(sums * change)
