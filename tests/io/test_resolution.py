import numpy as np
import pytest

from circjax.records._grid import detect_resolution, grid_offset

WIND = np.degrees(np.random.default_rng(0).vonmises(4.0, 1.0, 20_000)) % 360


def step_of(degrees, weights=None):
    return round(float(np.degrees(detect_resolution(np.radians(degrees), weights))), 9)


def rounded(step, degrees=WIND):
    return np.round(degrees / step) * step


@pytest.mark.parametrize("step", [45, 30, 22.5, 20, 15, 11.25, 10, 5, 2, 1, 0.5, 0.1, 0.01, 0.001])
def test_each_step_is_found_from_rows_and_from_counts(step):
    assert step_of(rounded(step)) == step
    assert step_of(rounded(step)[:60]) == step
    assert step_of(rounded(step) - 720) == step
    assert step_of(*np.unique(rounded(step), return_counts=True)) == step


@pytest.mark.parametrize("size", [1, 2, 3, 10, 20_000])
def test_exact_data_has_no_step(size):
    assert step_of(WIND[:size]) == 0


def test_exact_data_bunched_on_a_grid_point_has_no_step():
    assert step_of(90 + 1e-7 * WIND) == 0


@pytest.mark.parametrize("step", [22.5, 10, 1, 0.1])
@pytest.mark.parametrize("blur", [np.float32, lambda x: x.round(4), lambda x: x.round(6)])
def test_float32_and_printed_radians(step, blur):
    assert detect_resolution(blur(np.radians(rounded(step)))) == pytest.approx(np.radians(step))


@pytest.mark.parametrize("shorten", [np.floor, np.round, np.ceil])
def test_compass_points_written_as_whole_degrees(shorten):
    assert step_of(shorten(rounded(22.5))) == 22.5


@pytest.mark.parametrize(
    ("degrees", "step"),
    [
        ([], 0),
        ([90] * 1000, 0),
        ([0, 180] * 1000, 0),
        ([0, 45, 90], 1),
        ([0, 90, 180, 270], 1),
        ([0, 90, 180, 270] * 1000, 90),
        ([80, 90, 100] * 20, 10),
    ],
)
def test_few_values_do_not_show_a_coarse_grid_by_chance(degrees, step):
    assert step_of(degrees) == step


def test_one_row_in_a_hundred_may_be_off_the_grid():
    grid = np.arange(0, 360, 10)
    assert step_of([*grid, 13], [*[11] * 36, 4]) == 10
    assert step_of([*grid, 13], [*[11] * 36, 5]) == 1
    assert step_of([*grid, 13.37], [*[11] * 36, 0]) == 10


def test_a_stuck_reading_does_not_set_the_step():
    assert step_of(np.concatenate([np.full(100_000, 90.0), rounded(1)[:500]])) == 1


@pytest.mark.parametrize(
    "step", [90, 72, 60, 360 / 7, 45, 40, 36, 24, 22.5, 20, 12, 10, 7.5, 6, 5.625, 3, 1, 0.25, 0.1]
)
@pytest.mark.parametrize("share", [0, 0.3, 0.5, 0.9137])
@pytest.mark.parametrize("blur", [np.float64, np.float32])
def test_any_step_is_found_at_any_offset(step, share, blur):
    theta = blur(np.radians(rounded(step)[:3000] + share * step) % (2 * np.pi))
    found = detect_resolution(theta)
    assert np.degrees(found) == pytest.approx(step)
    assert np.degrees(grid_offset(theta, found)) == pytest.approx(share * step, abs=1e-4)


def test_turning_a_small_sample_never_changes_its_step():
    rng = np.random.default_rng(1)
    for step in rng.choice([1, 5, 10, 20, 40], 200):
        degrees = rounded(step, rng.choice(WIND, rng.integers(3, 30)))
        assert step_of(degrees + rng.uniform(0, 360)) == step_of(degrees)


def test_short_compass_points_with_a_declination():
    theta = np.radians(np.round(rounded(22.5)) + 3)
    assert np.degrees(grid_offset(theta, detect_resolution(theta))) == pytest.approx(3)


def test_tight_clusters_are_not_a_grid():
    assert step_of(rounded(90)[:500] + np.random.default_rng(0).normal(0, 0.05, 500)) == 0
