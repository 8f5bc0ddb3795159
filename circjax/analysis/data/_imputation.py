"""The filling of a record's gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from circjax._shared.angles import Floats, wrap
from circjax._shared.errors import DataError, warn_caller
from circjax.analysis.data._sample import Data, as_record
from circjax.records import MISSING, USED, Index, Record, Terms, rows_by_subject
from circjax.spaces import snapped


def _donors(used: Index, gaps: Index) -> Index:
    """For each missing row of one series, the used row that fills it."""
    after = np.searchsorted(used, gaps)
    depth, length = np.arange(len(gaps)) - np.searchsorted(after, after), np.bincount(after)[after]
    backwards = (after == len(used)) | ((after > 0) & (2 * depth < length))
    donor = np.where(backwards, after - 1 - depth, after + length - 1 - depth) % (2 * len(used))
    return used[np.minimum(donor, 2 * len(used) - 1 - donor)]


def _interpolated(record: Record, used: Index, gaps: Index) -> Floats:
    """Between unit vectors, by time if every row has one, and on the record's own grid."""
    table, fold = record.table, Terms.of(record).fold
    known, wanted = used, gaps
    if table.times is not None and not np.isnat(table.times[np.r_[used, gaps]]).any():
        zone = table.utc_offsets
        known, wanted = (
            (table.times[rows] - (np.timedelta64(0, "s") if zone is None else zone[rows]))
            .astype("M8[ms]")
            .astype(int)
            for rows in (used, gaps)
        )
    order = np.argsort(known, kind="stable")
    vectors = np.exp(1j * fold * table.angles[used[order]])
    angles = np.angle(np.interp(wanted, known[order], vectors)) / fold
    if step := record.resolution:
        angles = snapped(angles, step, record.offset)
    return wrap(angles, 2 * np.pi / fold)


def impute(record: Data, method: str = "mirror") -> Record:
    """Fill each missing direction from the observed ones beside its gap.

    Imputed rows count as observed, so standard errors are then too small. A subject's gaps are
    filled from its own rows alone. `HMMFit.fill` also fills speeds, and has intervals.

    Args:
        record: a `Record`, or (n,) angles in radians with NaN for the missing ones.
        method: "interpolate" joins the unit vectors at a gap's ends, and comes much nearer the
            truth. "mirror" is the papers' rule, which keeps the rose: a row k places into a gap
            takes the k-th direction outside the gap's nearer end.

    Returns:
        A new `Record`, whose `imputed` counts the filled rows. Calm and variable rows stay as they
            were.
    """
    if method not in ("mirror", "interpolate"):
        raise DataError(f"method must be 'mirror' or 'interpolate', not {method!r}")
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
            mirror = method == "mirror"
            found = angles[_donors(used, gaps)] if mirror else _interpolated(record, used, gaps)
            angles[gaps], status[gaps] = found, USED
    if left := np.count_nonzero(status == MISSING):
        note = f"rows left missing, for want of a direction from their own subject: {left:,}"
        warn_caller(note)
        record = replace(record, warnings=(*record.warnings, note))
    imputed = (status != table.status) | (False if table.imputed is None else table.imputed)
    return replace(record, table=table._replace(angles=angles, status=status, imputed=imputed))
