"""Many series in one container, which is read a block at a time."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.io.internal import Grid, open_grid
from circjax.records import Record, by_subject

if TYPE_CHECKING:
    import xarray

_SLAB, _MOST_POINTS = 2**22, 2_000_000
_reading = threading.Lock()


@dataclass(frozen=True)
class ManySeries:
    """`labels` holds the coordinates along each of the dimensions over which the series lie."""

    source: Any
    labels: dict[str, Any]
    dim: str | None = None  # along which a DataArray's series run
    coords: dict[str, xarray.Variable] = field(default_factory=dict)  # its other coordinates

    grid: Grid | None = None  # how to find the directions, if the source is a Dataset
    _slab: dict[str, Any] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_slab": {}}

    @classmethod
    def of(cls, series: Any, dim: str, column: str | None = None) -> ManySeries:
        """From a 2-D array, a list, a dict, a DataFrame, a DataArray, a grid or a record."""
        grid = None
        if isinstance(series, str | os.PathLike) or hasattr(series, "data_vars"):
            grid = open_grid(series, column, dim)
            series, dim = grid.dataset, grid.dim
        elif column is not None:
            raise DataError("column names a variable of a Dataset or a NetCDF file")
        if isinstance(series, Record):
            if series.table.subjects is None:
                raise DataError(
                    "a record's series are its subjects, and this one has none: name them with "
                    "subject_column= or subjects=. For one series, use compare"
                )
            parts = by_subject(series)
            return cls(list(parts.values()), {"subject": list(parts)})
        if hasattr(series, "dims") and hasattr(series, "isel"):
            if dim not in series.dims:
                raise DataError(
                    f"the series have no dimension {dim!r}, only {list(series.dims)}: see dim="
                )
            series = series if len(series.dims) > 1 else series.expand_dims("series")
            dims = (series[grid.direction[0]] if grid else series).dims
            if (
                points := math.prod(series.sizes[name] for name in dims if name != dim)
            ) > _MOST_POINTS:
                raise DataError(f"{points:,} series are over the limit of {_MOST_POINTS:,}")
            labels = {name: series[name].values for name in dims if name != dim}
            coords = {k: v.variable.load() for k, v in series.coords.items() if dim not in v.dims}
            return cls(series, labels, dim, coords, grid)
        if hasattr(series, "columns"):
            series = {
                name: series[name] for name in getattr(series, "column_names", series.columns)
            }
        if isinstance(series, Mapping):
            return cls(list(series.values()), {"series": list(series)})
        if not isinstance(series, list | tuple) and np.ndim(series) != 2:
            raise DataError(
                "the series must be a 2-D array with one in each row, a list or a dict of them, or "
                "a DataArray. For one series, use compare"
            )
        if len(series) and np.isscalar(series[0]):
            raise DataError("these are the angles of one series: use compare, or pass [angles]")
        return cls(series, {"series": np.arange(len(series))})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def name(self, index: int) -> Hashable:
        """A series' label, or on a grid one for each dimension."""
        place = np.unravel_index(index, self.shape)
        found = [values[i] for values, i in zip(self.labels.values(), place, strict=True)]
        found = [v.item() if isinstance(v, np.number | np.str_) else v for v in found]
        return found[0] if len(found) == 1 else tuple(found)

    @property
    def names(self) -> list[Hashable]:
        return list(map(self.name, range(len(self))))

    def dataset(
        self, arrays: Mapping[str, Any], failed: Mapping[int, str], own: Mapping[str, Any]
    ) -> xarray.Dataset:
        """From arrays over the series and then over their `own` dimensions, with those labels."""
        import xarray

        dims, reasons = (*self.labels, *own), [failed.get(index, "") for index in range(len(self))]
        variables = {
            name: (dims[: len(self.shape) + v.ndim - 1], v.reshape(*self.shape, *v.shape[1:]))
            for name, v in {**arrays, "failure": np.array(reasons)}.items()
        }
        return xarray.Dataset(variables, {**self.labels, **self.coords, **own})

    def listed(self, failed: Mapping[int, str]) -> dict[str, object]:
        """The names and the failures, for JSON."""
        return {
            "names": [name if isinstance(name, int | float) else str(name) for name in self.names],
            "failed": [{"index": index, "reason": reason} for index, reason in failed.items()],
        }

    def failures(self, failed: Mapping[int, str]) -> list[str]:
        """A sentence on them, if there are any."""
        return [
            f"{len(failed):,} of {len(self):,} series could not be fitted, and are listed "
            f"in `failed`. The first is {self.name(index)}: {reason}."
            for index, reason in list(failed.items())[:1]
        ]

    def block(self, start: int, stop: int) -> list[Any]:
        """These series, each as an analysis takes one. Only they are loaded."""
        if self.dim is None:
            return list(self.source[start:stop])
        with _reading:
            return [self._series(index) for index in range(start, min(stop, len(self)))]

    def _series(self, index: int) -> xarray.DataArray:
        """Files are laid out by time, so a pass over one brings in as many points as it can."""
        place, slab = np.unravel_index(index, self.shape), self._slab
        room, cuts = max(_SLAB // self.source.sizes[self.dim], 1), {}
        for name, at, size in reversed(list(zip(self.labels, place, self.shape, strict=True))):
            step = max(min(room, size), 1)
            cuts[name], room = slice(at - at % step, at - at % step + step), room // size
        if slab.get("cuts") != cuts:
            slab.clear()
            try:
                loaded = self.grid.part(cuts) if self.grid else self.source.isel(cuts).compute()
            except (OSError, ValueError, RuntimeError) as error:
                raise DataError(
                    f"the series cannot be read, and the file may be damaged: {error}"
                ) from None
            slab.update(cuts=cuts, loaded=loaded)
        within = {name: at - cuts[name].start for name, at in zip(self.labels, place, strict=True)}
        series = slab["loaded"].isel(within, drop=True).copy()
        return (
            series
            if self.dim in series.indexes or self.dim not in series.coords
            else series.set_xindex(self.dim)
        )
