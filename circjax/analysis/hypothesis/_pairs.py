"""Values that go with a record's angles, row by row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.records import USED, Index, Record, label_places, rows_by_time, without_rows


def partners(
    record: Record, first: object, second: object, shape: tuple[int, ...], name: str
) -> tuple[Index, tuple[str, ...]]:
    """For each row of `record`, made from `first`, the row of `second` or −1; and notes on that.

    Rows go together by time, or else by label, or else by position. By position, a record's
    partners may be given for its used rows alone.
    """
    if len(shape) != 1:
        raise DataError(f"{name} must be one-dimensional, not of shape {shape}")
    if (timed := rows_by_time(first, second, name)) is not None:
        return timed
    if (places := label_places(second, first, f"values of {name}")) is not None:
        return places, ()
    if shape[0] == record.rows:
        return np.arange(record.rows), ()
    if shape[0] != record.used or not record.used:
        raise DataError(
            f"the lengths differ: there are {record.rows:,} angles, and {shape[0]:,} of {name}"
        )
    used = record.table.status == USED
    return np.where(used, np.cumsum(used) - 1, -1), ()


def beside(values: NDArray[Any], rows: Index) -> NDArray[Any]:
    """The values in these rows. A row of −1 gets NaN, or for text nothing."""
    return np.where(rows < 0, "" if values.dtype.kind == "U" else np.nan, values[rows])


def complete_rows(record: Record, known: NDArray[np.bool_]) -> tuple[Record, tuple[str, ...]]:
    """The record in which rows that lack a partner are missing, and a note if any row is unused."""
    record = without_rows(record, (record.table.status == USED) & ~known)
    note = f"{record.rows - record.used:,} of {record.rows:,} rows lack a value, and were left out."
    return record, ((note,) if record.used < record.rows else ())
