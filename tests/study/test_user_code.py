"""JAX runs a user's function once and replays it, which must never give stale numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import circjax
from circjax import DataError, DataWarning, study

SHIFT, TABLE = 0.0, np.zeros(50)


def helper(x):
    return x.mean()


def simulate(key, cell):
    return jax.random.normal(key, (50,))


def estimate(x, cell):
    return {"mu": helper(x + TABLE) + SHIFT}


def mean(simulator=simulate, estimator=estimate):
    return study.run(simulator, estimator, {"mu": 0.0}, 200).rows[0]["mean"]


def test_a_study_follows_its_globals_and_helpers(monkeypatch):
    first = mean()
    monkeypatch.setitem(globals(), "SHIFT", 1.0)
    assert mean() == pytest.approx(first + 1)
    monkeypatch.setitem(globals(), "TABLE", np.ones(50))
    assert mean() == pytest.approx(first + 2)
    monkeypatch.setitem(globals(), "helper", lambda x: 3 * x.mean())
    assert mean() == pytest.approx(3 * first + 4)


def test_a_family_follows_its_globals(monkeypatch):
    def logpdf(theta, loc, kappa):
        return kappa * jnp.cos(theta - loc - SHIFT)

    family = circjax.Family("turned", logpdf, {"loc": "angle", "kappa": "positive"}, False)
    theta = np.random.default_rng(0).vonmises(2, 5, 50)
    first = circjax.fit_family(theta, family).parameters["loc"]
    monkeypatch.setitem(globals(), "SHIFT", 0.5)
    assert circjax.fit_family(theta, family).parameters["loc"] == pytest.approx(first - 0.5)


def test_random_numbers_from_outside_jax_are_refused():
    rng = np.random.default_rng(0)
    for simulator in (
        lambda key, cell: rng.normal(size=50),
        lambda key, cell: simulate(key, cell) + rng.normal(),
        lambda key, cell: jnp.asarray(np.random.default_rng(1).normal(size=50)),
    ):
        with pytest.raises(DataError, match=r"NumPy's.*same in every replicate"):
            mean(simulator)
    with pytest.warns(DataWarning, match="the estimator draws random numbers"):
        mean(estimator=lambda x, cell: {"mu": x[rng.integers(50, size=50)].mean()})
