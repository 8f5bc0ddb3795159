"""Parts of a record: date ranges, seasons and other groups."""

from __future__ import annotations

import calendar
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data._sample import Data, as_record
from circjax.records import ZONED, Record, by_subject, clock_of, has_subject, read_clock

Seasons = Mapping[str, Iterable[int]]
_PRESETS: dict[str, Seasons] = {
    "season": {
        "Dec-Feb": (12, 1, 2),
        "Mar-May": (3, 4, 5),
        "Jun-Aug": (6, 7, 8),
        "Sep-Nov": (9, 10, 11),
    },
    "monsoon": {"northeast monsoon": (11, 12, 1, 2, 3), "southwest monsoon": (5, 6, 7, 8, 9)},
    "month": {calendar.month_abbr[month]: (month,) for month in range(1, 13)},
}
BY_TIME = (*_PRESETS, "year", "hour")
LEFT_OVER = "(other)"


def _times(record: Record) -> NDArray[np.datetime64]:
    if record.table.times is None:
        raise DataError(
            "the record has no times: name their column with --time-column, "
            "or give a Series a DatetimeIndex"
        )
    return record.table.times


def _on_one_clock(record: Record, value: Any) -> tuple[NDArray[np.datetime64], np.datetime64]:
    """The record's times and a bound: in UTC if the bound has a zone, else as they stand."""
    if ZONED.search(str(value)):
        if (clock := clock_of(record)) is None or clock.offsets is None:
            raise DataError(
                f"{value} has a time zone, but the record's times have none: "
                "give it without one, on the record's own clock"
            )
        return clock.instants, read_clock([value]).instants[0]
    try:
        moment = np.datetime64(value if isinstance(value, np.datetime64) else str(value))
    except ValueError:
        moment = np.datetime64("NaT", "s")
    # NumPy takes 20170321 for a year.
    if np.isnat(moment) or len(str(moment).partition("-")[0]) > 4:
        raise DataError(f"{value!r} is not a date: write it as 2017, 2017-03 or 2017-03-21")
    return _times(record), moment


def between(record: Data, start: Any = None, end: Any = None) -> Record:
    """Keep the rows of a range of dates.

    Args:
        record: a `Record` with times, or a Series of angles in radians with a DatetimeIndex.
        start: the first year, month, day or time to keep, such as "2017-03"; by default the
            record's first.
        end: the last to keep, which is included whole: "2017-03" keeps all of March.

    Returns:
        A `Record` of those rows.
    """
    record = as_record(record, None)
    keep = ~np.isnat(_times(record))
    if start is not None:
        times, first = _on_one_clock(record, start)
        keep &= times >= first
    if end is not None:
        times, last = _on_one_clock(record, end)
        keep &= times.astype(last.dtype) <= last
    if not keep.any():
        raise DataError(f"no data: no row lies from {start or 'the start'} to {end or 'the end'}")
    note = f"{np.sum(~keep):,} rows outside the dates asked for, or without a time, were left out"
    return replace(
        record.select(keep), warnings=record.warnings + ((note,) if not keep.all() else ())
    )


def _listed(months: Any) -> Iterable[Any]:
    return months if isinstance(months, Iterable) else [months]


def _masks(record: Record, by: str | Seasons) -> dict[str, NDArray[np.bool_]]:
    if isinstance(by, str) and by == "label":
        labels = record.table.labels
        if labels is None:
            raise DataError("the record has no labels: read it with label_column")
        return {str(name): labels == name for name in dict.fromkeys(labels) if name}
    if not isinstance(by, Mapping) and not (isinstance(by, str) and by in BY_TIME):
        raise DataError(
            f"by must be {', '.join(BY_TIME)}, label, subject or a dict of seasons, not {by!r}"
        )
    times = _times(record)
    known = ~np.isnat(times)
    if by in ("year", "hour"):
        values = (
            times.astype("M8[Y]").astype(int) + 1970
            if by == "year"
            else times.astype("M8[h]").astype(int) % 24
        )
        spelling = "{}" if by == "year" else "{:02}:00"
        return {spelling.format(v): known & (values == v) for v in np.unique(values[known])}
    months = times.astype("M8[M]").astype(int) % 12 + 1
    return {
        name: known & np.isin(months, [whole_number(m, "a month", 1, 12) for m in _listed(members)])
        for name, members in (_PRESETS[by] if isinstance(by, str) else by).items()
    }


def split(record: Data, by: str | Seasons) -> dict[str, Record]:
    """Split a record into groups, by time, by label or by subject.

    Args:
        record: a `Record`, or a Series of angles in radians with a DatetimeIndex.
        by: "season", "month", "year", "hour", "monsoon" (northeast from November to March,
            southwest from May to September), "label" (the `label_column` of `read`), "subject", or
            a dict of names and their months, such as `{"wet": (11, 12, 1)}`.

    Returns:
        A `Record` for each group's name, which is text. Rows that belong to no group come last, as
            "(other)".

    Examples:
        >>> import circjax
        >>> list(circjax.split(circjax.datasets.sand_point(), "season"))
        ['Dec-Feb', 'Mar-May', 'Jun-Aug', 'Sep-Nov']
    """
    record = as_record(record, None)
    if isinstance(by, str) and by == "subject":
        parts = {str(name): part for name, part in by_subject(record).items()}
        rest = record.select(~has_subject(np.asarray(record.table.subjects)))
        return parts | ({LEFT_OVER: rest} if rest.rows else {})
    masks = {name: mask for name, mask in _masks(record, by).items() if name != LEFT_OVER}
    masks[LEFT_OVER] = ~np.any([np.zeros(record.rows, bool), *masks.values()], axis=0)
    return {name: record.select(mask) for name, mask in masks.items() if mask.any()}
