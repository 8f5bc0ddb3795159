import json

import jax
import model_choice
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import REFERENCE, STEP, TWO_PI, arc, counted, rounded, two_winds

import circjax
from circjax import DataError, FitWarning
from circjax.analysis.fits import estimate_of

pytestmark = pytest.mark.filterwarnings("ignore:.*at its bound")


@pytest.fixture(scope="module")
def sample():
    return rounded(two_winds(np.random.default_rng(0), 3000))


@pytest.fixture(scope="module")
def comparison(sample):
    return circjax.compare(sample, range(1, 4), range(1, 4))


def assert_at_optima(result, expected):
    assert all(model.converged for model in result.models)
    for family in ("mixture", "nnts"):
        found = np.array([m.loglik for m in result.models if m.family == family])
        assert np.all(np.diff(found) >= 0)
        for size, (ours, best) in enumerate(zip(found, expected[family], strict=False), 1):
            assert ours > best - (0.5 if family == "mixture" and size > 4 else 0.05), (family, size)
            assert family == "mixture" or ours < best + 0.002


@pytest.mark.parametrize("name", ["chicago", "sandpoint", "hongkong", "mast"])
def test_every_reference_optimum_is_reached(name):
    expected, angles, counts = counted(name)
    options = {"resolution": 0, "max_concentration": 1000} if name == "mast" else {}
    for seed in range(5):
        sizes = range(1, len(expected["mixture"]) + 1)
        assert_at_optima(
            circjax.compare(angles, sizes, seed=seed, weights=counts, **options), expected
        )


def test_the_chicago_files_with_default_settings(station_files):
    result = circjax.compare(circjax.read(sorted(station_files.glob("725300-*.gz"))))
    assert_at_optima(result, counted("chicago")[0])
    # Each year alone has about 26, of which the seasons are a part.
    assert 20 < result.dependence.autocorrelation_time < 26


def test_a_finely_rounded_record_is_fitted_no_worse_by_default():
    expected, angles, counts = counted("mast")
    assert circjax.fit_mixture(angles, 6, weights=counts).loglik > expected["mixture"][5] - 0.5


def test_log_likelihoods_are_bin_probabilities(sample, comparison):
    angles, counts = np.unique(sample, return_counts=True)
    nodes, rule = np.polynomial.legendre.leggauss(40)
    for model in comparison.models:
        density = model.pdf(angles[:, None] + nodes * STEP / 2) @ rule / 2
        assert model.loglik == pytest.approx(counts @ np.log(density), abs=1e-6), model.name
    mixture = comparison.model("mixture", 2)
    assert (mixture.aic, mixture.bic) == (
        10 - 2 * mixture.loglik,
        pytest.approx(5 * np.log(3000) - 2 * mixture.loglik),
    )
    assert comparison.best is mixture


def test_weights_rotation_reflection_and_wrapping(sample, comparison):
    angles, counts = np.unique(sample, return_counts=True)
    for sign, turn in [(1, 0), (1, 0.123 - 4 * TWO_PI), (-1, 0)]:
        moved = circjax.compare(sign * angles + turn, [1, 2], range(1, 4), STEP, weights=counts)
        for model in moved.models:
            original = comparison.model(model.family, model.size)
            assert model.loglik == pytest.approx(original.loglik, abs=1e-5), model.name
            assert_allclose(
                model.pdf(sign * angles + turn), original.pdf(angles), rtol=1e-4, atol=1e-7
            )
            if model.parameters:
                assert model.goodness()["chord"] == pytest.approx(
                    original.goodness()["chord"], abs=1e-4
                )


def test_single_families_against_scipy():
    theta = np.random.default_rng(1).vonmises(6.2, 2.5, 200)
    kappa, loc, _ = stats.vonmises.fit(theta, fscale=1)
    fit = circjax.fit_family(theta)
    assert (fit.kappa, arc(fit.loc, loc)) == (
        pytest.approx(kappa, rel=1e-6),
        pytest.approx(0, abs=1e-7),
    )
    r = abs(np.mean(np.exp(1j * theta)))
    expected = np.array([200 * kappa * r, 200 * (1 - r * r - r / kappa)]) ** -0.5
    assert_allclose(list(fit.standard_errors.values()), expected, rtol=1e-4)
    wraps = TWO_PI * np.arange(-9, 10)[:, None]
    densities = {
        "wrapped_cauchy": lambda m, rho: stats.wrapcauchy.pdf((theta - m) % TWO_PI, rho),
        "wrapped_normal": lambda m, rho: stats.norm.pdf(
            theta + wraps, m, np.sqrt(-2 * np.log(rho))
        ).sum(0),
    }
    for family, pdf in densities.items():
        best = optimize.minimize(
            lambda p, f=pdf: -np.log(f(*p)).sum(), [0, 0.7], method="Nelder-Mead", tol=1e-9
        )
        fit = circjax.fit_family(theta, family)
        assert (fit.loglik, fit.rho) == pytest.approx((-best.fun, best.x[1]), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-3, 1e-6])
