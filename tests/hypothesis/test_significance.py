import itertools
import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LAWS, TWO_PI, arc, hourly_winds, reference, rounded, strict_json

import circjax
from circjax import DataError, Record

ORACLES = reference("hypothesis")
FEW = {"simulations": 199}
GROUP_TESTS = {
    "watson": lambda groups, **options: circjax.watson_two_sample_test(*groups, **options),
    "wheeler": circjax.mardia_watson_wheeler_test,
    "concentration": circjax.equal_concentration_test,
    "median": circjax.common_median_test,
}
ONE_SAMPLE = circjax.rao_spacing_test, circjax.hodges_ajne_test, circjax.symmetry_test


def six_digits(value):
    return pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("name", ORACLES["one"])
def test_one_sample_agrees_with_the_oracles(name):
    known = ORACLES["one"][name]
    theta = np.radians(known["degrees"][0])
    summary = circjax.describe(theta)
    found = {
        "v": circjax.v_test(theta, 1.0).statistic,
        "rao": circjax.rao_spacing_test(theta, **FEW).statistic,
        "symmetry": circjax.symmetry_test(theta, **FEW).statistic,
        "hodges_ajne": circjax.hodges_ajne_test(theta, **FEW).statistic,
        "skewness": summary.skewness,
        "kurtosis": summary.kurtosis,
    }
    assert found == six_digits({key: known[key] for key in found})


@pytest.mark.parametrize("name", ORACLES["groups"])
def test_groups_agree_with_the_oracles(name):
    known = ORACLES["groups"][name]
    groups = list(map(np.radians, known["degrees"]))
    for key in known.keys() - {"degrees"}:
        found = GROUP_TESTS[key.removesuffix("_r")](groups, **FEW)
        assert found.statistic == six_digits(known[key]), key


@pytest.mark.parametrize("method", ["fisher_lee", "jammalamadaka"])
def test_correlations_agree_with_the_oracles(method):
    for known in ORACLES["pairs"].values():
        found = circjax.correlation(*np.radians(known["degrees"]), method=method, **FEW)
        assert found.statistic == six_digits(known[method])
    for known in ORACLES["regression"].values():
        found = circjax.linear_correlation(np.radians(known["degrees"]), known["x"], **FEW)
        assert found.statistic == six_digits(known["correlation"])


def test_equal_concentration_is_the_analysis_of_variance_of_distances():
    groups = list(map(np.radians, ORACLES["groups"]["B10"]["degrees"]))
    distances = [(1 - np.cos(g - stats.circmean(g))) * len(g) / (len(g) - 1) for g in groups]
    f, n = stats.f_oneway(*distances).statistic, sum(map(len, groups))
    found = circjax.equal_concentration_test(groups, **FEW)
    assert found.statistic == six_digits(n * 2 * f / (2 * f + n - 3))


def uniform_scores(labels):
    vectors = np.exp(TWO_PI * 1j * np.arange(len(labels)) / len(labels))
    return sum(abs(vectors[labels == g].sum()) ** 2 / np.sum(labels == g) for g in set(labels))


def watson(labels):
    return np.var(np.cumsum(labels == 0) / np.sum(labels == 0) - np.cumsum(labels) / labels.sum())


@pytest.mark.parametrize(
    ("name", "statistic", "labels"),
    [
        ("watson", watson, [0, 0, 0, 1, 0, 0, 1, 1, 1, 1, 0, 1, 1]),
        ("wheeler", uniform_scores, [0, 0, 0, 1, 0, 0, 1, 1, 1, 1, 0, 1, 1]),
        ("wheeler", uniform_scores, [0, 0, 1, 0, 1, 1, 2, 2]),
    ],
)
def test_a_p_value_is_that_of_all_permutations(name, statistic, labels):
    labels, theta = np.array(labels), np.sort(np.random.default_rng(0).uniform(0, 6, len(labels)))
    orders = itertools.product(set(labels), repeat=len(labels))
    every = [statistic(np.array(order)) for order in orders if sorted(order) == sorted(labels)]
    exact = np.mean(np.array(every) >= statistic(labels) - 1e-9)
    found = GROUP_TESTS[name]([theta[labels == g] for g in set(labels)], simulations=40_000)
    assert found.p_value_error == pytest.approx((exact * (1 - exact) / 40_000) ** 0.5, rel=0.1)
    assert abs(found.p_value - exact) < 3.5 * found.p_value_error


