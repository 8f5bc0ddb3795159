import json
import pickle

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import processes
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats
from support import STEP, TWO_PI, arc, reference, rounded, strict_json

import circjax
from circjax import DataError, FitWarning, Record
from circjax.estimators import regression

ORACLES = reference("hypothesis")["regression"]
SNAILS, DISTANCES = np.radians(ORACLES["periwinkles"]["degrees"]), ORACLES["periwinkles"]["x"]


def simulated(seed=0, n=120):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"x": rng.normal(size=n), "site": rng.choice(["b", "a"], n), "tide": rng.uniform(0, 6, n)}
    )
    predictor = 0.6 * table.x - 0.5 * (table.site == "b") + 0.4 * np.sin(table.tide)
    return rng.vonmises(2 + 2 * np.arctan(predictor), 8 * np.exp(0.5 * table.x)) % TWO_PI, table


def test_fishers_periwinkles():
    fit = circjax.regress(SNAILS, DISTANCES, resolution=0)
    assert round(fit.coefficients[0], 6) == -0.008317
    assert (round(fit.loc, 3), round(fit.kappa, 3)) == (2.426, 3.241)


@pytest.mark.parametrize("name", ORACLES)
def test_it_agrees_with_r(name):
    known = ORACLES[name]
    fit = circjax.regress(np.radians(known["degrees"]), known["x"], resolution=0)
    assert (fit.coefficients[0], fit.loc) == pytest.approx((known["beta"], known["loc"]), rel=1e-6)
    # R's error has Fisher's approximation to κ where ours has the exact one.
    ours, theirs = (k * special.i1(k) / special.i0(k) for k in (fit.kappa, known["kappa"]))
    error = fit.conditional_errors[0] * (ours / theirs) ** 0.5
    assert error == pytest.approx(known["error"], rel=1e-6)


def test_the_search_leaves_a_false_peak():
    betas, missed = np.sinh(np.linspace(-3, 3, 1201))[:, None], 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(0.5, 1, 60)
        theta = rng.vonmises(1 + 2 * np.arctan(4 * x), 4)
        best = np.abs(np.exp(1j * (theta - 2 * np.arctan(betas * x))).mean(1)).max()
        fit = circjax.regress(theta, x)
        assert np.cos(fit.residuals).mean() >= best - 1e-9
        # From the wrong sign, a climb ends on another peak.
        lengths = np.abs(np.exp(1j * (theta - 2 * np.arctan(betas[:600] * x))).mean(1))
        missed += lengths.argmax() < 599 and lengths.max() < best - 0.05
    assert missed >= 3


def test_the_levels_of_a_factor_may_lie_anywhere_on_the_circle():
    rng, level = np.random.default_rng(0), np.arange(125) % 5
    for _ in range(20):
        theta = rng.vonmises(rng.uniform(0, TWO_PI, 5)[level], 3)
        fit = circjax.regress(theta, level, factors="x", independent=True)
        assert arc(fit.predict(range(5)), stats.circmean(theta.reshape(-1, 5), axis=0)).max() < 1e-5


