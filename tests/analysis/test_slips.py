"""Input that a newcomer may well give: it works, warns, or names its fault."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import REFERENCE, STEP, dependent_winds, rounded

import circjax
from circjax import DataError, DataWarning
from circjax.analysis.data._sample import as_sample
from circjax.analysis.data._unit_rows import doubt_columns

pytestmark = pytest.mark.filterwarnings("error::circjax.DataWarning")
FIT = circjax.load(REFERENCE / "formats" / "fit-1-mixture.json")
VANES = np.stack([record.angles for record in circjax.datasets.mast()], axis=1)


def hourly(zone=None):
    index = pd.date_range("2020-01-01", periods=24 * 60, freq="h", tz=zone)
    return pd.Series(np.arange(len(index)) % 36 * STEP, index)


@pytest.mark.parametrize("points", [270, np.arange(0, 360, 22.5), np.linspace(0, 360, 100)])
def test_a_fit_warns_of_points_in_degrees(points):
    for method in (FIT.cdf, FIT.pdf):
        with pytest.warns(DataWarning, match="degrees") as caught:
            method(points)
        assert [w.filename for w in caught] == [__file__]


def test_many_turns_are_still_angles():
    turns = np.array([-3, 0, 12, 50])
    assert FIT.cdf(1 + 2 * np.pi * turns) == pytest.approx(FIT.cdf(1.0) + turns)
    for points in (1 + 100 * np.pi, np.arange(-10, 11), 1000.0, np.linspace(0, 100, 77)):
        assert FIT.pdf(points) == pytest.approx(FIT.pdf(points % (2 * np.pi)))
    assert FIT.pdf([]).size == 0


def test_observations_in_degrees_warn_once():
    for call in (circjax.describe, circjax.Record.from_angles):
        with pytest.warns(DataWarning, match="degrees") as caught:
            call(np.arange(0.0, 360, 10))
        assert [w.filename for w in caught] == [__file__]
    with pytest.raises(DataWarning, match="degrees"):
        circjax.fit_lfrm([[100, 110], [200, 205]], [[101, 112], [203, 204]])


def test_vanes_are_not_taken_for_vectors_in_silence():
    named = pd.DataFrame(VANES[:10], columns=["Dir78mS", "Dir58mS"])
    for table in (named, VANES, np.degrees(VANES), np.degrees(VANES[:, [0, 1, 1]])):
        with pytest.raises(DataWarning, match="look like directions"):
            circjax.fit_mixture(table, 2)
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        doubt_columns(rng.random((99, 2)), ["dir_x", "dir_y"])
        doubt_columns(rng.normal(size=(99, 2)) * 120, [])
        doubt_columns(rng.poisson(3, (99, 3)), [])
    assert not caught


def test_a_series_is_split_cut_and_filled():
    series = hourly()
    months = circjax.split(series, "month")
    assert {name: part.used for name, part in months.items()} == {"Jan": 744, "Feb": 696}
    assert months["Feb"].resolution == pytest.approx(STEP)
    assert circjax.between(series, "2020-02").angles == pytest.approx(series["2020-02":].values)
    series.iloc[5] = np.nan
    filled = circjax.impute(series)
    assert filled.imputed == 1 and filled.angles[5] == series.iloc[4]


def test_bounds_with_a_time_zone():
    series, start = hourly("Asia/Tokyo"), pd.Timestamp("2020-02-01", tz="UTC")
    assert circjax.between(series, start).used == (series.index >= start).sum()
    for bound in (start, "2020-02-01T00:00+09:00", "2020-02-01T00Z", "2020-02-01 03:00-0500"):
        with pytest.raises(DataError, match="has a time zone"):
            circjax.between(hourly(), end=bound)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: circjax.read(hourly().to_frame("direction")), "not DataFrame.*describe"),
        (lambda: circjax.fit_nnts(np.eye(3), 1), r"one-dimensional.*use compare"),
        (lambda: circjax.split([1.0, 2.0], "month"), "DatetimeIndex"),
        (lambda: circjax.split(hourly(), ["month"]), "by must be"),
        (lambda: circjax.compare_groups([hourly()]), "dict"),
        (lambda: circjax.describe(pd.Series(["up", "down"])), "cannot be read"),
        (lambda: circjax.report(FIT, "unwritten.html"), "compare"),
    ],
)
def test_the_message_names_the_cause(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_the_summaries_of_a_fitted_sample_take_angles_as_recorded():
    # The compass points, written short: 23 for 22.5.
    theta = np.radians(np.repeat(np.ceil(np.arange(8) * 22.5), 20))
    sample = as_sample(theta)
    assert np.degrees(sample.angles[1]) == pytest.approx(22.5)
    for data in (theta, sample):
        assert circjax.describe(data).mean == pytest.approx(stats.circmean(theta), abs=1e-12)


def test_the_adjusted_statistic_takes_the_dependence_out():
    theta = dependent_winds(np.random.default_rng(0))
    rayleigh, kuiper = circjax.rayleigh_test(theta), circjax.kuiper_test(theta)
    assert 100 < rayleigh.effective_rows < 600
    shrunk = kuiper.statistic * np.sqrt(kuiper.effective_rows / len(theta))
    assert kuiper.adjusted_statistic == pytest.approx(shrunk)
    assert f"adjusted to {kuiper.adjusted_statistic:.4f} on" in str(kuiper)
    nnts = circjax.nnts_uniformity_test(rounded(theta), 1)
    assert nnts.effective_rows == pytest.approx(rayleigh.effective_rows, rel=0.05)
    means = circjax.watson_williams_test([theta[:4000], theta[4000:]])
    assert means.p_value == pytest.approx(stats.chi2.sf(means.adjusted_statistic, 1), abs=0.02)
    assert circjax.rayleigh_test(theta, independent=True).effective_rows is None
