import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from processes import MONTH, YEAR, ar1, breeze, regimes, subjects
from scipy import stats
from support import TWO_PI, arc

import circjax
from circjax import DataError, DataWarning, Record

SUBJECT = np.arange(8).repeat(12)


def measured(seed, turn=0.0, subject=SUBJECT, **options):
    rng = np.random.default_rng(seed)
    own = rng.normal(1 + turn, 0.4, subject.max() + 1)[subject]
    return Record.from_angles(rng.vonmises(own, 8), subjects=subject, **options)


def by_subject(values):
    return values.reshape(-1, 12).mean(1)


def holds(interval, truth=0.0):
    return not (truth - interval[0]) % TWO_PI > (interval[1] - interval[0]) % TWO_PI


def test_one_sample_is_students_t_on_the_subjects_means():
    record = measured(0)
    expected = stats.ttest_1samp(by_subject(np.cos(record.angles - 2.3)), 0, alternative="greater")
    assert circjax.v_test(record, 2.3).p_value == pytest.approx(expected.pvalue)
    summary = circjax.describe(record)
    sines = by_subject(np.sin(record.angles - summary.mean))
    reach = np.arcsin(stats.t.ppf(0.975, 7) * stats.sem(sines) / summary.resultant)
    assert_allclose(summary.mean_interval, summary.mean + np.array([-reach, reach]))


@pytest.mark.parametrize("paired", [True, False])
def test_two_groups_are_the_paired_t_or_welchs(paired):
    groups = [measured(1), measured(2, subject=SUBJECT if paired else np.arange(8, 13).repeat(12))]
    spreads = [
        by_subject(1 - np.cos(g.angles - circjax.describe(g).mean)) * g.used / (g.used - 1)
        for g in groups
    ]
    expected = stats.ttest_rel(*spreads) if paired else stats.ttest_ind(*spreads, equal_var=False)
    assert circjax.equal_concentration_test(groups).p_value == pytest.approx(expected.pvalue)


def test_pairs_of_single_rows_show_a_shift_that_is_small_beside_their_spread():
    rng, names = np.random.default_rng(3), [f"bird {k}" for k in range(15)]
    before = rng.vonmises(1, 3, 15)
    after = (before + rng.normal(0.2, 0.1, 15))[::-1]
    groups = [
        Record.from_angles(before, subjects=names),
        Record.from_angles(after, subjects=names[::-1]),
    ]
    assert circjax.watson_williams_test(groups).p_value < 1e-3
    assert circjax.watson_williams_test(groups, independent=True).p_value > 0.2


def figures(record):
    fit, other = circjax.fit_family(record), measured(9, 0.3)
    tests = circjax.rayleigh_test, circjax.rao_spacing_test, circjax.symmetry_test
    return [
        *(test(record).p_value for test in (*tests, circjax.hodges_ajne_test)),
        *fit.standard_errors.values(),
        np.diff(circjax.describe(record).mean_interval)[0] % TWO_PI,
        fit.dependence.effective_rows,
        circjax.equal_concentration_test([record, other]).p_value,
    ]


def test_order_names_rotation_and_weights_change_nothing():
    record, rng = measured(4), np.random.default_rng(0)
    counts, order = rng.integers(0, 4, 96), rng.permutation(96)
    expected = figures(
        Record.from_angles(record.angles.repeat(counts), subjects=SUBJECT.repeat(counts))
    )
    names = SUBJECT[order].astype(str)
    moved = Record.from_angles(2 - record.angles[order], weights=counts[order], subjects=names)
    assert_allclose(figures(moved), expected, rtol=1e-5)


def test_a_model_is_chosen_on_subjects_that_it_has_not_seen():
    rng, subject = np.random.default_rng(5), np.arange(10).repeat(40)
    theta = rng.vonmises(rng.vonmises(1, 3, 10)[subject], 40)
    found = circjax.compare(Record.from_angles(theta, subjects=subject), [1, 2, 3, 4], ())
    assert len(found.best.modes) == 1 and found.best_independent.size >= 3
    assert "10 subjects that were held out" in found.full() and "10 subjects" in str(found)
    assert found.to_dict()["dependence"]["subjects"] == 10


def test_a_saved_fit_keeps_its_subjects(tmp_path):
    (fit := circjax.fit_family(measured(6))).save(tmp_path / "fit.json")
    loaded = circjax.load(tmp_path / "fit.json")
    assert loaded.dependence == fit.dependence and loaded.dependence.degrees_of_freedom == 7


def test_vectors_take_their_subjects_as_the_units(tmp_path):
    rng = np.random.default_rng(7)

    def cores(pull):
        x = rng.normal(size=(8, 3))[SUBJECT] + rng.normal(0, 0.5, (96, 3))
        return circjax.vectors(x + np.array([0, 0, pull]), subjects=SUBJECT)

    assert (
        0.02 < np.mean([circjax.rayleigh_test(cores(0)).p_value < 0.05 for _ in range(200)]) < 0.1
    )
    cones = [circjax.describe(cores(3)) for _ in range(200)]
    assert 0.9 < np.mean([np.arccos(own.mean[2]) < own.alpha95 for own in cones]) < 0.99
    data = cores(3)
    assert circjax.describe(data, independent=True).dependence is None
    found = pickle.loads(pickle.dumps(circjax.compare(data, [1, 2, 3])))
    assert found.ranked_by == "cross_validation" and found.best.size < found.best_independent.size
    (fit := found.model("mixture", 1)).save(tmp_path / "fit.json")
    assert fit.alpha95[0] == pytest.approx(circjax.describe(data).alpha95, rel=0.15)
    assert_allclose(circjax.load(tmp_path / "fit.json").alpha95, fit.alpha95)


