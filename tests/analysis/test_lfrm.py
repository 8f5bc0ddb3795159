import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import TWO_PI, arc

import circjax
from circjax import DataError
from circjax.estimators import lfrm


def replicates(rng, groups, m, n, kappa=6.0, nu=12.0, alpha=6.2):
    truth = rng.uniform(0, TWO_PI, (groups, 1))
    return rng.vonmises(truth, kappa, (groups, m)), rng.vonmises(truth + alpha, nu, (groups, n))


@pytest.mark.parametrize("ratio", [None, 3.0])
def test_unequal_replicates_against_a_general_optimiser(ratio):
    x, y = replicates(np.random.default_rng(0), 4, 6, 9)
    x, y = [row[: 2 + i] for i, row in enumerate(x)], [row[2 * i :] for i, row in enumerate(y)]

    def loss(p):
        kappa, nu = np.exp(p[1]), np.exp(p[2]) if ratio is None else ratio * np.exp(p[1])
        return -sum(
            stats.vonmises.logpdf(a, kappa, t).sum() + stats.vonmises.logpdf(b, nu, t + p[0]).sum()
            for a, b, t in zip(x, y, p[3:], strict=True)
        )

    best = optimize.minimize(loss, [0, 1, 1, *(row[0] for row in x)], tol=1e-9)
    fit = circjax.fit_lfrm(x, y, ratio=ratio)
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    assert arc(fit.alpha, best.x[0]) < 1e-5 and fit.kappa == pytest.approx(
        np.exp(best.x[1]), rel=1e-4
    )
    assert np.all(arc(fit.directions, best.x[3:]) < 1e-4)


def test_the_variances_of_the_papers_table_6(x64):
    variances = lfrm._variances(np.full((2, 6), 10.0), np.array([6.0341, 4.4766]))
    assert variances[0] == pytest.approx(0.00726, abs=5e-6)
    assert_allclose(variances[1:], [1.0857, 0.7470], rtol=0.3)


def test_rotating_reflecting_and_swapping():
    x, y = replicates(np.random.default_rng(1), 5, 8, 8)
    fit = circjax.fit_lfrm(x, y)
    for other, alpha, kappa in [
        (circjax.fit_lfrm(x + 1 - TWO_PI, y + 3), fit.alpha + 2, fit.kappa),
        (circjax.fit_lfrm(-x, -y), -fit.alpha, fit.kappa),
        (circjax.fit_lfrm(y, x), -fit.alpha, fit.nu),
    ]:
        assert arc(other.alpha, alpha) < 1e-7 and other.kappa == pytest.approx(kappa, rel=1e-6)


def test_the_kernel_under_vmap_equals_the_analysis(dtype):
    x, y = (v.reshape(3, 5, -1) for v in replicates(np.random.default_rng(2), 15, 4, 7))
    batch = jax.vmap(lfrm.fit)(x.astype(dtype), y.astype(dtype))
    assert batch.converged.all() and batch.kappa.dtype == dtype
    assert_allclose(
        batch.nu, [circjax.fit_lfrm(*pair).nu for pair in zip(x, y, strict=True)], rtol=1e-4
    )
    assert not lfrm.fit(np.ones((5, 4), dtype), y[0].astype(dtype)).converged


@pytest.mark.parametrize(("shape", "ratio"), [((10, 3, 5), None), ((30, 1, 1), 2.0)])
def test_corrected_estimates_are_unbiased_and_intervals_cover(shape, ratio):
    rng = np.random.default_rng(3)
    fits = [circjax.fit_lfrm(*replicates(rng, *shape), ratio=ratio) for _ in range(500)]
    for name, truth in [("kappa", 6), ("nu", 12)]:
        assert np.mean([getattr(fit, name) for fit in fits]) > 1.15 * truth
        assert np.mean([getattr(fit, f"{name}_corrected") for fit in fits]) == pytest.approx(
            truth, rel=0.05
        )
        assert (
            0.91
            < np.mean([fit.intervals[name][0] < truth < fit.intervals[name][1] for fit in fits])
            < 0.985
        )
    low, high = np.array([fit.intervals["alpha"] for fit in fits]).T
    assert 0.92 < np.mean((6.2 - low) % TWO_PI < (high - low) % TWO_PI) < 0.98


