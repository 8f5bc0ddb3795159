"""The search and Newton's loops give one answer, in NumPy or compiled whole as for a GPU."""

import os

import numpy as np
import pytest
from scipy import stats
from support import LAWS, hourly_winds, python

import circjax

THETA = hourly_winds(np.random.default_rng(0), LAWS[1], 2000, memory=0.9)


@pytest.mark.slow
def test_compiled_loops_find_the_same_fits_and_scores(monkeypatch):
    found = []
    for choice in "01":
        monkeypatch.setenv("CIRCJAX_COMPILE_LOOPS", choice)
        found.append(circjax.compare(THETA, [1, 2, 3], ()))
    plain, whole = found
    assert plain.dependence.dependent and whole.best.name == plain.best.name
    for ours, theirs in zip(whole.models, plain.models, strict=True):
        assert ours.converged and ours.loglik == pytest.approx(theirs.loglik, abs=1e-4)
    for name in ("von_mises", "wrapped_normal", "wrapped_cauchy", "mixture 2"):
        assert whole.scores[name].value == pytest.approx(plain.scores[name].value, abs=0.05)


@pytest.mark.slow
def test_the_compiled_search_runs_on_several_devices():
    code = """
import os, numpy as np, circjax
series = np.random.default_rng(0).vonmises(np.arange(3)[:, None] + np.arange(60) % 2 * 3, 9)
for os.environ["CIRCJAX_COMPILE_LOOPS"] in "01":
    print(*circjax.fit_many(series, [2]).loglik.ravel())
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    plain, whole = np.loadtxt(python("-c", code, env=os.environ | flags).stdout.splitlines())
    assert whole == pytest.approx(plain, abs=1e-4)


def test_a_choice_that_is_neither_is_refused(monkeypatch):
    monkeypatch.setenv("CIRCJAX_COMPILE_LOOPS", "yes")
    with pytest.raises(circjax.DataError, match="CIRCJAX_COMPILE_LOOPS must be 0 or 1"):
        circjax.fit_family(THETA)


@pytest.mark.parametrize("shape", [(), (0,), (3, 5), (70_000,)])
def test_a_density_is_the_same_for_any_number_of_angles(shape):
    theta = np.random.default_rng(1).uniform(0, 6, shape)
    one, two = circjax.fit_family(THETA), circjax.fit_mixture(THETA, 2)
    each = stats.vonmises.pdf(theta[..., None], two.kappas, two.locs)
    assert np.shape(one.logpdf(theta)) == np.shape(two.logpdf(theta)) == shape
    assert one.logpdf(theta) == pytest.approx(stats.vonmises.logpdf(theta, one.kappa, one.loc))
    assert two.pdf(theta) == pytest.approx(each @ two.weights)


@pytest.mark.parametrize("before", ["pass", "gc.disable()", "gc.freeze()"])
def test_loading_leaves_the_collector_as_it_was(before):
    state = "print(gc.isenabled(), gc.get_freeze_count() > 1000, gc.get_threshold())"
    code = f"import gc, circjax; {before}; {state}; circjax.special; {state}"
    first, second = python("-c", code).stdout.splitlines()
    assert first == second
