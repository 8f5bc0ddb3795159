"""The filling of a record's gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from circjax._shared.errors import DataError
from circjax.analysis.data._sample import Data, as_record
from circjax.records import MISSING, USED, Record


def impute(record: Data) -> Record:
    """Fill each missing direction with an observed one from beside its gap.

    A row k places into a gap takes the k-th direction outside the gap's nearer end. A lone row so
    gets its neighbour's direction, and a long gap the mirror image of the rows around it. Imputed
    rows count as observed, so standard errors are then too small.

    Args:
        record: a `Record`, or (n,) angles in radians with NaN for the missing ones.

    Returns:
        A new `Record`, whose `imputed` counts the filled rows. Calm and variable rows stay as they
            were.
    """
    record = as_record(record, None)
    table = record.table
    used, gaps = np.flatnonzero(table.status == USED), np.flatnonzero(table.status == MISSING)
    if not used.size:
        raise DataError("no data: there is no direction to impute from")
    after = np.searchsorted(used, gaps)
    depth, length = np.arange(len(gaps)) - np.searchsorted(after, after), np.bincount(after)[after]
    backwards = (after == len(used)) | ((after > 0) & (2 * depth < length))
    donor = np.where(backwards, after - 1 - depth, after + length - 1 - depth) % (2 * len(used))
    angles, status = table.angles.copy(), table.status.copy()
    angles[gaps], status[gaps] = angles[used[np.minimum(donor, 2 * len(used) - 1 - donor)]], USED
    imputed = (table.status == MISSING) | (False if table.imputed is None else table.imputed)
    return replace(record, table=table._replace(angles=angles, status=status, imputed=imputed))
