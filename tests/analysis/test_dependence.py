import model_choice
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import LAWS, REFERENCE, TWO_PI, counted, hourly_winds, rounded, two_winds

import circjax
from circjax import Record
from circjax.analysis.data._sample import as_sample
from circjax.stats.dependence import Spectrum

HOURS = np.datetime64("2020-01-01T00:00") + np.arange(8760) * np.timedelta64(60, "m")
YEAR = hourly_winds(np.random.default_rng(0), LAWS[1])


def weight_error(theta, times=None):
    return circjax.fit_mixture(Record.from_angles(theta, times), 2).standard_errors["weights"][0]


def test_the_long_run_variance_of_an_autoregression():
    from scipy import signal

    series = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(300, 3000)))
    found = [Spectrum.of(row[:, None]).contrasts for row in series]
    variances, freedom = np.transpose([(own.variances[0], own.freedom) for own in found])
    assert variances.mean() == pytest.approx(3000 / (1 - 0.9) ** 2, rel=0.05)
    assert variances.std() / variances.mean() == pytest.approx(np.sqrt(2 / freedom.mean()), rel=0.3)


def test_the_scales_give_the_variance_of_each_sectors_share():
    rng, stated, shares = np.random.default_rng(1), [], []
    for _ in range(150):
        sample = as_sample(hourly_winds(rng, LAWS[0], 4000))
        p = sample.weights / sample.n
        sectors = np.array([np.arange(36) < width for width in (1, 4, 18)], float).T
        columns = (sectors - p @ sectors) * np.sqrt(p)[:, None]
        stated.append(np.diag(sample.scales.noise(sample.angles, p).covariance(columns)) / 4000)
        shares.append(p @ sectors)
    assert_allclose(np.mean(stated, axis=0), np.var(shares, axis=0), rtol=0.3)
    assert sample.scales.fine_time < sample.dependence.autocorrelation_time / 5


@pytest.mark.long
@pytest.mark.parametrize("kind", ["dependent", "dependent month"])
def test_every_test_holds_its_level_on_dependent_rows(kind):
    rng = np.random.default_rng(2)
    p = np.array([list(model_choice.p_values(rng, kind, 99).values()) for _ in range(60)])
    assert 0.02 < np.mean(p <= 0.05) < 0.08
    # Three standard errors either side, for each test.
    assert np.all(np.abs(np.mean(p <= 0.5, axis=0) - 0.5) < 0.2)


def test_goodness_of_fit_sees_fine_detail_in_dependent_rows():
    rng = np.random.default_rng(3)
    fits = [circjax.fit_mixture(hourly_winds(rng, LAWS[2]), 2) for _ in range(10)]
    assert sum(circjax.watson_test(fit).p_value < 0.05 for fit in fits) >= 9


def test_standard_errors_cover_the_truth():
    rng = np.random.default_rng(4)
    found = [model_choice.covered_by_standard_errors(rng, LAWS[1]) for _ in range(60)]
    assert 0.9 < np.mean([list(run.values()) for run in found]) < 0.99


def test_times_decide_the_order_and_the_steps():
    expected = weight_error(YEAR, HOURS)
    assert expected > 4 * np.sqrt(0.24 / 8760)
    shuffled = np.random.default_rng(0).permutation(8760)
    assert weight_error(YEAR[shuffled], HOURS[shuffled]) == pytest.approx(expected)
    # The same readings from two loggers, or logged six times an hour, say nothing more.
    assert weight_error(np.tile(YEAR, 2), np.tile(HOURS, 2)) == pytest.approx(expected)
    often = (HOURS[:, None] + np.arange(6) * np.timedelta64(10, "m")).ravel()
    assert weight_error(YEAR.repeat(6), often) == pytest.approx(expected, rel=0.1)
    unknown = np.where(np.arange(8760) % 50, HOURS, np.datetime64("NaT", "h"))
    assert weight_error(YEAR, unknown) == pytest.approx(expected, rel=0.02)


