"""The coefficient of overlap."""

import json
import pickle

import numpy as np
import pandas as pd
import processes
import pytest
from scipy import integrate, stats

import circjax
from circjax import DataError, Record

FEW = {"simulations": 199}


def pair(seed=0, rows=60):
    return np.random.default_rng(seed).vonmises([[0], [1]], [[2], [4]], (2, rows))


def width(found):
    return found.interval[1] - found.interval[0]


def test_tigers_and_macaques(station_files):
    rows = pd.read_csv(station_files / "models/kerinci.csv").query("zone == 2")
    a, b = (rows.time[rows.species == name] for name in ("tiger", "macaque"))
    found = circjax.overlap(*(Record.from_angles(24 * own, units="hours") for own in (a, b)))
    assert found.statistic == pytest.approx(0.42055, abs=0.02)
    assert 0.25 < found.interval[0] < 0.42055 < found.interval[1] < 0.55


@pytest.mark.parametrize("scale", [1, 1e-4])
def test_it_is_the_area_under_the_lower_density(scale):
    a, b = scale * pair()
    grid = np.linspace(-1, 1, 4001) * min(np.pi, 10 * scale)
    f, g = (stats.vonmises.pdf(grid, (0.3 * scale) ** -2, own[:, None]).mean(0) for own in (a, b))
    found = circjax.overlap(a, b, bandwidth=0.3 * scale, resolution=0, **FEW)
    assert found.statistic == pytest.approx(integrate.trapezoid(np.minimum(f, g), grid), abs=2e-3)


def test_rotation_order_weights_and_axes():
    a, b = pair()
    found, counts = circjax.overlap(a, b, **FEW), np.arange(60) % 3
    axes = (Record.from_angles(own / 2, axial=True) for own in (a, b))
    for other in (circjax.overlap(b + 2, a + 2), circjax.overlap(*axes)):
        assert other.statistic == pytest.approx(found.statistic, abs=1e-3)
        assert other.interval == pytest.approx(found.interval, abs=0.04)
    weighted = circjax.overlap(a, b, weights=[counts, None], **FEW)
    repeated = circjax.overlap(a.repeat(counts), b, independent=True, **FEW)
    assert (weighted.statistic, *weighted.interval) == pytest.approx(
        (repeated.statistic, *repeated.interval)
    )


def test_the_ends_of_the_scale():
    a = pair()[0] / 10
    same, apart = circjax.overlap(a, a, **FEW), circjax.overlap(a, a + 3, **FEW)
    assert same.statistic == same.interval[1] == 1 and same.interval[0] < 1
    assert apart.statistic < 1e-9 and apart.interval == pytest.approx((0, 3 / 60))


def test_rounding_is_not_taken_for_a_difference():
    a, step = np.random.default_rng(0).vonmises(0, 2, 3000), np.pi / 12
    assert circjax.overlap(a, np.round(a / step) * step, **FEW).statistic > 0.97


def test_the_interval_covers():
    grid = np.linspace(-np.pi, np.pi, 2001)
    lower = np.minimum(stats.vonmises.pdf(grid, 2), stats.vonmises.pdf(grid, 4, 1))
    ends = np.array([circjax.overlap(*pair(seed), **FEW).interval for seed in range(20)])
    truth = integrate.trapezoid(lower, grid)
    assert np.sum((ends[:, 0] < truth) & (truth < ends[:, 1])) >= 18 and np.diff(ends).mean() < 0.35


def test_subjects_widen_the_interval_unless_both_samples_move_with_them():
    rng, site = np.random.default_rng(0), np.arange(12).repeat(30)
    a, b = rng.vonmises([[0], [1]], 6, (2, 360)) + rng.normal(0, 0.5, 12)[site]
    first = Record.from_angles(a, subjects=site)
    apart, shared = (
        circjax.overlap(first, Record.from_angles(b, subjects=names), bandwidth=0.3, **FEW)
        for names in (site + 100, site.astype(str))
    )
    rows = circjax.overlap(a, b, bandwidth=0.3, independent=True, **FEW)
    assert apart.statistic == shared.statistic == rows.statistic
    assert width(apart) > 2 * width(rows) and width(apart) > 1.2 * width(shared)
    assert "resampled together: 12" in str(shared) and "together" not in str(apart)


def test_serial_dependence_widens_the_interval():
    rng = np.random.default_rng(0)
    a, b = (processes.ar1(rng, 3000, 1.5).angles.round(2) + turn for turn in (0, 1))
    found, rows = (circjax.overlap(a, b, independent=flag, **FEW) for flag in (False, True))
    assert width(found) > 3 * width(rows) and "serially dependent" in str(found)


def test_the_result_is_seeded_and_can_be_kept():
    found = circjax.overlap(*pair(), **FEW)
    assert str(pickle.loads(pickle.dumps(found))) == str(circjax.overlap(*pair(), **FEW))
    assert found.interval != circjax.overlap(*pair(), seed=1, **FEW).interval
    assert json.loads(json.dumps(found.to_dict()))["interval"] == list(found.interval)


@pytest.mark.parametrize(
    ("b", "options", "message"),
    [
        ([0.5], {}, "group 2: .* at least 2 rows"),
        ([0.5, 0.5], {}, "all alike"),
        (Record.from_angles([0.1, 0.9], axial=True), {}, "axes"),
        ([0.1, 0.9], {"simulations": 5}, "at least 99"),
    ],
)
def test_bad_input_is_named(b, options, message):
    with pytest.raises(DataError, match=message):
        circjax.overlap(pair()[0], b, **options)
