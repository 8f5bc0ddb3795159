"""Posteriors of pairs of angles: the tuned target of tempering, and a user's own family."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import circjax
from circjax import bayes, plot
from circjax.bayes._evidence.family_target import FamilyNodes, FamilyTarget, LinearTarget
from circjax.distributions import sine, von_mises

PAIRS = np.random.default_rng(0).vonmises(0, 4, (30, 2)) % (2 * np.pi)


@pytest.mark.usefixtures("x64")
def test_the_rows_statistics_give_the_heights_and_slopes_that_the_rows_do():
    shape, linear = {"family": sine.FAMILY, "dim": 2, "nodes": 1}, sine.FAMILY.linear
    plain, tuned = FamilyTarget(2, **shape), LinearTarget(2, **shape, linear=linear)
    table = np.random.default_rng(1).normal(size=(6, 2, 3))
    heights, slopes = jax.jit(plain.scores)(FamilyNodes(PAIRS, None, {}), table)
    nodes = FamilyNodes(linear.statistics(PAIRS), None, {})
    own_heights, own_slopes = jax.jit(tuned.scores)(nodes, table)
    assert_allclose(own_heights, heights, atol=1e-9)
    assert_allclose(own_slopes, slopes, atol=1e-9)
    assert_allclose(np.moveaxis(jax.jit(tuned.heights)(nodes, table), 0, 2), heights, atol=1e-9)


@pytest.mark.slow
def test_the_default_check_of_a_family_without_a_direction_is_of_its_tails():
    def logpdf(angles, kappa):
        return von_mises.logpdf(angles[..., 0], 0, kappa) + von_mises.logpdf(
            angles[..., 1], 0, kappa
        )

    family = circjax.Family("centred", logpdf, {"kappa": "positive"}, space="torus")
    check = bayes.family(circjax.torus(PAIRS), family, method="svi", draws=10).predictive_check()
    assert list(check.observed) == ["tails"]
    assert plot.predictive_check(check).get_xlabel() == "tails of the data"
