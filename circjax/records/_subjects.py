"""The subject of each row: whatever gave several of them, such as a person, a cell or a site."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.records._containers import as_array, mask_of


def checked_subjects(
    subjects: object, rows: int, used: NDArray[np.bool_] | bool = True
) -> NDArray[Any]:
    """One name a row, as whole numbers, other numbers or text. Each used row must have one."""
    values = np.ma.getdata(as_array(subjects))
    if values.shape != (rows,):
        raise DataError(f"there are {rows} rows, but the subjects have shape {values.shape}")
    lacking = mask_of(subjects) if values.dtype != object else np.equal(values, np.array(None))
    lacking = lacking | np.ma.getmaskarray(as_array(subjects))
    lacking[~lacking] = values[~lacking] != values[~lacking]
    known = values[~lacking]
    known = np.array(known.tolist()) if known.dtype == object else known
    if known.dtype.kind not in "iuf":
        known = known.astype(str)
    elif known.dtype.kind == "f" and np.all((abs(known) < 2**53) & (known == known.round())):
        known = known.astype(np.int64)
    names = np.zeros(rows, known.dtype)
    names[~lacking] = known
    if (bad := (lacking | (names.dtype.kind == "U" and names == "")) & used).any():
        raise DataError(f"row {bad.argmax()} has no subject, as have {bad.sum():,} rows in all")
    return names
