"""The subject of each row: whatever gave several of them, such as a person, a cell or a site."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.records._containers import as_array, mask_of

Names = NDArray[Any]
# What an unused row has in place of a subject, by the kind of array. 0 could be somebody.
NOBODY = {"U": "", "f": np.nan, "i": np.iinfo(np.int64).min}


def checked_subjects(subjects: object, rows: int, used: NDArray[np.bool_] | bool = True) -> Names:
    """One name a row, as whole numbers, other numbers or text. Each used row must have one."""
    values = np.ma.getdata(as_array(subjects))
    if values.shape != (rows,):
        raise DataError(f"there are {rows} rows, but the subjects have shape {values.shape}")
    lacking = mask_of(subjects) if values.dtype != object else np.equal(values, np.array(None))
    lacking = lacking | np.ma.getmaskarray(as_array(subjects))
    lacking[~lacking] = values[~lacking] != values[~lacking]
    known = values[~lacking]
    known = np.array(known.tolist()) if known.dtype == object else known
    if known.dtype.kind == "f":
        if np.all((abs(known) < 2**53) & (known == known.round())):
            known = known.astype(np.int64)
    else:
        whole = known.dtype.kind in "iu" and int(known.max(initial=0)) < 2**63
        known = known.astype(np.int64 if whole else str)
    names = np.full(rows, NOBODY[known.dtype.kind], known.dtype)
    names[~lacking] = known
    if (bad := ~has_subject(names) & used).any():
        raise DataError(f"row {bad.argmax()} has no subject, as have {bad.sum():,} rows in all")
    return names


def has_subject(subjects: Names) -> NDArray[np.bool_]:
    kind = subjects.dtype.kind
    return ~np.isnan(subjects) if kind == "f" else subjects != NOBODY[kind]


def comparable(parts: list[Names]) -> list[Names]:
    """The subjects of several records, as text unless all are of one kind."""
    if len({part.dtype.kind for part in parts}) == 1:
        return parts
    return [np.where(has_subject(part), part.astype(str), "") for part in parts]


def rows_by_subject(subjects: Names) -> dict[Any, NDArray[np.intp]]:
    """Each subject's rows, under its name and in the order of the names."""
    rows = np.flatnonzero(has_subject(subjects))
    rows = rows[np.argsort(subjects[rows], kind="stable")]
    names, starts = np.unique(subjects[rows], return_index=True)
    return dict(zip(names.tolist(), np.split(rows, starts)[1:], strict=True))
