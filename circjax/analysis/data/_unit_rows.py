"""Vectors in any container, checked and scaled to unit length."""

import math
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError, warn_caller
from circjax.records import (
    aligned,
    as_array,
    as_masked,
    as_numbers,
    checked_weights,
    holds_angles,
    without_unit,
)

Matrix: TypeAlias = Floats | sparse.csr_array
_ANGLE_NAME = re.compile(r"(?i)(phi|psi|theta|phase|angle|[φψθ])[\W_]*\d*")


def is_chunked(data: object) -> bool:
    """Whether this is a function that yields matrices, or a collection of them."""
    listed = isinstance(data, list | tuple) and bool(data) and np.ndim(data[0]) == 2
    return listed or callable(data) or isinstance(data, Iterator)


def is_matrix(data: object) -> bool:
    """Whether this has two dimensions, as vectors have and angles do not."""
    if isinstance(data, list | tuple):
        return bool(data) and len(np.shape(without_unit(data[0])[0])) == 1
    return len(getattr(data, "shape", ())) == 2


def _aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that starts on a multiple of 64 bytes, which JAX takes without a copy."""
    spare = np.empty(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def unit_rows(x: Any, offset: int = 0, spare: int = 0) -> Matrix:
    """A float64 copy with rows of length 1. `offset` is the number of the first row.

    A dense one ends with `spare` repeats of its last row, so that padding it takes no second copy.
    """
    try:
        if sparse.issparse(x) and np.iscomplexobj(x):
            raise TypeError("they are complex")
        if sparse.issparse(x):
            x = sparse.csr_array(x, dtype=float, copy=True)
        elif type(x) not in (np.ndarray, np.memmap) or x.dtype not in (np.float32, np.float64):
            x = as_numbers(x, "vectors")
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"the vectors cannot be read: {error}") from None
    if x.ndim != 2 or x.shape[1] < 2:
        raise DataError(f"vectors must have shape (n, d) with d >= 2, not {x.shape}")
    if sparse.issparse(x):
        x.sum_duplicates()
        row, largest = np.repeat(np.arange(x.shape[0]), np.diff(x.indptr)), np.zeros(x.shape[0])
        with np.errstate(invalid="ignore"):
            np.maximum.at(largest, row, np.abs(x.data))
    else:
        largest = np.maximum(x.max(1), -x.min(1))
    bad = ~(np.isfinite(largest) & (largest > 0))
    if bad.any():
        fault = (
            "is zero, so it has no direction"
            if largest[bad][0] == 0
            else "is not finite: it holds NaN or inf, or is masked"
        )
        raise DataError(f"row {offset + bad.argmax()} {fault}")
    # Scaling by the largest entry first keeps the squares in range.
    if sparse.issparse(x):
        x.data /= largest[row]
        x.data /= np.sqrt(np.bincount(row, x.data**2))[row]
        return x
    whole = _aligned((len(x) + spare, x.shape[1]))
    x = np.divide(x, largest[:, None], out=whole[: len(x)], dtype=float)
    x /= np.sqrt(np.einsum("ij,ij->i", x, x))[:, None]
    whole[len(x) :] = x[-1:]
    return whole


def plain_vectors(x: Any, weights: Any) -> tuple[Any, Any]:
    """A matrix out of its container, without its masked rows, and the weights of the rest."""
    if is_chunked(x) or sparse.issparse(x):
        return x, weights
    weights, names = aligned(weights, x, "weights"), column_names(x)
    x, unit = without_unit(x)
    if unit and re.match("rad|deg|°", str(unit)):
        raise DataError(f"the vectors are in {unit}, but they must be Cartesian coordinates")
    if not isinstance(x, np.memmap):
        try:
            x = as_array(x)
        except (TypeError, ValueError) as error:
            raise DataError(f"the vectors cannot be read: {error}") from None
    if np.ma.isMaskedArray(x):
        kept = ~np.ma.getmaskarray(x).any(1)
        if not kept.all():
            warn_caller(f"{np.sum(~kept):,} rows with a masked coordinate were left out")
        if weights is not None:
            checked_weights(weights, len(x), kept)
            weights = as_masked(weights, "weights")[kept]
        x = np.ma.getdata(x)[kept]
    doubt_columns(x, names)
    return x, weights


def column_names(x: object) -> list[str]:
    """Those of a table, and none for an array."""
    return [str(name) for name in getattr(x, "column_names", getattr(x, "columns", ()))]


def doubt_columns(x: Matrix, names: list[str]) -> None:
    """Warn if a matrix seems to hold angles, as from several vanes or trials, not coordinates."""
    if not isinstance(x, np.ndarray) or x.dtype.kind not in "fiu" or x.ndim != 2 or not x.size:
        return
    from circjax.io.tables import angle_pairs, is_direction  # an array's angles need no readers

    for kind, pair in angle_pairs(names) if len(names) <= 8 else ():
        first, second = (names[i] for i in pair)
        if min(len(first), len(second)) > 1 or kind == "torus":  # d and i may be mere letters
            call = "torus(x)" if kind == "torus" else f"vectors(x, {kind!r})"
            warn_caller(
                f"{first} and {second} look like directions, but were taken as Cartesian "
                f"coordinates: use circjax.{call}, or for each column apart, describe with axis="
            )
            return
    # Some of the rows are enough, and a memory map may be long.
    values = np.asarray(x[:: x.size // 2**16 + 1], float)
    named = [
        # A signed column such as dir_x is a coordinate.
        bool(_ANGLE_NAME.fullmatch(name)) or (is_direction(name) and not np.any(column < 0))
        for name, column in zip(names, values.T, strict=False)
        if len(names) <= 8 and np.any(np.abs(column) > 1.01)
    ]
    if x.shape[1] > 1 and (any(named) or holds_angles(values)):
        warn_caller(
            f"these columns look like directions, but each row is taken as one vector in "
            f"{x.shape[1]} dimensions. Pass one series at a time, in radians; for many, use "
            "describe with axis=, or fit_many; for a pair, correlation or fit_lfrm, or torus. If "
            "the rows are vectors, scaling them to length 1 ends this warning"
        )


def as_angles(x: object) -> Floats:
    """The angles of (n, 2) vectors."""
    rows = unit_rows(x)
    if rows.shape[1] != 2:
        raise DataError(f"vectors on the circle have 2 coordinates, not {rows.shape[1]}")
    return np.arctan2(rows[:, 1], rows[:, 0])
