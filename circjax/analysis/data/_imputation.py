"""The filling of a record's gaps."""

from dataclasses import replace

import numpy as np

from circjax._shared.errors import DataError
from circjax.analysis.data._sample import Data, as_record
from circjax.records import MISSING, USED, Record


def impute(record: Data) -> Record:
    """Fill each missing direction once, with an observed one. Calm and variable rows stay out.

    A row k places into a gap takes the k-th direction outside the gap's nearer end. That is the
    nearest neighbour for a lone row, and a long gap gets a mirrored stretch, not one value.
    Imputed rows count as used, so uncertainty is then understated.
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
