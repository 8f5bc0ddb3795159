"""Arrange the input of the LFRM as groups of replicates, and say how that was done."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Units, as_record, units_of
from circjax.records import (
    USED,
    Index,
    Pairing,
    Record,
    aligned,
    doubt_sample,
    labels_of,
    pair_by_time,
    read_angles,
)
from circjax.stats.runs import paper_group_count, run_lengths, sized_runs


@dataclass(frozen=True)
class Groups:
    """The angles of x and y, by group and by place in it. NaN marks an absent replicate."""

    angles: Floats  # (2, groups, places)
    note: str
    records: tuple[Record, Record] | None = None  # if the groups are runs of two series
    # Of each place that is filled, if x and y are in pairs.
    times: NDArray[np.datetime64] | None = None
    subjects: NDArray[Any] | None = None

    @property
    def filled(self) -> NDArray[np.bool_]:
        return ~np.isnan(np.fmax(*self.angles))

    def units(self, whole: bool = False) -> Units:
        """What is independent in a series: for values by filled place, or by `whole` group."""
        sizes = self.filled.sum(1)
        rows = sizes.cumsum() - sizes if whole else np.arange(sizes.sum())
        times, subjects = (v if v is None else v[rows] for v in (self.times, self.subjects))
        return units_of(len(rows), times, subjects)


def _arranged(*sides: tuple[Floats, list[int]]) -> Floats:
    """From each side's angles, and the lengths of its groups."""
    lengths = np.array([own for _, own in sides], int)
    angles = np.full((*lengths.shape, lengths.max(initial=0)), np.nan)
    angles[np.arange(angles.shape[2]) < lengths[..., None]] = np.hstack([v for v, _ in sides])
    return angles


def _is_grouped(data: object) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and np.ndim(data[0]) > 0
    return len(getattr(data, "shape", ())) == 2


def _replicates(data: object, name: str) -> tuple[Floats, list[int]]:
    parts = [read_angles(part) for part in (data if isinstance(data, list | tuple) else [data])]
    rows = [row for theta, _, _ in parts for row in np.atleast_2d(theta)]
    values = np.concatenate([np.empty(0), *map(np.ravel, rows)])
    if np.isinf(values).any():
        raise DataError(f"{name} holds an infinite angle")
    doubt_sample(values, parts[0][2])
    return values, [row.size for row in rows]


def _sizes(matrix: Floats) -> str:
    counts = np.sum(~np.isnan(matrix), axis=1)
    return (
        f"{counts.min()}" if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
    )


def _describe(x: Floats, y: Floats) -> str:
    sizes = _sizes(x) if _sizes(x) == _sizes(y) else f"{_sizes(x)} (x) and {_sizes(y)} (y)"
    return f"{len(x):,} {'group' if len(x) == 1 else 'groups'} of {sizes}"


def used_pairs(x: Record, y: Record, pairing: Pairing) -> tuple[Index, Index]:
    """The rows of x and of y that hold directions at one time, each once and in time order."""
    i = np.flatnonzero((pairing.partners >= 0) & (x.table.status == USED))
    i = i[y.table.status[pairing.partners[i]] == USED]
    i = i[np.unique(pairing.partners[i], return_index=True)[1]]
    i = i[np.argsort(pairing.first[i], kind="stable")]
    return i, pairing.partners[i]


def _paired(x: Record, y: Record) -> tuple[Index, Index, str] | None:
    """The rows of x and of y that belong together, and a note; None if none do."""
    pairing, how = pair_by_time(x, y), "paired by row"
    if pairing is not None and not pairing.by_row:
        if not _overlap(
            pairing.first[x.table.status == USED], pairing.second[y.table.status == USED]
        ):
            return None
        (i, j), how = used_pairs(x, y, pairing), "matched by time"
        if not len(i):
            raise DataError("x and y cover the same period but share no time stamp to pair them by")
    elif x.rows != y.rows:
        return None
    else:
        i = j = np.flatnonzero(~np.isnan(x.table.angles + y.table.angles))
    if not len(i):
        raise DataError("x and y have no row in which both hold a direction")
    alone = x.used + y.used - 2 * len(i)
    left_out = f", leaving out {alone:,} directions that have no partner" if alone else ""
    note = f"; {len(i):,} rows were {how}{left_out}"
    if pairing is not None and pairing.cautions:
        note += f". {' '.join(pairing.cautions)}"
    return i, j, note


