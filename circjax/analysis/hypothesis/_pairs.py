"""Values that go with a record's angles, row by row."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Sample, Timeline, as_record
from circjax.records import MISSING, USED, Record, aligned


def beside(record: Record, values: NDArray[Any], name: str) -> NDArray[Any]:
    """One value for each of the record's rows, from one for each row or for each used row."""
    if values.ndim != 1:
        raise DataError(f"{name} must be one-dimensional, not of shape {values.shape}")
    if len(values) == record.rows:
        return values
    if len(values) != record.used or not record.used:
        raise DataError(
            f"the lengths differ: there are {record.rows:,} angles, and {len(values):,} of {name}"
        )
    return values[np.maximum(np.cumsum(record.table.status == USED) - 1, 0)]


def paired_record(record: Record, first: Any, second: Data, name: str) -> Record:
    """A second series of angles, whose rows go with those of `record`, made from `first`."""
    other = as_record(aligned(second, first, f"angles of {name}"))
    own, times = record.table.times, other.table.times
    if other.rows != record.rows:
        raise DataError(
            f"the lengths differ: there are {record.rows:,} angles, and {other.rows:,} of {name}"
        )
    if own is not None and times is not None and not np.array_equal(own, times, equal_nan=True):
        raise DataError(
            f"the times of {name} differ from those of the angles: to pair the rows by position "
            "all the same, pass its .table.angles"
        )
    return other


def complete_rows(record: Record, known: NDArray[np.bool_]) -> tuple[Record, tuple[str, ...]]:
    """The record in which rows that lack a partner are missing, and a note if any row is unused."""
    table = record.table
    lost = (table.status == USED) & ~known
    table = table._replace(
        angles=np.where(lost, np.nan, table.angles),
        status=np.where(lost, MISSING, table.status).astype(np.int8),
    )
    record = replace(record, table=table)
    note = f"{record.rows - record.used:,} of {record.rows:,} rows lack a value, and were left out."
    return record, (note,) * (record.used < record.rows)


def time_order(sample: Sample) -> NDArray[np.intp]:
    """The used rows' indices, in the order of the sample's timeline."""
    return Timeline.of(np.arange(sample.record.used), sample.record.times).positions
