"""A record as sequences, with a row for every step of time, observed or not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats, centre
from circjax._shared.errors import DataError
from circjax.analysis.data import YEAR
from circjax.records import (
    CALM,
    FASTEST_WIND,
    MISSING,
    Index,
    Record,
    Terms,
    Track,
    as_numbers,
    duration,
    spacing_of,
)

Covariates = str | Sequence[str] | Mapping[str, Any] | Any
"""Names, such as "hour"; or numbers for each row, as an array, a dict of them or a DataFrame."""
Mask = NDArray[np.bool_]
CYCLES = {"hour": 1.0, "season": YEAR}  # in days
# After a gap of more steps than this, a new sequence begins.
_LONGEST_GAP, _MOST_STEPS = 1000, 20_000_000


class Steps(NamedTuple):
    """All but the last three have an entry for each step, with NaN for what was not observed."""

    angles: Floats  # doubled, if they are axes
    magnitudes: Floats  # 0 for a calm
    starts: Mask
    times: NDArray[np.datetime64] | None
    covariates: dict[str, Floats]
    sources: Index  # the record's row at the step, or the last one before it
    places: Index  # the step of each of the record's rows
    interval: float | None  # in seconds
    notes: list[str]

    def past(self, unit: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The fields of a `Past`, with NaN for a magnitude that is not known."""
        here = np.arange(len(self.angles))
        latest = np.maximum.accumulate(np.where(np.isnan(self.angles), -1, here))
        latest = np.r_[-1, latest[:-1]]
        known = latest >= np.maximum.accumulate(here * self.starts)
        last = np.where(known, self.angles[latest], 0)
        recency = known / (here - latest)
        turning = (recency == 1) & (np.roll(recency, 1) == 1)
        turn = np.where(turning, centre(last - np.roll(last, 1)), 0)
        return (
            last,
            turn,
            recency,
            np.where(self.starts, np.nan, np.roll(self.magnitudes, 1) / unit),
        )

    def last(self, count: int) -> Steps:
        """Only so many steps at the end."""
        kept = slice(-count, None)
        return self._replace(
            angles=self.angles[kept],
            magnitudes=self.magnitudes[kept],
            starts=np.r_[True, self.starts[kept][1:]],
            times=None if self.times is None else self.times[kept],
            covariates={name: values[kept] for name, values in self.covariates.items()},
        )


def _named(covariates: Covariates, record: Record | None) -> dict[str, Any]:
    """Each one's values by name, or None for a cycle that the times give."""
    if covariates is None:
        return {}
    if hasattr(covariates, "columns") or isinstance(covariates, Mapping):
        frame: Any = covariates
        return {str(name): frame[name] for name in getattr(frame, "columns", frame)}
    names = [covariates] if isinstance(covariates, str) else covariates
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        own = dict.fromkeys(CYCLES) | getattr(record, "covariates", {})
        if lacking := [name for name in names if name not in own]:
            raise DataError(
                f"the covariate {lacking[0]!r} is not one of {', '.join(own)}: give its values, "
                f"as covariates={{{lacking[0]!r}: values}}, or name it in read_track's covariates"
            )
        return {name: own[name] for name in names}
    table = as_numbers(covariates, "covariates")
    if table.ndim != 2:
        return {"x": table}
    return {f"x{place + 1}": column for place, column in enumerate(table.T)}


