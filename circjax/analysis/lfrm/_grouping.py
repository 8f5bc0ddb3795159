"""Arrange the input of the LFRM as groups of replicates, and say how that was done."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import as_record
from circjax.records import Record, aligned, as_radians, doubt_sample, labels_of
from circjax.stats.runs import paper_group_count, run_lengths, sized_runs


@dataclass(frozen=True)
class Groups:
    """(groups, replicates) arrays in which NaN marks an absent replicate."""

    x: Floats
    y: Floats
    note: str
    consecutive: bool  # whether the groups are runs of a series
    records: tuple[Record, Record] | None = None


def _as_matrix(values: Floats, lengths: list[int]) -> Floats:
    matrix = np.full((len(lengths), max(lengths, default=0)), np.nan)
    matrix[np.arange(matrix.shape[1]) < np.array(lengths)[:, None]] = values
    return matrix


def _is_grouped(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and np.ndim(data[0]) > 0
    return len(getattr(data, "shape", ())) == 2


def _replicates(data: Any, name: str) -> Floats:
    rows = (
        [np.ravel(as_radians(row)) for row in data]
        if isinstance(data, list | tuple)
        else list(as_radians(data))
    )
    values = np.concatenate([np.empty(0), *rows]).astype(float)
    if np.isinf(values).any():
        raise DataError(f"{name} holds an infinite angle")
    doubt_sample(values)
    return _as_matrix(values, [len(row) for row in rows])


def _sizes(matrix: Floats) -> str:
    counts = np.sum(~np.isnan(matrix), axis=1)
    return (
        f"{counts.min()}" if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
    )


def _describe(x: Floats, y: Floats) -> str:
    sizes = _sizes(x) if _sizes(x) == _sizes(y) else f"{_sizes(x)} (x) and {_sizes(y)} (y)"
    return f"{len(x):,} {'group' if len(x) == 1 else 'groups'} of {sizes}"


def _aligned(x: Record, y: Record) -> tuple[Floats, Floats, str]:
    """The used angles of two series: in pairs where the rows belong together, else as they are."""
    tx, ty = x.table.times, y.table.times
    first, second, how = x.table.angles, y.table.angles, "paired by row"
    same_rows = x.rows == y.rows
    if tx is not None and ty is not None and not np.array_equal(tx, ty, equal_nan=True):
        _, i, j = np.intersect1d(np.asarray(x.times), np.asarray(y.times), return_indices=True)
        overlap = _overlap(x, y)
        if overlap and not len(i):
            raise DataError("x and y cover the same period but share no time stamp to pair them by")
        same_rows = overlap
        first, second, how = x.angles[i], y.angles[j], "matched by time"
    if not same_rows:
        return x.angles, y.angles, ""
    both = ~np.isnan(first + second)
    if not both.any():
        raise DataError("x and y have no row in which both hold a direction")
    alone = x.used + y.used - 2 * both.sum()
    left_out = f", leaving out {alone:,} directions that have no partner" if alone else ""
    return first[both], second[both], f"; {both.sum():,} rows were {how}{left_out}"


def _overlap(x: Record, y: Record) -> bool:
    """Whether two records cover the same period, as two vanes do and two years do not."""
    times = [t[~np.isnat(t)] for t in (x.times, y.times) if t is not None]
    if not all(t.size for t in times):
        return False
    shared = min(t.max() for t in times) - max(t.min() for t in times)
    return bool(shared * 10 > min(t.max() - t.min() for t in times))


def make_groups(x: Any, y: Any, group_size: int | None = None, pairs: bool = False) -> Groups:
    """True replicates from two-dimensional input, and pseudo-replicates from two series.

    With `pairs`, series are left unreplicated unless a group size is given.
    """
    if _is_grouped(x) != _is_grouped(y):
        raise DataError("x and y must both be series, or both be (groups, replicates)")
    if _is_grouped(x):
        if group_size is not None:
            raise DataError("x and y are already in groups, so a group size does not apply")
        gx, gy = _replicates(x, "x"), _replicates(y, "y")
        if len(gx) != len(gy):
            raise DataError(f"x has {len(gx)} groups and y has {len(gy)}: they must be the same")
        if not np.any(~np.isnan(gx).all(1) & ~np.isnan(gy).all(1)):
            raise DataError("no data: no group has both an x and a y")
        return Groups(gx, gy, f"{_describe(gx, gy)} true replicates", False)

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
    first, second, pairing = _aligned(*records)
    rows = min(len(first), len(second))
    group_size = 1 if pairs and group_size is None else group_size
    if group_size is None:
        count = paper_group_count(rows)
        rule = "the paper's rule" if rows % count == 0 else f"near-equal runs, as {rows:,} is prime"
    else:
        group_size = whole_number(group_size, "the group size", 1, rows)
        count, rule = math.ceil(rows / group_size), "the size asked for"
    if len(first) != len(second):
        if group_size == 1:
            raise DataError(
                f"unreplicated x and y must be in pairs, not {len(first)} and {len(second)} rows"
            )
        count = math.isqrt(rows) if group_size is None and count**2 * 4 < rows else count
        rule = f"near-equal runs, as x has {len(first):,} rows and y has {len(second):,}"
    gx, gy = (
        _as_matrix(
            v,
            sized_runs(rows, group_size)
            if group_size and len(first) == len(second)
            else run_lengths(len(v), count),
        )
        for v in (first, second)
    )
    note = (
        f"{len(gx):,} unreplicated pairs"
        if group_size == 1
        else f"{_describe(gx, gy)} consecutive rows ({rule})"
    )
    return Groups(gx, gy, note + pairing, True, records)
