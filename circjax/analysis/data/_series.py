"""Many series in one container, which is read a block at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from circjax._shared.errors import DataError


@dataclass(frozen=True)
class ManySeries:
    """`labels` holds the coordinates along each of the dimensions over which the series lie."""

    source: Any
    labels: dict[str, Any]
    dim: str | None = None  # along which a DataArray's series run
    coords: dict[str, Any] = field(default_factory=dict)  # its other coordinates, for xarray

    @classmethod
    def of(cls, series: Any, dim: str) -> "ManySeries":
        """From a 2-D array, a list, a dict, a DataFrame's columns or a DataArray."""
        if hasattr(series, "dims") and hasattr(series, "isel"):
            if isinstance(series.dims, Mapping) or dim not in series.dims:
                raise DataError(
                    f"the series must be one DataArray with a dimension {dim!r}, and these have "
                    f"{list(series.dims)}: pick a variable, or name another with dim="
                )
            series = series if series.ndim > 1 else series.expand_dims("series")
            labels = {name: series[name].values for name in series.dims if name != dim}
            coords = {k: v.variable for k, v in series.coords.items() if dim not in v.dims}
            return cls(series, labels, dim, coords)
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

    def name(self, index: int) -> Any:
        """A series' label, or on a grid one for each dimension."""
        place = np.unravel_index(index, self.shape)
        found = [values[i] for values, i in zip(self.labels.values(), place, strict=True)]
        found = [v.item() if isinstance(v, np.number | np.str_) else v for v in found]
        return found[0] if len(found) == 1 else tuple(found)

    def block(self, start: int, stop: int) -> list[Any]:
        """These series, each as an analysis takes one. Only they are loaded."""
        if self.dim is None:
            return list(self.source[start:stop])
        import xarray

        places = np.unravel_index(np.arange(start, min(stop, len(self))), self.shape)
        picks = {
            k: xarray.DataArray(v, dims="_place") for k, v in zip(self.labels, places, strict=True)
        }
        loaded = self.source.isel(picks).transpose("_place", self.dim).reset_coords(drop=True)
        return list(loaded.load())
