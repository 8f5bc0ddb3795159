"""Hidden Markov models of records: against SciPy, known truths, and real wind."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import circjax
from circjax import Record
from circjax._shared.angles import TWO_PI, centre
from circjax.records import without_rows

HOURS = np.datetime64("2020-01-01T00") + np.arange(30).astype("m8[h]")
STEP = np.radians(10)


def switching(rows=240):
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.random(rows) < 0.15) % 2
    return (np.round(rng.vonmises(1 + 2.5 * states, 10 - 6 * states) / STEP) * STEP) % TWO_PI


def plain(data, states=2):
    return circjax.fit_hmm(data, states, autoregressive=0)


def test_the_likelihood_is_the_sum_over_all_paths_of_the_bins():
    """With a missing row, an absent hour and two subjects."""
    hours = np.r_[0:4, 5:8, 0:5]
    degrees = [10, 30, np.nan, 350, 200, 170, 220, 150, 190, 20, 0, 50]
    theta, subjects = np.radians(degrees), np.repeat([1, 2], [7, 5])
    fit = plain(record := Record.from_angles(theta, HOURS[hours], None, STEP, subjects=subjects))
    near = centre(np.insert(theta, 4, np.nan)[:, None] - fit.parameters["loc"])
    law = stats.vonmises(fit.parameters["kappa"])
    logs = np.log(law.cdf(STEP / 2 - abs(near)) - law.cdf(-STEP / 2 - abs(near)) + 1e-300)
    paths, rows = np.array(list(itertools.product([0, 1], repeat=13))), np.arange(13)
    moves = fit.transition[np.roll(paths, 1, 1), paths]
    joint = np.log(np.where(rows % 8 == 0, fit.initial[paths], moves))
    joint = (joint + np.nan_to_num(logs - np.log(STEP))[rows, paths]).sum(1)
    assert fit.loglik == pytest.approx(logsumexp(joint), abs=1e-6)
    assert fit.score(record).sum() == pytest.approx(fit.loglik, abs=1e-8)
    assert fit.viterbi().tolist() == np.delete(paths[joint.argmax()], 4).tolist()


def test_rotation_reflection_wrapping_and_axes_change_nothing_else():
    fit = plain(theta := switching())
    for sign, shift in ((1, 7 * STEP), (-1, 0), (1, -TWO_PI)):
        other = plain(sign * theta + shift)
        assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
        moved = centre(other.parameters["loc"] - sign * fit.parameters["loc"] - shift)
        np.testing.assert_allclose(moved, 0, atol=1e-4)
    axes = plain(Record.from_angles(theta / 2, axial=True))
    assert axes.loglik == pytest.approx(fit.loglik + 240 * np.log(2), abs=1e-6)
    np.testing.assert_allclose(axes.parameters["loc"], fit.parameters["loc"] / 2, atol=1e-4)


def test_held_out_rows_choose_the_number_of_states():
    assert plain(switching(), range(1, 3)).states == 2
    alike = np.round(np.random.default_rng(1).vonmises(1, 3, 240) / STEP) * STEP
    assert plain(alike, range(1, 3)).states == 1


def test_another_family_describes_the_turns_of_a_random_walk():
    rng = np.random.default_rng(3)
    rhos = np.array([0.95, 0.5])[np.cumsum(rng.random(1500) < 0.03) % 2]
    theta = np.cumsum(stats.wrapcauchy.rvs(rhos, random_state=rng)) % TWO_PI
    fit = circjax.fit_hmm(theta, 2, "wrapped_cauchy", autoregressive=1, starts=6)
    np.testing.assert_allclose(np.sort(fit.parameters["rho"]), [0.5, 0.95], atol=0.04)
    turns = np.cos(np.diff(fit.simulate(8000, match=False).angles)).mean()
    assert turns == pytest.approx(rhos.mean(), abs=0.06)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (switching(20), {"states": 6}, "too few rows for 6 states"),
        (np.ones(50), {}, "not all the same"),
        (Record.from_angles(switching(30), HOURS[np.r_[0:29, 3]]), {}, "03:00:00 is repeated"),
        (Record.from_angles(switching(30), weights=np.ones(30)), {}, "no weights"),
        (switching(), {"magnitude": "gamma"}, "needs step lengths or speeds"),
        (switching(), {"autoregressive": 3}, "at most 2"),
        (switching(), {"covariates": "hour"}, "the rows' times"),
        (switching(), {"covariates": {"z": [1, 2]}}, "each of 240 rows"),
        (switching(), {"covariates": np.ones(240)}, "never changes"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(circjax.DataError, match=message):
        circjax.fit_hmm(data, **options)


def test_impute_interpolates_across_north_by_time():
    record = Record.from_angles([350, np.nan, 20], HOURS[[0, 1, 4]], None, 0, units="degrees")
    expected = np.angle(np.exp(1j * record.angles) @ [0.75, 0.25]) % TWO_PI
    assert circjax.impute(record, "interpolate").angles[1] == pytest.approx(expected)
    assert circjax.impute(record).angles[1] in record.angles


@pytest.fixture(scope="module")
def years(station_files):
    return [circjax.read(station_files / f"725300-94846-{year}.gz") for year in (2016, 2017, 2018)]


@pytest.fixture(scope="module")
def wind(years):
    return circjax.fit_hmm(years[0], autoregressive=2, starts=3)


def test_it_beats_a_random_walk_on_later_years(years, wind):
    turns = [np.round(np.diff(year.angles) / STEP).astype(int) % 36 for year in years]
    walk = np.log(np.bincount(turns[0]) / len(turns[0]) / STEP)
    for year, own in zip(years[1:], turns[1:], strict=True):
        assert wind.score(year)[1:].mean() > walk[own].mean() + 0.04


def test_a_score_is_a_density_that_sees_no_later_row_nor_its_own_speed(years, wind):
    angles, speeds, scores = years[1].angles[:30].copy(), years[1].speeds[:30].copy(), []
    for place in range(36):
        angles[20:], speeds[20:] = place * STEP, 1 + place / 4
        scores.append(wind.score(Record.from_angles(angles, HOURS[:30], speeds))[:21])
    assert np.ptp(scores, axis=0)[:20].max() < 1e-10
    assert np.exp(scores)[:, 20].sum() * STEP == pytest.approx(1, abs=1e-6)


def test_a_synthetic_year_is_like_the_record_after_saving(years, wind, tmp_path):
    wind.save(tmp_path / "wind.json")
    opened = circjax.load(tmp_path / "wind.json")
    assert opened.to_dict() == wind.to_dict() and str(opened) == str(wind)
    figures = []
    for year in (years[0], opened.simulate(8760)):
        theta, sectors = year.table.angles, np.round(year.angles / STEP + 1).astype(int) % 36 // 3
        cosines = [np.nanmean(np.cos(theta[lag:] - theta[:-lag])) for lag in (1, 3, 6, 24)]
        speeds = [np.nanmean(year.table.speeds**power) for power in (1, 3)]
        figures.append((np.array(cosines), np.bincount(sectors) / year.used, np.log(speeds)))
    turns, rose, speeds = (abs(a - b) for a, b in zip(*figures, strict=True))
    assert (turns < [0.06, 0.06, 0.06, 0.15]).all() and rose.sum() / 2 < 0.05
    assert speeds.max() < 0.03
    with pytest.raises(circjax.DataError, match="holds no rows"):
        opened.viterbi()


def covered(theta, found, rows):
    return (theta - found.low[rows]) % TWO_PI <= (found.high - found.low)[rows] % TWO_PI


def test_forecasts_cover(years, wind):
    year, rows, hits = years[1], np.arange(years[1].rows), []
    for row in range(100, 8700, 85):
        found = wind.forecast(year.select((rows > row - 100) & (rows <= row)), 6)
        later = slice(row + 1, row + 7)
        known = (year.table.times[later] == found.times) & ~np.isnan(year.table.angles[later])
        hits += list(covered(year.table.angles[later][known], found, known))
    assert 0.85 < np.mean(hits) < 0.95


def test_gaps_are_filled_as_well_as_by_interpolation(years, wind):
    year = years[1].select(np.arange(years[1].rows) < 1500)
    rows = np.arange(year.rows)
    lost = (rows % 15 > 8 + rows // 15 % 5) & (rows < 1490) & ~np.isnan(year.table.angles)
    holed, truth = year.select(~lost), year.table.angles[lost]
    filled, found = wind.fill(holed), wind.gaps(holed)
    assert (np.diff(filled.table.times) == np.timedelta64(1, "h")).all() and not filled.missing
    assert filled.imputed == len(found.rows) and filled.calm == year.calm
    np.testing.assert_array_equal(filled.angles[np.isin(filled.times, holed.times)], holed.angles)
    own = np.isin(found.times, year.table.times[lost])
    line = circjax.impute(without_rows(year, lost), "interpolate").table.angles[lost]
    ours = filled.table.angles[found.rows[own]]
    assert abs(centre(ours - truth)).mean() < 1.05 * abs(centre(line - truth)).mean()
    assert 0.85 < covered(truth, found, own).mean() < 0.95


def test_filling_a_record_warns_of_its_steps_once():
    theta, minutes = switching(), 60 * np.arange(240)
    fit = plain(Record.from_angles(theta, HOURS[0] + minutes.astype("m8[m]")))
    minutes[100:] += 140
    with pytest.warns(circjax.DataWarning, match="not evenly spaced") as caught:
        filled = fit.fill(Record.from_angles(theta, HOURS[0] + minutes.astype("m8[m]")))
    assert sum("evenly" in str(own.message) for own in caught) == 1 and filled.imputed == 2
