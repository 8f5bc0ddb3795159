import io
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    LAWS,
    STEP,
    TWO_PI,
    arc,
    dependent_winds,
    hourly_winds,
    reference,
    rounded,
    two_winds,
)

import circjax
from circjax import DataError, DataWarning, Record, special
from circjax._shared.compute import enable_x64

R = reference("r-circular")


@pytest.mark.parametrize("expected", R["samples"])
def test_summaries_and_statistics_agree_with_r(expected):
    theta = np.radians(expected["degrees"])
    found = vars(circjax.describe(theta)) | {
        "kuiper": circjax.kuiper_test(theta).statistic,
        "watson": circjax.watson_test(theta).statistic,
    }
    for name in expected.keys() - {"degrees", "rayleigh_p"}:
        assert found[name] == pytest.approx(expected[name], rel=1e-9), name
    # R's p-value is a series, which holds only away from the far tail.
    assert circjax.rayleigh_test(theta).p_value == pytest.approx(expected["rayleigh_p"], abs=1e-4)


def test_watson_williams_is_rs_but_for_the_kappa_of_its_correction():
    groups = [np.radians(sample["degrees"]) for sample in R["samples"]]

    def correction(length):
        return 1 + 3 / 8 / float(special.inverse_bessel_ratio(length, method="fisher"))

    sums, rows = np.array([np.exp(1j * g).sum() for g in groups[:3]]), sum(map(len, groups[:3]))
    with enable_x64(True):
        change = correction(np.abs(sums).sum() / rows) / correction(abs(sums.sum()) / rows)
    result = circjax.watson_williams_test(groups[:3])
    assert result.statistic == pytest.approx(R["watson_williams"][0] * change, rel=1e-9)
    assert result.p_value == pytest.approx(stats.f.sf(result.statistic, 2, rows - 3))
    with pytest.warns(DataWarning, match="differ in concentration"):
        circjax.watson_williams_test(groups)


@pytest.mark.parametrize("turn", [179, 180])
def test_watson_williams_on_opposite_groups(turn):
    first = np.radians([10, 20, 25, 30, 35, 40, 50])
    result = circjax.watson_williams_test([first, first + np.radians(turn)])
    assert result.p_value == pytest.approx(3e-11, rel=0.1, abs=0)
    long = hourly_winds(np.random.default_rng(0), LAWS[0])
    found = circjax.watson_williams_test([long, long + np.radians(turn)])
    assert found.p_value < 1e-9


def test_a_median_is_a_direction_of_least_distance():
    assert round(np.degrees(circjax.describe(np.radians([20, 80, 230])).median)) in (20, 80)
    rng = np.random.default_rng(0)
    for _ in range(300):
        theta = rounded(uniform(rng, rng.integers(3, 9)))
        median = circjax.describe(theta).median
        least = arc(theta[:, None], theta).sum(0).min()
        assert np.isnan(median) or arc(theta, median).sum() == pytest.approx(least)


def test_summaries_of_awkward_samples():
    assert np.degrees(circjax.describe(np.radians([350, np.nan, 20])).mean) == pytest.approx(5)
    grid = circjax.describe(np.arange(36) * STEP).to_dict()
    assert [grid["summary"][k] for k in ("mean_deg", "std_deg", "median_deg", "resultant")] == [
        None
    ] * 3 + [0]
    assert_allclose(grid["sectors"], 1 / 16)
    same = circjax.describe([2.0] * 5)
    assert (same.mean, same.median, same.std, same.kappa) == (2, 2, 0, np.inf)


def test_percentiles_and_weights():
    rng = np.random.default_rng(0)
    theta, counts = rng.uniform(0, TWO_PI, 40), rng.integers(0, 4, 40)
    weighted = circjax.describe(theta, weights=counts)
    repeated = circjax.describe(theta.repeat(counts))
    assert list(weighted.percentiles.values()) == pytest.approx(
        np.percentile(theta.repeat(counts), [25, 50, 75], method="weibull")
    )
    assert (weighted.mean, weighted.median) == pytest.approx((repeated.mean, repeated.median))
    assert arc(circjax.describe(3 - theta, weights=counts).median, 3 - weighted.median) < 1e-12


def uniform(rng, n=60):
    return rng.uniform(0, TWO_PI, n)


def von_mises(rng, resolution=0.0):
    theta = rng.vonmises(1, 2, 200)
    return circjax.fit_family(
        rounded(theta, resolution) if resolution else theta, resolution=resolution
    )


