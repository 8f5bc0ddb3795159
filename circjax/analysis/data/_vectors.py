"""Rows of vectors, dense, sparse or in chunks: checked, scaled to unit length and cut in blocks."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.compute import pad, padded_length
from circjax._shared.errors import DataError, warn_caller
from circjax.estimators.internal import Rows, Sparse
from circjax.io.tables import is_direction
from circjax.records import aligned, as_numbers, checked_weights, without_unit

Matrix: TypeAlias = Floats | sparse.csr_array
# A block's products with the means are held for each stored entry, so sparse blocks stay short.
_SPARSE_ENTRIES, _DENSE_ENTRIES = 2**17, 2**23


def is_chunked(data: Any) -> bool:
    """Whether this is a function that yields matrices, or a collection of them."""
    listed = isinstance(data, list | tuple) and bool(data) and np.ndim(data[0]) == 2
    return listed or callable(data) or isinstance(data, Iterator)


def is_matrix(data: Any) -> bool:
    """Whether this has two dimensions, as vectors have and angles do not."""
    if isinstance(data, list | tuple):
        return bool(data) and len(np.shape(without_unit(data[0])[0])) == 1
    return len(getattr(data, "shape", ())) == 2


def unit_rows(x: Any, offset: int = 0) -> Matrix:
    """A float64 copy with rows of length 1. `offset` is the number of the first row."""
    try:
        if sparse.issparse(x) and np.iscomplexobj(x):
            raise TypeError("they are complex")
        x = (
            sparse.csr_array(x, dtype=float, copy=True)
            if sparse.issparse(x)
            else as_numbers(x, "vectors")
        )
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
            else "is not finite, or is masked"
        )
        raise DataError(f"row {offset + bad.argmax()} {fault}")
    # Scaling by the largest entry first keeps the squares in range.
    if sparse.issparse(x):
        x.data /= largest[row]
        x.data /= np.sqrt(np.bincount(row, x.data**2))[row]
    else:
        x /= largest[:, None]
        x /= np.sqrt(np.einsum("ij,ij->i", x, x))[:, None]
    return x


def plain_vectors(x: Any, weights: Any) -> tuple[Any, Any]:
    """A matrix out of its container, without its masked rows, and the weights of the rest."""
    doubt_columns(x)
    if is_chunked(x) or sparse.issparse(x) or isinstance(x, np.memmap):
        return x, weights
    weights, (x, unit) = aligned(weights, x, "weights"), without_unit(x)
    if unit and re.match("rad|deg|°", str(unit)):
        raise DataError(f"the vectors are in {unit}, but they must be Cartesian coordinates")
    if not np.ma.isMaskedArray(x):
        return x if isinstance(x, np.ndarray) else as_numbers(x, "vectors"), weights
    kept = ~np.ma.getmaskarray(x).any(1)
    if not kept.all():
        warn_caller(f"{np.sum(~kept):,} rows with a masked coordinate were left out")
    return x.data[kept], None if weights is None else checked_weights(weights, len(x), kept)[kept]


def doubt_columns(x: Any) -> None:
    """Warn if a narrow table seems to hold directions, as from several vanes, not coordinates."""
    if sparse.issparse(x) or is_chunked(x) or not hasattr(x, "shape") or not 1 < x.shape[1] <= 8:
        return
    # Some thousands of rows are enough, and a memory map may be long.
    x, columns = without_unit(x)[0], getattr(x, "column_names", getattr(x, "columns", None))
    values = np.asarray(x)[:: len(x) // 4096 + 1]
    if values.dtype.kind not in "fiu" or not values.size or np.any(values < 0):
        return
    tops = np.fmax.reduce(values, axis=0)
    named = [is_direction(str(name)) for name in ([""] * len(tops) if columns is None else columns)]
    full_turn = np.any((tops > 350) & (tops <= 360)) or np.all((tops > 6.1) & (tops <= TWO_PI))
    if np.any(named & (tops > 1.01)) or (full_turn and len(values) >= 20):
        warn_caller(
            f"these columns look like directions, but each row is taken as one vector in "
            f"{len(tops)} dimensions: pass one column in radians, or compare two with fit_lfrm"
        )


def as_angles(x: Any) -> Floats:
    """The angles of (n, 2) vectors."""
    x = unit_rows(x)
    if x.shape[1] != 2:
        raise DataError(f"vectors on the circle have 2 coordinates, not {x.shape[1]}")
    return np.arctan2(x[:, 1], x[:, 0])


def as_rows(x: Matrix, weights: Floats, padded: bool = True) -> Rows:
    """Unit rows for the estimator, lengthened with rows of weight 0 to a usual shape."""
    length = padded_length(len(weights)) if padded else len(weights)
    if isinstance(x, np.ndarray):
        x = x if length == len(x) else pad(x, length, "edge")
    else:
        entries, size = x.tocoo(), padded_length(x.nnz)
        rows, columns = (pad(c.astype(np.int32), size, "edge") for c in entries.coords)
        x = Sparse(rows, columns, pad(entries.data, size), np.empty((x.shape[1], 0)))
    return jax.device_put(Rows(x, pad(weights, length), np.zeros(1)))


class Vectors:
    """Data that can be passed over again and again, one block of unit rows at a time."""

    def __init__(self, data: Any, weights: ArrayLike | None = None, chunk_size: int | None = None):
        if isinstance(data, Iterator):
            raise DataError("an iterator can be read only once: pass a function that makes it anew")
        self._data, self._weights, self._chunk_size = data, weights, chunk_size
        self.streamed = (
            callable(data)
            or chunk_size is not None
            or any(isinstance(part, np.memmap) for part in (data if is_chunked(data) else [data]))
        )
        self._kept: list[tuple[Rows, int]] = []
        self.count = self.dim = 0
        self.n = 0.0

    def _pieces(self) -> Iterator[Any]:
        data = self._data
        wholes: Iterable[Any] = data() if callable(data) else data if is_chunked(data) else [data]
        offset = 0
        for whole in wholes:
            if sparse.issparse(whole):
                whole = sparse.csr_array(whole)
                step = _SPARSE_ENTRIES * whole.shape[0] // max(whole.nnz, 1)
            else:
                whole = whole if hasattr(whole, "shape") else unit_rows(whole, offset)
                step = _DENSE_ENTRIES // whole.shape[-1] if self.streamed else whole.shape[0]
            step, offset = max(1, self._chunk_size or step), offset + whole.shape[0]
            yield from (whole[start : start + step] for start in range(0, whole.shape[0], step))

    def _matrices(self) -> Iterator[tuple[Matrix, Floats]]:
        given = None if self._weights is None else as_numbers(self._weights, "weights")
        weights = None if given is None else checked_weights(given, given.size)
        start = 0
        for piece in self._pieces():
            x = unit_rows(piece, start)
            self.dim = self.dim or x.shape[1]
            if x.shape[1] != self.dim:
                raise DataError(f"row {start} has {x.shape[1]} coordinates, not {self.dim}")
            start, rows = start + x.shape[0], slice(start, start + x.shape[0])
            if weights is None or start <= len(weights):
                yield x, np.ones(x.shape[0]) if weights is None else weights[rows]
        if weights is not None:
            checked_weights(weights, start)
        if self.count and start != self.count:
            raise DataError(f"the chunks gave {self.count} rows at first, and now give {start}")
        self.count = start

    def blocks(self) -> Iterator[tuple[Rows, int]]:
        """Each block, with its number of rows before padding."""
        return (
            iter(self._kept)
            if self._kept
            else ((as_rows(x, w), len(w)) for x, w in self._matrices())
        )

    def survey(self, seed: int) -> tuple[Rows, int]:
        """Check every row, and draw those that starts are tried on, whatever the chunks."""
        rng, held = np.random.default_rng(seed), []
        for x, weights in self._matrices():
            size = int(np.clip(2**21 // self.dim, 4096, 16384))
            self.n += float(weights.sum())
            if not self.streamed:
                self._kept.append(
                    (as_rows(x, weights, sparse.issparse(x) or len(x) <= size), len(weights))
                )
            held.append((x, weights, np.where(weights > 0, rng.random(len(weights)), np.inf)))
            held = [_lowest(held, size)]
        if not self.n:
            raise DataError("no data: there is no row of positive weight")
        return as_rows(*held[0][:2]), len(held[0][1])

    @property
    def whole(self) -> Rows | None:
        """All the rows, if they are one block in memory."""
        return self._kept[0][0] if len(self._kept) == 1 else None


def _lowest(parts: list[tuple[Matrix, Floats, Floats]], size: int) -> tuple[Matrix, Floats, Floats]:
    """The rows with the `size` lowest finite tickets, in their order."""
    tickets = np.concatenate([part[2] for part in parts])
    limit = min(np.sort(tickets)[:size][-1], 1)
    x, weights, kept = zip(*([v[part[2] <= limit] for v in part] for part in parts), strict=True)
    stacked = (
        sparse.vstack(list(map(sparse.csr_array, x)), format="csr")
        if any(map(sparse.issparse, x))
        else np.concatenate(x)
    )
    return stacked, np.concatenate(weights), np.concatenate(kept)