def _overlap(*both: NDArray[np.datetime64]) -> bool:
    """Whether two series cover the same period, as two vanes do and two years do not."""
    times = [t[~np.isnat(t)] for t in both]
    if not all(t.size for t in times):
        return False
    shared = min(t.max() for t in times) - max(t.min() for t in times)
    return bool(shared * 10 > min(t.max() - t.min() for t in times))


def _runs(rows: int, other: int, size: int | None) -> tuple[list[int], list[int], str]:
    """The lengths of the runs of two series of so many rows, and the rule that cut them."""
    least = min(rows, other)
    count = math.ceil(least / size) if size else paper_group_count(least)
    if rows != other:
        if size == 1:
            raise DataError(f"unreplicated x and y must be in pairs, not {rows} and {other} rows")
        count = math.isqrt(least) if not size and count**2 * 4 < least else count
        rule = f"near-equal runs, as x has {rows:,} rows and y has {other:,}"
    elif size:
        return sized_runs(rows, size), sized_runs(rows, size), "the size asked for"
    else:
        rule = "the paper's rule" if rows % count == 0 else f"near-equal runs, as {rows:,} is prime"
    return run_lengths(rows, count), run_lengths(other, count), rule


def _in_runs(x: Record, y: Record, size: int | None) -> Groups:
    """Pseudo-replicates. Each subject's rows are cut as a series of their own."""
    first_used, second_used = (np.flatnonzero(own.table.status == USED) for own in (x, y))
    i, j, pairing = _paired(x, y) or (first_used, second_used, "")
    size = None if size is None else whole_number(size, "the group size", 1, min(len(i), len(j)))
    named = [v[rows] for v, rows in ((x.table.subjects, i), (y.table.subjects, j)) if v is not None]
    subjects = named[0] if any(np.any(names != names[0]) for names in named) else None
    if subjects is None:
        first, second, rule = _runs(len(i), len(j), size)
    elif pairing and np.array_equal(subjects, named[-1]):
        order, counts = np.argsort(subjects, kind="stable"), np.unique_counts(subjects).counts
        i, j, subjects, rule = i[order], j[order], subjects[order], "each subject's by themselves"
        first = second = [run for n in counts.tolist() for run in _runs(n, n, size)[0]]
    else:
        raise DataError("with subjects, x and y must be in pairs that each belong to one subject")
    angles = _arranged((x.table.angles[i], first), (y.table.angles[j], second))
    runs = f"{_describe(*angles)} consecutive rows ({rule})"
    note = f"{len(first):,} unreplicated pairs" if size == 1 else runs
    times = x.table.times[i] if pairing and x.table.times is not None else None
    return Groups(angles, note + pairing, (x, y), times, subjects)


def make_groups(x: Data, y: Data, group_size: int | None = None, pairs: bool = False) -> Groups:
    """True replicates from two-dimensional input, and pseudo-replicates from two series.

    With `pairs`, series are left unreplicated unless a group size is given.
    """
    if _is_grouped(x) != _is_grouped(y):
        raise DataError("x and y must both be series, or both be (groups, replicates)")
    if _is_grouped(x):
        if group_size is not None:
            raise DataError("x and y are already in groups, so a group size does not apply")
        sides = _replicates(x, "x"), _replicates(y, "y")
        if (p := len(sides[0][1])) != (q := len(sides[1][1])):
            raise DataError(f"x has {p} groups and y has {q}: they must be the same")
        angles = _arranged(*sides)
        if np.isnan(angles).all(2).any(0).all():
            raise DataError("no data: no group has both an x and a y")
        return Groups(angles, f"{_describe(*angles)} true replicates")

    first, second = labels_of(x), labels_of(y)
    # Two series with the same labels are pairs, in whatever order they are listed.
    if first is not None and second is not None and first.is_unique and set(first) == set(second):
        y = aligned(y, x, "values of y")
    records = as_record(x), as_record(y)
    for name, record in zip("xy", records, strict=True):
        if record.axial or record.weights is not None:
            raise DataError(
                f"the LFRM takes directions without weights, and {name} is axial or weighted"
            )
        if not record.used:
            raise DataError(f"no data: {name} holds no direction")
    return _in_runs(*records, 1 if pairs and group_size is None else group_size)