QUICK = {"simulations": 99}
NULLS = {
    "rayleigh": lambda rng, _: circjax.rayleigh_test(rounded(uniform(rng, 20))),
    "rayleigh, dependent": lambda rng, _: circjax.rayleigh_test(
        np.cumsum(rng.normal(0, 0.6, 2000)) % TWO_PI
    ),
    "kuiper": lambda rng, _: circjax.kuiper_test(uniform(rng)),
    "watson": lambda rng, _: circjax.watson_test(uniform(rng)),
    "kuiper, rounded": lambda rng, s: circjax.kuiper_test(
        rounded(uniform(rng, 2000), np.pi / 4), **QUICK, seed=s
    ),
    "watson, rounded": lambda rng, s: circjax.watson_test(
        rounded(uniform(rng, 2000)), **QUICK, seed=s
    ),
    "kuiper, class midpoints": lambda rng, s: circjax.kuiper_test(
        rounded(uniform(rng, 105), np.pi / 6) + np.pi / 12, **QUICK, seed=s
    ),
    "watson-williams, dispersed": lambda rng, _: circjax.watson_williams_test(
        [rng.vonmises(0, kappa, n) for kappa, n in [(0.7, 200), (1, 100), (5, 40)]]
    ),
    "kuiper, fitted": lambda rng, s: circjax.kuiper_test(von_mises(rng), **QUICK, seed=s),
    "watson, fitted, rounded": lambda rng, s: circjax.watson_test(
        von_mises(rng, STEP), **QUICK, seed=s
    ),
    "watson-williams": lambda rng, _: circjax.watson_williams_test(
        [rng.vonmises(0, 4, n) for n in (20, 30, 40)]
    ),
    "nnts": lambda rng, _: circjax.nnts_uniformity_test(rounded(uniform(rng, 500))),
    "nnts, few rows": lambda rng, _: circjax.nnts_uniformity_test(uniform(rng, 15), resolution=0),
    "indicator": lambda rng, s: circjax.indicator_test(*[von_mises(rng)] * 2, seed=s),
}


@pytest.mark.parametrize("name", NULLS)
def test_p_values_hold_their_level(name):
    rng = np.random.default_rng(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        p = np.array([NULLS[name](rng, seed).p_value for seed in range(300)])
    # Three standard errors either side.
    assert 0.012 < np.mean(p <= 0.05) < 0.088 and 0.41 < np.mean(p <= 0.5) < 0.59


def test_the_tests_have_power():
    theta = rounded(two_winds(np.random.default_rng(2), 300, locs=(1, 1 + np.pi), weight=0.5))
    assert circjax.nnts_uniformity_test(theta).p_value < 1e-9
    for test in (circjax.kuiper_test, circjax.watson_test):
        assert test(circjax.fit_family(theta)).p_value < 0.001
        assert test(circjax.fit_mixture(theta, 2)).p_value > 0.01
    assert (
        "serially dependent"
        in circjax.rayleigh_test(dependent_winds(np.random.default_rng(0))).notes[0]
    )


def test_a_saved_fit_is_tested_with_its_serial_dependence(tmp_path):
    fit = circjax.fit_mixture(rounded(dependent_winds(np.random.default_rng(0))), 2)
    fit.save(tmp_path / "fit.json")
    loaded = circjax.watson_test(circjax.load(tmp_path / "fit.json"))
    assert loaded.to_dict() == circjax.watson_test(fit).to_dict()
    # The model is the true one, which only a test that takes the rows as independent rejects.
    assert circjax.watson_test(fit, independent=True).p_value < 0.01 < loaded.p_value


@pytest.fixture
def two_years():
    times = np.arange("2019-01-01", "2021-01-01", dtype="datetime64[h]")
    return Record.from_angles(np.arange(len(times)) % 36 * STEP, times)


def test_groups_account_for_every_row(two_years):
    days = {name: part.rows / 24 for name, part in circjax.split(two_years, "monsoon").items()}
    assert days == {"northeast monsoon": 303, "southwest monsoon": 306, "(other)": 122}
    for by, count in [
        ("season", 4),
        ("month", 12),
        ("year", 2),
        ("hour", 24),
        ({"wet": [12, 1]}, 2),
    ]:
        parts = circjax.split(two_years, by).values()
        assert (len(parts), sum(part.rows for part in parts)) == (count, two_years.rows)
    assert circjax.between(two_years, "2020", "2020-02").rows == 60 * 24
    with pytest.raises(DataError, match="no row"):
        circjax.between(two_years, "2022")
    with pytest.raises(DataError, match="not a date"):
        circjax.between(two_years, end="20190321")
    with pytest.raises(DataError, match="no times"):
        circjax.split(Record.from_angles([1.0]), "month")


def test_rows_labelled_other_join_those_without_a_label():
    text = io.StringIO("direction,site\n10,a\n20,(other)\n30,\n")
    parts = circjax.split(circjax.read(text, label_column="site"), "label")
    assert {name: part.rows for name, part in parts.items()} == {"a": 1, "(other)": 2}


def test_imputation_mirrors_the_neighbours_and_is_reported():
    gap = np.nan
    record = Record.from_angles(
        [gap, 1, 2, 3, gap, gap, gap, gap, 4, 5, 6, gap], speeds=[1] * 10 + [0, 1]
    )
    filled = circjax.impute(record)
    assert list(filled.angles) == [1, 1, 2, 3, 3, 2, 5, 4, 4, 5, 5]
    assert [filled.to_dict()[k] for k in ("used", "calm", "missing", "imputed")] == [11, 1, 0, 6]
