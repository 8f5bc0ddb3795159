"""Subjects' effects, against quadrature, a density written by hand and a known truth."""

import json
import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import HalfNormal, Uniform
from numpyro.infer.util import constrain_fn, log_density
from scipy import special, stats

import circjax
from circjax import DataError, Record, bayes, plot
from circjax.bayes import _hierarchical_model as hierarchy
from circjax.bayes._cells import CellModel, Tiles
from circjax.bayes._effects import Hint
from circjax.bayes._inference import Draws
from circjax.distributions import von_mises, wrapped_cauchy
from circjax.estimators.internal import Model

# Four subjects, spread so widely that their effects wrap round the circle.
DEGREES = np.array([350, 20, 20, 100, 130, 80, 250, 270, 310, 30, 60, 350])
SUBJECTS, KAPPA, STEP = np.repeat(list("abcd"), 3), 3.0, np.radians(10)
QUICK = {"chains": 2, "draws": 2000, "warmup": 300}
GRID, SPREADS = np.arange(72) * np.pi / 36, np.arange(0.02, 4.5, 0.04)


def by_quadrature(turns):
    """The posterior on (loc, spread), up to its constant, when each subject is also turned."""
    edges = np.radians(DEGREES)[:, None, None] - GRID[:, None] + [-STEP / 2, STEP / 2]
    each = np.diff(stats.vonmises.cdf(edges, KAPPA)).reshape(4, 3, -1).prod(1)
    k = np.arange(37)
    waves = np.fft.rfft(each) * np.exp(1j * k * turns[:, None])
    smoothed = np.fft.irfft(waves * np.exp(-((k * SPREADS[:, None, None]) ** 2) / 2))
    return smoothed.prod(1) * stats.halfnorm.pdf(SPREADS)[:, None]


def assert_like(posterior, chances, fold=1):
    chances = chances / chances.sum()
    moment = np.exp(1j * fold * posterior.values["loc"]).mean()
    assert abs(moment - chances.sum(0) @ np.exp(1j * GRID)) < 0.06
    spreads = fold * posterior.values["spread_loc"]
    assert spreads.mean() == pytest.approx(chances.sum(1) @ SPREADS, abs=0.06)
    assert np.mean(spreads > 2) == pytest.approx(chances[SPREADS > 2].sum(), abs=0.02)


def directions(values, units="degrees", resolution=STEP, subjects=SUBJECTS, **options):
    record = Record.from_angles(
        values, resolution=resolution, units=units, subjects=subjects, **options
    )
    return bayes.hierarchical(record, fixed={"kappa": KAPPA}, **QUICK)


def test_wide_directions_have_the_posterior_of_quadrature(tmp_path):
    found = directions(DEGREES)
    assert_like(found, by_quadrature(np.zeros(4)))
    assert found.warnings == [] and found.population["kappa"] == KAPPA
    assert found.subjects["b"]["loc"] == pytest.approx(np.radians(95), abs=0.15)
    assert "spread_loc_deg" in str(found) and str(pickle.loads(pickle.dumps(found))) == str(found)
    assert "with fixed kappa" in str(found) and "\nkappa" not in str(found)
    found.save(tmp_path / "draws.nc")
    saved = bayes.load(tmp_path / "draws.nc")
    assert list(saved.posterior["subject_loc"].subject) == list("abcd")
    assert json.loads(saved.posterior.attrs["result"])["subjects"] == found.to_dict()["subjects"]
    mean = found.values["subject_loc"][..., 1]
    exact = np.diff(stats.vonmises.cdf(np.radians([95, 105]) - mean[..., None], KAPPA))[..., 0]
    np.testing.assert_allclose(
        saved.log_likelihood["rows"][..., 3], np.log(exact / STEP), atol=1e-3
    )
    drawn = np.exp(1j * found.add_predictive().posterior_predictive["angles"].values[..., 3])
    assert abs(np.angle(drawn.mean()) - mean.mean()) < 0.05


def test_axes_times_and_weights_are_the_same_model():
    chances = by_quadrature(np.zeros(4))
    axes = directions(DEGREES / 2, resolution=STEP / 2, axial=True)
    assert_like(axes, chances, fold=2)
    times = directions((DEGREES / 15 + 12) % 24, "hours")
    assert_like(times, np.roll(chances, 36, 1))
    assert " min" in str(times) and "_deg" not in str(times)
    assert ":" in plot.subjects(times).yaxis.get_major_formatter()(3, 0)
    plt.close("all")
    weights = np.r_[1, 2, 0, np.ones(9)]
    assert_like(directions(np.r_[350, 20, 200, DEGREES[3:]], weights=weights), chances)


@pytest.mark.slow
def test_a_regression_on_subjects_has_the_posterior_of_quadrature():
    x, slopes = np.array([0.0, 1.0, -1.0, 0.5]), np.linspace(-9, 9, 181)
    record = Record.from_angles(DEGREES, resolution=STEP, units="degrees", subjects=SUBJECTS)
    found = bayes.regress(record, x.repeat(3), fixed={"kappa": KAPPA}, **QUICK)
    prior = stats.norm.pdf(slopes, 0, 1.5 / np.sqrt(np.mean(x**2)))[:, None, None]
    chances = prior * np.array([by_quadrature(2 * np.arctan(b * x)) for b in slopes])
    assert_like(found, chances.sum(0))
    mean = chances.sum((1, 2)) @ slopes / chances.sum()
    assert found.coefficients[0] == pytest.approx(mean, abs=0.12)
    assert "spread_loc_deg" in str(found) and "subject_turn" not in str(found)


