"""Angles, weights, times and vectors in the containers of other libraries."""

import astropy.units as u
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import circjax
from circjax import DataError, DataWarning, Record, describe

DEGREES = np.array([350.0, 10, 20])
THETA, UNITS = np.radians(DEGREES), pint.UnitRegistry()
WITH_NULL = [*THETA, None]
CONTAINERS = {
    "xarray": lambda: xr.DataArray(THETA),
    "xarray with a unit": lambda: xr.DataArray(DEGREES, attrs={"units": "degrees"}),
    "polars": lambda: pl.Series(WITH_NULL),
    "arrow": lambda: pa.array(WITH_NULL),
    "chunked arrow": lambda: pa.chunked_array([WITH_NULL[:2], WITH_NULL[2:]]),
    "nullable pandas": lambda: pd.Series(WITH_NULL, dtype="Float64"),
    "jax": lambda: jnp.asarray(THETA),
    "masked": lambda: np.ma.masked_equal([*THETA, -9999], -9999),
    "astropy": lambda: DEGREES * u.deg,
    "a list of quantities": lambda: [d * u.deg for d in DEGREES],
    "pint": lambda: DEGREES * UNITS.degree,
}


def mean(*arguments, **options):
    return np.degrees(describe(*arguments, **options).mean)


@pytest.mark.parametrize("name", CONTAINERS)
def test_angles_and_draws(name):
    assert mean(CONTAINERS[name]()) == pytest.approx(6.705, abs=5e-4)
    fit = circjax.fit_family([0.1, 0.5, 6.0, 0.3], "uniform")
    np.testing.assert_allclose(fit.cdf(CONTAINERS[name]())[:3], DEGREES / 360, rtol=1e-6)


@pytest.mark.parametrize("hold", [xr.DataArray, pl.Series, pa.array, jnp.asarray, np.ma.array])
def test_weights(hold):
    assert mean(np.radians([10, 100]), weights=hold([9.0, 1.0])) == pytest.approx(16.34, abs=5e-3)


def test_labels_and_missing_rows():
    angles, weights = pd.Series(np.radians([10, 100]), ["a", "b"]), pd.Series({"b": 1, "a": 9})
    assert mean(angles, weights=weights) == pytest.approx(16.34, abs=5e-3)
    assert mean(angles.to_xarray(), weights=weights.to_xarray()) == pytest.approx(16.34, abs=5e-3)
    with pytest.raises(DataError, match="lack 'b'"):
        describe(angles, weights=pd.Series({"a": 1, "c": 9}))
    assert mean(np.radians([350, np.nan, 20]), weights=[2, np.nan, 2]) == pytest.approx(5)
    assert mean([10, 25, 40] * u.deg) == pytest.approx(25)


def test_what_is_no_angle_is_refused_or_doubted():
    stamps = pd.to_datetime(["2020-01-01 23:00", "2020-01-05 01:00"])
    for values in (stamps, stamps - stamps[0], pl.Series(stamps.values), pa.array(stamps)):
        with pytest.raises(DataError, match="times or durations"):
            describe(values)
    assert "00:00" in str(describe(Record.from_angles(stamps, units="hours")))
    for values in ([1, 2] * u.m, [1, 2] * UNITS.meter, xr.DataArray([1], attrs={"units": "K"})):
        with pytest.raises(DataError, match="no unit of angle"):
            describe(values)
    with pytest.warns(DataWarning, match="state their own unit"):
        Record.from_angles(xr.DataArray([1, 2], attrs={"units": "rad"}), units="degrees")
    with pytest.warns(DataWarning, match="look like degrees"):
        describe(np.random.default_rng(0).uniform(20, 60, 8760))
    with pytest.warns(DataWarning, match="axial=True"):
        describe(np.random.default_rng(0).uniform(0, np.pi, 200))


def test_times_stay_on_their_own_clock():
    times = pd.date_range("2020-01-01", periods=3, freq="h", tz="Asia/Tokyo")
    for held in (times, pd.Series(times), pl.Series(pd.Series(times)), pa.array(times)):
        assert list(Record.from_angles(THETA, held).times) == list(times.tz_localize(None))


def test_masked_vectors_and_tables_of_vectors():
    x = np.random.default_rng(0).normal(size=(60, 3)) / 5 + [0, 0, 1]
    expected = circjax.fit_mixture(x[10:], 1).kappas
    masked = np.ma.masked_equal(np.where(np.arange(60)[:, None] < 10, -9999, x), -9999)
    with pytest.warns(DataWarning, match="10 rows with a masked"):
        np.testing.assert_allclose(circjax.fit_mixture(masked, 1).kappas, expected)
    table = pd.DataFrame(x[10:], columns=list("xyz"))
    for held in (table, pl.from_pandas(table), pa.table(table), xr.DataArray(table), x[10:] * u.m):
        np.testing.assert_allclose(circjax.fit_mixture(held, 1).kappas, expected)


def test_summaries_along_an_axis_or_a_dimension():
    rng = np.random.default_rng(0)
    theta, weights = rng.vonmises(1, 2, (3, 40)), rng.integers(1, 4, 40)
    expected = np.angle(np.exp(1j * theta) @ weights)
    np.testing.assert_allclose(describe(theta.T, axis=0, weights=weights).mean, expected)
    labelled = xr.DataArray(theta, {"site": list("abc")}, ("site", "time"))
    found = describe(labelled, dim="time", weights=xr.DataArray(weights, dims="time"))
    assert found.mean.sel(site="b") == pytest.approx(expected[1]) and "mean_deg" in str(found)
