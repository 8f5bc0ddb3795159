"""The bootstrap likelihood-ratio test of the number of components."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats, wrap
from circjax._shared.arrays import Leaf
from circjax._shared.compute import in_float64, pad, padded_length, seed_key, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax._shared.tolerances import TIELESS
from circjax.analysis.data import Observations, Resolution, Sample, as_sample, observed
from circjax.analysis.fits import (
    CircleEstimate,
    CircleMixture,
    Estimate,
    Fittable,
    Replicate,
    Settings,
    SphereMixture,
    as_fit,
    em_entries,
    model_for,
)
from circjax.analysis.hypothesis import Significance, adjusted, simulated_tail
from circjax.distributions.internal import Family
from circjax.estimators.internal import (
    Model,
    UnitRows,
    circle_climber,
    counted,
    em,
    guard_of_rows,
    optima,
    sphere_climber,
)
from circjax.study._batch import Batched, Cell
from circjax.study._engine import Scale, run
from circjax.study._resampling import as_replicate, bin_width, from_model, resample
from circjax.study._settings import searches_in_float32

Gain = dict[str, Leaf]
"""A replicate's "ratio", and whether its fits "converged"."""


def _coarsened(null: CircleEstimate) -> Sample:
    """A dependent sample in bins of up to 10°, as wide as the null's narrowest component allows.

    The dependence is measured down to about that scale. Replicates that carried it on to finer
    detail would be too rough, and the test would hardly ever reject.
    """
    sample, widest = null.sample, np.min(null.peaks[1] / 1.5, initial=math.radians(10))
    step = sample.resolution if sample.resolution > TIELESS else 0.0
    points = round(TWO_PI / step) if step else 360
    widths = [TWO_PI / k for k in range(36, min(points, 361)) if points % k == 0]
    width = next((w for w in widths if w <= widest * (1 + 1e-9)), None)
    if not sample.dependent or width is None:
        return sample
    start, table = sample.origin - step / 2, sample.record.table
    turned = wrap(sample.terms.fold * table.angles - start)
    table = table._replace(angles=wrap(start + (np.floor(turned / width) + 0.5) * width))
    return as_sample(replace(sample.record, table=table, resolution=width, axial=False))


def null_fit(sample: Observations, model: Fittable, settings: Settings) -> Estimate:
    """The smaller mixture, fitted to the rows in the form in which they are tested."""
    null = model.fit(sample, settings)
    if isinstance(null, CircleEstimate) and (coarse := _coarsened(null)) is not sample:
        null = model.fit(coarse, settings)
    as_fit(null, warn=True)
    return null


class Ratio(NamedTuple):
    """The estimator of the likelihood-ratio statistic, for a batch of data sets."""

    largest: int
    nodes: int
    float32_search: bool
    own_guard: bool  # the guard of exact angles depends on the sample, so each replicate sets one

    def __call__(self, data: Replicate, cell: Cell) -> Gain:
        angles, counts = data
        bounds = guard_of_rows(angles) if self.own_guard else cell["bound"]
        rough = np.float32 if self.float32_search else angles.dtype
        fits = circle_climber.fit_sizes(
            angles.T,
            counts.T,
            cell["width"],
            self.nodes,
            bounds,
            self.largest,
            rough,
            0,
            circle_climber.QUICK,
        )
        gain = (fits.values[-1] - fits.values[-2]) * counts.sum(1)
        return {"ratio": 2 * gain, "converged": fits.converged[-2:].all(0)}


@in_float64
def ratio_of(null: Estimate, angles: Floats, counts: Floats) -> tuple[Ratio, Gain]:
    """The estimator for this null, and its outcome on one data set."""
    rules, kappas = em_entries(null, bin_width(null)), null.parameters["kappas"]
    quick = searches_in_float32(null.sample.n, kappas)
    ratio = Ratio(len(kappas) + 1, int(rules.pop("nodes")), quick, False)
    length = padded_length(len(angles))
    data = pad(angles, length, "edge")[None], pad(counts, length)[None]
    found = program(Ratio.__call__, 0)(ratio, data, rules)
    return ratio, {name: np.asarray(value).item() for name, value in found.items()}


def _gain_by_em(size: int, bound: float | None, replicate: Replicate) -> Gain:
    rows = UnitRows(*replicate, jnp.zeros(1))

    def rules_at(level: Array) -> em.Rules:
        given = None if bound is None else jnp.asarray(bound, rows.x.dtype)
        limit = sphere_climber.guard(rows, level) if given is None else given
        return em.Rules(level, limit, jnp.asarray(False), jnp.full(size + 1, jnp.nan))

    fits = sphere_climber.path(
        seed_key(0), rows, rules_at, np.arange(size, size + 2), 4, 2000, "soft"
    )[0]
    return {"ratio": 2 * (fits.loglik[1] - fits.loglik[0]), "converged": fits.converged.all()}


