import numpy as np
import pytest
from support import rounded, two_winds

import circjax
from circjax import study


def by_name(result):
    return {row["quantity"]: row for row in result.rows}


def test_kappa_estimators_show_the_known_bias():
    rows = by_name(study.kappa_estimators([50], [10]))
    # At a high kappa the estimate is n/(n - 3) times the truth.
    assert rows["exact"]["mean"] == pytest.approx(500 / 7, abs=4 * rows["exact"]["mean_se"])
    assert abs(rows["best_fisher"]["bias"]) < 3 and rows["fisher"]["mean"] == pytest.approx(
        rows["exact"]["mean"], rel=1e-3
    )


@pytest.mark.slow
def test_mixture_recovery_matches_the_labels():
    rows = by_name(study.mixture_recovery([0.3, 0.7], [0, 3], [20, 5], sizes=[150], replicates=60))
    assert rows["weights[0]"]["rmse"] == pytest.approx(np.sqrt(0.21 / 150), rel=0.3)
    assert rows["locs[0]"]["rmse"] == pytest.approx(np.sqrt(1 / 45 / 20), rel=0.3)


@pytest.mark.slow
def test_bic_chooses_better_than_r_squared():
    rows = by_name(study.model_selection(sizes=[100], replicates=30, largest=3))
    assert rows["bic_correct"]["mean"] > 0.85 > 0.5 > rows["r2_correct"]["mean"]


def test_nnts_recovery_is_measured_against_the_minimum_phase_truth():
    rows = by_name(study.nnts_recovery([0.3j, 1], [400], 100))
    assert rows["imag[1]"]["truth"] == pytest.approx(-0.3 / np.sqrt(1.09 * 2 * np.pi))
    assert all(abs(row["bias"]) < 0.006 for name, row in rows.items() if name != "total_variation")


THETA = rounded(two_winds(np.random.default_rng(0), 600))


@pytest.mark.parametrize(
    "fit",
    [lambda: circjax.fit_mixture(THETA, 2), lambda: circjax.fit_family(THETA / 9, resolution=0)],
)
def test_the_bootstrap_agrees_with_the_information(fit):
    fit = fit()
    result = study.bootstrap(fit, 400)
    errors = np.hstack(list(fit.standard_errors.values()))
    assert [row["sd"] for row in result.rows] == pytest.approx(errors, rel=0.2)
    assert all(
        low < row["truth"] < high
        for row, (low, high) in zip(result.rows, result.intervals().values(), strict=True)
    )


def test_the_bootstrap_of_the_lfrm_finds_its_bias():
    fit = circjax.fit_lfrm(*np.random.default_rng(0).vonmises(0, 20, (2, 50)))
    assert study.bootstrap(fit, 2000).rows[1]["bias"] == pytest.approx(0.11 * fit.kappa, rel=0.25)


@pytest.mark.slow
def test_the_likelihood_ratio_test():
    result = study.likelihood_ratio_test(THETA, 1, 19)
    gain = circjax.fit_mixture(THETA, 2).loglik - circjax.fit_mixture(THETA, 1).loglik
    assert (result.statistic, result.p_value) == pytest.approx((2 * gain, 0.05))
