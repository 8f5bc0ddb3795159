"""Rows of vectors, dense, sparse or in chunks, which can be passed over a block at a time."""

from __future__ import annotations

import mmap
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, padded_length, round_up
from circjax._shared.errors import DataError, warn_caller
from circjax._shared.processes import failing_together, from_each
from circjax._shared.results import Result, Sections, Values
from circjax.analysis.data._degree_pairs import degree_pairs
from circjax.analysis.data._unit_rows import (
    Matrix,
    as_angles,
    is_chunked,
    is_matrix,
    plain_vectors,
    unit_rows,
)
from circjax.analysis.data._units import Subjects
from circjax.estimators.internal import Sparse, UnitRows
from circjax.records import (
    COORDINATES,
    aligned,
    as_masked,
    checked_subjects,
    checked_weights,
    from_degrees,
    gives_planes,
    without_unit,
)
from circjax.spaces import AXES, SPHERE, TORUS, Space

# A block's products with the means are held for each stored entry, so sparse blocks stay short.
_SPARSE_ENTRIES, _DENSE_ENTRIES = 2**17, 2**23
_UNPADDED = 2**26
Drawn = tuple[Matrix, Floats, Floats]  # rows, their weights and their random tickets


@dataclass(frozen=True, repr=False)
class VectorAccount(Result):
    """What was read. `coordinates` is one of those of `vectors`, or "torus"."""

    rows: int = 0
    dim: int = 0
    total_weight: float = 0.0
    source: str = ""
    columns: tuple[str, ...] = ()
    coordinates: str = "cartesian"
    axial: bool = False
    units: str = ""  # of a file's pairs of angles

    @property
    def space(self) -> Space:
        return TORUS if self.coordinates == "torus" else AXES if self.axial else SPHERE

    @property
    def angle_names(self) -> tuple[str, ...]:
        """On the torus, those of the two columns."""
        named = len({*self.columns} - {"", "0", "1"}) == 2
        return self.columns if named else ("first angle", "second angle")

    def _values(self) -> Values:
        return vars(self) | {"used": self.rows}

    def _sections(self) -> Sections:
        text = f"{self.rows:,} {self.space.noun}"
        text += "" if self.space == TORUS else f" in {self.dim} dimensions"
        text += (
            f", which count as {self.total_weight:,.10g}" if self.total_weight != self.rows else ""
        )
        names = (
            self.columns if len(self.columns) < 7 else (*self.columns[:3], "…", self.columns[-1])
        )
        text += f", from {', '.join(names)} ({self.units or self.coordinates})" if names else ""
        return {"accounts": f"{self.source}: {text}" if self.source else text}


def _tight_length(count: int, dim: int) -> int:
    """Rows that EM passes over many times are padded by an eighth at most.

    The largest are not padded at all, since compiling is a small part of their time.
    """
    return count if count * dim > _UNPADDED else round_up(count, 1 << (count >> 4).bit_length())


def as_rows(x: Matrix, weights: Floats, tight: bool = False) -> UnitRows:
    """Unit rows for the estimator, lengthened with rows of weight 0 to a usual shape."""
    length = _tight_length(len(weights), x.shape[1]) if tight else padded_length(len(weights))
    if isinstance(x, np.ndarray):
        x = x if length == len(x) else pad(x, length, "edge")
    else:
        entries, size = x.tocoo(), padded_length(x.nnz)
        rows, columns = (pad(c.astype(np.int32), size, "edge") for c in entries.coords)
        x = Sparse(rows, columns, pad(entries.data, size), np.empty((x.shape[1], 0)))
    return jax.device_put(UnitRows(x, pad(weights, length), np.zeros(1)))


def dense(x: Matrix) -> Floats:
    """The rows as an array."""
    return x if isinstance(x, np.ndarray) else x.toarray()


def _drawn(
    held: list[Drawn], x: Matrix, weights: Floats, rng: np.random.Generator, size: int
) -> list[Drawn]:
    """A random sample of the rows so far, brought up to date with one more block."""
    tickets = np.where(weights > 0, rng.random(len(weights)), np.inf)
    return [_lowest([*held, (x, weights, tickets)], size)]


