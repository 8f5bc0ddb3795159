"""No GPU runs here, but every batched program must lower for one, with no call back to the host."""

from functools import partial

import jax
import numpy as np
import pytest
from support import LAWS, hourly_winds

import circjax
from circjax import study
from circjax._shared.compute import enable_x64
from circjax.analysis.fits import _batches
from circjax.estimators.internal import Fits, Schedule, batch_em, circle_climber
from circjax.study import _batch, _ratio_test, _stages, _sums

THETA = hourly_winds(np.random.default_rng(0), LAWS[1], 2000)


class Seen(Exception):
    """Carries a recipe out before anything is compiled for it."""


def assert_lowers(jitted, *arguments):
    text = jax.export.export(jitted, platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo" in text and "callback" not in text and "lapack" not in text


@pytest.mark.parametrize(
    "work",
    [
        lambda: study.lfrm_bias([3], [50]),
        lambda: study.mixture_recovery(resolution=np.pi / 18, autocorrelation_time=5),
        study.model_selection,
        study.nnts_recovery,
        study.kappa_estimators,
        lambda: study.bootstrap(circjax.fit_mixture(THETA, 2)),
        lambda: study.likelihood_ratio_test(THETA, 1),
    ],
)
def test_every_study_lowers(work, monkeypatch):
    def seen(recipe, *_):
        raise Seen(recipe)

    monkeypatch.setattr(_stages, "compiled_for", seen)
    monkeypatch.setattr(_ratio_test, "program", lambda *_: lambda *_: {"ratio": 0, "converged": 1})
    with pytest.raises(Seen) as caught:
        work()
    (recipe,) = caught.value.args
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with enable_x64(True):
        assert_lowers(_batch.program(recipe, 500, []), *_batch.arguments(recipe, 500))


def test_the_search_of_many_series_and_the_sums_of_a_study_lower(x64):
    tables = batch_em.make_tables(np.ones((36, 64)), np.ones((36, 64)), 0.17, 4, np.ones(64))
    beam = Fits(np.zeros((3, 4, 4, 64)), np.zeros((4, 64)), np.ones((4, 64), bool))
    samples = tables, np.ones((36, 64)), np.ones(64), np.ones(64)
    leaves, tree = jax.tree.flatten([(samples, beam), (2, 0, Schedule.of((9, 0)))])
    search = partial(_batches.grow_block, 1024, circle_climber.THOROUGH)
    assert_lowers(jax.jit(lambda *v: tuple(search(*tree.unflatten(v)))), *leaves)
    method = [[np.zeros((2, 9))] * 3], np.ones(9, bool), np.zeros((5, 2))
    plan = _sums._Plan(False, (tuple(range(7)),) * 2, (), (((0, 1),),))
    assert_lowers(jax.jit(lambda *v: jax.tree.leaves(_sums.summed(plan, [v, v], {}, 9))), *method)
