"""Parameters held at known values, and mixtures of other families in a comparison."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import TWO_PI, two_winds

import circjax
from circjax import DataError, bayes, estimators, study
from circjax.cli import main

RNG = np.random.default_rng(0)
ERRORS = RNG.vonmises(0, np.where(RNG.random(250) < 0.3, 0, 10))
THETA = two_winds(RNG, 250)


def maximum(density, start, theta):
    def loss(p):
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(-np.log(density(theta, *p)).sum(), nan=np.inf)

    best = optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-10)
    return -best.fun, best.x


def test_a_known_mean_gives_the_textbook_kappa(tmp_path):
    fit = circjax.fit_family(ERRORS + 1, fixed={"loc": 1 - TWO_PI})
    length = np.cos(ERRORS).mean()
    kappa = optimize.brentq(lambda k: special.i1e(k) / special.i0e(k) - length, 0.1, 50)
    assert (fit.loc, fit.kappa, fit.parameter_count) == pytest.approx((1, kappa, 1), rel=1e-5)
    error = (250 * (1 - length**2 - length / kappa)) ** -0.5
    assert list(fit.standard_errors.values()) == pytest.approx([np.nan, error], 1e-3, nan_ok=True)
    assert "(fixed)" in str(fit) and fit.to_dict()["fixed"] == {"loc": True}
    fit.save(tmp_path / "fit.json")
    assert circjax.load(tmp_path / "fit.json").to_dict() == fit.to_dict()

    # A known axis is given as an axis, and not doubled.
    axes = circjax.Record.from_angles((ERRORS + 1) / 2, axial=True)
    halved = circjax.fit_family(axes, fixed={"loc": 0.5})
    assert (halved.loc, halved.kappa, halved.parameter_count) == pytest.approx(
        (0.5, kappa, 1), 1e-5
    )


@pytest.mark.slow
def test_a_fixed_concentration_is_not_held_back_by_the_guard():
    fit = circjax.fit_family(ERRORS, fixed={"kappa": 1e6})
    assert fit.loc == pytest.approx(stats.circmean(ERRORS)) and not fit.at_bound
    known = circjax.fit_family(ERRORS, fixed={"loc": 0, "kappa": 2})
    assert known.loglik == pytest.approx(stats.vonmises.logpdf(ERRORS, 2).sum())
    assert known.parameter_count == 0 and known.converged and "2 (fixed)" in str(known)


@pytest.mark.slow
def test_the_jitted_fit_the_bootstrap_and_the_tests_hold_it_too(x64):
    fit = circjax.fit_family(ERRORS, fixed={"loc": 0.2})
    jitted = estimators.family.fit("von_mises", ERRORS, fixed={"loc": 0.2})
    assert list(jitted.parameters.values()) == pytest.approx([fit.kappa, 0.2], 1e-5)
    assert np.isnan(jitted.standard_errors["loc"])
    spread = [row["sd"] for row in study.bootstrap(fit, 300).rows]
    assert spread == pytest.approx([0, fit.standard_errors["kappa"]], rel=0.2, abs=1e-9)
    # A free mean would take up the shift, so only a test that knows it is fixed keeps its level.
    rng = np.random.default_rng(1)
    fits = [circjax.fit_family(rng.vonmises(0, 2, 250), fixed={"loc": 0}) for _ in range(60)]
    levels = [circjax.watson_test(own, simulations=199).p_value for own in fits]
    assert stats.kstest(levels, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_each_component_may_have_its_own_and_keeps_its_place():
    fit = circjax.fit_mixture(THETA, 2, fixed={"locs": [4.0, None], "kappa": [None, 6.0]})
    loglik, (weight, loc, kappa) = maximum(
        lambda t, w, m, k: w * stats.vonmises.pdf(t, k, 4) + (1 - w) * stats.vonmises.pdf(t, 6, m),
        [0.4, 1, 4],
        THETA,
    )
    assert fit.loglik == pytest.approx(loglik) and fit.parameter_count == 3
    expected = [[weight, 1 - weight], [4, loc], [kappa, 6]]
    assert_allclose(list(fit.parameters.values()), expected, 1e-4)


@pytest.mark.slow
def test_a_known_share_of_guesses():
    fixed = {"loc": 0, "background": 0.2}
    fit = circjax.fit_mixture(ERRORS, 1, background=True, fixed=fixed)
    loglik, (kappa,) = maximum(
        lambda t, k: 0.8 * stats.vonmises.pdf(t, k) + 0.2 / TWO_PI, [8], ERRORS
    )
    assert (fit.loglik, fit.kappas[0], fit.background) == pytest.approx((loglik, kappa, 0.2), 1e-5)
    assert fit.parameter_count == 1 and fit.converged

    drawn = bayes.mixture(ERRORS, 1, background=True, fixed=fixed, chains=2, warmup=300)
    grid = np.linspace(2, 25, 500)
    logs = np.log(0.8 * stats.vonmises.pdf(ERRORS[:, None], grid) + 0.2 / TWO_PI).sum(0)
    chances = special.softmax(logs + stats.lognorm.logpdf(grid, 1.5, scale=5))
    assert drawn.summary["kappa"]["mean"] == pytest.approx([chances @ grid], rel=0.02)
    assert np.all(drawn.values["background"] == 0.2) and np.all(drawn.values["loc"] == 0)


@pytest.mark.slow
def test_the_evidence_with_a_known_mean_and_a_background():
    levels = (np.arange(300) + 0.5) / 300
    own = stats.vonmises.pdf(ERRORS[:, None], stats.lognorm.ppf(levels, 1.5, scale=5))
    logs = [np.log(w * own + (1 - w) / TWO_PI).sum(0) for w in levels]
    found = bayes.components(ERRORS, [1], background=True, fixed={"loc": 0})
    expected = special.logsumexp(logs) - 2 * np.log(300)
    assert found.components[0]["log_evidence"] == pytest.approx(expected, abs=0.15)


@pytest.mark.slow
def test_the_pooled_errors_of_colour_recall(station_files):
    rows = np.genfromtxt(station_files / "models" / "bays2009.csv.gz", delimiter=",", names=True)
    expected = {
        1: (17.9735, 0.98577, -120.329),
        2: (11.1141, 0.91408, -1003.737),
        4: (7.6508, 0.72432, -2055.116),
        6: (7.2600, 0.55924, -2560.171),
    }
    for size, (kappa, weight, loglik) in expected.items():
        own = rows[rows["set_size"] == size]
        errors = own["response"] - own["target"]
        fit = circjax.fit_mixture(errors, 1, background=True, fixed={"loc": 0.0})
        assert (fit.kappas[0], fit.weights[0]) == pytest.approx((kappa, weight), rel=1e-5)
        assert fit.loglik == pytest.approx(loglik, abs=1e-3)


@pytest.mark.slow
def test_mixtures_of_another_family_are_ranked_beside_the_usual(tmp_path, capsys):
    arguments = "--components 1-3 --orders none --mixtures-of von_mises,wrapped_cauchy --json --csv"
    path = circjax.datasets.path("sand_point")
    assert main(["fit", str(path), *arguments.split(), str(tmp_path / "models.csv")]) == 0
    found = json.loads(capsys.readouterr().out)
    models = {(model["family"], model["size"]): model for model in found["models"]}
    assert (found["best"]["family"], found["best"]["size"]) == ("wrapped_cauchy_mixture", 3)
    # One component is the family itself, which has a solver and refits of its own.
    alone, one = models["wrapped_cauchy", None], models["wrapped_cauchy_mixture", 1]
    assert (one["loglik"], one["score"]) == pytest.approx(
        (alone["loglik"], alone["score"]), abs=0.01
    )
    assert ("mixture", 3) in models and "rho_3" in (tmp_path / "models.csv").read_text()


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ([0.0], "must be a dict"),
        ({"mu": 0}, "has only weights, loc, kappa"),
        ({"loc": [0, 1, 2]}, "one value, or 2"),
        ({"loc": np.nan}, "a finite number"),
        ({"loc": "north"}, "a finite number"),
        ({"kappa": [-1, None]}, "from 0 to inf"),
        ({"weights": [0.5, 0.6]}, "sum to 1"),
        ({"weights": [1, None]}, "sum to 1"),
        ({"background": 0.1}, "has only"),
    ],
)
def test_a_bad_value_names_its_fault(fixed, message):
    with pytest.raises(DataError, match=message):
        circjax.fit_mixture(THETA, 2, fixed=fixed)
