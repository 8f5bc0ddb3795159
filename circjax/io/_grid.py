"""The directions in a Dataset of many points, which are worked out a block at a time."""

from __future__ import annotations

import os
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.io._binary import column_names, open_netcdf, time_dimension
from circjax.io._columns import choose
from circjax.io._options import Options
from circjax.io.formats.publishers import TABLE
from circjax.io.tables import Layout, angle_unit, display_name, is_towards

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Grid:
    """`dataset` holds a direction and perhaps its speed, or else the two components."""

    dataset: xarray.Dataset
    dim: str
    direction: list[Hashable]
    speed: Hashable | None
    towards: bool
    path: str | None = None  # of a file, which is open only while a part of it is read

    def part(self, cuts: dict[str, slice]) -> xarray.DataArray:
        """The DataArray of directions in a part of the grid."""
        with nullcontext(self.dataset) if self.path is None else open_netcdf(self.path) as dataset:
            return self._radians(dataset[list(self.dataset)].isel(cuts).compute())

    def _radians(self, loaded: Any) -> xarray.DataArray:
        """A calm has no direction, and is NaN."""
        first, *north = (loaded[name].astype(float) for name in self.direction)
        if north:
            theta = np.arctan2(-first, -north[0]).where((first != 0) | (north[0] != 0))
        else:
            in_radians = angle_unit(str(loaded[self.direction[0]].attrs.get("units"))) == "radians"
            theta = (
                first if in_radians else np.radians(first.where(abs(first) <= 360))
            ) + np.pi * self.towards
            theta = theta.where(loaded[self.speed] != 0) if self.speed else theta
        theta.attrs = {}
        return theta


def _grid_of(dataset: xarray.Dataset, column: str | None, dim: str | None) -> Grid:
    dim = str(dim) if dim in dataset.sizes else time_dimension(dataset)
    titles = {k: v for k, v in column_names(dataset, column).items() if dim in dataset[k].dims}
    variables, shown = list(titles), list(titles.values())
    layout = Layout(",", shown, True, [""] * len(shown), [], [["1"] * len(shown)], 0)
    chosen = choose(layout, TABLE, Options(column))
    direction = [variables[index] for index in chosen.direction]
    speed = None if chosen.speed is None else variables[chosen.speed]
    speed = speed if speed and dataset[speed].dims == dataset[direction[0]].dims else None
    towards = is_towards(shown[chosen.direction[0]])
    used = [*direction, speed] if speed else direction
    return Grid(dataset[used], dim, direction, speed, towards)


def open_grid(
    source: xarray.Dataset | str | os.PathLike[str],
    column: str | None = None,
    dim: str | None = None,
) -> Grid:
    """From a Dataset or a NetCDF file's path. `column` is a variable, or two as "u,v"."""
    if not isinstance(source, str | os.PathLike):
        return _grid_of(source, column, dim)
    try:
        if not os.path.isfile(source):
            raise DataError("there is no such file")
        with open_netcdf(source) as dataset:
            grid = _grid_of(dataset, column, dim)
            # Read later, a coordinate would open the file again and leave it so.
            for coordinate in grid.dataset.coords.values():
                if grid.dim not in coordinate.dims:
                    coordinate.variable.load()
    except DataError as error:
        raise DataError(f"{display_name(source)}: {error}") from None
    return replace(grid, path=os.path.abspath(source))
