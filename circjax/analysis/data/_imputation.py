"""The filling of a record's gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from circjax._shared.errors import DataError, warn_caller
from circjax.analysis.data._sample import Data, as_record
from circjax.records import MISSING, USED, Index, Record, rows_by_subject


def _donors(used: Index, gaps: Index) -> Index:
    """For each missing row of one series, the used row that fills it."""
    after = np.searchsorted(used, gaps)
    depth, length = np.arange(len(gaps)) - np.searchsorted(after, after), np.bincount(after)[after]
    backwards = (after == len(used)) | ((after > 0) & (2 * depth < length))
    donor = np.where(backwards, after - 1 - depth, after + length - 1 - depth) % (2 * len(used))
    return used[np.minimum(donor, 2 * len(used) - 1 - donor)]


def impute(record: Data) -> Record:
    """Fill each missing direction with an observed one from beside its gap.

    A row k places into a gap takes the k-th direction outside the gap's nearer end. A lone row so
    gets its neighbour's direction, and a long gap the mirror image of the rows around it. Imputed
    rows count as observed, so standard errors are then too small. A subject's gaps are filled from
    its own rows alone.

    Args:
        record: a `Record`, or (n,) angles in radians with NaN for the missing ones.

    Returns:
        A new `Record`, whose `imputed` counts the filled rows. Calm and variable rows stay as they
            were.
    """
    record = as_record(record, None)
    if not record.used:
        raise DataError("no data: there is no direction to impute from")
    table, subjects = record.table, record.table.subjects
    angles, status = table.angles.copy(), table.status.copy()
    for rows in (
        [np.arange(record.rows)] if subjects is None else rows_by_subject(subjects).values()
    ):
        used, gaps = rows[status[rows] == USED], rows[status[rows] == MISSING]
        if used.size:
            angles[gaps], status[gaps] = angles[_donors(used, gaps)], USED
    if left := np.count_nonzero(status == MISSING):
        note = f"rows left missing, for want of a direction from their own subject: {left:,}"
        warn_caller(note)
        record = replace(record, warnings=(*record.warnings, note))
    imputed = (status != table.status) | (False if table.imputed is None else table.imputed)
    return replace(record, table=table._replace(angles=angles, status=status, imputed=imputed))
