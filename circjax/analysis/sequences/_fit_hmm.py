"""Check the input and the options of `fit_hmm`, and choose among its models."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from circjax._shared.angles import centre
from circjax._shared.compute import Progress, as_progress, in_float64, whole_number
from circjax._shared.errors import DataError, FitWarning, warn_caller
from circjax.analysis.data import Data, as_record
from circjax.analysis.sequences._fit import HMMFit
from circjax.analysis.sequences._search import STARTS, Candidate, chosen
from circjax.analysis.sequences._setup import Setup, magnitude_step
from circjax.analysis.sequences._starts import starts as starts_of
from circjax.analysis.sequences._steps import (
    Covariates,
    Steps,
    covariate_names,
    steps_of,
    with_covariates,
)
from circjax.distributions.internal import Family, as_family
from circjax.estimators.internal import markov
from circjax.records import Record, Terms, Track, accounts
from circjax.spaces import CIRCLE

_MOST_STATES = 32


def _magnitude(record: Record, steps: Steps, given: str | None) -> str | None:
    if given not in ("auto", None, *markov.LAWS):
        raise DataError(f"magnitude must be 'gamma', 'weibull', 'auto' or None, not {given!r}")
    varied = len(np.unique(steps.magnitudes[steps.magnitudes > 0].astype(np.float32))) >= 3
    if given == "auto":
        if not varied and record.table.speeds is not None:
            steps.notes.append("the steps or speeds take under 3 values, and were not modelled")
        return ("gamma" if isinstance(record, Track) else "weibull") if varied else None
    if given and not varied:
        raise DataError(f"magnitude={given!r} needs step lengths or speeds, with 3 values or more")
    return given


def _setup(
    record: Record, steps: Steps, family: Family, magnitude: str | None, names: tuple[str, ...]
) -> Setup:
    angles = steps.angles[~np.isnan(steps.angles)]
    if len(angles) < 3 or abs(centre(angles - angles[0])).max() < 1e-9:
        raise DataError(f"a sequence needs at least 3 angles, not all the same ({record})")
    if flat := [name for name, column in steps.covariates.items() if np.ptp(column) < 1e-12]:
        raise DataError(f"the covariate {flat[0]} never changes")
    fold, of_track = Terms.of(record).fold, isinstance(record, Track)
    unit, step, floor, zeros = 1.0, 0.0, 0.0, bool(np.any(steps.magnitudes == 0))
    if magnitude:
        unit = float(np.nanmean(steps.magnitudes))
        positive = steps.magnitudes[steps.magnitudes > 0] / unit
        step = magnitude_step(positive)
        floor = max(float(positive.min()) - step / 2, 0.0) if zeros and step else 0.0
    return Setup(
        family,
        magnitude,
        0,
        record.kind,
        record.axial,
        of_track,
        "km" if getattr(record, "coordinates", "") == "lon-lat" else record.speed_unit,
        steps.interval,
        float(record.resolution * fold),
        float(record.offset * fold),
        unit,
        step,
        floor if magnitude == "weibull" else 0.0,
        float(np.nanmax(steps.magnitudes)) / unit if magnitude else 1.0,
        zeros,
        names,
        # A cycle's columns stay as they are, so that at 0 they stand for its average.
        {
            name: (float(column.mean()), float(column.std())) if name in names else (0.0, 1.0)
            for name, column in steps.covariates.items()
        },
    )


def _carried(
    setups: list[Setup], sizes: list[int], steps: Steps, record: Record
) -> tuple[list[Setup], list[int]]:
    """The orders and the numbers of states that have fewer parameters than there are values."""

    def spare(setup: Setup, size: int) -> int:
        counts = [int(np.sum(~np.isnan(values))) for values in setup.observed(steps)]
        return sum(counts) - setup.parameter_count(size) if min(counts) >= 3 else 0

    if not (kept := [size for size in sizes if spare(setups[0], size) > 0]):
        raise DataError(
            f"too few rows for {sizes[0]} states, which have "
            f"{setups[0].parameter_count(sizes[0])} parameters ({accounts(record)})"
        )
    if kept != sizes:
        steps.notes.append(f"the rows cannot carry more than {kept[-1]} states")
    for setup in setups:
        names = [name for law in setup.laws for name in law.domains]
        names += [name for name in setup.directions.extras if name in setup.family.parameters]
        if twice := [name for name in names if names.count(name) > 1]:
            raise DataError(f"the model has its own {twice[0]!r}: rename the family's parameter")
    return [setup for setup in setups if spare(setup, kept[-1]) > 0], kept


@in_float64
def fit_hmm(
    data: Data,
    states: int | Iterable[int] = 2,
    family: str | Family = "von_mises",
    magnitude: str | None = "auto",
    autoregressive: int | str = "auto",
    covariates: Covariates = None,
    *,
    starts: int = STARTS,
    seed: int = 0,
    progress: Progress | bool | None = None,
) -> HMMFit:
    """Fit a hidden Markov model to directions in sequence, or to a track.

    It searches from many starts. A sequence begins anew with each subject, and after a gap of over
    1,000 steps. Rounding, calms and shorter gaps are respected. Of several models it takes the
    simplest that predicts held-out blocks of time within a standard error of the best: first the
    order of autoregression, and then the number of states.

    Args:
        data: a `Record`, a `Track`, or (n,) radians in order, with NaN for a missing row.
        states: their number, or a range to choose from.
        family: the law of a state's angles: any on the circle.
        magnitude: that of its step lengths or speeds: "gamma", "weibull" or None. "auto" is gamma
            for a track, and Weibull for a record with speeds.
        autoregressive: on how many earlier directions a row leans: 0, 1 or 2. With 1 or 2, its
            magnitude leans on the last one too. "auto" is 0 for a track, and else chooses.
        covariates: what the chances of moving into a row depend on: "hour", "season", the name of
            a track's column, or a list of those; or numbers for each row, as an array, a dict or a
            DataFrame.
        starts: how many to search from.
        seed: the random seed of the starts.
        progress: True for a line of progress, or a function of (task, done, total).

    Returns:
        An `HMMFit`.
    """
    record, law, report = as_record(data, None), as_family(family, CIRCLE), as_progress(progress)
    if not law.parameters:
        raise DataError(f"the family {law.name} has no parameters, so its states would be alike")
    listed = states if isinstance(states, Iterable) and not isinstance(states, str) else [states]
    if not (sizes := sorted({whole_number(size, "states") for size in listed})):
        raise DataError("states must hold at least one number")
    orders = [0] if isinstance(record, Track) else [0, 1, 2]
    if autoregressive != "auto":
        orders = [whole_number(autoregressive, "autoregressive, unless it is 'auto',", 0, 2)]
    starts, seed = whole_number(starts, "starts"), whole_number(seed, "the seed", 0)

    steps = with_covariates(steps_of(record), record, covariates)
    names = covariate_names(covariates, record)
    plain = _setup(record, steps, law, _magnitude(record, steps, magnitude), names)
    setups = [replace(plain, autoregressive=order) for order in orders]
    setups, sizes = _carried(setups, sizes, steps, record)
    whole_number(sizes[-1], "states", 1, _MOST_STATES)
    for note in steps.notes:
        warn_caller(note)
    total = len(setups) + len(sizes) - 1
    done = iter(range(total))

    def searched(setup: Setup, size: int) -> Candidate:
        report("fitting", next(done), total)
        return Candidate(
            setup, steps, starts_of(setup, steps, size, starts if size > 1 else 3, seed)
        )

    # Too few states would pass for autoregression, so the order is chosen with the most.
    largest, by_order = chosen([searched(setup, sizes[-1]) for setup in setups])
    best, by_size = chosen([*(searched(largest.setup, size) for size in sizes[:-1]), largest])
    report("fitting", total, total)
    fit = HMMFit._of(best, record, {"autoregressive": by_order, "states": by_size})
    for caution in fit.cautions:
        warnings.warn(caution, FitWarning, stacklevel=3)
    return fit