@pytest.mark.parametrize(
    ("rows", "options", "groups", "words"),
    [
        ((50, 50), {}, 5, "5 groups of 10"),
        ((78, 78), {}, 6, "6 groups of 13"),
        ((132, 132), {}, 11, "11 groups of 12"),
        ((59, 59), {}, 7, "59 is prime"),
        ((60, 59), {}, 7, "x has 60 rows and y has 59"),
        ((50, 50), {"group_size": 4}, 13, "13 groups of 2 to 4"),
        ((30, 30), {"ratio": 1}, 30, "unreplicated"),
    ],
)
def test_the_grouping_is_stated_and_uses_every_row(rows, options, groups, words):
    x, y = (np.random.default_rng(i).vonmises(i, 5, n) for i, n in enumerate(rows))
    fit = circjax.fit_lfrm(x, y, **options)
    assert (fit.groups, fit.n_x, fit.n_y) == (groups, *rows) and words in fit.grouping


def test_subjects_are_kept_apart_and_count_as_their_own_rotations():
    rng, subject = np.random.default_rng(6), np.arange(96) % 8
    x = rng.uniform(0, 6, 8)[subject] + rng.normal(0, 0.03, 96)
    y = x + rng.normal(1, 0.05, 8)[subject] + rng.normal(0, 0.03, 96)
    record = circjax.Record.from_angles(x, subjects=subject)
    fit, turns = circjax.fit_lfrm(record, y), (y - x).reshape(12, 8).mean(0)
    assert "24 groups of 4" in fit.grouping and fit.dependence.subjects == 8
    expected = stats.ttest_1samp(turns, 0).confidence_interval()
    assert fit.intervals["alpha"] == pytest.approx(expected, abs=1e-3)
    drawn = circjax.study.bootstrap(fit, 400).intervals()["alpha"]
    assert drawn == pytest.approx(expected, abs=0.01)
    with pytest.raises(DataError, match="each belong to one subject"):
        circjax.fit_lfrm(record, y[:-5])


def test_masked_replicates_are_absent():
    x, y = replicates(np.random.default_rng(5), 5, 6, 6)
    masked = np.ma.masked_values(np.c_[x, np.full(5, -999.0)], -999)
    fit = circjax.fit_lfrm(masked, y)
    assert (fit.n_x, fit.kappa) == pytest.approx((30, circjax.fit_lfrm(x, y).kappa))


def test_two_vanes_are_matched_by_time():
    x, y = (v.ravel() for v in replicates(np.random.default_rng(4), 12, 5, 5))
    times = pd.date_range("2020-01-01", periods=60, freq="10min")
    fit = circjax.fit_lfrm(pd.Series(x, times)[5:], pd.Series(y, times)[:-10][::-1], group_size=5)
    assert fit.kappa == pytest.approx(circjax.fit_lfrm(x[5:50], y[5:50], group_size=5).kappa)
    assert "45 rows were matched by time, leaving out 15" in fit.grouping


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([], [], {}, "no data"),
        ([1, 2, np.inf, 3], [1, 2, 3, 4], {}, "infinite"),
        ([1.0] * 9, np.arange(9) / 9, {}, "identical"),
        (np.arange(9) / 9, np.arange(9) / 7, {"group_size": 1}, "ratio"),
        (np.arange(9) / 9, np.arange(9) / 9 + 1, {"ratio": 1}, "exactly"),
        (np.ones((3, 2)), np.ones((4, 2)), {}, "3 groups"),
    ],
)
def test_bad_input(x, y, options, message):
    with pytest.raises(DataError, match=message):
        circjax.fit_lfrm(x, y, **options)
