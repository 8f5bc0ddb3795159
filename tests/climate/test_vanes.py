"""Steps in the rotation between two vanes, planted where the truth is known."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from climate.simulated import MAST, VANES, frozen, turned, two_vanes, with_rows

import circjax
from circjax.wind import find_changes

X, Y = two_vanes(np.random.default_rng(0), days=40)
DAYS = np.arange(X.rows) / 144


def steps(x, y):
    return find_changes(x, y, 0.95).steps


def assert_found(found, time, degrees, hours, tolerance):
    assert abs(found.time - time) <= np.timedelta64(hours, "h")
    assert np.degrees(found.step) == pytest.approx(degrees, abs=tolerance)


@pytest.mark.parametrize("degrees", [5, -10, 170])
def test_a_slip_of_either_vane_is_found_with_its_interval(degrees):
    shift, time = degrees * (DAYS >= 17.3), X.times[DAYS >= 17.3][0]
    for pair in ((X, turned(Y, shift)), (turned(X, -shift), Y)):
        (found,) = steps(*pair)
        assert_found(found, time, degrees, 3, 1)
        assert found.interval[0] < np.radians(degrees) < found.interval[1]
        assert np.degrees(np.diff(found.interval)) < 3 and found.earliest <= time <= found.latest


def test_a_slip_and_its_repair_are_two_steps_even_across_a_half_turn():
    slipped = turned(Y, 172 + 12 * ((DAYS >= 10) & (DAYS < 25)))
    changes = circjax.fit_lfrm(X, slipped).changes()
    for found, day, degrees in zip(changes.steps, (10, 25), (12, -12), strict=True):
        assert_found(found, X.times[144 * day], degrees, 12, 1)
        assert found.earliest <= X.times[144 * day] <= found.latest
    assert pickle.loads(pickle.dumps(changes)).to_dict() == changes.to_dict()
    assert "2021-01-26 00:00" in str(changes)


def test_a_slip_in_a_gap_is_put_in_its_middle():
    (found,) = steps(X, turned(Y, 10 * (DAYS >= 19.5)).select((DAYS < 19) | (DAYS >= 22)))
    assert_found(found, X.times[DAYS >= 20.5][0], 10, 4, 1)
    assert found.earliest < X.times[144 * 19] and found.latest >= X.times[144 * 22]


@pytest.mark.parametrize("fault", ["none", "stuck", "iced", "brief", "direction"])
def test_other_faults_are_not_slips(fault):
    rng = np.random.default_rng(1)
    # The prevailing wind turns halfway, so a rotation that varies with direction looks like a step.
    veer = 120 * (DAYS > 20)
    veered = turned(X, veer)
    pairs = {
        "none": (X, Y),
        "stuck": (X, frozen(Y, rng, 2000, 1440)),
        "iced": (frozen(X, rng, 4000, 1440, jitter=1.0), Y),
        "brief": (X, turned(Y, 30 * (abs(DAYS - 20) < 1))),
        "direction": (veered, turned(Y, veer + 12 * np.sin(2 * veered.angles))),
    }
    assert steps(*pairs[fault]) == []


def test_vanes_that_cannot_be_searched_name_the_cause():
    later = with_rows(Y, times=Y.times + np.timedelta64(100, "D"))
    for x, y, cause in [
        (with_rows(X, times=None), Y, "--time-column"),
        (X, later, "share no times"),
        (X.select(DAYS < 3), Y.select(DAYS < 3), "needs 30 blocks"),
    ]:
        with pytest.raises(circjax.DataError, match=cause):
            steps(x, y)
    with pytest.raises(circjax.DataError, match="not groups"):
        circjax.fit_lfrm(X.angles.reshape(72, -1), Y.angles.reshape(72, -1)).changes()


@pytest.mark.parametrize("unit", ["m/s", None])
def test_the_real_mast(station_files, unit):
    x, y = (replace(circjax.read(station_files / MAST, v), speed_unit=unit) for v in VANES[:2])
    assert steps(x, y) == []
    time = np.datetime64("2016-02-10T09:00")
    (found,) = steps(x, turned(y, 10 * (y.table.times >= time)))
    assert_found(found, time, 10, 48, 2)


def test_several_subjects_are_refused():
    with pytest.raises(circjax.DataError, match="each subject by itself"):
        steps(with_rows(X, subjects=np.arange(X.rows) % 2), Y)
