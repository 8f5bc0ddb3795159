"""The directions in a Dataset of many points, which are worked out a block at a time."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.io._binary import column_names, open_netcdf, time_dimension
from circjax.io._columns import choose
from circjax.io._options import Options
from circjax.io.formats.publishers import TABLE
from circjax.io.tables import Layout, angle_unit, display_name, is_towards


@dataclass(frozen=True)
class Grid:
    """`dataset` holds a direction and perhaps its speed, or else the two components."""

    dataset: Any
    dim: str
    direction: list[str]
    speed: str | None
    towards: bool

    def radians(self, loaded: Any) -> Any:
        """The DataArray of directions in a loaded part. A calm has none, and is NaN."""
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


def open_grid(source: Any, column: str | None = None, dim: str | None = None) -> Grid:
    """From a Dataset or a NetCDF file's path. `column` is a variable, or two as "u,v"."""
    is_path = isinstance(source, str | os.PathLike)
    try:
        if is_path and not os.path.isfile(source):
            raise DataError("there is no such file")
        dataset = open_netcdf(source) if is_path else source
        dim = str(dim) if dim in dataset.sizes else time_dimension(dataset)
        titles = {k: v for k, v in column_names(dataset, column).items() if dim in dataset[k].dims}
        variables, shown = list(titles), list(titles.values())
        layout = Layout(",", shown, True, [""] * len(shown), [], [["1"] * len(shown)], 0)
        chosen = choose(layout, TABLE, Options(column))
    except DataError as error:
        raise DataError(f"{display_name(source)}: {error}" if is_path else str(error)) from None
    direction = [variables[index] for index in chosen.direction]
    speed = None if chosen.speed is None else variables[chosen.speed]
    speed = speed if speed and dataset[speed].dims == dataset[direction[0]].dims else None
    towards = is_towards(shown[chosen.direction[0]])
    return Grid(dataset[direction + [speed] * bool(speed)], dim, direction, speed, towards)
