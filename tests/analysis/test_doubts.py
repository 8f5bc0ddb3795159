"""Input that is probably not what it is taken for, and masks on any argument."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import TWO_PI

import circjax
from circjax import DataWarning, Record, bayes, describe

THREE, MIDDLE = np.radians([350, 170, 20]), [False, True, False]


@pytest.fixture
def rng():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield np.random.default_rng(0)


def test_columns_of_angles_are_not_coordinates(rng):
    pairs = rng.vonmises(np.radians([297, 320]), 20, (200, 2)) % TWO_PI
    phases = rng.uniform(0, TWO_PI, (996, 30))
    signed = pd.DataFrame(rng.vonmises([-1.1, -0.7], 20, (200, 2)), columns=["phi", "psi"])
    for call, table in [
        (describe, pairs),
        (describe, pairs.tolist()),
        (describe, signed),
        (circjax.rayleigh_test, phases),
        (circjax.rayleigh_test, phases - np.pi),
        (circjax.rayleigh_test, np.degrees(phases)),
    ]:
        with pytest.warns(DataWarning, match="look like directions.*axis="):
            call(table)


def test_real_vectors_raise_no_doubt(rng):
    normal = rng.normal(size=(500, 30))
    for table in (
        normal,
        normal.clip(0) * 1.5,
        normal / np.linalg.norm(normal, axis=1, keepdims=True),
        rng.poisson(1.5, (500, 30)),
        rng.normal([3, -2], 4, (500, 2)),
        rng.random((500, 30)),
    ):
        assert describe(table).n == len(table)


def test_fractions_of_a_day(station_files, rng):
    table = pd.read_csv(station_files / "models" / "kerinci.csv")
    for species in table.species.unique():
        times = table.time[table.species == species].values
        if species == "tiger":
            with pytest.warns(DataWarning, match='units="turns"'):
                describe(times)
        mean = describe(Record.from_angles(times, units="turns")).mean
        assert mean == pytest.approx(np.angle(np.exp(TWO_PI * 1j * times).sum()) % TWO_PI)
    assert describe(rng.vonmises(0.5, 100, 200)).mean == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("stray", [999, -9999, 725])
def test_a_stray_value_does_not_hide_degrees(rng, stray):
    with pytest.warns(DataWarning) as caught:
        describe(np.r_[rng.uniform(0, 360, 500), stray])
    text = " ".join(str(warning.message) for warning in caught)
    assert "look like degrees" in text and ("code for a missing" in text) == (stray != 725)


def test_degrees_in_a_covariate_or_an_offset(rng):
    other, x = rng.uniform(0, TWO_PI, 100), rng.normal(size=100)
    theta = rng.vonmises(other, 10)
    with pytest.warns(DataWarning, match="look like degrees"):
        circjax.regress(theta, {"a": np.degrees(other)}, angles=["a"])
    with pytest.warns(DataWarning, match="look like degrees"):
        circjax.regress(theta, x, offset=np.degrees(other))
    fit = circjax.regress(theta, x, offset=other)
    assert fit.kappa == pytest.approx(10, rel=0.3)
    with pytest.warns(DataWarning, match="look like degrees"):
        fit.predict(x, offset=np.degrees(other).round())


@pytest.mark.parametrize(
    "weights",
    [
        np.ma.array([1.0, 5.0, 1.0], mask=MIDDLE),
        pd.Series([1, None, 1], dtype="Float64"),
        pl.Series([1.0, None, 1.0]),
    ],
)
def test_a_masked_weight_leaves_its_row_out(weights):
    for data in (THREE, Record.from_angles(THREE)):
        found = describe(data, weights=weights)
        assert np.degrees(found.mean) == pytest.approx(5) and found.data.missing == 1
    assert np.degrees(describe(THREE[None], axis=1, weights=weights).mean) == pytest.approx([5])


def test_masked_draws_and_the_weights_of_vectors():
    found = bayes.summarise_angles(np.ma.array(THREE, mask=MIDDLE))
    assert np.degrees(found["mean"]) == pytest.approx(5)
    x = np.c_[np.cos(THREE), np.sin(THREE), np.zeros(3)]
    with pytest.warns(DataWarning, match="masked weight"):
        mean = describe(x, weights=np.ma.array([1.0, 5.0, 1.0], mask=MIDDLE)).mean
    assert np.degrees(np.arctan2(mean[1], mean[0])) == pytest.approx(5)