def test_a_rounded_fit_with_a_model_of_kappa_is_scipys():
    theta, table = simulated()
    theta = rounded(theta, 3 * STEP)
    fit = circjax.regress(theta, table, angles="tide", kappa_covariates=table[["x"]])
    assert fit.names == ["x", "site[b]", "cos(tide)", "sin(tide)"] and fit.converged
    x = np.column_stack([table.x, table.site == "b", np.cos(table.tide), np.sin(table.tide)])
    nodes, rule = np.polynomial.legendre.leggauss(24)

    def logs(p):
        mean, kappa = p[0] + 2 * np.arctan(x @ p[1:5]), np.exp(p[5] + p[6] * x[:, 0])
        return np.log(
            rule / 2 @ stats.vonmises.pdf(theta + 1.5 * STEP * nodes[:, None], kappa, mean)
        )

    found = optimize.minimize(lambda p: -logs(p).sum(), [2, 0.6, -0.5, 0, 0.4, 2, 0.5])
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-7)
    assert_allclose(fit._point, found.x, atol=1e-4)

    def scores(p):
        return np.array([logs(p + h) - logs(p - h) for h in 1e-4 * np.eye(7)]) / 2e-4

    hessian = [(scores(found.x + h) - scores(found.x - h)).sum(1) / 2e-4 for h in 1e-4 * np.eye(7)]
    bread = np.linalg.inv(hessian)
    assert_allclose(fit._uncertainty.model_variances, -np.diag(bread), rtol=1e-3)
    # The allowance for leverage adds a few per cent to the plain sandwich.
    plain = np.linalg.norm(bread @ scores(found.x), axis=1)
    ratios = np.r_[fit.standard_errors, fit.kappa_standard_errors] / plain[[1, 2, 3, 4, 6]]
    assert np.all((ratios > 1) & (ratios < 1.12))
    assert max(fit.tests[name].p_value for name in table) < 1e-6
    assert_allclose(fit.predict_kappa({"x": [0, 1]}), np.exp(found.x[5] + [0, found.x[6]]), 1e-3)


