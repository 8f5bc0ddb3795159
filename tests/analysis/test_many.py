import gc
import json
import os
import pickle

import numpy as np
import pytest
import xarray
from scipy import stats
from support import LAWS, arc, hourly_winds, python, rounded, strict_json, two_winds

import circjax
from circjax import DataError, FitWarning
from circjax.analysis.data import Sample

RNG = np.random.default_rng(0)
SERIES = np.array(
    [hourly_winds(RNG, law, 3000, memory=memory) for law in LAWS for memory in (0, 0.9)]
)
SIZES = range(1, 5)


@pytest.fixture(scope="module")
def many():
    return circjax.fit_many(SERIES, SIZES)


@pytest.mark.smoke
def test_each_series_agrees_with_compare(many):
    for index, theta in enumerate(SERIES):
        mixtures = [fit for fit in circjax.compare(theta, SIZES, ()).ranking if fit.size]
        assert many.best_size[index] == mixtures[0].size
        for fit in mixtures:
            assert many.loglik[index, fit.size - 1] == pytest.approx(fit.loglik, abs=0.1)
    assert list(many.best_size[::2]) == [1, 2, 3, 4] and many.converged.all()
    assert np.degrees(many.direction[2]) == pytest.approx(40, abs=3)


def test_one_fit_in_full(many):
    fit, alone = many.fit(2), circjax.fit_mixture(SERIES[2], 2)
    assert fit.loglik == pytest.approx(many.loglik[2, 1], abs=1e-3)
    assert fit.standard_errors["locs"] == pytest.approx(alone.standard_errors["locs"], rel=1e-3)
    assert pickle.loads(pickle.dumps(many)).fit(2, 3).size == 3
    with pytest.raises(DataError, match="no fit of size 9"):
        many.fit(2, 9)


def test_a_bad_series_is_marked_and_changes_no_other(many):
    series = {"none": [np.nan] * 9, "good": SERIES[2] + 1, "one": [1.0], "infinite": [1, 2, np.inf]}
    seen = []
    with pytest.warns(FitWarning, match="3 of 5 series"):
        found = circjax.fit_many(
            series | {"few": SERIES[0, :6]},
            SIZES,
            np.radians(10),
            progress=lambda *a: seen.append(a[1:]),
        )
    assert list(found.failed) == [0, 2, 3] and "infinite" in found.failed[3] and seen[-1] == (5, 5)
    assert found.loglik[1] == pytest.approx(many.loglik[2], abs=1e-3)
    assert arc(found.fit("good").locs - 1, many.fit(2).locs).max() < 1e-6
    assert np.isnan(found.loglik[4]).tolist() == [False, False, True, True]
    assert strict_json(json.dumps(found.to_dict()))["best_size"][0] == 0
    with pytest.raises(DataError, match="was not fitted"):
        found.fit("none")


@pytest.mark.smoke
def test_a_grid_keeps_its_coordinates(many):
    coords = {"lat": [50.0, 51.0], "lon": [1.0, 2.0, 3.0, 4.0]}
    grid = xarray.DataArray(SERIES.T.reshape(-1, 2, 4), dims=("time", "lat", "lon"), coords=coords)
    found = circjax.fit_many(grid, SIZES)
    point = found.to_xarray().sel(lat=51, lon=2)
    assert point["loglik"].values == pytest.approx(many.loglik[5]) and found.names[5] == (51, 2)
    table = found.to_pandas()
    (row,) = table[table.best & (table.lat == 50) & (table.lon == 3)].itertuples()
    assert len(table) == 32 and [row.size, row.loc_1_deg] == pytest.approx([2, 40], abs=3)


@pytest.mark.parametrize("series", [np.zeros(5), [0.1, 0.2], [], xarray.DataArray([[1.0]])])
def test_what_is_not_many_series(series):
    with pytest.raises(DataError, match="series"):
        circjax.fit_many(series)


def loglik_by_scipy(theta, weights, locs, kappas):
    return np.log(stats.vonmises.pdf(theta[:, None], kappas, locs) @ weights).sum()


@pytest.mark.slow
def test_unrounded_series_have_their_exact_likelihood():
    theta = two_winds(np.random.default_rng(1), (3, 900))
    found = circjax.fit_many(theta, [2])
    for index, own in enumerate(theta):
        exact = loglik_by_scipy(
            own, *(v[index, 0] for v in (found.weights, found.locs, found.kappas))
        )
        assert found.loglik[index, 0] == pytest.approx(exact, abs=1e-6)
        assert exact == pytest.approx(circjax.fit_mixture(own, 2).loglik, abs=0.01)


@pytest.mark.slow
def test_four_devices_give_the_same_fits(many, tmp_path):
    np.save(tmp_path / "series.npy", SERIES)
    code = "import circjax, numpy; many = circjax.fit_many(numpy.load('series.npy'), range(1, 5))\n"
    code += "print(*many.loglik.flat)"
    flags = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    for _ in ("compiled", "loaded"):
        result = python("-c", code, env=flags, cwd=tmp_path)
        assert np.array(result.stdout.split(), float) == pytest.approx(
            many.loglik.ravel(), abs=0.01
        ), result.stderr


def test_a_long_record_has_the_likelihood_of_its_rows():
    rng = np.random.default_rng(0)
    theta = rng.permutation(np.r_[two_winds(rng, 60_000), rng.vonmises(2.5, 2e4, 600)])
    fit = circjax.fit_mixture(theta, 3)
    assert fit.loglik == pytest.approx(loglik_by_scipy(theta, *fit.parameters.values()), abs=1e-3)
    assert fit.kappas[2] == pytest.approx(2e4, rel=0.2) and 0.9999 < fit.r2 <= 1
    nnts = circjax.fit_nnts(theta, 4)
    assert nnts.loglik == pytest.approx(nnts.logpdf(theta).sum(), abs=1e-3)
    assert rounded(fit.modes[0].direction) == pytest.approx(1, abs=0.1)


def test_a_fitted_series_is_freed_without_the_cycle_collector(many):
    def samples():
        return sum(type(thing) is Sample for thing in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = samples()
        circjax.fit_many(SERIES, SIZES)
        assert samples() <= before
    finally:
        gc.enable()