def _gain_by_newton(larger: Model, width: float, bound: float | None, replicate: Replicate) -> Gain:
    data, size, rows = (
        counted(larger, *replicate, width, bound),
        larger.size or 1,
        replicate[1].sum(),
    )
    (null, _), (other, _) = optima(larger, not width, data, rows, seed_key(0), size - 1)
    gain = jnp.maximum(other.value - null.value, 0) * rows
    return {"ratio": 2 * gain, "converged": null.converged & other.converged}


def _trial(
    null: Estimate, size: int, bound: float | None
) -> tuple[Callable[[Replicate, Cell], Gain] | Batched, Cell, Gain]:
    """How to fit a replicate, the cell to draw one from, and the same fit's outcome on the data."""
    cell, seen, width = from_model(null), as_replicate(null), bin_width(null)
    # The guard of exact rows depends on the sample, so each replicate sets its own.
    bound = bound if "family" in cell else null.bound
    if isinstance(null.model, CircleMixture):
        ratio, outcome = ratio_of(null, *seen)
        ratio = ratio._replace(own_guard=not bound)
        return Batched(ratio), cell | em_entries(null, width), outcome  # type: ignore[arg-type]
    if isinstance(null.model, SphereMixture):
        outcome = program(_gain_by_em, 0, 1)(size, bound, seen)
        return lambda drawn, _: _gain_by_em(size, bound, drawn), cell, outcome
    gain = partial(_gain_by_newton, null.model.of_size(size + 1), width, bound)
    # Under `vmap`, each of Newton's starts would wait for the slowest replicate's.
    return Batched(lambda drawn, _: jax.lax.map(gain, drawn)), cell, jax.jit(gain)(seen)


@in_float64
def likelihood_ratio_test(
    data: Any,
    components: int,
    replicates: int = 199,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    independent: bool = False,
    family: Family | str = "von_mises",
    background: bool = False,
    **scale: Unpack[Scale],
) -> Significance:
    """Test a mixture of H components against one of H + 1, by the parametric bootstrap.

    The statistic is 2 (log L(H + 1) − log L(H)). The data and the replicates are fitted by the same
    search, so the test keeps its level even where that misses an optimum. Replicates of angles are
    as autocorrelated as the data.

    Args:
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or the result of `vectors`.
        components: the number of components H under the null hypothesis.
        replicates: the number of data sets simulated from the null model.
        seed: the random seed of the fit and the simulation.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        independent: treat the rows as independent, even if they are autocorrelated.
        family: that of the components, as for `fit_mixture`.
        background: give both mixtures a uniform component too.
        **scale: options of `run`, such as `chunk_size` and `progress`.

    Returns:
        A `Significance`. A small `p_value` is evidence of more than H components.
    """
    sample = observed(data, None, resolution, independent, seed)
    size, settings = (
        whole_number(components, "components"),
        Settings.checked(max_concentration, seed),
    )
    model = model_for(sample, family, size, background)
    null, n, notes = null_fit(sample, model, settings), round(sample.n), list(sample.notes)
    if n < (3 if isinstance(sample, Sample) else 2) * size + 2:
        raise DataError(f"{n} rows cannot carry {size + 1} components")
    if isinstance(sample, Sample) and null.sample.resolution > sample.resolution:
        step = sample.terms.arc(null.sample.resolution / sample.fold, "g")
        notes.append(f"Angles were counted in bins of {step}.")

    estimate, cell, outcome = _trial(null, size, settings.max_concentration)
    study = run(
        resample,
        estimate,
        [{"n": n}],
        replicates,
        seed,
        prepare=lambda _: cell,
        name="likelihood-ratio test",
        keep=True,
        **scale,
    )
    draws, statistic = (study.draws or [{}])[0]["ratio"], float(outcome["ratio"])
    if study.failed:
        notes.append(f"{study.failed} replicates did not converge, and count as extreme.")
    if not outcome["converged"]:
        notes.append("The fit to the data did not converge.")
    name, hypothesis = "Bootstrap likelihood-ratio test", f"{size} against {size + 1} components"
    found = Significance(name, hypothesis, statistic, *simulated_tail(draws, statistic), (*notes,))
    # With independent rows, the ratio's mean would be about the parameters that are added.
    added = model.of_size(size + 1).parameter_count - model.parameter_count
    inflation = max(float(np.nanmean(draws)) / added, 1) if sample.dependent else 1
    return adjusted(found, statistic / inflation, sample.n / inflation, sample.n)
