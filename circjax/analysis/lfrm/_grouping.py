"""Arrange the input of the LFRM as groups of replicates, and say how that was done."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Data, as_record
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


def _is_grouped(data: object) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and np.ndim(data[0]) > 0
    return len(getattr(data, "shape", ())) == 2


def _replicates(data: object, name: str) -> Floats:
    parts = [read_angles(part) for part in (data if isinstance(data, list | tuple) else [data])]
    rows = [row for theta, _, _ in parts for row in np.atleast_2d(theta)]
    values = np.concatenate([np.empty(0), *map(np.ravel, rows)])
    if np.isinf(values).any():
        raise DataError(f"{name} holds an infinite angle")
    doubt_sample(values, parts[0][2])
    return _as_matrix(values, [row.size for row in rows])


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


def _aligned(x: Record, y: Record) -> tuple[Floats, Floats, str]:
    """The used angles of two series: in pairs where the rows belong together, else as they are."""
    first, second, how = x.table.angles, y.table.angles, "paired by row"
    pairing, same_rows = pair_by_time(x, y), x.rows == y.rows
    if pairing is not None and not pairing.by_row:
        i, j = used_pairs(x, y, pairing)
        same_rows = _overlap(
            pairing.first[x.table.status == USED], pairing.second[y.table.status == USED]
        )
        if same_rows and not len(i):
            raise DataError("x and y cover the same period but share no time stamp to pair them by")
        first, second, how = first[i], second[j], "matched by time"
    if not same_rows:
        return x.angles, y.angles, ""
    both = ~np.isnan(first + second)
    if not both.any():
        raise DataError("x and y have no row in which both hold a direction")
    alone = x.used + y.used - 2 * both.sum()
    left_out = f", leaving out {alone:,} directions that have no partner" if alone else ""
    note = f"; {both.sum():,} rows were {how}{left_out}"
    if pairing is not None and pairing.cautions:
        note += f". {' '.join(pairing.cautions)}"
    return first[both], second[both], note


def _overlap(*both: NDArray[np.datetime64]) -> bool:
    """Whether two series cover the same period, as two vanes do and two years do not."""
    times = [t[~np.isnat(t)] for t in both]
    if not all(t.size for t in times):
        return False
    shared = min(t.max() for t in times) - max(t.min() for t in times)
    return bool(shared * 10 > min(t.max() - t.min() for t in times))


def make_groups(x: Data, y: Data, group_size: int | None = None, pairs: bool = False) -> Groups:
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
