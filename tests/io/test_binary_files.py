"""NetCDF and Parquet, as xarray and pandas write them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from circjax import DataError, read
from circjax.io.internal import open_grid
from circjax.io.tables import _source

TIMES = pd.date_range("2020-01-01", periods=4, freq="h")
DEGREES, SPEEDS = [10.0, np.nan, 200, 350], [3.0, 2, 0, 4]


def point(standard_name="wind_from_direction"):
    attributes = {"standard_name": standard_name, "units": "degree"}
    speed = {"standard_name": "wind_speed", "units": "m s-1"}
    variables = {"a": ("time", DEGREES, attributes), "b": ("time", SPEEDS, speed)}
    return xr.Dataset(variables, {"time": TIMES})


def save(kind, path):
    if kind == "parquet":
        pd.DataFrame({"wind_dir": DEGREES, "speed (m/s)": SPEEDS}, TIMES).to_parquet(path)
    else:
        point().to_netcdf(path, engine=kind)
    return path


@pytest.mark.parametrize("kind", ["parquet", "scipy", "h5netcdf"])
def test_a_point_series_is_a_record_and_damage_is_named(kind, tmp_path, monkeypatch):
    path = save(kind, tmp_path / "file")
    record = read(path)
    np.testing.assert_allclose(np.degrees(record.angles), [10, 350])
    assert (record.calm, record.missing, record.speed_unit) == (1, 1, "m/s")
    assert list(record.times) == list(TIMES[[0, 3]]) and list(record.speeds) == [3, 4]
    with monkeypatch.context() as patch, pytest.raises(DataError, match="limit of 3 rows"):
        patch.setattr(_source, "MAX_LINES", 3)
        read(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(DataError, match="damaged or cut-short"):
        read(path)


def test_components_and_directions_towards(tmp_path):
    dims, ones = ("valid_time", "latitude", "longitude"), np.ones((4, 1, 1))
    era5 = xr.Dataset({"u10": (dims, 3 * ones), "v10": (dims, -4 * ones)}, {"valid_time": TIMES})
    era5.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    np.testing.assert_allclose(np.degrees(read(tmp_path / "a.nc").angles), 323.130102354156)
    point("wind_to_direction").to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    with pytest.warns(UserWarning, match="turned by 180"):
        np.testing.assert_allclose(np.degrees(read(tmp_path / "b.nc").angles), [190, 170])
    era5.isel(latitude=[0, 0], longitude=[0, 0]).to_netcdf(tmp_path / "c.nc", engine="h5netcdf")
    with pytest.raises(DataError, match="circjax grid"):
        read(tmp_path / "c.nc")


def test_a_variable_whose_name_is_not_text_is_passed_by():
    assert open_grid(point().assign({7: ("time", SPEEDS)})).direction == ["a"]