def with_covariates(
    steps: Steps, record: Record | None, covariates: Covariates, names: Sequence[str] | None = None
) -> Steps:
    """`names` are those of a fit. Steps after the record's rows take any further values."""
    given, columns, notes = _named(covariates, record), dict[str, Floats](), list(steps.notes)
    if names is not None:
        given = _named([name for name in names if name not in given], record) | given
    here = np.arange(len(steps.angles))
    places = np.r_[steps.places, here[steps.places.max(initial=-1) + 1 :]]
    for name in given if names is None else names:
        if given[name] is None:
            if name not in CYCLES or steps.times is None:
                raise DataError(f"the covariate {name!r} needs values, or the rows' times")
            days = (steps.times - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
            phase = TWO_PI * (days / CYCLES[name] % 1).round(6)
            columns |= {f"cos({name})": np.cos(phase), f"sin({name})": np.sin(phase)}
            continue
        values, own = as_numbers(given[name], f"covariate {name}"), places
        if record is not None and values.shape == (record.used,) and len(places) == record.rows:
            own = places[~np.isnan(record.table.angles)]
        if values.shape != own.shape or np.isinf(values).any() or np.isnan(values).all():
            raise DataError(
                f"the covariate {name!r} needs a finite number for each of {len(own):,} rows, "
                f"and has {np.isfinite(values).sum():,} in the shape {values.shape}"
            )
        if (lost := np.isnan(values)).any():
            notes.append(f"{lost.sum():,} missing values of {name!r} were interpolated")
        order = np.flatnonzero(~lost)[np.argsort(own[~lost])]
        columns[name] = np.interp(here, own[order], values[order])
    return steps._replace(covariates=columns, notes=notes)


def covariate_names(covariates: Covariates, record: Record) -> tuple[str, ...]:
    return tuple(_named(covariates, record))


def _magnitudes(record: Record, notes: list[str]) -> Floats:
    table = record.table
    if table.speeds is None:
        return np.full(record.rows, np.nan)
    most = FASTEST_WIND if record.speed_unit else np.inf
    if (bad := (table.speeds < 0) | (table.speeds >= most)).any():
        notes.append(f"{bad.sum():,} speeds are impossible, and were taken as missing")
    return np.where(table.status == CALM, 0, np.where(bad, np.nan, table.speeds))


def steps_of(record: Record, interval: float | None = None, ahead: int = 0) -> Steps:
    """`interval` is that of a fit. `ahead` adds so many empty steps at the end."""
    table, notes = record.table, list[str]()
    if table.weights is not None:
        raise DataError("a sequence takes no weights: each of its rows is one step of time")
    magnitudes = _magnitudes(record, notes)
    known = (table.status != MISSING) | ~np.isnan(magnitudes)
    if not known.any():
        raise DataError("no data: there is no row with a direction")
    offsets = np.timedelta64(0, "s") if table.utc_offsets is None else table.utc_offsets
    instants = None if table.times is None else table.times - offsets
    order, lags, usual = spacing_of(instants, table.subjects, known)
    if usual and interval:
        if usual < 0.75 * interval and record.rows > 10:
            raise DataError(
                f"the model's rows are {duration(interval)} apart, and these {duration(usual)}"
            )
        lags = lags * (usual / interval)
    interval = interval or usual

    starts = lags > _LONGEST_GAP
    if breaks := np.sum(starts & np.isfinite(lags)):
        notes.append(f"{breaks:,} gaps are over {_LONGEST_GAP:,} steps, and each ends a sequence")
    lags = np.where(starts, 1, lags)
    counts, own = np.floor(lags + 0.5).astype(np.intp), np.flatnonzero(known[order])
    # An empty row may share its step with a neighbour, but no other row may.
    counts[own[1:][np.diff(np.cumsum(counts)[own]) == 0]] += 1
    if usual and not isinstance(record, Track):
        drift = np.diff(np.cumsum(lags - counts)[own])
        if uneven := np.sum(abs(drift) > 0.25):
            notes.append(
                f"the rows are not evenly spaced: {uneven:,} are off the usual "
                f"{duration(interval or usual)}, and each was taken as a whole step"
            )
    places = np.empty(record.rows, np.intp)
    places[order] = np.cumsum(counts) - 1
    if (size := places.max() + 1 + ahead) > max(_MOST_STEPS, 2 * record.rows):
        raise DataError(f"with their gaps, the {record.rows:,} rows span {size:,} steps of time")

    owners, first = np.full(size, -1), np.zeros(size, bool)
    owners[places], first[places[order[starts]]] = np.arange(record.rows), True
    owners[places[known]] = np.flatnonzero(known)
    angles, lengths = np.full((2, size), np.nan)
    angles[places[known]] = table.angles[known] * Terms.of(record).fold
    lengths[places[known]] = magnitudes[known]
    here, times = np.arange(size), None
    latest = np.maximum.accumulate(np.where(owners < 0, 0, here))
    if table.times is not None and interval and not np.isnat(table.times).all():
        timed = (owners >= 0) & ~np.isnat(table.times[owners])
        since = np.maximum.accumulate(np.where(timed, here, timed.argmax()))
        times = table.times[owners[since]] + ((here - since) * interval * 1000).astype("m8[ms]")
    return Steps(angles, lengths, first, times, {}, owners[latest], places, interval, notes)