def test_very_concentrated_angles(scale):
    theta = np.random.default_rng(2).normal(0, scale, 200)
    for fit in (circjax.fit_family(theta, resolution=0), circjax.fit_mixture(theta, 1, 0)):
        assert fit.converged and not fit.at_bound
        assert np.ravel(list(fit.parameters.values())[-1])[0] == pytest.approx(
            1 / theta.var(), rel=1e-4
        )


def test_mixture_standard_errors_match_the_spread_of_estimates():
    rng = np.random.default_rng(3)
    fits = [circjax.fit_mixture(rounded(two_winds(rng, 1500)), 2) for _ in range(100)]
    for name, errors in fits[0].standard_errors.items():
        assert_allclose(errors, np.std([fit.parameters[name] for fit in fits], axis=0), rtol=0.3)


def test_nnts_is_minimum_phase_and_certified_on_hard_samples():
    rng = np.random.default_rng(4)
    for _ in range(40):
        n, order = rng.integers(130, 256), int(rng.integers(1, 9))
        theta = two_winds(rng, n, rng.uniform(0, 7, 2), 10 ** rng.uniform(-1, 3, 2))
        fit = circjax.fit_nnts(theta, order)
        c = fit.coefficients
        assert fit.converged and fit.optimality_gap < 1e-5
        assert c[0].imag == 0 < c[0].real and np.vdot(c, c).real == pytest.approx(1 / TWO_PI)
        assert np.abs(np.roots(c[::-1])).min() > 1 - 1e-4
        powers = np.exp(1j * np.outer(theta, np.arange(order + 1)))
        scaled = powers / np.abs(powers @ c)[:, None]
        assert np.linalg.eigvalsh(scaled.conj().T @ scaled)[-1] / TWO_PI == pytest.approx(
            n, abs=1e-4
        )


def test_the_guard_stops_collapse_but_not_a_tight_cluster():
    rng = np.random.default_rng(5)
    theta = np.r_[rng.uniform(0, TWO_PI, 200), 1, 1 + 1e-9, 1 + 2e-9]
    fits = circjax.compare(theta, range(1, 6), ()).models[4:]
    assert max(fit.kappas.max() for fit in fits) < 2000
    assert all(fit.at_bound == np.any(fit.kappas == fit.max_concentration) for fit in fits)
    tight = circjax.fit_mixture(two_winds(rng, 250, kappas=(2, 1e6), weight=0.8), 2)
    assert not tight.at_bound and tight.kappas[1] == pytest.approx(1e6, rel=0.5)
    with pytest.warns(FitWarning, match="bound"):
        assert circjax.fit_mixture(two_winds(rng, 250), 2, max_concentration=3).kappas.max() == 3


def test_a_stuck_vane_touches_the_bound_of_rounded_data(sample):
    fit = circjax.fit_mixture(np.r_[sample, np.full(500, 25 * STEP)], 3)
    assert fit.at_bound and fit.kappas.max() == pytest.approx(12 / STEP**2)
    assert np.isnan(fit.standard_errors["kappas"][fit.kappas.argmax()])