def test_blocks_follow_the_clock():
    # Forty campaigns of two days, a month apart.
    hours = (np.arange(40)[:, None] * 720 + np.arange(48)).ravel()
    times = HOURS[0] + hours * np.timedelta64(1, "h")
    assert set(as_sample(Record.from_angles(YEAR[:1920], times)).blocks.sum(1)) == {48}
    # Half a year by the hour, and then half a year every ten minutes.
    minutes = np.r_[np.arange(4380) * 60, 4380 * 60 + np.arange(4380 * 6) * 10]
    theta = np.r_[YEAR[:4380], YEAR[4380:].repeat(6)]
    record = Record.from_angles(theta, HOURS[0] + minutes * np.timedelta64(1, "m"))
    rows = as_sample(record).blocks.sum(1)
    assert rows[-1] / rows[0] == pytest.approx(6, rel=0.02)


def test_a_yearly_cycle_is_not_sampling_error():
    rng, days = np.random.default_rng(5), np.arange(6 * 365)
    summer = rng.random(len(days)) < 0.5 + 0.45 * np.cos(TWO_PI * days / 365.25)
    theta = rounded(rng.vonmises(np.where(summer, 1, 4), 8))
    error = weight_error(theta, np.datetime64("2010-01-01") + days.astype("m8[D]"))
    assert error == pytest.approx(np.sqrt(0.25 / len(days)), rel=0.15)


def test_a_short_series_without_times_keeps_its_correction():
    rng = np.random.default_rng(6)
    for rows in (200, 744):
        times = [as_sample(hourly_winds(rng, n=rows)).dependence for _ in range(100)]
        assert min(found.autocorrelation_time for found in times) > 3


def test_sorted_or_grouped_rows_are_not_corrected():
    rng = np.random.default_rng(7)
    theta = two_winds(rng, 3000)
    ends = [
        [rng.vonmises(k, 9, rows) for k in range(groups)] for groups, rows in [(2, 20), (6, 100)]
    ]
    arrangements = [np.sort(theta), np.sort(rounded(theta)), np.sort(theta.reshape(5, -1)).ravel()]
    arrangements += [theta[np.argsort(theta > 2.5, kind="stable")], *map(np.concatenate, ends)]
    for rows in arrangements:
        dependence = as_sample(rows).dependence
        assert dependence.autocorrelation_time == 1 and "sorted or grouped" in dependence.note


def test_every_result_that_assumed_independence_says_so():
    theta = rounded(two_winds(np.random.default_rng(8), 300))
    tests = circjax.rayleigh_test, circjax.kuiper_test, circjax.nnts_uniformity_test
    results = [call(YEAR, independent=True) for call in (*tests, circjax.fit_family)]
    results += [call(np.sort(theta)) for call in (*tests, circjax.fit_family)]
    results += [
        circjax.compare(theta, [2], (), weights=np.full(300, 2)),
        circjax.compare_groups({"sorted": np.sort(theta)}, [2], ()),
        circjax.watson_williams_test([np.sort(theta[theta < 2]), theta[theta < 2]]),
    ]
    for result in results:
        assert "treated as independent" in str(result)
        assert "treated as independent" in str(result.to_dict())


def test_overlapping_components_are_flagged():
    _, angles, counts = counted("chicago")
    overlapping = circjax.fit_mixture(angles, 2, weights=counts)
    assert "bootstrap" in str(overlapping) and "overlap" in overlapping.to_dict()["notes"][0]
    assert circjax.fit_mixture(YEAR, 2).to_dict()["notes"] == []


def test_a_fit_stored_in_format_2_keeps_its_scales():
    loaded = circjax.load(REFERENCE / "formats" / "fit-2-mixture.json")
    fresh = circjax.fit_mixture(circjax.datasets.sand_point(), 2)
    assert loaded.loglik == pytest.approx(fresh.loglik)
    test = circjax.watson_test(loaded)
    # The figure that its scales gave when it was stored.
    assert test.effective_rows == pytest.approx(1035.5, rel=0.01)
    # Format 1 has one time for every scale, which is more cautious.
    old = circjax.watson_test(circjax.load(REFERENCE / "formats" / "fit-1-mixture.json"))
    assert old.effective_rows == pytest.approx(loaded.dependence.effective_rows, rel=0.05)
    assert old.p_value > test.p_value