@pytest.mark.parametrize("sizes", [[200, 60, 30, 20, 10, 10, 5, 5, 5, 3, 3, 2], [500] + 19 * [1]])
def test_uneven_subjects_raise_few_false_alarms(sizes):
    rng, subject = np.random.default_rng(14), np.arange(len(sizes)).repeat(sizes)

    def drawn(first=0):
        theta = rng.vonmises(rng.uniform(0, TWO_PI, len(sizes))[subject], 5)
        return Record.from_angles(theta, resolution=0, subjects=subject + first)

    p = [
        [
            circjax.rao_spacing_test(one := drawn()).p_value,
            circjax.hodges_ajne_test(one).p_value,
            circjax.watson_two_sample_test(one, drawn(100)).p_value,
        ]
        for _ in range(40)
    ]
    assert np.all(np.sum(np.array(p) < 0.05, 0) <= 5)


def test_a_few_independent_rows_beside_a_series_raise_few_false_alarms():
    rng = np.random.default_rng(15)
    long = ar1(rng, 2000, 2, 0.8)
    groups = ([long, ar1(rng, 3, 2, 0)] for _ in range(40))
    tests = circjax.common_median_test, circjax.equal_concentration_test
    assert np.sum([[test(own).p_value < 0.05 for test in tests] for own in groups]) <= 6


def test_two_subjects_show_no_prevailing_direction_and_a_constant_no_dependence():
    subject = np.arange(2).repeat(30)
    theta = np.random.default_rng(16).vonmises(2.5 * subject, 20)
    assert not circjax.compare(Record.from_angles(theta, subjects=subject), (), ()).prevailing
    still = Record.from_angles(np.ones(50), np.arange(50).astype("M8[h]"))
    assert "treated as independent" in str(circjax.rayleigh_test(still))


def test_bad_subjects_are_named():
    with pytest.raises(DataError, match="row 1 has no subject"):
        Record.from_angles([1, 2, 5], subjects=["a", None, "b"])
    with pytest.raises(DataError, match="3 rows, but the subjects have shape"):
        circjax.vectors(np.eye(3), subjects=[1, 2])
    with pytest.raises(DataError, match="only one subject"):
        circjax.watson_two_sample_test(measured(0), measured(1, subject=np.full(20, 9)))
    assert "So few subjects" in str(circjax.rayleigh_test(measured(0, subject=SUBJECT % 3)))


@pytest.mark.parametrize("count", [8, 50])
def test_grouped_rows_without_subjects_get_a_warning(count):
    with pytest.warns(DataWarning, match="subjects=") as caught:
        circjax.rayleigh_test(subjects(np.random.default_rng(8), count, 0).angles)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("period", [2, 7.3, 24, 168])
def test_a_cycle_of_any_period_does_not_hide_the_weather(period):
    rng = np.random.default_rng(9)
    years = (breeze(rng, YEAR // 2, memory=0.99, period=period) for _ in range(40))
    ends = [(own.mean, own.mean_interval) for own in map(circjax.describe, years)]
    assert sum(holds(interval) for _, interval in ends) >= 35
    # An interval that is merely huge would cover too.
    width = np.median(np.nan_to_num([arc(*interval) for _, interval in ends], nan=TWO_PI))
    assert width < 2 * 3.92 * np.sqrt(np.mean([arc(mean, 0) ** 2 for mean, _ in ends]))


def test_two_months_are_seldom_told_apart():
    rng = np.random.default_rng(10)
    p = [
        circjax.watson_two_sample_test(process(rng, MONTH), process(rng, MONTH)).p_value
        for process in (ar1, breeze, regimes) * 50
    ]
    assert 0.02 <= np.mean(np.array(p) < 0.05) <= 0.1


def test_two_vanes_are_compared_hour_by_hour():
    rng = np.random.default_rng(11)
    theta = ar1(rng, MONTH, pull=2).angles
    assert (
        circjax.watson_williams_test([theta, theta + rng.normal(0.05, 0.1, MONTH)]).p_value < 1e-3
    )


def test_a_record_that_is_shorter_than_its_memory_says_so():
    found = circjax.rayleigh_test(ar1(np.random.default_rng(12), 200, memory=0.999))
    assert "too short to show how long its memory is" in str(found)


def test_a_prevailing_direction_has_an_interval():
    rng = np.random.default_rng(13)
    peaks = [circjax.compare(rng.vonmises(0, 2, 150), (), ()).prevailing[0] for _ in range(40)]
    assert sum(holds(peak.interval) for peak in peaks) >= 36
    width = np.median([arc(*peak.interval) for peak in peaks])
    assert width < 2 * 3.92 * np.sqrt(np.mean([arc(peak.direction, 0) ** 2 for peak in peaks]))
    direction, _, _ = peak = pickle.loads(pickle.dumps(peaks[0]))
    assert holds(peak.interval, direction) and peak.interval == peaks[0].interval
    assert_allclose(peak.to_dict()["interval_deg"], np.degrees(peak.interval))