def test_p_values_agree_with_formulas_where_those_hold():
    rng = np.random.default_rng(3)
    a, b = rng.vonmises(0, 1, (2, 400))
    wheeler = circjax.mardia_watson_wheeler_test([a, b])
    assert wheeler.p_value == pytest.approx(stats.chi2.sf(wheeler.statistic, 2), abs=0.02)
    # Weights that are not whole numbers take the limit of the permutations.
    for name, test in GROUP_TESTS.items():
        limit = test([a, b], weights=[np.full(400, 1.0001), None])
        assert limit.p_value == pytest.approx(test([a, b]).p_value, abs=0.05), name
    linear = circjax.linear_correlation(a, b, simulations=1999)
    assert linear.p_value == pytest.approx(stats.chi2.sf(400 * linear.statistic**2, 2), abs=0.04)
    means = np.cos(rng.uniform(0, TWO_PI, (200_000, 6))).mean(1)
    found = circjax.v_test([0.1, 0.3, 6.0, 1.2, 5.1, 0.9], 0.0)
    assert found.p_value == pytest.approx(np.mean(means >= found.statistic), rel=0.1)


@pytest.mark.parametrize("step", [0, np.radians(10)])
def test_turning_mirroring_and_weights_change_no_statistic(step):
    rng = np.random.default_rng(1)
    theta, other = rng.vonmises([[1], [1.5]], 1.5, (2, 61))
    theta, other = (rounded(v) if step else v for v in (theta, other))
    counts = rng.integers(1, 4, 61)
    tests = [lambda a, _, w, f=f: f(a, weights=w, **FEW) for f in ONE_SAMPLE]
    tests += [
        lambda a, b, w, f=f: f([a, b], weights=[w, w], **FEW)
        for name, f in GROUP_TESTS.items()
        # The textbook forms count tied rows, and those at the median, on one side.
        if name != "median" and not (step and name == "watson")
    ]
    tests += [lambda a, b, w: circjax.correlation(a, b, weights=w, **FEW)]
    turn = np.radians(130) + TWO_PI
    for test in tests:
        plain = test(theta, other, None).statistic
        assert test(theta + turn, other + turn, None).statistic == pytest.approx(plain)
        assert test(-theta, -other, None).statistic == pytest.approx(plain)
        order = rng.permutation(counts.sum())
        repeated = test(theta.repeat(counts)[order], other.repeat(counts)[order], None)
        assert test(theta, other, counts).statistic == pytest.approx(repeated.statistic)
    for name, test in GROUP_TESTS.items():
        # Watson's p-value is that of the textbook statistic, which a mirror changes if rows tie.
        sign = 1 if step and name == "watson" else -1
        moved = test([sign * theta, sign * other]).p_value
        assert moved == pytest.approx(test([theta + turn, other + turn]).p_value, abs=0.025)


def test_axes_are_doubled_and_times_are_angles():
    a, b = np.random.default_rng(2).vonmises([[1], [2]], 2, (2, 30)) % TWO_PI
    axes = [Record.from_angles(v / 2, axial=True) for v in (a, b)]
    clocks = [Record.from_angles(v * 24 / TWO_PI, units="hours") for v in (a, b)]
    tests = [lambda g, f=f: f(g[0], **FEW) for f in ONE_SAMPLE]
    tests += [lambda g, f=f: f(g, **FEW) for f in GROUP_TESTS.values()]
    for test in [*tests, lambda g: circjax.correlation(*g, **FEW)]:
        expected = test([a, b])
        for found in (test(axes), test(clocks)):
            assert found.statistic == pytest.approx(expected.statistic)
            assert found.p_value == pytest.approx(expected.p_value)
    expected = circjax.v_test(a, np.pi / 2).p_value
    assert circjax.v_test(axes[0], np.pi / 4).p_value == pytest.approx(expected)
    assert circjax.v_test(clocks[0], "06:00").p_value == pytest.approx(expected)


def every_test(flat, a, b, seed, **options):
    options |= {"simulations": 99, "seed": seed}
    found = [circjax.v_test(flat, 1.0, independent=options.get("independent", False))]
    found += [f(v, **options) for f, v in zip(ONE_SAMPLE, (flat, flat, a), strict=True)]
    found += [f([a, b], **options) for f in GROUP_TESTS.values()]
    found += [circjax.correlation(flat, a, **options)]
    return [test.p_value for test in (*found, circjax.linear_correlation(a, np.sin(b), **options))]


def test_true_hypotheses_get_even_p_values_on_rounded_rows():
    rng = np.random.default_rng(4)
    draws = (rounded(rng.vonmises(0, [[0], [1.2], [1.2]], (3, 40))) for _ in range(120))
    p = np.array([every_test(*samples, seed) for seed, samples in enumerate(draws)])
    # Three standard errors of the mean of 120 uniform numbers.
    assert np.abs(p.mean(0) - 0.5).max() < 0.085 and 0.025 < np.mean(p <= 0.05) < 0.075


def test_dependent_rows_raise_false_alarms_only_if_taken_as_independent():
    rng = np.random.default_rng(5)
    years = [[hourly_winds(rng), *(hourly_winds(rng, LAWS[0]) for _ in "ab")] for _ in range(15)]
    p = np.array([every_test(*year, seed) for seed, year in enumerate(years)])
    assert np.mean(p <= 0.05) < 0.11 and np.all(np.abs(p.mean(0) - 0.5) < 0.23)
    assert np.mean(np.array(every_test(*years[0], 0, independent=True)) <= 0.05) >= 0.5


