"""Draw data like that of a fit: as many rows, as rounded and as dependent."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, padded_length
from circjax._shared.errors import DataError
from circjax._shared.tolerances import BLOCKS_FOR_BOOTSTRAP
from circjax.analysis.data import Dependence, IndependentRows, Noise, Units, blocks_of
from circjax.analysis.fits import (
    CircleEstimate,
    Estimate,
    Partition,
    even_cells,
    grid_cells,
)
from circjax.study._returns import Cell

_CELLS, _PATTERNS, _MOST_BLOCKS = 128, 24, 512


def _cells(estimate: CircleEstimate) -> tuple[Partition, Floats]:
    """Those in which rounded or dependent rows are counted, and the angle that stands for each."""
    if estimate.bin_width:
        cells = grid_cells(estimate.sample, estimate.bin_width)
        return cells, cells.centres
    cells = even_cells(estimate, _CELLS)
    return cells, estimate.ppf((estimate.cdf(cells.edges[:-1]) + 0.5 / _CELLS) % 1)


def as_replicate(estimate: Estimate, cell: Cell) -> tuple[Floats, Floats]:
    """The estimate's own sample, in the form of those that are drawn from its cell."""
    return (cell["points"], cell["seen"]) if "seen" in cell else estimate.sample.padded


def from_model(estimate: Estimate) -> dict[str, Any]:
    """The cell for draws from the estimate that are like its sample."""
    n, sample = max(round(estimate.sample.n), 2), estimate.sample
    if not isinstance(estimate, CircleEstimate) or not (estimate.bin_width or sample.dependent):
        law = {f"law {k:02}": np.asarray(v) for k, v in enumerate(estimate.arguments)}
        # A saved fit of vectors knows only what its subjects' rows were worth.
        n = max(round(sample.dependence.effective_rows), 2) if sample.dependent else n
        return law | {"draw": _exact, "family": estimate.model.law, "n": n}
    cells, angles = _cells(estimate)
    chances = cells.probabilities(estimate)
    cell = {"draw": _counted, "rows": float(n), "points": angles, "chances": chances}
    cell["seen"] = cells.counts(estimate.sample)
    if sample.dependent:
        basis, times, freedom, fine_time = estimate.sample.scales.noise(angles, chances)
        # Patterns of no size fill up to one shape, so that every sample shares the program.
        cell |= {"basis": pad(basis.T, _PATTERNS).T, "fine_time": float(fine_time)}
        cell |= {"times": pad(times, _PATTERNS), "freedom": pad(freedom - 1, _PATTERNS) + 1}
    return cell


def _exact(key: Array, cell: Cell) -> tuple[Array, Array]:
    law = (value for name, value in sorted(cell.items()) if name.startswith("law "))
    return cell["family"].sample(key, *law, (cell["n"],)), jnp.ones(cell["n"])


def _counted(key: Array, cell: Cell) -> tuple[Array, Array]:
    n, chances = cell["rows"], cell["chances"]
    counts = jax.random.multinomial(key, n, chances)
    if "basis" in cell:
        noise = Noise(*(cell[name] for name in Noise._fields))
        # The times are estimates, and their errors are about log-normal.
        errors = jax.random.normal(jax.random.fold_in(key, 2), noise.times.shape)
        times = noise.times * jnp.exp(errors * jnp.sqrt(2 / noise.freedom) + 1 / noise.freedom)
        counts = n * noise.dependent_shares(counts / n, chances + 1e-30, times)
    return cell["points"], counts


def from_units(
    points: Floats, units: Units, dependence: Dependence
) -> tuple[dict[str, Any], float]:
    """The cell for rows, subjects or blocks of time that are drawn with replacement.

    With it come the degrees of freedom of a variance that is found so.
    """
    points = pad(points, padded_length(len(points)), "edge")
    if isinstance(units, IndependentRows):
        n, chances = units.counts.sum(), pad(units.counts, len(points))
        cell = {"draw": _counted, "rows": max(n.round(), 2.0), "chances": chances / n}
        return cell | {"points": points}, units.freedom
    table = units.table(blocks_of(units, dependence, BLOCKS_FOR_BOOTSTRAP)).tocoo()
    if (blocks := table.shape[0]) < 2:
        raise DataError("the bootstrap needs two groups at least, since they are drawn whole")
    entries = {"block": table.row, "point": table.col, "count": table.data}
    cell = {name: pad(values, padded_length(table.nnz)) for name, values in entries.items()}
    return cell | {"draw": _blocks, "points": points, "blocks": np.array(blocks)}, blocks - 1


def _blocks(key: Array, cell: Cell) -> tuple[Array, Array]:
    blocks, places = cell["blocks"], jnp.arange(_MOST_BLOCKS)
    # Drawing one block fewer gives the variance of a mean without its bias.
    chosen = jax.random.randint(key, places.shape, 0, blocks)
    weights = (places < blocks - 1) * (blocks / (blocks - 1))
    counts = jnp.bincount(chosen, weights, length=_MOST_BLOCKS)[cell["block"]] * cell["count"]
    return cell["points"], jnp.bincount(cell["point"], counts, length=len(cell["points"]))


def resample(key: Array, cell: Cell) -> tuple[Array, Array]:
    """One replicate's points and their counts."""
    return cell["draw"](key, cell)
