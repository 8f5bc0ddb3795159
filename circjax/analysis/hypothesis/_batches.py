"""An argument that holds many series: one at a time as it was given, or in dense blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.records import (
    Index,
    Record,
    as_array,
    as_masked,
    clock_of,
    doubt_sample,
    labels_of,
    observed_radians,
)

# A block of so many angles stays in the processor's cache.
_BLOCK = 2**17


@dataclass(frozen=True)
class SeriesStack:
    """Series that lie over `shape`. If that is (), the source is one series that serves all."""

    source: Any  # an array, a table or a DataArray; or a list of series
    shape: tuple[int, ...] = ()
    axis: int = 0
    names: Sequence[object] | None = None

    @classmethod
    def of(
        cls, data: Any, axis: int | None, dim: str | None, first: SeriesStack | None
    ) -> SeriesStack:
        """A later argument's series are put in the order of the `first` one's."""
        if hasattr(data, "data_vars"):
            raise DataError(f"of a Dataset, pass one variable: it has {list(data.data_vars)}")
        if hasattr(data, "dims") and data.ndim > 1:
            if first is not None and first.labelled:
                data, axis = _arranged(data, first), first.axis
            elif dim is not None:
                if dim not in data.dims:
                    raise DataError(f"there is no dimension {dim!r}, only {list(data.dims)}")
                axis = data.dims.index(dim)
            data = data.compute()
        elif isinstance(data, Record) or data is None or np.isscalar(data):
            return cls(data)
        elif dim is not None and first is not None:
            axis = first.axis
        names = list(data) if isinstance(data, Mapping) else None
        data = data if names is None else [data[name] for name in names]
        if isinstance(data, list | tuple):
            listed = any(isinstance(own, Record) or np.ndim(own) == 1 for own in data[:1])
            if listed and axis in (1, -1):
                return cls(list(data), (len(data),), 1, names)
            if names is not None or (listed and len(set(map(np.size, data))) > 1):
                raise DataError("a dict of series, or a list of unequal ones, needs axis=-1")
        if not hasattr(data, "ndim"):
            try:
                data = as_array(data)
            except ValueError as error:
                raise DataError(f"the series cannot be read as one array: {error}") from None
        if data.ndim < 2:
            return cls(data)
        if axis is None:
            raise DataError(f"dim={dim!r} needs a DataArray; for an array, use axis=")
        axis = whole_number(axis, "the axis", -data.ndim, data.ndim - 1) % data.ndim
        names = list(data.axes[1 - axis]) if hasattr(data, "iloc") else None
        return cls(data, (*data.shape[:axis], *data.shape[axis + 1 :]), axis, names)

    @property
    def labelled(self) -> bool:
        return bool(self.shape) and hasattr(self.source, "dims")

    def __getitem__(self, index: int) -> Any:
        if not self.shape:
            return self.source
        if isinstance(self.source, list):
            return self.source[index]
        place: list[object] = [int(i) for i in np.unravel_index(index, self.shape)]
        place.insert(self.axis, slice(None))
        return getattr(self.source, "iloc", self.source)[tuple(place)]

    def like(self, values: Floats, name: str) -> Any:
        """One value for each series, in their shape and with their coordinates."""
        if not self.labelled:
            return values.reshape(self.shape)
        plain = self.source.isel({self.source.dims[self.axis]: 0}, drop=True)
        return type(plain)(values.reshape(self.shape), plain.coords, plain.dims, name)

    def flat(self, count: int, angles: bool) -> tuple[Floats, Index] | None:
        """The values end to end, and each series' length; None unless they are bare numbers."""
        source = self.source
        if isinstance(source, list):
            bare = all(type(own) in (list, tuple, np.ndarray) for own in source)
            parts = list(map(np.asarray, source)) if bare else []
            if not bare or any(own.ndim != 1 or own.dtype.kind not in "fiu" for own in parts):
                return None
            source, lengths = np.concatenate(parts), np.array(list(map(len, parts)))
        elif np.ndim(source) == 0 or isinstance(source, Record):
            return None
        if type(source) is np.ndarray and source.dtype == float:
            values = source
            if angles:
                doubt_sample(values)
        else:
            values = observed_radians(source) if angles else np.ma.filled(as_masked(source, ""), 0)
        if isinstance(self.source, list):
            return values, lengths
        rows = values.shape[self.axis]
        values = np.broadcast_to(
            np.moveaxis(values, self.axis, -1), (*(self.shape or [count]), rows)
        )
        return values.ravel(), np.full(count, rows)


