import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import LAWS, STEP, TWO_PI, hourly_winds, reference, rounded, strict_json, two_winds

import circjax
from circjax import DataError, Record
from circjax.plot._report import figures_of

GRID = np.linspace(0, TWO_PI, 360, endpoint=False)


def test_it_agrees_with_r():
    for known in reference("hypothesis")["one"].values():
        found = circjax.kernel_density(np.radians(known["degrees"][0]), 25**-0.5)
        assert_allclose(found.pdf(np.arange(6)), known["density"], rtol=1e-7)


@pytest.mark.parametrize("spread", [1e-4, 0.3])
def test_the_bandwidth_of_a_normal_sample_is_near_the_best(spread):
    theta = np.random.default_rng(0).normal(0, spread, 20_000)
    found = circjax.kernel_density(theta, resolution=0)
    assert found.bandwidth == pytest.approx(1.06 * spread * 20_000**-0.2, rel=0.2)
    points = spread * np.array([-1, 0, 2])
    expected = stats.vonmises.pdf(points[:, None], found.kappa, theta).mean(1)
    assert_allclose(found.pdf(points), expected, rtol=1e-5)


def test_rounding_and_dependence_do_not_narrow_the_kernel():
    rng = np.random.default_rng(1)
    theta = two_winds(rng, 1000)
    exact = circjax.kernel_density(theta).bandwidth
    heaped = np.where(rng.random(1000) < 0.5, rounded(theta), theta)
    for data, resolution in ((rounded(theta), "auto"), (rounded(theta), 0), (heaped, 0)):
        found = circjax.kernel_density(data, resolution=resolution)
        assert found.bandwidth == pytest.approx(exact, rel=0.15)
    assert circjax.kernel_density(rounded(two_winds(rng, 200_000))).bandwidth >= 0.599 * STEP
    year, truth = hourly_winds(rng, LAWS[0]), stats.vonmises.pdf(GRID, 1.2, np.radians(250))
    fits = [circjax.kernel_density(year, independent=flag) for flag in (False, True)]
    assert fits[0].bandwidth > 1.2 * fits[1].bandwidth
    assert np.var(fits[0].pdf(GRID) - truth) < np.var(fits[1].pdf(GRID) - truth)


def test_a_few_rows_get_a_wide_kernel():
    rng = np.random.default_rng(0)
    for rows in (2, 3, 5, 10):
        for theta in rng.vonmises(0, 2, (20, rows)):
            assert circjax.kernel_density(theta).bandwidth > 0.1 * stats.circstd(theta)


def test_turning_weights_and_axes():
    rng = np.random.default_rng(2)
    theta, counts = two_winds(rng, 200), rng.integers(0, 4, 200)
    found = circjax.kernel_density(theta)
    assert found.pdf(GRID).mean() * TWO_PI == pytest.approx(1)
    assert_allclose(circjax.kernel_density(9 - theta).pdf(9 - GRID), found.pdf(GRID), rtol=1e-6)
    repeated = circjax.kernel_density(theta.repeat(counts), independent=True)
    assert_allclose(circjax.kernel_density(theta, weights=counts).pdf(GRID), repeated.pdf(GRID))
    axes = pickle.loads(
        pickle.dumps(circjax.kernel_density(Record.from_angles(theta / 2, axial=True)))
    )
    assert_allclose(axes.pdf(GRID / 2), 2 * found.pdf(GRID))
    assert len(strict_json(json.dumps(axes.to_dict()))["density"]) == 180
    line = circjax.plot.histogram(axes).lines[0]
    assert np.trapezoid(line.get_ydata(), line.get_xdata() / 2) == pytest.approx(1)
    plt.close("all")


def test_the_report_draws_it_beside_the_models():
    theta = two_winds(np.random.default_rng(3), 30)
    figures = figures_of(circjax.compare(theta, (), (), 0))
    for name in ("histogram", "density"):
        *models, line = figures[name][1]().lines
        at = line.get_xdata() * (np.pi / 180 if name == "histogram" else 1)
        assert_allclose(line.get_ydata(), np.radians(circjax.kernel_density(theta).pdf(at)))
        assert models and line.get_label() == "kernel"
    plt.close("all")


def test_bad_input_names_its_cause():
    with pytest.raises(DataError, match="all alike"):
        circjax.kernel_density([1.0] * 5, resolution=0)
    for bandwidth in (0, 20, "wide", np.nan):
        with pytest.raises(DataError, match="bandwidth must be"):
            circjax.kernel_density([1.0, 2.0], bandwidth)


def test_the_bandwidth_is_steady_between_samples_of_tigers(station_files):
    table = pd.read_csv(station_files / "models" / "kerinci.csv")
    tigers, rng = TWO_PI * table.time[table.species == "tiger"].values, np.random.default_rng(0)
    found = [circjax.kernel_density(rng.choice(tigers, 40, False)).bandwidth for _ in range(100)]
    low, high = np.degrees(np.percentile(found, [5, 95]))
    assert 12 < low < high < 36
