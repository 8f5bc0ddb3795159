"""Saved posteriors and priors. Nothing here samples."""

import json
import shutil

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpyro.distributions import LogNormal
from support import REFERENCE

import circjax
from circjax import DataError, bayes, plot
from circjax.bayes import _arviz

STORED, FIT = (REFERENCE / "formats" / name for name in ("posterior-1.nc", "fit-1-nnts.json"))


def test_a_loaded_file_is_closed_and_can_be_replaced(tmp_path):
    path = shutil.copy(STORED, tmp_path / "draws.nc")
    old = bayes.load(path)
    _arviz.save(_arviz.container({"posterior": {"a": np.ones((1, 3))}}, {}, {}), path)
    assert bayes.load(path).posterior["a"].sum() == 3
    for name, values in bayes.load(STORED).posterior.data_vars.items():
        np.testing.assert_array_equal(old.posterior[name], values)


@pytest.mark.parametrize(
    ("load", "path", "message"),
    [
        (circjax.load, STORED, "circjax.bayes.load"),
        (bayes.load, FIT, "with circjax.load"),
        (circjax.load, circjax.datasets.path("mast"), "circjax.read"),
        (circjax.load, "nope.json", "no such file"),
        (bayes.load, "nope.nc", "no such file"),
    ],
)
def test_the_wrong_file_is_named_for_what_it_is(load, path, message):
    with pytest.raises(DataError, match=message):
        load(path)


def test_the_probabilities_of_a_saved_file_are_drawn():
    draws = bayes.load(STORED)
    draws.posterior.attrs["result"] = json.dumps({"model": "mixture"})
    for draw, message in [
        (plot.component_probabilities, "no probabilities"),
        (plot.density, "for a posterior"),
        (plot.predictive_check, r"predictive_check\(\)"),
        (plot.criteria, "compare"),
        (plot.study, "study"),
    ]:
        with pytest.raises(DataError, match=message):
            draw(draws)
    sizes = [{"size": 1, "probability": 0.25}, {"size": 2, "probability": 0.75}]
    result = bayes.SizePosterior(
        "mixture", circjax.Record.from_angles([1.0]), sizes, {1: 1.0}, None, None, None, 2, []
    )
    draws.posterior.attrs["result"] = json.dumps(result.to_dict())
    for source in (result, draws):
        bars = plot.component_probabilities(source).patches
        assert [bar.get_height() for bar in bars] == [0.25, 0.75, 1.0]
    plt.close("all")


@pytest.mark.parametrize(
    ("kind", "field", "value"),
    [
        (bayes.MixturePrior, "kappa", 5.0),
        (bayes.MixturePrior, "loc", 0),
        (bayes.MixturePrior, "kappa", LogNormal),
        (bayes.MixturePrior, "weights", 0),
        (bayes.NNTSPrior, "concentration", -1.0),
        (bayes.NNTSPrior, "concentration", "flat"),
        (bayes.LFRMPrior, "alpha", 0.0),
        (bayes.LFRMPrior, "nu", 5.0),
        (bayes.LFRMPrior, "x_loc", np.nan),
    ],
)
def test_a_bad_prior_names_its_field(kind, field, value):
    with pytest.raises(DataError, match=f"{kind.__name__}'s {field} must be"):
        kind(**{field: value})


def test_priors_cross_jit_and_are_of_their_own_model():
    prior = bayes.MixturePrior(2.0, kappa=LogNormal(1.0, 0.5))
    assert jax.jit(lambda p: p.weights + p.kappa.loc)(prior) == 3
    with pytest.raises(DataError, match=r"must be a bayes\.LFRMPrior"):
        bayes.lfrm([0.0], [0.0], prior=prior)
    with pytest.raises(DataError, match="must be a number"):
        bayes.NNTSPrior(prior.kappa)


def test_sizes_are_planned_by_the_familys_own_count():
    theta = np.random.default_rng(0).vonmises(0, 2, 8)
    # Two components of Kato and Jones' have 9 parameters, where two von Mises' have 5.
    with pytest.raises(DataError, match="2 components needs at least 9 rows"):
        bayes.components(theta, [1, 2], family="kato_jones")