def _release(whole: object) -> None:
    """Pages of a memory map that were read count as the process's memory until they are let go."""
    if isinstance(whole, np.memmap) and whole.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        whole._mmap.madvise(mmap.MADV_DONTNEED)  # type: ignore[attr-defined]


class Vectors:
    """Data that can be passed over again and again, one block of unit rows at a time.

    If `distributed`, the data is this process's part, and `count` and `n` are those of all parts.
    """

    subjects: NDArray[Any] | None = None

    def __init__(
        self,
        data: Any,
        weights: ArrayLike | None = None,
        chunk_size: int | None = None,
        distributed: bool = False,
        origin: VectorAccount | None = None,
        subjects: NDArray[Any] | None = None,
    ):
        if isinstance(data, Iterator):
            raise DataError("an iterator can be read only once: pass a function that makes it anew")
        if weights is not None:
            weights = as_masked(weights, "weights")
            if masked := np.ma.count_masked(weights):
                warn_caller(f"{masked:,} rows with a masked weight were given weight 0")
        self._data, self._weights, self._chunk_size = data, weights, chunk_size
        self.distributed, self._origin = distributed and jax.process_count() > 1, origin
        self.streamed = (
            callable(data)
            or chunk_size is not None
            or any(isinstance(part, np.memmap) for part in (data if is_chunked(data) else [data]))
        )
        if subjects is not None and self.streamed:
            raise DataError("vectors with subjects must be in memory, not mapped or in chunks")
        self.subjects = subjects
        self._kept: list[UnitRows] = []
        self.count = self.dim = self.first_row = self._own_count = 0
        self.n = 0.0

    @property
    def account(self) -> VectorAccount:
        """Known once the rows have been surveyed."""
        origin = self._origin or VectorAccount()
        return replace(origin, rows=self.count, dim=self.dim, total_weight=self.n)

    @property
    def space(self) -> Space:
        return self.account.space

    def __repr__(self) -> str:
        return f"<{self.account}>" if self.count else f"<{self.space.noun} in chunks>"

    def __array__(self, *_: object, **__: object) -> NoReturn:
        """Only an analysis of the circle asks for these as an array."""
        raise DataError(
            f"these are {self.space.noun} on a {'torus' if self.space == TORUS else 'sphere'}, and "
            "this analysis takes angles on the circle. For vectors and pairs, use compare, "
            "fit_family or fit_mixture"
        )

    def require_directions(self, what: str) -> None:
        """Refuse pairs of angles, and axes for what would change with their arbitrary signs."""
        if self.space != SPHERE:
            raise DataError(
                f"{what} is for directions, and these are {self.space.noun}: use fit_family, "
                "fit_mixture or compare"
            )

    def _checked(self, piece: Any, offset: int, spare: int) -> Matrix:
        return unit_rows(piece, offset, spare)

    def counted(self) -> Self:
        """With every row checked now, unless they are streamed."""
        if not self.streamed:
            counts = [own for _, own in self.matrices()]
            self.count, self.n = sum(map(len, counts)), float(sum(map(np.sum, counts)))
        return self

    def _pieces(self) -> Iterator[Any]:
        data = self._data
        wholes: Iterable[Any] = data() if callable(data) else data if is_chunked(data) else [data]
        offset = self.first_row
        for whole in wholes:
            if sparse.issparse(whole):
                whole = sparse.csr_array(whole)
                step = _SPARSE_ENTRIES * whole.shape[0] // max(whole.nnz, 1)
            else:
                whole = whole if hasattr(whole, "shape") else unit_rows(whole, offset)
                step = _DENSE_ENTRIES // whole.shape[-1] if self.streamed else whole.shape[0]
            step, offset = max(1, self._chunk_size or step), offset + whole.shape[0]
            for start in range(0, whole.shape[0], step):
                yield whole[start : start + step]
                _release(whole)

    def matrices(self, padded: bool = False) -> Iterator[tuple[Matrix, Floats]]:
        """Each block of unit rows with its weights, for NumPy.

        If `padded`, a block may have more rows than weights, on the way to `as_rows`.
        """
        given = self._weights
        weights = None if given is None else checked_weights(given, np.size(given))
        start = 0
        for piece in self._pieces():
            count = piece.shape[0]
            spare = _tight_length(count, piece.shape[-1]) - count if padded else 0
            x = self._checked(piece, self.first_row + start, spare)
            self.dim = self.dim or x.shape[1]
            if x.shape[1] != self.dim:
                raise DataError(f"row {start} has {x.shape[1]} coordinates, not {self.dim}")
            start, rows = start + count, slice(start, start + count)
            if weights is None or start <= len(weights):
                yield x, np.ones(count) if weights is None else weights[rows]
        if weights is not None:
            checked_weights(weights, start)
        if self._own_count and start != self._own_count:
            raise DataError(
                f"the chunks gave {self._own_count} rows at first, and now give {start}"
            )
        self._own_count = start

    def in_memory(self) -> tuple[Floats, Floats]:
        """All the rows as one dense matrix, and their weights."""
        parts = [(dense(x), w) for x, w in self.matrices()]
        if not any(weights.any() for _, weights in parts):
            raise DataError("no data: there is no row, or every weight is zero")
        return np.concatenate([x for x, _ in parts]), np.concatenate([w for _, w in parts])

    def some(self, most: int) -> Floats:
        """At most so many of the rows, drawn at random, as a dense matrix."""
        rng, held = np.random.default_rng(0), list[Drawn]()
        for x, weights in self.matrices():
            held = _drawn(held, x, weights, rng, most)
        return dense(held[0][0])

    @cached_property
    def units(self) -> Subjects | None:
        """The subjects, if there are several."""
        if self.subjects is None:
            return None
        weights = None if self._weights is None else checked_weights(self._weights, self.count)
        return Subjects.of(self.subjects, weights)

    def blocks(self) -> Iterable[UnitRows]:
        """Each block, for the estimator."""
        return self._kept or (as_rows(x, w) for x, w in self.matrices())

    @property
    def _pool_size(self) -> int:
        usual = int(np.clip(2**21 // self.dim, 4096, 16384))
        # Folds are cut from the pool, and they hold out whole subjects.
        return usual if self.subjects is None else max(usual, len(self.subjects))

    def survey(self, seed: int) -> tuple[Matrix, Floats]:
        """Check every row, and draw those that starts are tried on, whatever the blocks."""
        rng, held, self._kept, self.n = np.random.default_rng(seed), list[Drawn](), [], 0.0
        together = failing_together if self.distributed else nullcontext
        if self.distributed:
            with together():
                own = sum(piece.shape[0] for piece in self._pieces())
            counts = from_each(np.int64(own))
            self.first_row = int(sum(counts[: jax.process_index()]))
            rng.bit_generator.advance(self.first_row)  # type: ignore[attr-defined]
        with together():
            for x, weights in self.matrices(padded=not self.streamed):
                self.n += float(weights.sum())
                if not self.streamed:
                    tight = not sparse.issparse(x) and len(weights) > self._pool_size
                    self._kept.append(as_rows(x, weights, tight))
                held = _drawn(held, x[: len(weights)], weights, rng, self._pool_size)
            if not self.n:
                raise DataError("no data: there is no row, or every weight is zero")
        self.count = self._own_count
        x, weights, _ = self._pooled(held[0]) if self.distributed else held[0]
        return x, weights

    def _pooled(self, own: Drawn) -> Drawn:
        counts, weights, dims = np.transpose(from_each(np.array([self.count, self.n, self.dim])))
        if np.ptp(dims):
            raise DataError(f"the processes' rows differ in dimension: {dims.astype(int).tolist()}")
        self.count, self.n, size = int(counts.sum()), float(weights.sum()), self._pool_size
        x = dense(own[0])
        tickets = np.pad(own[2], (0, size - len(x)), constant_values=np.inf)
        return _lowest(from_each((pad(x, size), pad(own[1], size), tickets)), size)

    def total(self, sums: Floats) -> Floats:
        """The sum over all processes of each one's array."""
        return np.sum(from_each(sums), axis=0) if self.distributed else sums

    @property
    def whole(self) -> UnitRows | None:
        """All the rows, if they are one block in memory and one device is to fit them."""
        shared = self.distributed or (self.count > self._pool_size and jax.local_device_count() > 1)
        return self._kept[0] if len(self._kept) == 1 and not shared else None


def _lowest(parts: list[Drawn], size: int) -> Drawn:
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


def _subjects_of(x: Any, subjects: object) -> NDArray[Any]:
    """Those of the rows that have no masked coordinate."""
    if is_chunked(x):
        raise DataError("vectors with subjects must be one matrix, not chunks")
    kept = np.ones(np.shape(x)[0], bool)
    if np.ma.isMaskedArray(x):
        kept &= ~np.ma.getmaskarray(x).any(1)
    return checked_subjects(subjects, len(kept), kept)[kept]


def vectors(
    x: Any,
    coordinates: str = "cartesian",
    axial: bool = False,
    weights: ArrayLike | None = None,
    subjects: ArrayLike | None = None,
) -> Vectors:
    """Directions or axes on a sphere, which every analysis of vectors takes as its data.

    Args:
        x: (n, d) vectors in any form that `fit_mixture` takes, or (n, 2) degrees. In a table
            such as a DataFrame, the two columns are found by their names.
        coordinates: "cartesian", or the order of the two columns of degrees: "dec-inc", "lat-lon",
            "trend-plunge", "strike-dip" or "dipdirection-dip". x then points north, y east and z
            down; for "lat-lon", x to longitude 0 and z to the north pole. A plane becomes its pole,
            which is an axis. Strike follows the right-hand rule, unless the dip has letters, as in
            ["N30W", "45SW"].
        axial: a vector and its opposite are the same, as for lineations.
        weights: (n,) frequency weights: each row counts that many times.
        subjects: (n,) names or numbers of whatever gave several rows, such as sites or cores.
            Analyses then take the subjects, not the rows, as independent.

    Returns:
        The checked rows. Results show their directions in the same coordinates.

    Examples:
        >>> vectors([[350, 40], [80, 15], [10, 45]], "strike-dip")
        <3 axes in 3 dimensions>
    """
    if coordinates not in COORDINATES:
        raise DataError(f"coordinates must be one of {', '.join(COORDINATES)}, not {coordinates!r}")
    subjects = aligned(subjects, x, "subjects")
    if coordinates != "cartesian":
        weights, (x, unit) = aligned(weights, x, "weights"), without_unit(x)
        if unit and not str(unit).startswith(("deg", "°")):
            raise DataError(f"{coordinates} must be in degrees, not {unit}")
        x = from_degrees(degree_pairs(x, coordinates), coordinates)
    elif not (is_chunked(x) or is_matrix(x)):
        raise DataError("vectors must have shape (n, d); for angles on the circle, use a Record")
    names = None if subjects is None else _subjects_of(x, subjects)
    x, weights = plain_vectors(x, weights)
    origin = VectorAccount(coordinates=coordinates, axial=bool(axial) or gives_planes(coordinates))
    return Vectors(x, weights, origin=origin, subjects=names).counted()


def as_vectors(data: Any) -> Vectors:
    """Rows for a fit's methods to pass over."""
    return data if isinstance(data, Vectors) else Vectors(data)


def on_circle_or_sphere(
    data: Any, weights: Any = None, chunk_size: int | None = None, distributed: bool = False
) -> tuple[Any, Any]:
    """`Vectors`, or else data on the circle with its weights. Two plain columns become angles."""
    if isinstance(data, Vectors):
        if weights is not None or chunk_size is not None or distributed:
            raise DataError(
                "these vectors have been read: give their weights to circjax.vectors, and for "
                "chunk_size or distributed pass the rows themselves"
            )
        return data, None
    if not (is_chunked(data) or sparse.issparse(data)):
        if not is_matrix(data):
            if distributed:
                raise DataError("distributed=True is for (n, d) vectors; angles need one process")
            return data, weights
        data, weights = plain_vectors(data, weights)
        if data.shape[1] == 2 and chunk_size is None and not distributed:
            return as_angles(data), weights
    return Vectors(data, weights, chunk_size, distributed), None


def require_plain(**options: bool) -> None:
    """Refuse options of the circle, each given as whether it was used."""
    if used := [name for name, given in options.items() if given]:
        raise DataError(
            f"{used[0]} applies to angles, not to pairs, or to vectors on a sphere or in chunks"
        )
