"""The bootstrap likelihood-ratio test of the number of components."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from circjax._shared.angles import TWO_PI, Floats, wrap
from circjax._shared.compute import in_float64, pad, padded_length, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax._shared.tolerances import TIELESS
from circjax.analysis.data import Observations, Resolution, Sample, as_sample, observed
from circjax.analysis.fits import (
    CircleEstimate,
    Estimate,
    Fittable,
    Replicate,
    Settings,
    as_fit,
    model_for,
)
from circjax.analysis.hypothesis import Significance, adjusted, simulated_tail
from circjax.distributions.internal import Family
from circjax.estimators.internal import (
    Parameters,
)
from circjax.study._batch import Batched, split_cell
from circjax.study._engine import Scale, run
from circjax.study._resampling import as_replicate, from_model, resample
from circjax.study._returns import Cell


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


def _applied(
    function: Callable[..., Parameters], static: Any, traced: Cell, data: Replicate
) -> Parameters:
    return function(data, dict(static, **traced))


@in_float64
def observed_ratio(null: Estimate, bound: float | None, rows: tuple[Floats, Floats]) -> Parameters:
    """The "ratio" of some points with their counts, by the search that the replicates get."""
    # On the circle the guard does not depend on the size, and the null already has it.
    function, entries, _ = null.model.gainer(
        null, null.bound if isinstance(null, CircleEstimate) else bound
    )
    length = padded_length(len(rows[0]))
    batch = pad(rows[0], length, "edge")[None], pad(rows[1], length)[None]
    found = program(_applied, 0, 1)(function, *split_cell(entries, "float64"), batch)
    return {name: np.asarray(value).item() for name, value in found.items()}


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
    search, so the test keeps its level even where that misses an optimum. Replicates of angles
    vary as much as the data's subjects or its serial dependence make it vary.

    Args:
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or the result of `vectors`.
            Vectors with subjects are refused, unless they are taken as `independent`.
        components: the number of components H under the null hypothesis.
        replicates: the number of data sets simulated from the null model.
        seed: the random seed of the fit and the simulation.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        independent: treat the rows as independent, whatever their subjects or autocorrelation.
        family: that of the components, as for `fit_mixture`.
        background: give both mixtures a uniform component too.
        **scale: options of `run`, such as `chunk_size` and `progress`.

    Returns:
        A `Significance`. A small `p_value` is evidence of more than H components.
    """
    sample = observed(data, None, resolution, independent, seed)
    size = whole_number(components, "components")
    settings = Settings.checked(max_concentration, seed)
    if sample.dependent and not isinstance(sample, Sample):
        raise DataError(
            "this test cannot allow for the subjects of vectors: use compare, which holds them out "
            "in turn, or pass independent=True"
        )
    model = model_for(sample, family, size, background)
    null, n, notes = null_fit(sample, model, settings), round(sample.n), list(sample.notes)
    if n < (3 if isinstance(sample, Sample) else 2) * size + 2:
        raise DataError(f"{n} rows cannot carry {size + 1} components")
    if isinstance(sample, Sample) and null.sample.resolution > sample.resolution:
        step = sample.terms.arc(null.sample.resolution / sample.fold, "g")
        notes.append(f"Angles were counted in bins of {step}.")

    cell, bound = from_model(null), settings.max_concentration
    outcome = observed_ratio(null, bound, as_replicate(null, cell))
    # The guard of exact rows depends on the sample, so each replicate sets its own.
    gain, entries, _ = model.gainer(null, bound if "family" in cell else null.bound)
    study = run(
        resample,
        Batched(gain),
        [{"n": n}],
        replicates,
        seed,
        prepare=lambda _: {**cell, **entries},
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
