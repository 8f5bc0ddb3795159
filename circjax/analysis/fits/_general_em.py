"""Drive the EM of any dimension: search on a pool of rows, then finish on all of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, pad, round_up, seed_key
from circjax._shared.programs import program
from circjax.analysis.data import Vectors
from circjax.estimators.internal import Rows, em, em_search

_search, _run = program(em_search.search, 4, 6), program(em.run, 5)
_e_step, _advance = program(em.e_step, 3), program(em.advance, 3)
_guard, _no_worse = program(em_search.guard), program(em_search.no_worse)
_plus = program(em.Statistics.plus)


@dataclass(frozen=True)
class Settings:
    """Checked options of `fit_mixture`."""

    components: int
    assignment: em.Assignment
    common: bool
    fixed: Floats | None
    max_concentration: float | None
    starts: int
    max_iterations: int
    nested: bool | None
    seed: int

    @property
    def free_kappas(self) -> int:
        return 0 if self.fixed is not None else 1 if self.common else self.components


@dataclass(frozen=True)
class Outcome:
    weights: Floats
    means: Floats
    kappas: Floats
    loglik: float
    converged: bool
    at_bound: bool
    bound: float


def _run_in_blocks(data: Vectors) -> Callable[..., em.State]:
    """`em.run` for data that is more than one block."""

    def run(
        key: Any,
        _: None,
        start: em.Mixture,
        rules: em.Rules,
        max_steps: int,
        assignment: em.Assignment,
    ) -> em.State:
        state = em.begin(start)
        while not state.converged and state.steps < max_steps:
            step_key = jax.random.fold_in(key, state.steps)
            # Waiting for each block keeps no more than one of them in memory.
            parts = (
                jax.block_until_ready(
                    _e_step(jax.random.fold_in(step_key, i), rows, state.trial, assignment)
                )
                for i, (rows, _) in enumerate(data.blocks())
            )
            state = _advance(state, reduce(_plus, parts), rules, assignment)
        return state

    return run


@in_float64
def fit_rows(pool: Rows, data: Vectors | None, settings: Settings) -> Outcome:
    """Fit `data`, or the pool itself if there is no more.

    Unlike `em_search.path`, this loops over sizes in Python, so that it can read data in blocks
    and one program serves eight sizes.
    """
    size, dim, kind = settings.components, pool.dim, settings.assignment
    whole = pool if data is None else data.whole
    run = _run if data is None or whole is not None else _run_in_blocks(data)
    fixed = np.full(size, np.nan) if settings.fixed is None else settings.fixed
    small = size <= 8 or (len(pool.weights) if data is None else data.count) * dim <= 200_000
    nested = small if settings.nested is None else settings.nested
    # Only soft EM with one rule for every kappa has smaller fits among its larger ones.
    nested = nested and kind == "soft" and (settings.fixed is None or np.ptp(fixed) == 0)

    state = em_search.no_parent(8, dim, np.dtype(float))
    for level in range(1 if nested else size, size + 1):
        slots = round_up(level, 8) if nested or level <= 8 else level
        mixture = em.Mixture(*(pad(values, slots) for values in state.best))
        parent = state._replace(trial=mixture, update=mixture, best=mixture)
        bound = settings.max_concentration or float(_guard(pool, level))
        rules = em.Rules(
            np.int32(level),
            np.float64(bound),
            np.bool_(settings.common),
            pad(fixed[:level], slots, "edge"),
        )
        start = _search(
            seed_key(settings.seed, level, 0),
            pool,
            mixture,
            rules,
            settings.starts,
            2 + level,
            kind,
        )
        state = run(
            seed_key(settings.seed, level, 1), whole, start, rules, settings.max_iterations, kind
        )
        state = jax.device_get(_no_worse(state, parent, rules))

    order = np.argsort(-state.best.weights[:size], kind="stable")
    weights, means, kappas = (values[order] for values in state.best)
    at_bound = settings.fixed is None and bool(np.any(kappas >= bound * (1 - 1e-9)))
    return Outcome(
        weights, means, kappas, float(state.loglik), bool(em.succeeded(state)), at_bound, bound
    )
