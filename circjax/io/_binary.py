"""Parquet and NetCDF. Their libraries open them, and a table's rules then choose the columns."""

from __future__ import annotations

import contextlib
import io
import math
import os
import re
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.io.tables import check_size, names

if TYPE_CHECKING:
    import xarray

_NETCDF, _HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"
_STANDARD_NAMES = re.compile(r"wind_(from|to)_direction|wind_speed|(east|north)ward_wind")
_MOST_LEVELS = 32


def binary_format(start: bytes) -> str | None:
    """Which of the two a file is, if either, from its first bytes."""
    return (
        "parquet"
        if start.startswith(b"PAR1")
        else "netcdf"
        if start.startswith((*_NETCDF, _HDF5))
        else None
    )


@contextlib.contextmanager
def opening(kind: str) -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except ImportError as error:
        raise DataError(
            f"reading {kind} needs {error.name}: install circjax with its [parquet] extra"
        ) from None
    except Exception as error:  # these libraries pass on whatever their parsers raise
        raise DataError(f"it is a damaged or cut-short {kind} file ({str(error)[:200]})") from None


def parquet_text(data: bytes) -> bytes:
    """The file's flat columns as CSV. Its size is checked before anything is unpacked."""
    with opening("Parquet"):
        import pyarrow as pa
        from pyarrow import csv, parquet

        file = parquet.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        cells = file.metadata.num_rows * file.metadata.num_columns
        check_size(max(sum(g.total_byte_size for g in groups), 4 * cells), file.metadata.num_rows)
        flat = [
            f.name
            for f in file.schema_arrow
            if not (pa.types.is_nested(f.type) or pa.types.is_binary(f.type))
        ]
        out = io.BytesIO()
        for batch in file.iter_batches(2**14, columns=flat):
            csv.write_csv(batch, out, csv.WriteOptions(include_header=not out.tell()))
            check_size(out.tell())
        # An empty cell of a lone column must not pass for a blank line.
        return re.sub(rb"(?m)^(?=\n)", b'""', out.getvalue()) if len(flat) == 1 else out.getvalue()


def open_netcdf(source: bytes | str | os.PathLike[str]) -> xarray.Dataset:
    """The Dataset, with none of its variables read yet. The caller closes it."""
    import xarray

    with opening("NetCDF"):
        if isinstance(source, bytes):
            start, opened = source[:4], io.BytesIO(source)
        else:
            with open(source, "rb") as file:
                start, opened = file.read(4), source  # type: ignore[assignment]
        if binary_format(start) != "netcdf" or start == _NETCDF[2]:
            raise DataError("it is not NetCDF of the classic, 64-bit offset or NetCDF-4 kind")
        options = (
            {"engine": "h5netcdf", "phony_dims": "sort"} if start == _HDF5 else {"engine": "scipy"}
        )
        dataset = xarray.open_dataset(opened, cache=False, create_default_indexes=False, **options)  # type: ignore[arg-type]
        try:
            check_size(0, max(dataset.sizes.values(), default=0))
        except DataError:
            dataset.close()
            raise
        return dataset


def time_dimension(dataset: Any) -> str:
    """The dimension along which a dataset's series run."""
    dims = [dim for dim in dataset.sizes if any(dim in v.dims for v in dataset.data_vars.values())]
    timed = [v.dims[0] for v in dataset.variables.values() if v.ndim == 1 and v.dtype.kind == "M"]
    named = [dim for dim in dims if names.is_stamp(str(dim))]
    found = dims if len(dims) == 1 else [dim for dim in timed + named if dim in dims]
    if not found:
        raise DataError(f"none of its dimensions ({', '.join(map(str, dims))}) is a time")
    return max(found, key=dataset.sizes.get)


def column_names(dataset: xarray.Dataset, wanted: object) -> dict[Hashable, str]:
    """Each variable's name as a table's column: the CF standard name, unless it is asked for."""
    asked, standard = names.key(str(wanted or "")), {}
    for name, variable in dataset.data_vars.items():
        given = str(variable.attrs.get("standard_name"))
        standard[name] = given if _STANDARD_NAMES.fullmatch(given) else str(name)
    found = {}
    for name, given in standard.items():
        if list(standard.values()).count(given) > 1 or names.key(str(name)) in asked:
            # The brackets keep "to" in sight of the rule that turns such a direction.
            given = given if given == str(name) else f"{name} [{given}]"
        unit = dataset[name].attrs.get("units")
        found[name] = f"{given} ({str(unit).replace('**', '')})" if unit else given
    return found


def netcdf_text(data: bytes, wanted: object, subject: object = None) -> bytes:
    """A point's series as CSV. A mast's levels become columns."""
    import pandas as pd

    with open_netcdf(data) as dataset, opening("NetCDF"):
        dim = time_dimension(dataset)
        dataset = dataset.squeeze(
            [d for d, size in dataset.sizes.items() if size == 1 and d != dim], drop=True
        )
        titles, columns = column_names(dataset, wanted), {}
        series = {name: v for name, v in dataset.data_vars.items() if dim in v.dims}
        kept = {
            name: v
            for name, v in series.items()
            if v.ndim == 1
            or (
                v.ndim == 2
                and v.size <= _MOST_LEVELS * v.sizes[dim]
                and re.search("height|lev|alt|^z", str(v.dims))
            )
        }
        if any(v.ndim > 1 for v in series.values()) and not any(
            v.dtype.kind == "f" for v in kept.values()
        ):
            shape = " × ".join(f"{size:,} {d}" for d, size in dataset.sizes.items())
            raise DataError(
                f"it is a grid ({shape}), not one series: use `circjax grid`, or fit_many in Python"
            )
        check_size(16 * sum(math.prod(v.shape) for v in kept.values()), dataset.sizes[dim])
        for name, variable in dataset.coords.items():
            if variable.dims == (dim,) and (variable.dtype.kind == "M" or name in (dim, subject)):
                timed = variable.dtype.kind in "MO" and name != subject
                columns["time" if timed else str(name)] = variable.values
        for name, variable in kept.items():
            if variable.ndim == 1:
                columns[titles[name]] = variable.values
                continue
            variable = variable.transpose(..., dim)
            for level, values in zip(
                variable[variable.dims[0]].values, variable.values, strict=True
            ):
                first, _, rest = titles[name].partition(" ")
                columns[f"{first}_{np.round(level, 2):g}m {rest}".strip()] = values
        return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n").encode()
