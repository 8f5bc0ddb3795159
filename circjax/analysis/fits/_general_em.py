"""Drive the EM of any dimension: search on a pool of rows, then finish on all of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, pad, round_up, seed_key
from circjax._shared.processes import from_each
from circjax._shared.programs import program
from circjax.analysis.data import Vectors
from circjax.analysis.fits._settings import Settings
from circjax.estimators.internal import Sparse, UnitRows, em, sphere_climber

_search, _run = program(sphere_climber.grown, 4, 6), program(em.run, 5)
_e_step, _advance = program(em.e_step, 3), program(em.advance, 3)
_guard, _no_worse = program(sphere_climber.guard), program(sphere_climber.no_worse)
_plus, _sharded_e_step = program(em.Statistics.plus), jax.jit(em.e_step, static_argnums=3)


@dataclass(frozen=True, eq=False)
class Outcome:
    weights: Floats
    means: Floats
    kappas: Floats
    loglik: float
    converged: bool
    at_bound: bool
    bound: float
    steps: int = 0  # of the last run of EM


def _sharded(rows: UnitRows) -> UnitRows:
    """Dense rows, divided among this process's devices."""
    devices = jax.local_devices()
    length = round_up(len(rows.weights), len(devices))
    by_row = NamedSharding(Mesh(devices, "rows"), PartitionSpec("rows"))
    x, weights = jax.device_put((pad(rows.x, length, "edge"), pad(rows.weights, length)), by_row)
    return UnitRows(x, weights, np.asarray(rows.log_nodes))


def _run_in_blocks(data: Vectors) -> Callable[..., em.State]:
    """`em.run` for rows in several blocks, on several devices or in several processes."""
    kept: dict[int, UnitRows] = {}

    def statistics(key: jax.Array, index: int, rows: UnitRows, *options: Any) -> em.Statistics:
        key = jax.random.fold_in(key, data.first_row + index)
        if jax.local_device_count() == 1 or isinstance(rows.x, Sparse):
            return jax.device_get(_e_step(key, rows, *options))
        rows = kept.get(index) or _sharded(rows)
        if not data.streamed:
            kept[index] = rows
        return jax.device_get(_sharded_e_step(key, rows, *options))

    def run(
        key: jax.Array,
        _: None,
        start: em.Mixture,
        rules: em.Rules,
        max_steps: int,
        assignment: em.Assignment,
    ) -> em.State:
        def agreed(state: em.State) -> em.State:
            # Different processors may round differently, and all must stop at the same step.
            return from_each(state)[0] if data.distributed else jax.device_get(state)

        state = agreed(em.begin(start))
        while not state.converged and state.steps < max_steps:
            step_key = jax.random.fold_in(key, state.steps)
            # Waiting for each block keeps no more than one of them in memory.
            parts = (
                statistics(step_key, index, rows, state.trial, assignment)
                for index, rows in enumerate(data.blocks())
            )
            own = reduce(_plus, parts)
            total = reduce(_plus, from_each(own)) if data.distributed else own
            state = agreed(_advance(state, total, rules, assignment))
        return state

    return run


def _for_search(pool: UnitRows, bound: float) -> UnitRows:
    """In many dimensions matrix products take most of a search, and float32 halves their time.

    A cosine's rounding error is multiplied by kappa, so very tight clusters keep float64.
    """
    if isinstance(pool.x, Sparse) or pool.dim < 64 or bound > 1e4:
        return pool
    return pool._replace(x=np.asarray(pool.x, np.float32))


def fit_path(
    pool: UnitRows, data: Vectors | None, settings: Settings, sizes: Sequence[int]
) -> Iterator[Outcome]:
    """Fit `data`, or the pool itself if there is no more, at rising sizes.

    A lone size is reached by way of the smaller ones, if it is nested.
    """
    count, fixed = len(pool.weights) if data is None else data.count, settings.kappas
    small = sphere_climber.nested_by_default(sizes[0], count * pool.dim)
    nested = len(sizes) == 1 and (small if settings.nested is None else settings.nested)
    # Only soft EM with one rule for every kappa has smaller fits among its larger ones.
    nested = nested and settings.assignment == "soft" and (fixed is None or np.ptp(fixed) == 0)
    path = _grown(pool, data, settings, range(1, sizes[0] + 1) if nested else sizes)
    steps = iter(in_float64(partial(next, path, None)), None)
    return (found for found in steps if len(found.weights) in sizes)


def _grown(
    pool: UnitRows, data: Vectors | None, settings: Settings, sizes: Sequence[int]
) -> Iterator[Outcome]:
    """A size also starts from the fit of one component fewer, if that came before.

    Unlike `sphere_climber.path`, this loops over sizes in Python, so that it can read data in
    blocks and one program serves eight sizes.
    """
    kind, whole = settings.assignment, pool if data is None else data.whole
    run = _run if data is None or whole is not None else _run_in_blocks(data)
    fixed = np.full(sizes[-1], np.nan) if settings.kappas is None else settings.kappas
    state = blank = sphere_climber.no_parent(1, pool.dim, np.dtype(float))
    for size in sizes:
        slots = round_up(size, 8) if len(sizes) > 1 or size <= 8 else size
        state = state if size - 1 in sizes else blank
        mixture = em.Mixture(*(pad(values, slots) for values in state.best))
        parent = state._replace(trial=mixture, update=mixture, best=mixture)
        bound = settings.max_concentration or float(_guard(pool, size))
        rules = em.Rules(
            np.int32(size),
            np.float64(bound),
            np.bool_(settings.common),
            pad(fixed[:size], slots, "edge"),
        )
        first, second = (seed_key(settings.seed, size, use) for use in range(2))
        rough, rounds = (
            _for_search(pool, np.nanmax([bound, *fixed])),
            2 if settings.whole else 2 + size,
        )
        start = _search(first, rough, mixture, rules, settings.starts, rounds, kind)
        state = run(second, whole, start, rules, settings.max_iterations, kind)
        state = jax.device_get(_no_worse(state, parent, rules) if size - 1 in sizes else state)

        order = np.argsort(-state.best.weights[:size], kind="stable")
        weights, means, kappas = (values[order] for values in state.best)
        at_bound = settings.kappas is None and bool(np.any(kappas >= bound * (1 - 1e-9)))
        yield Outcome(
            weights,
            means,
            kappas,
            float(state.loglik),
            bool(em.succeeded(state)),
            at_bound,
            bound,
            int(state.steps),
        )