@pytest.mark.parametrize("rows", [1, 5])
def test_the_test_of_two_levels_is_welchs_and_subjects_count_as_their_means(rows):
    # So narrow a spread makes the model linear.
    y, subject = np.random.default_rng(0).normal(1, 1e-3, 60), np.arange(60) // rows
    record = Record.from_angles(y, resolution=0, subjects=subject)
    fit = circjax.regress(record, np.arange(60) < 20)
    welch = stats.ttest_ind(*np.split(y.reshape(-1, rows).mean(1), [20 // rows]), equal_var=False)
    assert fit.tests["x"].statistic == pytest.approx(welch.statistic**2, rel=1e-3)
    assert fit.coefficients / fit.standard_errors == pytest.approx(welch.statistic, rel=1e-3)
    assert fit.tests["x"].p_value == pytest.approx(welch.pvalue, abs=0.02)


def test_a_condition_within_subjects_gets_the_paired_t_test():
    rng, subject, late = np.random.default_rng(1), np.arange(80) % 8, np.arange(80) >= 40
    y = 1 + 1e-3 * (rng.normal(size=(8, 2))[subject, 1 * late] + 3 * subject + rng.normal(size=80))
    fit = circjax.regress(Record.from_angles(y, resolution=0, subjects=subject), late)
    paired = stats.ttest_rel(*y.reshape(2, 5, 8).mean(1))
    assert fit.tests["x"].p_value == pytest.approx(paired.pvalue, rel=1e-2)
    assert fit.dependence.subjects == 8 and "8 subjects" in str(fit)


def test_a_slow_covariate_is_seldom_credited_with_a_month_of_weather():
    rng = np.random.default_rng(0)
    pairs = ((processes.breeze(rng, 720), processes.weather(rng, 720).real) for _ in range(60))
    fits = [circjax.regress(*pair, starts=0) for pair in pairs]
    assert sum(fit.tests["x"].p_value < 0.05 for fit in fits) <= 7


def test_turning_mirroring_units_and_weights():
    theta, table = simulated(1, 50)
    x, counts = table[["x", "site"]], np.random.default_rng(0).integers(0, 4, 50)
    fit = circjax.regress(theta, x)
    mirrored = circjax.regress(8 - theta, x.assign(x=x.x * 1e6))
    assert arc(mirrored.loc, 8 - fit.loc) < 1e-6
    assert_allclose(mirrored.coefficients * [-1e6, -1], fit.coefficients, rtol=1e-5)
    assert_allclose(mirrored.standard_errors * [1e6, 1], fit.standard_errors, rtol=1e-5)
    weighted = circjax.regress(theta, x, weights=counts)
    repeated = circjax.regress(
        theta.repeat(counts), x.loc[x.index.repeat(counts)], independent=True
    )
    assert_allclose(weighted.intervals, repeated.intervals, rtol=1e-5)
    assert weighted.tests["site"].p_value == pytest.approx(repeated.tests["site"].p_value, rel=1e-4)


def test_axes_times_and_offsets():
    theta, table = simulated(2)
    fit = circjax.regress(theta, table.x)
    axes = circjax.regress(Record.from_angles(theta / 2, axial=True), table.x)
    assert_allclose(2 * axes.predict([0, 1]), fit.predict([0, 1]), atol=1e-6)
    clock = circjax.regress(Record.from_angles(theta * 24 / TWO_PI, units="hours"), table.x)
    assert "{:02}:{:02}".format(*divmod(round(fit.loc * 1440 / TWO_PI), 60)) in str(clock)
    follower = circjax.regress(theta + table.tide, table.x, offset=table.tide)
    assert arc(follower.predict([1.0], offset=0.5), fit.predict([1.0]) + 0.5) < 1e-6
    with pytest.raises(DataError, match="need one too"):
        follower.predict([1.0])
    with pytest.warns(FitWarning, match="give tide as the offset"):
        circjax.regress(table.tide + 0.1 * np.sin(theta), table[["tide"]], angles="tide")
    with pytest.warns(FitWarning, match="subtract a typical value"):
        circjax.regress(theta, table.x + 2000)


def test_missing_rows_labels_and_predictions():
    theta, table = simulated(3)
    table = table[["x", "site"]].astype({"site": pd.CategoricalDtype(["b", "c", "a"])})
    table.loc[5, "x"], table.loc[6, "site"], theta[7] = np.nan, None, np.nan
    fit = circjax.regress(pd.Series(theta), table[::-1])
    assert (fit.names, fit.n, fit.data.missing) == (["x", "site[a]"], 117, 3)
    expected = fit.loc + 2 * np.arctan(fit.coefficients @ [2, 1])
    found = pickle.loads(pickle.dumps(fit)).predict({"site": ["a", None], "x": 2})
    assert arc(found[0], expected) < 1e-12 and np.isnan(found[1])
    assert arc(fit.predict() + fit.residuals, np.delete(theta, [5, 6, 7])).max() < 1e-12
    assert strict_json(json.dumps(fit.to_dict()))["tests"][1]["term"] == "site"
    with pytest.raises(DataError, match="not with c"):
        fit.predict({"x": 1, "site": "c"})
    dots = circjax.plot.residuals(fit, "x").lines[0].get_xydata()
    assert_allclose(dots.T, [table.x.drop([5, 6, 7]), np.degrees(fit.residuals)])
    assert [t.get_text() for t in circjax.plot.residuals(fit, "site").get_xticklabels()] == [
        "b",
        "a",
    ]
    plt.close("all")


def test_an_exact_fit_and_a_level_of_one_row():
    x = np.linspace(-1, 1, 20)
    with pytest.warns(FitWarning, match="fitted exactly"):
        assert circjax.regress(1 + 2 * np.arctan(x / 2), x).coefficients[0] == pytest.approx(0.5)
    fit = circjax.regress(1 + x + np.sin(99 * x) / 5, {"x": x, "odd": x == -1}, independent=True)
    assert np.isnan([fit.standard_errors[1], fit.tests["odd"].p_value]).all()
    assert fit.standard_errors[0] < 0.1 and fit.to_dict()["standard_errors"][1] is None


def test_errors_allow_for_dependent_residuals_in_any_order_of_rows():
    rng = np.random.default_rng(4)
    x, errors = signal.lfilter([0.19**0.5], [1, -0.9], rng.normal(size=(2, 4000)))
    theta, times = 1 + 2 * np.arctan(0.3 * x) + 0.3 * errors, np.arange(4000).astype("M8[h]")
    fit, naive = (circjax.regress(theta, x, independent=flag) for flag in (False, True))
    # For two such series the variance grows by (1 + 0.9²)/(1 − 0.9²).
    assert fit.standard_errors / naive.standard_errors == pytest.approx(9.53**0.5, rel=0.3)
    assert abs(fit.coefficients[0] - 0.3) < 3 * fit.standard_errors[0]
    order = rng.permutation(4000)
    shuffled = circjax.regress(Record.from_angles(theta[order], times[order]), x[order])
    assert_allclose(shuffled.intervals, fit.intervals, rtol=1e-5)


THETA, TABLE = simulated(5, 12)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((THETA[:3], TABLE.x[:3]), {}, "too few rows"),
        ((THETA[:5], TABLE[:5]), {"angles": "tide"}, "6 parameters need at least 7"),
        ((THETA, {"k": np.ones(12)}), {}, "k is constant"),
        ((THETA, {"k": ["a"] * 12}), {}, "k is constant"),
        ((THETA, TABLE.assign(y=1 - 2 * TABLE.x)), {}, "y is collinear with the intercept and x"),
        ((THETA, TABLE.x), {"kappa_covariates": np.ones(12)}, "z is constant"),
        ((THETA, TABLE.x[1:]), {}, "lengths differ: there are 12 angles, and 11 of x"),
        ((THETA, TABLE.assign(x=np.inf)), {}, "x is infinite"),
        ((THETA, TABLE), {"factors": ["place"]}, "'place', not one of x, site, tide"),
        ((THETA, TABLE.assign(x=np.nan)), {}, "x has no value"),
        ((THETA, None), {}, "no covariate"),
        ((np.ones(12), TABLE), {}, "all alike"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, cause):
    with pytest.raises(DataError, match=cause):
        circjax.regress(*arguments, **options)


@pytest.mark.slow
def test_the_estimator_runs_under_jit_and_vmap_in_float32():
    theta = np.float32([SNAILS, 1 - SNAILS])
    found = jax.jit(jax.vmap(lambda own: regression.fit(own, np.float32(DISTANCES))))(theta)
    assert found.coefficients.dtype == np.float32 and found.converged.all()
    assert_allclose(found.coefficients[:, 0], [-0.008317, 0.008317], rtol=5e-3)
    assert_allclose(found.kappa, 3.241, rtol=1e-3)


@pytest.mark.slow
def test_the_posterior_is_that_of_a_grid():
    theta, table = simulated(6, 60)
    x = table.x.to_numpy()
    loc, beta, log_kappa = np.meshgrid(
        np.linspace(1, 2.6, 41), np.linspace(0, 1.6, 41), np.linspace(-0.3, 2.3, 41), sparse=True
    )
    cosines = np.cos(theta - loc[..., None] - 2 * np.arctan(beta[..., None] * x)).sum(-1)
    logs = np.exp(log_kappa) * cosines - 60 * np.log(special.i0(np.exp(log_kappa)))
    logs += stats.norm.logpdf(beta, 0, 1.5 / np.mean(x**2) ** 0.5)
    mass = special.softmax(logs + stats.norm.logpdf(log_kappa, np.log(5), 1.5))
    found = circjax.bayes.regress(theta, table[["x"]], chains=2, warmup=300)
    for name, grid in (("loc", loc), ("coefficients", beta), ("kappa", np.exp(log_kappa))):
        mean = np.sum(mass * grid)
        spread = np.sum(mass * (grid - mean) ** 2) ** 0.5
        assert found.summary[name]["mean"] == pytest.approx(mean, abs=0.12 * spread)
        assert found.summary[name]["sd"] == pytest.approx(spread, rel=0.1)
    assert pickle.loads(pickle.dumps(found)).to_dict()["names"] == ["x"]
    assert 2 < found.loo()["p_loo"] < 5


def test_the_numpyro_model_has_the_likelihood_of_the_fit():
    from numpyro import handlers

    fit = circjax.regress(SNAILS, DISTANCES, resolution=0)
    values = {"loc": fit.loc, "coefficients": fit.coefficients, "kappa": fit.kappa}
    model = handlers.substitute(circjax.bayes.models.regression, values)
    site = handlers.trace(model).get_trace(SNAILS, np.array(DISTANCES))["angles"]
    assert float(site["fn"].log_prob(site["value"]).sum()) == pytest.approx(fit.loglik, rel=1e-5)
