"""Many tests at once, against the single test of each series."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import processes
import pytest
import xarray as xr
from scipy import stats

import circjax
from circjax import DataError, DataWarning, Record
from circjax.records import detect_resolution
from circjax.stats import moments, screen, tails

STEP, FEW = np.radians(10), {"simulations": 199}
ONE_SAMPLE = {
    "rayleigh_test": {},
    "v_test": {"direction": 0.4},
    "rao_spacing_test": FEW,
    "hodges_ajne_test": FEW,
    "symmetry_test": FEW,
}
GROUPS = "mardia_watson_wheeler_test", "equal_concentration_test", "common_median_test"


def phases(count=5, rows=60, seed=0):
    return np.random.default_rng(seed).vonmises(0, np.linspace(0, 1, count)[:, None], (count, rows))


def rounded(theta, step=STEP):
    return np.round(theta / step) * step


def agree(many, singles, p=1e-4):
    np.testing.assert_allclose(np.ravel(many.statistic), [s.statistic for s in singles], atol=1e-9)
    np.testing.assert_allclose(np.ravel(many.p_value), [s.p_value for s in singles], rtol=p)
    assert (many.name, many.hypothesis) == (singles[0].name, singles[0].hypothesis)


@pytest.mark.parametrize("name", ONE_SAMPLE)
def test_each_series_gets_its_own_answer(name):
    """Exact, rounded in three ways, short of rows, and dependent, all in one array."""
    theta = phases(12)
    theta[2:6], theta[6] = rounded(theta[2:6]), rounded(theta[6], 3 * STEP)
    theta[7] = rounded(phases(seed=1)[0], STEP / 10)
    theta[4, ::2] = theta[8, 45:] = theta[9, :15] = np.nan
    theta[10] = processes.ar1(np.random.default_rng(1), 60, 0, 0.8).angles
    test, options = getattr(circjax, name), ONE_SAMPLE[name]
    singles = [test(own, **options) for own in theta]
    assert "serially dependent" in str(singles[10])
    agree(many := test(theta, axis=-1, **options), singles)
    assert ("tested together" in str(many)) == (name != "symmetry_test")
    agree(test([own[~np.isnan(own)] for own in theta], axis=-1, **options), singles)


@pytest.mark.parametrize("name", ["kuiper_test", "watson_test"])
def test_rounded_series_share_simulations(name):
    theta, test = phases(6), getattr(circjax, name)
    theta[:5] = rounded(theta[:5]) + 0.03
    many, singles = test(theta, axis=1), [test(own) for own in theta]
    np.testing.assert_allclose(many.statistic, [s.statistic for s in singles], atol=1e-9)
    np.testing.assert_allclose(many.p_value, [s.p_value for s in singles], atol=0.05)
    assert "5 series were tested together" in str(many) and np.isnan(many.p_value_error[5])


@pytest.mark.parametrize("name", ONE_SAMPLE)
def test_weights_are_repeated_rows_and_the_origin_is_nothing(name):
    theta, test, options = phases(4, 30), getattr(circjax, name), ONE_SAMPLE[name]
    weights = np.random.default_rng(2).integers(0, 4, theta.shape)
    repeated = [
        test(t.repeat(w), independent=True, **options) for t, w in zip(theta, weights, strict=True)
    ]
    agree(test(theta, weights=weights, axis=1, **options), repeated)
    common = weights[0] / (2 if name in ("rayleigh_test", "v_test") else 1)
    singles = [test(own, weights=common, **options) for own in theta]
    agree(test(theta.T, weights=common, axis=0, **options), singles)
    turned = options | ({"direction": 2.4} if name == "v_test" else {})
    found = [test(t, axis=1, **o).statistic for t, o in ((theta, options), (theta + 2, turned))]
    np.testing.assert_allclose(*found, atol=1e-9)


def test_two_samples_and_groups():
    a, b, c = phases(5, 55), phases(5, 20, 1)[::-1], phases(5, 12, 2)
    a[2], a[3, :5], b[4] = rounded(a[2], STEP / 100), np.nan, rounded(b[4])
    test = circjax.watson_two_sample_test
    agree(many := test(a, b, axis=1, **FEW), [test(x, y, **FEW) for x, y in zip(a, b, strict=True)])
    assert "tested together" in str(many)
    agree(test(a, b[0], axis=1, **FEW), [test(x, b[0], **FEW) for x in a])
    for name in GROUPS:
        test = getattr(circjax, name)
        for groups in ([a, b], [a, b, c])[: 2 if name == GROUPS[0] else 1]:
            agree(
                test(groups, axis=1, **FEW), [test(own, **FEW) for own in zip(*groups, strict=True)]
            )


def test_the_weights_of_groups_go_by_name():
    a, b = np.random.default_rng(0).vonmises(0, 8, (2, 3, 20))
    weights, test = {"b": np.arange(20) % 3, "a": None}, circjax.watson_williams_test
    singles = [test({"a": x, "b": y}, weights=weights) for x, y in zip(a, b, strict=True)]
    agree(test({"a": a, "b": b}, weights=weights, axis=-1), singles)


def test_correlations_with_their_own_partners_or_a_common_one():
    x, y = phases(3), phases(3, seed=1)
    agree(
        circjax.correlation(x, y, axis=1, **FEW),
        [circjax.correlation(*own, **FEW) for own in zip(x, y, strict=True)],
    )
    agree(
        circjax.linear_correlation(x.T, 50 * y[0], axis=0, **FEW),
        [circjax.linear_correlation(own, 50 * y[0], **FEW) for own in x],
    )


def test_a_grid_keeps_its_coordinates_units_and_times():
    rng = np.random.default_rng(0)
    theta = np.array([processes.ar1(rng, 200, 0.2, m).angles for m in (0, 0, 0, 0, 0.9, 0.9)])
    coords = {"lat": [10, 20], "time": np.arange(200).astype("M8[h]").astype("M8[s]")}
    degrees = np.degrees(rounded(theta)).reshape(2, 3, 200)
    grid = xr.DataArray(degrees, coords, ("lat", "lon", "time"), attrs={"units": "degrees"})
    singles = [circjax.rayleigh_test(own) for own in rounded(theta)]
    # Rows that are out of order are put back in it, so that their dependence still shows.
    for data in (grid.transpose("lat", "time", "lon"), grid.isel(time=rng.permutation(200))):
        agree(many := circjax.rayleigh_test(data, dim="time"), singles)
        assert many.adjusted().dims == ("lat", "lon") and list(many.p_value.lat) == [10, 20]
    other = grid.roll(lon=1)
    found = circjax.correlation(grid, other.T, dim="time", **FEW).statistic[1, 2]
    assert found == circjax.correlation(grid[1, 2], other[1, 2], **FEW).statistic
    with pytest.raises(DataError, match="labels along 'lat' differ"):
        circjax.correlation(grid, grid[::-1], dim="time")


def test_tables_dicts_and_records():
    theta = phases(3)
    singles = list(map(circjax.rayleigh_test, theta))
    named = dict(zip("xyz", theta, strict=True))
    for data, axis in ((named, -1), (pd.DataFrame(named), 0)):
        agree(many := circjax.rayleigh_test(data, axis=axis), singles)
        assert many.names == ("x", "y", "z") and "\nz " in str(many)
    records = [Record.from_angles(own, axial=True, subjects=np.arange(60) // 6) for own in theta]
    agree(circjax.rayleigh_test(records, axis=-1), list(map(circjax.rayleigh_test, records)))


@pytest.mark.filterwarnings("ignore::circjax.DataWarning")
def test_untested_series_are_counted_and_left_out_of_the_adjustment():
    theta = phases(40)
    theta[[0, 7]], theta[3, 1:], theta[5, 2] = np.nan, np.nan, np.inf
    many = circjax.rayleigh_test(theta, axis=1)
    lost = np.isnan(many.p_value)
    assert np.flatnonzero(lost).tolist() == [0, 3, 5, 7] and np.isnan(many.statistic[lost]).all()
    for text in ("36 of 40", "2 series could not be tested", "at least 2 rows", "infinite"):
        assert text in str(many)
    p, holm = many.p_value[~lost], []
    for own in p:
        holm.append(min(1, max(other * np.sum(p >= other) for other in p[p <= own])))
    np.testing.assert_allclose(many.adjusted("holm")[~lost], holm)
    np.testing.assert_allclose(many.adjusted("fdr")[~lost], stats.false_discovery_control(p))
    assert np.isnan(many.adjusted()[lost]).all()
    assert str(pickle.loads(pickle.dumps(many))) == str(many)
    assert json.loads(json.dumps(many.to_dict(), allow_nan=False))["p_holm"][0] is None


def test_a_floor_that_hides_a_discovery_is_named():
    theta = phases(30, 20)
    theta[-1] /= 20
    many = circjax.hodges_ajne_test(theta, axis=1, **FEW)
    with pytest.warns(DataWarning, match="simulations=600"):
        assert many.adjusted("holm").min() > 0.05
    assert "simulations=600" in str(many)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        enough = circjax.hodges_ajne_test(theta, axis=1, simulations=600)
        assert enough.adjusted("holm")[-1] <= 0.05


def test_among_thousands_a_dependent_series_is_still_found():
    theta = np.random.default_rng(0).uniform(-np.pi, np.pi, (2500, 100))
    theta[77] = processes.ar1(np.random.default_rng(0), 100, 0, 0.7).angles
    many = circjax.rayleigh_test(theta, axis=1)
    assert many.p_value[77] == circjax.rayleigh_test(theta[77]).p_value
    assert (
        stats.kstest(many.p_value, "uniform").pvalue > 0.01 and "tested together" in many.notes[-1]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: circjax.rayleigh_test(x, axis=2), "at most 1"),
        (lambda x: circjax.rayleigh_test(x, dim="time"), "needs a DataArray"),
        (lambda x: circjax.rayleigh_test(xr.DataArray(x), dim="time"), "no dimension 'time'"),
        (lambda x: circjax.rayleigh_test(x, axis=1, dim="time"), "not both"),
        (lambda x: circjax.rayleigh_test(x[0], axis=0), "one series"),
        (lambda x: circjax.rayleigh_test(x[:0], axis=1), "no series"),
        (lambda x: circjax.rayleigh_test([x[0], x[1, :9]], axis=0), "needs axis=-1"),
        (lambda x: circjax.rayleigh_test(x, axis=1, weights=[1, 2]), "weights have shape"),
        (lambda x: circjax.rao_spacing_test(x, axis=1, simulations=3), "at least 19"),
        (lambda x: circjax.correlation(x, x[:2], axis=1), "different shapes"),
        (lambda x: circjax.common_median_test(x, axis=1), "list or a dict"),
        (lambda x: circjax.common_median_test([x, x], axis=1, weights=[x]), "one entry"),
        (lambda x: circjax.rayleigh_test(x, axis=1).adjusted("bonferroni"), "'fdr' or 'holm'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(DataError, match=message):
        call(phases(3))


@pytest.mark.parametrize("n", [9, 24, 33, 300, 10**6])
def test_the_table_of_the_rayleigh_tail(n):
    lengths = np.r_[np.linspace(0, 1, 20), np.sqrt(np.linspace(0.01, 8, 20) / n)]
    some = slice(None, None, 3)
    found = tails.rayleigh_of_many(1 - lengths, np.full(40, n))[some]
    exact = [tails.rayleigh(1 - length, n) for length in lengths[some]]
    np.testing.assert_allclose(found, exact, rtol=2e-4, atol=1e-300)


def test_resultants_are_numpys():
    theta, weights = np.random.default_rng(0).uniform([[[-50]], [[0]]], 50, (2, 4, 30))
    expected = np.sum(weights * np.exp(1j * theta), 1)
    np.testing.assert_allclose(moments.resultants(theta, weights), expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("rows", [8, 30, 200])
def test_the_screens_for_rounding_never_contradict_the_full_search(rows):
    theta = phases(12, rows) % (2 * np.pi)
    assert screen.plainly_exact(theta).mean() > 0.7
    for degrees in (0.01, 0.1, 360 / 1024, 1, 2, 10, 20, 22.5):
        own = (rounded(theta, np.radians(degrees)) + 0.01) % (2 * np.pi)
        found = np.array(list(map(detect_resolution, own)))
        assert not found[screen.plainly_exact(own)].any()
        for step in np.unique(found[found > 0]):
            assert np.all(found[screen.plainly_rounded(own, step)] == step)