def test_goodness_and_modes(sample, comparison):
    fit = comparison.model("mixture", 2)

    def cdf(theta):
        return (
            stats.vonmises.cdf(np.subtract.outer(theta, fit.locs), fit.kappas)
            - stats.vonmises.cdf(-fit.locs, fit.kappas)
        ) @ fit.weights

    fitted = cdf(sample + STEP / 2) - cdf(-STEP / 2)
    empirical = stats.rankdata(sample, "max") / len(sample)
    assert fit.r2 == pytest.approx(
        fitted.var() / (fitted.var() + np.mean((empirical - fitted) ** 2))
    )
    assert fit.r2 > 0.9997
    assert fit.goodness()["angular_error"] == pytest.approx(STEP / 4, rel=0.15)
    moment = np.mean(np.exp(1j * sample)) * np.mean(np.exp(-1j * fit.sample(50_000)))
    assert fit.goodness("random")["distance"] == pytest.approx((1 - moment.real) / 2, abs=0.025)
    assert np.all(arc([mode.direction for mode in fit.modes], fit.locs) < 1e-3)
    assert [mode.share for mode in fit.modes] == pytest.approx([0.6, 0.4], abs=0.02)
    assert comparison.model("uniform").modes == []
    assert_allclose(fit.memberships.mean(0), fit.weights, atol=1e-6)
    assert list(fit.predict([1.0, np.nan, 4.0])) == [0, -1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: circjax.compare([]), "no data"),
        (lambda: circjax.fit_nnts([np.nan, np.nan], 1), "no data"),
        (lambda: circjax.fit_mixture([1, 2, np.inf], 1), "infinite"),
        (lambda: circjax.compare([1.0] * 30), "identical"),
        (lambda: circjax.fit_mixture([1, 2, 3.5], 2), "cannot carry"),
        (lambda: circjax.compare([1, 2.0] * 50, [3]), "distinct"),
        (lambda: circjax.fit_mixture([1, 2], 1.5), "whole number"),
        (lambda: circjax.fit_nnts([1, 2, 3], 1, weights=[1, -1, 1]), "row 1"),
        (lambda: circjax.fit_mixture([1, 2], 1, max_concentration=0), "positive"),
        (lambda: circjax.fit_family([1, 2], "gaussian"), "family"),
        (lambda: circjax.fit_nnts("wind.csv", 1), "circjax.read"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(DataError, match=message):
        call()


@pytest.mark.parametrize(
    "degrees", [np.arange(0, 360, 10).repeat(3), [90] * 40, [0, 180] * 20, [350, 20, 30]]
)
def test_degenerate_samples_get_right_answers(degrees):
    result = circjax.compare(np.radians(degrees), resolution=STEP)
    json.dumps(result.to_dict(), allow_nan=False)
    assert all(model.converged or model.at_bound for model in result.models)
    assert all(m.loglik > result.model("uniform").loglik - 1e-6 for m in result.models)
    assert all(m.loglik < -len(degrees) * np.log(STEP) + 1e-6 for m in result.models)
    assert len(result.best.modes) == {108: 0, 40: len(set(degrees)), 3: 1}[len(degrees)]
    assert not jax.config.jax_enable_x64


def test_a_saved_fit_predicts_and_samples_as_before(comparison, tmp_path):
    for fit in comparison.models:
        fit.save(tmp_path / "fit.json")
        loaded = circjax.load(tmp_path / "fit.json")
        assert loaded.to_dict() == fit.to_dict()
        assert np.array_equal(estimate_of(loaded).arguments, estimate_of(fit).arguments)
        assert np.array_equal(loaded.sample(5, seed=1), fit.sample(5, seed=1))
    (tmp_path / "fit.json").write_text('{"format": "circjax-fit", "version": 99}')
    with pytest.raises(DataError, match="version 99"):
        circjax.load(tmp_path / "fit.json")


def test_fits_stored_in_format_1_still_open():
    mixture, nnts, sphere = (
        circjax.load(REFERENCE / "formats" / f"fit-1-{name}.json")
        for name in ("mixture", "nnts", "sphere")
    )
    expected, angles, counts = counted("sandpoint")
    for fit in (mixture, nnts):
        chances = fit.cdf(angles + STEP / 2) - fit.cdf(angles - STEP / 2)
        assert counts @ np.log(chances / STEP) == pytest.approx(expected[fit.family][1], abs=0.001)
        assert fit.dependence.autocorrelation_time > 50
    assert list(sphere.predict(np.eye(3)[:2])) == [0, 1]


def test_stations_fitted_as_one_batch_match_their_own_fits():
    sets = {name: counted(name) for name in ("chicago", "sandpoint")}
    stations = {
        name: np.repeat(angles, counts.astype(int)) for name, (_, angles, counts) in sets.items()
    }
    result = circjax.compare_groups(stations | {"calm": [np.nan]}, range(1, 5), ())
    for name, row in result.table("loglik").items():
        assert list(row.values()) == pytest.approx(sets[name][0]["mixture"][:4], abs=0.01)
    assert "no data" in result.to_dict()["skipped"]["calm"]
    assert "H = 4" in result.full()


@pytest.mark.long
def test_the_jitted_mixture_reaches_the_optima_of_the_checked_one():
    """`benchmarks/validation.py agreement` has more samples and sizes."""
    assert np.sum(np.abs(model_choice.jitted_less_checked(3, 100, np.float32)) < 0.05) >= 99
