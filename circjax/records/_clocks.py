"""Times on their own clocks, and the pairing of two series by instant."""

import re
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.records._containers import as_array, labels_of
from circjax.records._subjects import Names, comparable, has_subject

Times = NDArray[np.datetime64]
Index = NDArray[np.intp]
ZONED = re.compile(r"[T ]\d[\d:.]* ?(Z|[+-]\d\d(:?\d\d)?) *$")


class Clock(NamedTuple):
    """Local times, and how far each is ahead of UTC, if that is known."""

    times: Times
    offsets: NDArray[np.timedelta64] | None = None

    @property
    def instants(self) -> Times:
        """In UTC, or else as they are."""
        return self.times if self.offsets is None else self.times - self.offsets


def read_clock(values: object) -> Clock:
    """Dates and times in any container, with NaT for what is masked or null."""
    try:
        array = as_array(values)
        if array.dtype.kind in "UO":
            cells = [_parsed(cell) for cell in np.ravel(array).tolist()]
            if any(getattr(cell, "tzinfo", None) for cell in cells):
                local = [c.replace(tzinfo=None) if isinstance(c, datetime) else c for c in cells]
                offsets = [c.utcoffset() or 0 if isinstance(c, datetime) else 0 for c in cells]
                return Clock(np.array(local, "M8[ms]"), np.array(offsets, "m8[s]"))
            array = np.array(cells, object).reshape(array.shape)
        times = array if array.dtype.kind == "M" else array.astype("M8[ms]")
        times = np.ma.filled(times, np.datetime64("NaT", "ms"))
    except (TypeError, ValueError) as error:
        raise DataError(f"the times cannot be read: {error}") from None
    kind = getattr(values, "dtype", getattr(values, "type", None))
    if not (getattr(kind, "tz", None) or getattr(kind, "time_zone", None)):
        return Clock(times)
    # Without its zone, each of these libraries gives UTC.
    ahead = times - np.asarray(values, times.dtype)
    return Clock(times, np.where(np.isnat(ahead), np.timedelta64(0, "s"), ahead).astype("m8[s]"))


def _parsed(cell: object) -> object:
    """Text that states its zone as a datetime, since NumPy would drop the zone."""
    return datetime.fromisoformat(cell) if isinstance(cell, str) and ZONED.search(cell) else cell


def clock_of(data: Any) -> Clock | None:
    """That of all a record's rows, or of the time index of a Series, a table or a DataArray."""
    if hasattr(type(data), "_clock"):
        return data._clock
    labels = labels_of(data)
    return read_clock(labels) if getattr(labels, "inferred_type", "") == "datetime64" else None


class Pairing(NamedTuple):
    """Two series' times on one clock, and for each of the first the row of the second, or −1."""

    first: Times
    second: Times
    partners: Index
    by_row: bool  # whether the times and any subjects were the same, row for row
    cautions: tuple[str, ...]


def _subjects_of(*both: object) -> list[Names] | None:
    """Those of all the rows of two records, if both have them."""
    found: list[Any] = [data.table.subjects for data in both if hasattr(type(data), "_clock")]  # type: ignore[attr-defined]
    return comparable(found) if sum(own is not None for own in found) == 2 else None


def _check_in_step(one: Names, other: Names) -> None:
    """Without times, records of one length are paired by position."""
    if len(one) != len(other):
        return
    if (crossed := (one != other) & has_subject(one) & has_subject(other)).any():
        row = crossed.argmax()
        raise DataError(
            f"without times, rows are paired by position, and row {row} is of subject {one[row]} "
            f"in one record and {other[row]} in the other: put both in one order, or give times"
        )


def _keys(a: Times, b: Times, subjects: list[Names] | None) -> list[NDArray[np.int64]]:
    """Numbers that are equal where rows have the same time and the same subject."""
    if subjects is None:
        return [a.view(np.int64), b.view(np.int64)]
    who, when = (np.unique(np.concatenate(v), return_inverse=True)[1] for v in (subjects, [a, b]))
    return np.split(who * len(when) + when, [len(a)])


def pair_by_time(first: object, second: object) -> Pairing | None:
    """By instant if both have a known zone, and else by their clocks. None if one has no times.

    If both have subjects, a row's partner is of its own subject. Rows that share a time are paired
    in order, and the last of the second serves any left over.
    """
    subjects = _subjects_of(first, second)
    if (one := clock_of(first)) is None or (other := clock_of(second)) is None:
        if subjects:
            _check_in_step(*subjects)
        return None
    zones = sum(clock.offsets is not None for clock in (one, other))
    a, b = (clock.instants if zones == 2 else clock.times for clock in (one, other))
    if a.dtype != b.dtype:
        # A record keeps milliseconds, and an index may be finer.
        a, b = a.astype("M8[ms]"), b.astype("M8[ms]")
    assumed = "Only one series has a known time zone, and the other was taken to share it."
    cautions: tuple[str, ...] = (assumed,) if zones == 1 else ()
    wanted, offered = _keys(a, b, subjects)
    if np.array_equal(wanted, offered):
        return Pairing(a, b, np.arange(len(a)), True, cautions)
    own, order = np.argsort(wanted, kind="stable"), np.argsort(offered, kind="stable")
    wanted, offered = wanted[own], offered[order]
    start, end = np.searchsorted(offered, wanted), np.searchsorted(offered, wanted, "right")
    repeat = np.arange(len(a)) - np.searchsorted(wanted, wanted)
    found = (end > start) & ~np.isnat(a[own])
    partners = np.full(len(a), -1)
    partners[own[found]] = order[np.minimum(start + repeat, end - 1)[found]]
    if several := np.count_nonzero(found & (end - start > 1)):
        cautions += (f"Rows with several partners at their time, paired in order: {several:,}.",)
    return Pairing(a, b, partners, False, cautions)


def rows_by_time(first: object, second: object, name: str) -> tuple[Index, tuple[str, ...]] | None:
    """The partners of `pair_by_time` and notes on them, for series that must share some times."""
    if (pairing := pair_by_time(first, second)) is None:
        return None
    if pairing.by_row:
        return pairing.partners, pairing.cautions
    key = "subject and time" if _subjects_of(first, second) else "time"
    if not (count := np.count_nonzero(pairing.partners >= 0)):
        raise DataError(
            f"rows are matched by {key}, and no {key} of {name} is among those of the angles: to "
            "match them by position, pass a Series' .values or a record's .table.angles"
        )
    note = (
        f"Rows were matched by {key}: {count:,} of {len(pairing.first):,} found a partner among "
        f"{len(pairing.second):,}."
    )
    return pairing.partners, (note, *pairing.cautions)
