"""Draw data like that of a fit: as many rows, as rounded and as dependent."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats
from circjax._shared.compute import pad
from circjax._shared.tolerances import BLOCKS_FOR_BOOTSTRAP, FINE
from circjax.analysis.data import Noise, Sample, node_count
from circjax.analysis.fits import CircularFit, MixtureFit, even_cells, grid_cells
from circjax.study._batch import Cell

_CELLS, _PATTERNS = 128, 24


def bin_width(fit: CircularFit) -> float:
    return fit.resolution * (fit.resolution > FINE)


def from_model(fit: CircularFit, sample: Sample) -> tuple[dict[str, Any], tuple[Floats, Floats]]:
    """The cell for draws from the fit that are like the sample, and the sample in their form."""
    n, seen = max(round(sample.n), 2), sample.nodes()
    if not (bin_width(fit) or sample.dependent):
        law = {f"law {k:02}": np.asarray(v) for k, v in enumerate(fit._arguments(fit.parameters))}
        return law | {"draw": _exact, "family": fit._family, "n": n}, seen
    if bin_width(fit):
        cells = grid_cells(sample, fit.resolution)
        angles = cells.centres
    else:
        # Each cell's rows stand at its median.
        cells = even_cells(fit, _CELLS)
        angles = fit.ppf((fit.cdf(cells.edges[:-1]) + 0.5 / _CELLS) % 1)
        seen = angles, cells.counts(sample)
    chances = cells.probabilities(fit)
    cell = {"draw": _counted, "rows": float(n), "angles": angles, "chances": chances}
    if sample.dependent:
        basis, times, freedom, fine_time = sample.scales.noise(angles, chances)
        # Patterns of no size fill up to one shape, so that every sample shares the program.
        cell |= {"basis": pad(basis.T, _PATTERNS).T, "fine_time": float(fine_time)}
        cell |= {"times": pad(times, _PATTERNS), "freedom": pad(freedom - 1, _PATTERNS) + 1}
    return cell, seen


def _exact(key: Array, cell: Cell) -> tuple[Array, Array]:
    law = (value for name, value in sorted(cell.items()) if name.startswith("law "))
    return cell["family"].sample(key, *law, cell["n"]), jnp.ones(cell["n"])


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
    rows = sample.timeline.blocks(sample.dependence.autocorrelation_time, BLOCKS_FOR_BOOTSTRAP)
    table, angles = sample.timeline.table(rows).toarray(), sample.padded[0]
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
    """One replicate's angles and their counts."""
    return cell["draw"](key, cell)


def mixture_rules(fit: MixtureFit) -> dict[str, Any]:
    """A cell's entries for refitting mixtures like this one."""
    width, bound = bin_width(fit), fit.max_concentration
    return {"width": width * 1.0, "nodes": node_count(width, bound), "bound": bound}


def unchanged(found: Any, cell: Cell) -> Any:
    return found
