"""Drive the EM of any dimension: search on a pool of rows, then finish on all of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, pad, round_up, seed_key, whole_number
from circjax._shared.errors import DataError
from circjax._shared.processes import from_each
from circjax._shared.programs import program
from circjax.analysis.data import Vectors
from circjax.estimators.internal import Sparse, UnitRows, em, sphere_climber

_search, _run = program(sphere_climber.grown, 4, 6), program(em.run, 5)
_e_step, _advance = program(em.e_step, 3), program(em.advance, 3)
_guard, _no_worse = program(sphere_climber.guard), program(sphere_climber.no_worse)
_plus, _sharded_e_step = program(em.Statistics.plus), jax.jit(em.e_step, static_argnums=3)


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

    @classmethod
    def for_path(cls, concentration: str, max_concentration: float | None, seed: int) -> "Settings":
        """The settings for fitting several sizes by soft EM."""
        if concentration not in ("free", "common"):
            raise DataError(f"concentration must be 'free' or 'common', not {concentration!r}")
        common, seed = concentration == "common", whole_number(seed, "the seed", 0)
        return cls(1, "soft", common, None, max_concentration, 8, 2000, None, seed)

    @property
    def plain(self) -> bool:
        """Whether this is soft EM with a free kappa for each component."""
        return self.assignment == "soft" and not self.common and self.fixed is None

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

    def statistics(key: Any, index: int, rows: UnitRows, *options: Any) -> em.Statistics:
        key = jax.random.fold_in(key, data.first_row + index)
        if jax.local_device_count() == 1 or isinstance(rows.x, Sparse):
            return jax.device_get(_e_step(key, rows, *options))
        rows = kept.get(index) or _sharded(rows)
        if not data.streamed:
            kept[index] = rows
        return jax.device_get(_sharded_e_step(key, rows, *options))

    def run(
        key: Any,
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
                for index, (rows, _) in enumerate(data.blocks())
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
    pool: UnitRows,
    data: Vectors | None,
    settings: Settings,
    sizes: Sequence[int],
    most_rounds: int = 10_000,
) -> Iterator[Outcome]:
    """Fit `data`, or the pool itself if there is no more, at rising sizes. It needs float64.

    A size also starts from the fit of one component fewer, if that came before. Unlike
    `sphere_climber.path`, this loops over sizes in Python, so that it can read data in blocks and
    one program serves eight sizes.
    """
    kind, whole = settings.assignment, pool if data is None else data.whole
    run = _run if data is None or whole is not None else _run_in_blocks(data)
    fixed = np.full(sizes[-1], np.nan) if settings.fixed is None else settings.fixed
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
        rough, rounds = _for_search(pool, np.nanmax([bound, *fixed])), min(2 + size, most_rounds)
        start = _search(first, rough, mixture, rules, settings.starts, rounds, kind)
        state = run(second, whole, start, rules, settings.max_iterations, kind)
        state = jax.device_get(_no_worse(state, parent, rules))

        order = np.argsort(-state.best.weights[:size], kind="stable")
        weights, means, kappas = (values[order] for values in state.best)
        at_bound = settings.fixed is None and bool(np.any(kappas >= bound * (1 - 1e-9)))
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


@in_float64
def fit_rows(pool: UnitRows, data: Vectors | None, settings: Settings) -> Outcome:
    """The fit of `settings.components`, by way of the smaller sizes if it is nested."""
    size, fixed = settings.components, settings.fixed
    count = len(pool.weights) if data is None else data.count
    small = sphere_climber.nested_by_default(size, count * pool.dim)
    nested = small if settings.nested is None else settings.nested
    # Only soft EM with one rule for every kappa has smaller fits among its larger ones.
    nested = nested and settings.assignment == "soft" and (fixed is None or np.ptp(fixed) == 0)
    return list(fit_path(pool, data, settings, range(1 if nested else size, size + 1)))[-1]
