"""Mixtures of any family as the search climbs them: by Newton's method."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import with_namespace
from circjax._shared.arrays import Leaf
from circjax._shared.programs import program
from circjax.distributions.internal import Family, space_of
from circjax.estimators._family_likelihood import (
    Counted,
    ascend_family,
    candidates,
    joint_logs,
)
from circjax.estimators._model import Model
from circjax.estimators._newton import Ascent
from circjax.estimators._search import UNUSED, Effort, Fits, Schedule, drawn, grow

FINAL_STEPS = 1500
_EFFORT = Effort(16, Schedule.of((12, 5), (40, 0)), beam=1, patience=2, tries=32)
_ALONE = Schedule.of((40, 3), (FINAL_STEPS, 0))
# In log-likelihood a row: what puts a fit that has collapsed onto a few rows after all the others.
_COLLAPSED = 1e3


def _climb(
    family: Family,
    nodes: int,
    data: Counted,
    used: Array,
    starts: Array,
    schedule: Schedule,
    handicap: Array,
) -> tuple[Ascent, Array]:
    """From (starts, slots + 1, 1 + k) points, their ascents and whether each is at the ceiling."""
    State = tuple[Array, Array, tuple[Ascent, Array]]

    def lane(steps: Array, running: Array, old: tuple[Ascent, Array]) -> tuple[Ascent, Array]:
        # Under `vmap` both branches run, so one that is not wanted takes no steps.
        return jax.lax.cond(
            running,
            lambda: ascend_family(family, nodes, data, used, old[0].point, steps * running),
            lambda: old,
        )

    def phase(state: State) -> State:
        index, running, found = state
        steps, survivors = (jnp.asarray(values)[index] for values in schedule[:2])
        found = jax.lax.map(lambda own: lane(steps, *own), (running, found))
        merit = found[0].value - handicap * found[1]
        leading = jnp.sum(merit[:, None] > merit, axis=0) < survivors
        return index + 1, running & leading & ~found[0].converged, found

    count, width = len(starts), starts[0].size
    none, nothing = jnp.zeros(count, bool), jnp.full(count, -jnp.inf, starts.dtype)
    blank = Ascent(starts, nothing, jnp.zeros((count, width, width), starts.dtype), none), none
    state = jnp.int32(0), ~jnp.isnan(starts).any((1, 2)), blank
    return jax.lax.while_loop(lambda s: s[1].any(), phase, state)[2]


def finished(
    model: Model, nodes: int, data: Counted, start: Leaf, steps: int = FINAL_STEPS
) -> tuple[Ascent, Leaf]:
    """The ascent from one point, which may have spare slots, by the program of the search."""
    xp, slots = with_namespace(start)[1], len(start) - 1
    used = np.r_[np.arange(slots) < (model.size or 1), model.background]
    starts = xp.where(np.arange(_EFFORT.starts)[:, None, None] == 0, start, np.nan)
    plan, handicap = Schedule.of((steps, 0)), np.zeros((), start.dtype)
    found = program(_climb, 0, 1)(model.family, nodes, data, used, starts, plan, handicap)
    return jax.tree.map(lambda values: values[0], found)


class FamilyNewton(NamedTuple):
    """A `Climber` for one sample. The last slot is the background's."""

    family: Family
    nodes: int
    data: Counted
    used: Leaf
    pool: Leaf  # (k, C): random components
    pool_logs: Leaf  # (N, C)
    rows: Leaf
    handicap: float = 0.0

    @property
    def shares(self) -> Leaf:
        return self.data.shares[:, None]

    def climb(self, starts: Leaf, schedule: Schedule) -> Fits:
        xp, tables = with_namespace(starts)[1], starts[..., 0].T
        weights = xp.exp(tables[..., 0]) * self.used
        # A background that one fit has done without may be of use to the next.
        weights = xp.maximum(
            weights / weights.sum(1, keepdims=True),
            0.02 * (np.arange(len(self.used)) == len(self.used) - 1),
        )
        tables = xp.concatenate([xp.log(weights + 1e-12)[..., None], tables[..., 1:]], -1).astype(
            starts.dtype
        )
        options = schedule, np.array(self.handicap, starts.dtype)
        found, spiked = program(_climb, 0, 1)(
            self.family, self.nodes, self.data, self.used, tables, *options
        )
        log_weights = xp.where(self.used, found.point[..., 0], UNUSED)
        points = xp.concatenate([log_weights[..., None], found.point[..., 1:]], -1).T
        values = (found.value - self.handicap * spiked).astype(starts.dtype)
        return Fits(points[..., None], values[:, None], found.converged[:, None])

    def joint(self, points: Leaf) -> Leaf:
        return program(joint_logs, 0)(self.family, self.data, points[..., 0].T).transpose(1, 2, 0)[
            ..., None
        ]

    def candidates(self, u: Leaf) -> tuple[Leaf, Leaf]:
        chosen = (u[0] * self.pool.shape[1]).astype(np.int32)
        return self.pool[:, chosen], self.pool_logs[:, chosen]

    def breadth(self, points: Leaf) -> Leaf:
        return with_namespace(points)[1].exp(points[0].clip(-8) / 2)

    def halves(self, u: Leaf, component: Leaf, members: Leaf) -> Leaf:
        """Each is the best in the pool for the members that are nearer to one of two of them."""
        xp, points, amounts = with_namespace(u)[1], self.data.points, members[..., 0] * self.shares
        first, second = (
            space_of(self.family).gap(points[:, None], points[drawn(amounts, own[:, 0])])
            for own in u[:2]
        )
        sides = first < second, first >= second
        return xp.stack(
            [self.pool[:, (self.pool_logs.T @ (amounts * s)).argmax(0), None] for s in sides]
        )


