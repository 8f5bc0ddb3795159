"""Draw data like that of a fit: as many rows, as rounded and as dependent."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats
from circjax.analysis.data import Sample, merger, node_count
from circjax.analysis.fits import CircularFit, MixtureFit, even_cells, grid_cells
from circjax.estimators.internal import Rows, rows_of_angles
from circjax.study._batch import Cell

# Finer bins than this are simulated as exact angles.
_FINE = math.radians(0.9)
_CELLS, _FEWEST_BLOCKS = 128, 8
_multinomial = jax.jit(jax.random.multinomial)
Resampler = Callable[[Array], tuple[Array, Array]]
"""key -> (angles, counts)"""


def bin_width(fit: CircularFit) -> float:
    return fit.resolution * (fit.resolution > _FINE)


def from_model(fit: CircularFit, sample: Sample) -> tuple[Resampler, tuple[Floats, Floats]]:
    """Draws from the fit, as rounded and dependent as the sample, and the sample in that form."""
    n, seen = max(round(sample.n), 2), (sample.angles, sample.weights)
    if not (bin_width(fit) or sample.dependent):
        arguments = fit._arguments(fit.parameters)

        def exact(key: Array) -> tuple[Any, Any]:
            return fit._family.sample(key, *map(jnp.asarray, arguments), n), jnp.ones(n)

        return exact, seen
    if bin_width(fit):
        cells = grid_cells(sample, fit.resolution)
        angles = cells.centres
    else:
        # Each cell's rows stand at its median.
        cells = even_cells(fit, _CELLS)
        angles = fit.ppf((fit.cdf(cells.edges[:-1]) + 0.5 / _CELLS) % 1)
        seen = angles, cells.counts(sample)
    chances = cells.probabilities(fit)
    noise = sample.scales.noise(angles, chances)

    def counted(key: Array) -> tuple[Any, Any]:
        counts = _multinomial(key, n, jnp.asarray(chances))
        if sample.dependent:
            # The times are estimates, and their errors are about log-normal.
            errors = jax.random.normal(jax.random.fold_in(key, 2), noise.times.shape)
            times = noise.times * jnp.exp(errors * np.sqrt(2 / noise.freedom) + 1 / noise.freedom)
            counts = n * noise.dependent_shares(counts / n, chances + 1e-30, times)
        return jnp.asarray(angles), counts

    return counted, seen


def from_blocks(sample: Sample) -> Resampler:
    """The sample's own blocks of time, drawn with replacement."""
    table = sample.timeline.blocks(sample.dependence.autocorrelation_time, _FEWEST_BLOCKS)
    angles = sample.angles
    if sample.resolution <= _FINE:
        merged = merger(sample)
        angles, table = (
            (angles * sample.weights) @ merged / (sample.weights @ merged),
            table @ merged,
        )
    counts, blocks = table.toarray(), table.shape[0]

    def resample(key: Array) -> tuple[Any, Any]:
        # Drawing one block fewer gives the variance of a mean without its bias.
        chosen = jax.random.randint(key, (blocks - 1,), 0, blocks)
        copies = jnp.bincount(chosen, length=blocks) * (blocks / (blocks - 1))
        return jnp.asarray(angles), copies @ jnp.asarray(counts)

    return resample


def mixture_rows(fit: MixtureFit, angles: Any, counts: Any) -> Rows:
    return rows_of_angles(
        angles, counts, bin_width(fit), node_count(bin_width(fit), fit.max_concentration)
    )


def unchanged(found: Any, cell: Cell) -> Any:
    return found