def test_false_hypotheses_are_rejected():
    rng = np.random.default_rng(6)
    skewed, other = hourly_winds(rng, ([0.7, 0.3], [250, 320], [6, 2])), hourly_winds(rng, LAWS[0])
    assert max(f(skewed, **FEW).p_value for f in ONE_SAMPLE) <= 0.01
    assert max(f([skewed, other + 1], **FEW).p_value for f in GROUP_TESTS.values()) <= 0.01
    assert circjax.correlation(other, other + skewed, **FEW).p_value <= 0.01


def test_groups_rounded_differently_are_compared_on_one_grid():
    a, b = np.random.default_rng(7).vonmises(0, 2, (2, 5000))
    found = circjax.watson_two_sample_test(rounded(a, np.pi / 4), b, **FEW)
    assert found.p_value > 0.05 and "steps of 45°" in str(found)


def test_correlation_with_a_uniform_margin_and_in_one_pass():
    rng = np.random.default_rng(8)
    x = rng.uniform(0, TWO_PI, 200_000)
    y = 2 - x + rng.vonmises(0, 4, len(x))
    tracemalloc.start()
    found = circjax.correlation(x, y, **FEW)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.statistic == pytest.approx(
        -(stats.vonmises(4).expect(np.cos).real ** 2), abs=0.005
    )
    assert peak < 300 * len(x)


def test_pairs_are_matched_by_label_and_incomplete_ones_are_counted():
    x, y = (pd.Series(v) for v in np.radians(ORACLES["pairs"]["milwaukee"]["degrees"]))
    x[3] = np.nan
    found = circjax.correlation(x, y[::-1], **FEW)
    assert found.statistic == six_digits(circjax.correlation(x.drop(3), y.drop(3), **FEW).statistic)
    assert "1 of 21 rows" in str(found) and "±" in str(found)
    assert pickle.loads(pickle.dumps(found)) == found
    assert strict_json(json.dumps(found.to_dict()))["p_value_error"] > 0


def test_intervals_are_the_classical_ones_on_a_tight_sample():
    theta = np.random.default_rng(9).normal(0, 0.01, 60)
    found, ordered = circjax.describe(theta), np.sort(theta)
    assert arc(found.mean_interval, stats.ttest_1samp(theta, 0).confidence_interval()).max() < 1e-6
    # The sign test's interval for 60 rows runs from the 22nd to the 39th.
    assert arc(found.median_interval, ordered[[21, 38]]).max() < 1e-12
    assert np.isnan(circjax.describe([0.1, 2.0, 4.3, 3.0]).mean_interval).all()


def test_intervals_widen_for_dependent_rows():
    theta = hourly_winds(np.random.default_rng(10), LAWS[0], step=0)
    found, naive = circjax.describe(theta), circjax.describe(theta, independent=True)
    for name in ("mean_interval", "median_interval"):
        assert 3 < np.ptp(getattr(found, name)) / np.ptp(getattr(naive, name)) < 10


SOME = [0.1, 0.7, 1.1, 2.0, 2.4]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: circjax.rao_spacing_test([1.0, 2.0]), "at least 3 rows"),
        (lambda: circjax.hodges_ajne_test([1.0]), "at least 3 rows"),
        (lambda: circjax.symmetry_test([1.0] * 9), "needs spread"),
        (lambda: circjax.v_test(SOME, np.nan), "one finite angle"),
        (lambda: circjax.watson_two_sample_test(SOME, []), "group 2: no data"),
        (lambda: circjax.common_median_test({"a": SOME, "b": [np.nan]}), "group b: no data"),
        (lambda: circjax.common_median_test([SOME]), "2 groups or more"),
        (lambda: circjax.equal_concentration_test([SOME, [1, 2]]), "3 rows in each group"),
        (lambda: circjax.mardia_watson_wheeler_test([[1, 1], [1, 1]]), "all alike"),
        (lambda: circjax.mardia_watson_wheeler_test([SOME] * 2, weights=[SOME]), "each of the 2"),
        (lambda: circjax.correlation(SOME, SOME[1:]), "lengths differ"),
        (lambda: circjax.correlation(SOME, [1.0] * 5), "y is constant"),
        (lambda: circjax.correlation(SOME[:3], SOME[:3]), "at least 4 rows"),
        (lambda: circjax.correlation(SOME, SOME, simulations=3), "at least 19"),
        (lambda: circjax.linear_correlation(SOME, [2] * 5), "values are constant"),
        (lambda: circjax.linear_correlation(SOME, [2] * 4), "lengths differ"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(DataError, match=cause):
        call()