def search(
    model: Model,
    nodes: int,
    data: Counted,
    rows: Leaf,
    key: Array,
    seed: int,
    smooth: bool = False,
    rounds: int = 1000,
) -> Iterator[Leaf]:
    """The best point of 1 component, then of 2, and so on, with slots for all the model's.

    `smooth` prefers any fit to one that has collapsed. The data may be NumPy's or JAX's.
    """
    xp, slots = with_namespace(data.shares)[1], np.arange(len(model.used))
    pool, logs = program(candidates, 0, 1)(model.family, nodes, data, key)
    used = np.r_[slots[:-1] < 1, model.background]
    climber = FamilyNewton(
        model.family, nodes, data, used, pool.T, logs.T, xp.reshape(rows, (1,)), _COLLAPSED * smooth
    )

    # The best candidates overall would all lead to one local maximum, so each group gives its own.
    groups = logs.reshape(_EFFORT.starts, -1, logs.shape[1])
    if model.background:
        flat = -space_of(model.family).log_area(model.dim)
        groups = xp.logaddexp(
            groups, flat + np.linspace(-4, 2, len(groups), dtype=logs.dtype)[:, None, None]
        )
    chosen = (groups @ data.shares).argmax(1) + np.arange(len(groups)) * groups.shape[1]
    starts = xp.concatenate([0 * pool[chosen, :1], pool[chosen]], 1).T
    beam = climber.climb(
        xp.broadcast_to(starts[:, None, :, None], (len(starts), len(slots), len(groups), 1)), _ALONE
    )
    beam = beam.take(xp.nan_to_num(beam.values, nan=-np.inf).argmax(0)[None])
    yield beam.points[..., 0, 0].T
    for size in range(2, len(slots)):
        # Where a slot has values of its own, a smaller fit is not among the larger ones.
        if not model.exchangeable or "weights" in model.fixed:
            beam = beam._replace(values=0 * beam.values + UNUSED)
        climber = climber._replace(used=np.r_[slots[:-1] < size, model.background])
        beam = grow(climber, beam, size, seed % 2**32, _EFFORT._replace(rounds=rounds))
        yield beam.points[..., 0, 0].T
