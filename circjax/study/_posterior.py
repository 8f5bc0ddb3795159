"""The posterior on the number of components, beside AIC and BIC on the same samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Unpack

import jax
import jax.numpy as jnp
from jax import Array

from circjax.estimators import mixture
from circjax.study import _mixtures
from circjax.study._engine import Scale
from circjax.study._mixtures import _KAPPAS, _LOCS, _WEIGHTS
from circjax.study._result import Study
from circjax.study._returns import Cell
from circjax.study._series import Recording, angles_and_counts, width_of


def _simulate(key: Array, cell: Cell) -> tuple[Array, Array]:
    """The sample of the selection study, and a key for its posterior."""
    return _mixtures._simulate(key, cell), jax.random.fold_in(key, 0)


def _judged(fits: _mixtures._Path, data: tuple[Array, Array], cell: Cell) -> dict[str, Array]:
    (angles, counts), true = angles_and_counts(data[0], cell), len(cell["weights"]) - 1
    # The kernel is quicker on a short sample if it has no weights.
    weights = counts if len(angles) < cell["n"] else None
    sizes = mixture.size_probabilities(
        data[1], angles, cell["largest"], weights, resolution=width_of(cell)
    )
    chosen = {"posterior": jnp.argmax(sizes.probabilities)} | _mixtures._by_criteria(fits, cell)
    found = {"true_size_probability": sizes.probabilities[true]}
    for name, index in chosen.items():
        found[f"{name}_correct"] = index == true
        found |= {f"{name}_too_few": index < true, f"{name}_too_many": index > true}
    return found | {"converged": fits.converged.all() & sizes.converged}


def posterior(
    weights: Sequence[float] = _WEIGHTS,
    locs: Sequence[float] = _LOCS,
    kappas: Sequence[float] = _KAPPAS,
    sizes: Sequence[int] = (100, 400),
    replicates: int = 200,
    seed: int = 0,
    *,
    largest: int | None = None,
    resolution: float = 0.0,
    autocorrelation_time: float = 1.0,
    effort: Literal["thorough", "quick"] = "thorough",
    **scale: Unpack[Scale],
) -> Study:
    """Study how often the posterior, AIC and BIC choose the true number of von Mises components.

    The posterior has the default priors of `bayes.components`, and chooses its likeliest size. With
    the same settings and seed, the samples are those of `model_selection`. A replicate fails if a
    fit did not converge, or if a probability's Monte Carlo error stayed above 0.03.

    Args:
        weights: the true weights of the components, which sum to 1.
        locs: their mean directions, in radians.
        kappas: their concentrations.
        sizes: the sample sizes to study.
        replicates: the number of simulated data sets for each combination of settings.
        seed: the random seed.
        largest: the largest number of components to weigh; by default 2 more than the truth.
        resolution: round the simulated angles to this step, in radians; 0 leaves them exact.
        autocorrelation_time: above 1, simulate autocorrelated series in which this many rows carry
            the information of one independent row. All three still take the rows as independent.
        effort: that of the fits behind AIC and BIC, as for `model_selection`.
        **scale: options of `run`: `dtype`, `chunk_size`, `memory_mb`, `devices`, `checkpoint`,
            `progress` and `precision`.

    Returns:
        A `Study` of `true_size_probability`, and for each of "posterior", "aic" and "bic" three
            quantities whose means are shares, such as `bic_correct`, `bic_too_few` and
            `bic_too_many`.
    """
    grid = _mixtures._choice_grid(_mixtures._mixture_cell(weights, locs, kappas), sizes, largest)
    rest = Recording(resolution, autocorrelation_time), replicates, seed, effort, _simulate
    return _mixtures._run(_judged, grid, *rest, name="posterior on the size", **scale)