def _arranged(data: Any, first: SeriesStack) -> Any:
    """A DataArray with the dimensions and series of another."""
    like, dims = first.source, first.source.dims
    if set(data.dims) != set(dims):
        raise DataError(f"the dimensions differ: {list(dims)} and {list(data.dims)}")
    for name in set(data.indexes) & set(like.indexes) - {dims[first.axis]}:
        if not data.indexes[name].equals(like.indexes[name]):
            raise DataError(f"the labels along {name!r} differ: align the arrays first")
    return data.transpose(*dims)


def batches_of(arguments: Sequence[object], axis: int | None, dim: str | None) -> list[SeriesStack]:
    """Arguments that hold the same series, or one series for all."""
    if axis is not None and dim is not None:
        raise DataError("give axis or dim, not both")
    batches: list[SeriesStack] = []
    for data in arguments:
        first = next((own for own in batches if own.shape), None)
        batches.append(own := SeriesStack.of(data, axis, dim, first))
        if first is None or not own.shape:
            continue
        if own.shape != first.shape:
            raise DataError(f"the series lie in different shapes: {first.shape} and {own.shape}")
        if own.names and first.names and own.names != first.names:
            raise DataError("the series have different names, or are in a different order")
    if not any(own.shape for own in batches):
        raise DataError("these are the rows of one series: leave out axis and dim")
    if not math.prod(max(own.shape for own in batches)):
        raise DataError("no data: there is no series to test")
    return batches


class Block(NamedTuple):
    """Series of one size, without their missing rows."""

    series: Index
    groups: list[Floats]  # (series, rows) radians
    weights: Floats | None  # those of a lone group


@dataclass(frozen=True)
class Dense:
    """The used rows of each group's series, end to end."""

    angles: list[Floats]
    counts: Index  # (groups, series)
    weights: Floats | None
    sound: Index  # the series that have enough rows, and nothing that a test would refuse

    @classmethod
    def of(cls, groups: list[SeriesStack], weights: list[SeriesStack], count: int) -> Dense | None:
        """None if the order or the weights of the rows need more than their positions."""
        weights = [own for own in weights if own.source is not None]
        for own in groups:
            clock = clock_of(own[0])
            if clock is not None and not np.all(np.diff(clock.instants) > np.timedelta64(0, "s")):
                return None
        shares = None
        if weights:
            ours, theirs = labels_of(groups[0][0]), labels_of(weights[0][0])
            if len(groups) > 1 or not (ours is None or theirs is None or ours.equals(theirs)):
                return None
            if (shares := weights[0].flat(count, False)) is None:
                return None
        angles, counts, sound, kept = [], [], np.ones(count, bool), None
        for own in groups:
            if (flat := own.flat(count, True)) is None:
                return None
            values, lengths = flat
            if shares is not None and not np.array_equal(lengths, shares[1]):
                return None
            used, ends = np.isfinite(values), lengths.cumsum()
            whole, kept = used.all(), None if shares is None else shares[0][used]
            bad = np.zeros(0, bool) if whole else np.isinf(values)
            if shares is not None:
                bad = np.isinf(values) | used & ~(np.isfinite(shares[0]) & (shares[0] >= 0))
            sound[np.searchsorted(ends, np.flatnonzero(bad), "right")] = False
            angles.append(values if whole else values[used])
            lost = np.searchsorted(np.flatnonzero(~used), ends)
            counts.append(lengths - np.diff(lost, prepend=0))
        sound &= np.min(counts, 0) >= 3
        return cls(angles, np.array(counts), kept, np.flatnonzero(sound))

    def blocks(self, series: Index) -> Iterator[Block]:
        """These series, with those of one size together."""
        series = series[np.lexsort(self.counts[:, series])]
        starts = self.counts.cumsum(1) - self.counts
        cuts = np.flatnonzero(np.diff(self.counts[:, series]).any(0)) + 1
        for alike in np.split(series, cuts) if len(series) else ():
            sizes = self.counts[:, alike[0]]
            step = max(_BLOCK // int(sizes.sum()), 1)
            for part in np.split(alike, np.arange(step, len(alike), step)):
                groups = list(map(_windows, self.angles, starts[:, part], sizes))
                if self.weights is None:
                    yield Block(part, groups, None)
                else:
                    yield Block(part, groups, _windows(self.weights, starts[0, part], sizes[0]))


def _windows(values: Floats, starts: Index, size: int) -> Floats:
    if np.all(np.diff(starts) == size):
        return values[starts[0] : starts[-1] + size].reshape(-1, size)
    return np.lib.stride_tricks.sliding_window_view(values, size)[starts]
