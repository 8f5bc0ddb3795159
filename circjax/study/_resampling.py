"""Draw data like that of a fit: as many rows, as rounded and as dependent."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats
from circjax._shared.compute import pad
from circjax._shared.tolerances import BLOCKS_FOR_BOOTSTRAP, FINE
from circjax.analysis.data import Noise, Sample, block_count
from circjax.analysis.fits import CircleEstimate, Estimate, Partition, even_cells, grid_cells
from circjax.study._batch import Cell

_CELLS, _PATTERNS = 128, 24


def bin_width(estimate: Estimate) -> float:
    """The rounding that a replicate's fit allows for."""
    return float(width) if (width := estimate.sample.resolution) > FINE else 0.0


def _cells(estimate: CircleEstimate) -> tuple[Partition, Floats]:
    """Those in which rounded or dependent rows are counted, and the angle that stands for each."""
    if width := bin_width(estimate):
        cells = grid_cells(estimate.sample, width)
        return cells, cells.centres
    cells = even_cells(estimate, _CELLS)
    return cells, estimate.ppf((estimate.cdf(cells.edges[:-1]) + 0.5 / _CELLS) % 1)


def as_replicate(estimate: Estimate) -> tuple[Floats, Floats]:
    """The estimate's own sample, in the form of those that `from_model` draws."""
    if not isinstance(estimate, CircleEstimate):
        return estimate.sample.points, estimate.sample.weights
    if bin_width(estimate) or not estimate.sample.dependent:
        return estimate.sample.nodes()
    cells, angles = _cells(estimate)
    return angles, cells.counts(estimate.sample)


def from_model(estimate: Estimate) -> dict[str, Any]:
    """The cell for draws from the estimate that are like its sample."""
    n, plain = (
        max(round(estimate.sample.n), 2),
        not (bin_width(estimate) or estimate.sample.dependent),
    )
    if plain or not isinstance(estimate, CircleEstimate):
        law = {f"law {k:02}": np.asarray(v) for k, v in enumerate(estimate.arguments)}
        return law | {"draw": _exact, "family": estimate.model.law, "n": n}
    (cells, angles), sample = _cells(estimate), estimate.sample
    chances = cells.probabilities(estimate)
    cell = {"draw": _counted, "rows": float(n), "angles": angles, "chances": chances}
    if sample.dependent:
        basis, times, freedom, fine_time = sample.scales.noise(angles, chances)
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
    return cell["angles"], counts


def from_blocks(sample: Sample) -> dict[str, Any]:
    """The cell for the sample's own blocks of time, drawn with replacement."""
    sample = sample.in_cells(256) if sample.resolution <= FINE else sample
    rows = sample.units.blocks(block_count(sample.dependence, BLOCKS_FOR_BOOTSTRAP))
    table, angles = sample.units.table(rows).toarray(), sample.padded[0]
    counts = pad(pad(table.T, len(angles)).T, 512)
    return {"draw": _blocks, "angles": angles, "counts": counts, "blocks": np.array(len(table))}


def _blocks(key: Array, cell: Cell) -> tuple[Array, Array]:
    blocks, places = cell["blocks"], jnp.arange(len(cell["counts"]))
    # Drawing one block fewer gives the variance of a mean without its bias.
    chosen = jax.random.randint(key, places.shape, 0, blocks)
    copies = jnp.bincount(
        chosen, (places < blocks - 1) * (blocks / (blocks - 1)), length=len(places)
    )
    return cell["angles"], copies @ cell["counts"]


def resample(key: Array, cell: Cell) -> tuple[Array, Array]:
    """One replicate's points and their counts."""
    return cell["draw"](key, cell)