def test_the_sampled_density_is_the_plain_one_in_other_coordinates(x64):
    """Three subjects in two conditions, of which the last lacks one; any hints must do."""
    rng, prior = np.random.default_rng(0), {"rho": Uniform(0.2, 0.9), "spread_rho": HalfNormal(2)}
    law = CellModel(Model(wrapped_cauchy.FAMILY, 1, True).holding({"loc": 1.0}))
    cells, theta = np.arange(5).repeat([1, 9, 2, 4, 3]), rng.uniform(0, 6, 19)
    hint = Hint(rng.normal(size=(2, 3, 2)), rng.exponential(size=(2, 3, 2)))
    rough = hierarchy.Rough(hint, rng.normal(size=(2, 1, 2)), np.full((2, 1, 1), 0.5))
    data = Tiles.of(cells, theta, np.ones(19), 0.0, 1), rough
    arguments = data, law, hierarchy.within_priors(law, prior), True, prior
    shapes = {
        "population": (1, 2),
        "spreads": (1, 2),
        "subject_effects": (3, 1),
        "cell_effects": (3, 2),
    }
    unravel = ravel_pytree({name: np.zeros((2, *shape)) for name, shape in shapes.items()})[1]

    def sampled(y):
        model = handlers.seed(hierarchy.sites, 0)
        density, trace = log_density(model, arguments, {}, unravel(y))
        kept = (trace[name]["value"].ravel() for name in ("sds", "conditions", "shared", "cells"))
        return (jnp.concatenate([*kept, density[None]]),) * 2

    def plain(values):
        sds, levels, shared, own = (
            v.reshape(2, -1, n)
            for v, n in zip(np.split(values, [4, 8, 14]), (2, 2, 1, 2), strict=True)
        )
        weight, rho = special.expit(own).reshape(2, -1)[:, cells]
        heights = stats.wrapcauchy.pdf((theta - 1) % (2 * np.pi), rho)
        terms = (
            np.log(weight * heights + (1 - weight) / (2 * np.pi)),
            stats.halfnorm.logpdf(sds, 0, [[[1]], [[2]]]),
            stats.logistic.logpdf([levels[0].mean(), *levels[1, 0]]),
            stats.norm.logpdf(levels[0], levels[0].mean(), 2),
            stats.norm.logpdf(shared, 0, sds[..., :1]),
            stats.norm.logpdf(own, levels + shared, sds[..., 1:]),
        )
        return sum(np.sum(term) for term in terms)

    evaluate, gaps = jax.jit(jax.jacfwd(sampled, has_aux=True)), []
    for y in rng.normal(size=(4, 26)):
        slopes, values = evaluate(y)
        gaps.append(values[-1] - plain(np.array(values[:-1])) - np.linalg.slogdet(slopes[:-1])[1])
    assert np.ptp(gaps) < 1e-9
    step = 1e-6 * rng.normal(size=26)
    change = evaluate(y + step)[1][-1] - evaluate(y - step)[1][-1]
    assert change == pytest.approx(float(2 * slopes[-1] @ step), rel=1e-6)


def at_the_start(model, data, options, start, sampling):
    """In place of the sampler, whose compiling is most of a test's time."""

    def sites(data):
        return constrain_fn(model.function, (data, *model.static), options, start, True)

    return Draws({k: np.array(v)[None, None] for k, v in jax.jit(sites)(data).items()}, {}, True)


@pytest.mark.slow
def test_a_mixture_starts_with_its_labels_when_the_weights_trade_places(monkeypatch):
    monkeypatch.setattr("circjax.bayes._hierarchical.explore", at_the_start)
    rng, subjects, night = (
        np.random.default_rng(0),
        np.arange(6).repeat(120),
        np.arange(720) % 2 > 0,
    )
    locs = rng.normal([0.0, 2.5], 0.2, (6, 2))
    theta = rng.vonmises(locs[subjects, 1 * (rng.random(720) < np.where(night, 0.7, 0.2))], 12)
    theta[(subjects == 2) & night] = np.nan
    record = Record.from_angles(theta, subjects=subjects)
    found = bayes.hierarchical(record, 2, by=night, method="map")
    assert list(found.subjects[2]) == [False] and found.rows[2].tolist() == [60, 0]
    assert found.population[False]["weights"] == pytest.approx([0.8, 0.2], abs=0.06)
    assert found.population[True]["weights"] == pytest.approx([0.3, 0.7], abs=0.06)
    own = np.array([found.subjects[s][False]["loc"] for s in range(6)])
    assert np.cos(own - locs).min() > np.cos(0.2)
    assert "weights[True, 1]" in str(found)
    assert plot.subjects(found, "loc", 1).get_ylabel() == "loc of component 1"
    plt.close("all")


RECORD = Record.from_angles(DEGREES, units="degrees", subjects=SUBJECTS)


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (Record.from_angles([1.0, 4.0]), {}, "has none.*subjects="),
        (Record.from_angles([1.0, 4.0], subjects=[7, 7]), {}, "only one.*subjects="),
        (np.radians(DEGREES), {}, "subjects="),
        (circjax.vectors(np.eye(3), subjects=[1, 1, 2]), {}, "on the circle"),
        (RECORD, {"by": [1, 2]}, "each of the 12 rows"),
        (RECORD, {"by": [np.nan] + [1] * 11}, "row 0 has no condition"),
        (RECORD, {"by": "label"}, "no labels"),
        (RECORD, {"fixed": {"loc": 0.0, "kappa": 1.0}}, "no free"),
        (RECORD, {"prior": {"spread_loc": Uniform(0, 1)}}, "all the positive numbers"),
        (RECORD, {"prior": {"rho": Uniform(0, 1)}, "family": von_mises.FAMILY}, "not rho"),
    ],
)
def test_bad_input_names_its_cause(record, options, message):
    with pytest.raises(DataError, match=message):
        bayes.hierarchical(record, **options)
