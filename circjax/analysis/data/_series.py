"""Many series in one container, which is read a block at a time."""

from __future__ import annotations

import math
import os
import re
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.records import Record, by_subject

if TYPE_CHECKING:
    import xarray

    from circjax.io.internal import Grid

_SLAB, _MOST_POINTS = 2**22, 2_000_000
_OWN_DIMENSIONS = "size", "component"  # of the results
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
    # For each kind of warning, the points of the grid that got it, and its first wording.
    _doubts: dict[str, tuple[set[int], str]] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_slab": {}}

    @classmethod
    def of(cls, series: Any, dim: str, column: str | None = None) -> ManySeries:
        """From a 2-D array, a list, a dict, a DataFrame, a DataArray, a grid or a record."""
        from circjax.io.internal import Grid, open_grid  # one sample needs no readers

        grid = None
        if isinstance(series, Grid | str | os.PathLike) or hasattr(series, "data_vars"):
            grid = series if isinstance(series, Grid) else open_grid(series, column, dim)
            series, dim = grid.template, grid.dim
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
            if (points := series.size // max(series.sizes[dim], 1)) > _MOST_POINTS:
                raise DataError(f"{points:,} series are over the limit of {_MOST_POINTS:,}")
            if not series.sizes[dim]:
                raise DataError(f"the series have no rows: their dimension {dim!r} is empty")
            taken = [name for name in _OWN_DIMENSIONS if name in (*series.dims, *series.coords)]
            shown = series.rename({name: f"{name}_" for name in taken if name != dim})
            labels = {name: shown[name].values for name in shown.dims if name != dim}
            coords = {k: v.variable.load() for k, v in shown.coords.items() if dim not in v.dims}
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
        if clash := [name for name in self.labels if name in variables]:
            raise DataError(f"the dimension {clash[0]!r} has the name of a result: rename it")
        # NumPy would make a list of tuples a matrix.
        labels = {
            name: np.fromiter(v, object) if any(isinstance(one, tuple) for one in v) else v
            for name, v in self.labels.items()
        }
        coords = {f"{k}_" if k in variables else k: v for k, v in self.coords.items()}
        attrs = {k: v for k, v in self._read().items() if v}
        return xarray.Dataset(variables, {**labels, **coords, **own}, attrs)

    def _read(self) -> dict[str, Any]:
        return {"column": self.grid.column, **self.grid.reading._asdict()} if self.grid else {}

    @property
    def origin(self) -> str | None:
        """Which variables a grid's directions are from, and how they were understood."""
        grid = self.grid
        return None if grid is None else f"column {grid.column}, {grid.reading.sentence(True)}"

    def listed(self, failed: Mapping[int, str]) -> dict[str, object]:
        """The names and the failures, for JSON."""
        data = {"data": self._read() | {"warnings": self._warnings()}} if self.grid else {}
        return data | {
            "names": [name if isinstance(name, int | float) else str(name) for name in self.names],
            "failed": [{"index": index, "reason": reason} for index, reason in failed.items()],
        }

    def _warnings(self) -> list[str]:
        return [
            f"In {len(points):,} of {len(self):,} series, such as {text}."
            for points, text in self._doubts.values()
        ]

    def failures(self, failed: Mapping[int, str]) -> list[str]:
        """A sentence on them, if there are any, after one on each kind of doubt in reading."""
        return self._warnings() + [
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

    def _series(self, index: int) -> xarray.DataArray | Record:
        """Files are laid out by time, so a pass over one brings in as many points as it can."""
        place, slab = np.unravel_index(index, self.shape), self._slab
        room, cuts = max(_SLAB // self.source.sizes[self.dim], 1), {}
        dims = [name for name in self.source.dims if name != self.dim]
        for name, at, size in reversed(list(zip(dims, place, self.shape, strict=True))):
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
        within = {name: at - cuts[name].start for name, at in zip(dims, place, strict=True)}
        if self.grid:
            # A file of one place has been given a dimension here that its variables lack.
            own = (at for name, at in within.items() if name in self.grid.template.dims)
            return self._noted(slab["loaded"](tuple(own)), index)
        series = slab["loaded"].isel(within, drop=True).copy()
        return (
            series
            if self.dim in series.indexes or self.dim not in series.coords
            else series.set_xindex(self.dim)
        )

    def _noted(self, record: Record, index: int) -> Record:
        """Thousands of points may share a warning, so each kind is given once, with a count."""
        cleaned = [f"{record.flagged:,} rows of a stuck or iced instrument were set aside"]
        for text in (*record.warnings, *cleaned * bool(record.flagged)):
            kind = " ".join(re.findall("[a-z]{3,}", re.sub(r"^rows? [^:]*:", "", text))[:4])
            points, _ = self._doubts.setdefault(kind, (set(), f"{self.name(index)}: {text}"))
            points.add(index)
        return record
