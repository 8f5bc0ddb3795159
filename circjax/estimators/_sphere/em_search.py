"""Starts for EM in any dimension, tried in batches on rows that fit in memory."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax.estimators._concentration import guard_rows
from circjax.estimators._sphere import em
from circjax.estimators._sphere.em import Assignment, Mixture, Rules
from circjax.estimators._sphere.rows import UnitRows

_SHORT_RUN, _TRIALS, _ANCHORS = 15, 4, 64


def guard(rows: UnitRows, size: Array) -> Array:
    """The default bound on kappa: a few times that of the tightest neighbourhood of m rows.

    m is the square root of the number of rows, or a quarter of an average component if that is
    less. Neighbourhoods are measured around evenly spaced rows; exact repeats do not count.
    """
    present = rows.vector_weights > 0
    count = present.sum()
    places = jnp.searchsorted(jnp.cumsum(present), jnp.arange(_ANCHORS) * count // _ANCHORS + 1)
    distances = 1 - rows.project(rows.take(places))
    apart = present[:, None] & (distances > 64 * jnp.finfo(distances.dtype).eps)
    most = min(len(present), math.isqrt(len(present)) + 3)
    nearest = -jax.lax.top_k(-jnp.where(apart, distances, 2).T.astype(jnp.float32), most)[0]
    m = jnp.minimum(guard_rows(count), jnp.maximum(3, count // (4 * size))).astype(int)
    return (3 * (rows.dim - 1) / nearest[:, jnp.minimum(m - 2, most - 1)].min()).astype(
        distances.dtype
    )


def _draw_rows(key: Array, chances: Array, count: int) -> Array:
    totals = jnp.cumsum(chances)
    targets = jax.random.uniform(key, (count,), chances.dtype) * totals[-1]
    return jnp.sum(totals[:-1, None] <= targets, axis=0) * (totals[-1] > 0)


def _plus_plus(key: Array, rows: UnitRows, rules: Rules) -> Mixture:
    """Greedy spherical k-means++: of a few far-off rows, take the one that helps most."""
    weights, slots = rows.vector_weights, len(rules.fixed)

    def add(slot: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        means, distances = state
        trials = rows.take(_draw_rows(jax.random.fold_in(key, slot), weights * distances, _TRIALS))
        after = jnp.minimum(distances[:, None], jnp.maximum(1 - rows.project(trials), 0))
        best = jnp.argmin(weights @ after)
        return means.at[slot].set(trials[best]), after[:, best]

    blank = jnp.zeros((slots, rows.dim), weights.dtype)
    means, distances = jax.lax.fori_loop(0, rules.size, add, (blank, jnp.full_like(weights, 2)))
    kappa = (rows.dim - 1) / 2 * weights.sum() / (weights @ distances)
    return Mixture(jnp.ones_like(rules.fixed), means, jnp.full_like(rules.fixed, kappa))


def _split(key: Array, rows: UnitRows, parent: Mixture, shares: Array, slot: Array) -> Mixture:
    """Overwrite a slot with half of a broad component, split along its main axis."""
    donor_key, row_key, step_key = jax.random.split(key, 3)
    others = jnp.arange(len(parent.weights)) != slot
    breadth = others * parent.weights / (parent.kappas + rows.dim)
    donor = _draw_rows(donor_key, (breadth / breadth.max()) ** 2, 1)[0]
    mean, members = parent.means[donor], shares[:, donor] / shares[:, donor].sum()

    def tangent(vector: Array) -> tuple[Array, Array]:
        vector -= (vector @ mean) * mean
        length = jnp.linalg.norm(vector) + 1e-30
        return vector / length, length

    def power_step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        return tangent(rows.accumulate(members[:, None] * rows.project(state[0][None]))[0])

    seed = tangent(rows.take(_draw_rows(row_key, members, 1))[0])
    axis, variance = jax.lax.fori_loop(0, 3, power_step, seed)
    apart, narrower = jax.random.uniform(step_key, (2,), mean.dtype)
    shift = 1.5 * apart * jnp.sqrt(variance) * axis * jnp.array([[1], [-1]], mean.dtype)
    # Narrowing one half finds nested components; in many dimensions a little is enough.
    factors = jnp.exp(jnp.array([2, -1], mean.dtype) * narrower / math.sqrt(rows.dim - 1))
    pair = jnp.stack([slot, donor]).astype(jnp.int32)
    return Mixture(
        parent.weights.at[pair].set(parent.weights[donor] / 2),
        parent.means.at[pair].set(mean + shift),
        parent.kappas.at[pair].set(parent.kappas[donor] * factors),
    )


def duplicate_heaviest(mixture: Mixture, slot: Array) -> Mixture:
    """The same density, with an unused slot put to use."""
    heaviest = jnp.argmax(mixture.weights)
    halved = mixture._replace(weights=mixture.weights.at[heaviest].divide(2))
    return jax.tree.map(lambda v: v.at[slot].set(v[heaviest]), halved)


def search(
    key: Array,
    rows: UnitRows,
    parent: Mixture,
    rules: Rules,
    starts: int,
    rounds: Array,
    assignment: Assignment,
) -> Mixture:
    """The most promising mixture of `rules.size` components after short runs of EM.

    The first round tries k-means++ starts, and splits of `parent` if that is a fit with one
    component fewer (its weights are all 0 if not). Later rounds move a component that the best
    fit hardly needs. They stop at `rounds`, or when two in a row bring nothing.
    """
    lanes, total = jnp.arange(starts), rows.weights.sum()
    Search = tuple[Array, Array, Mixture, Array]

    def one_round(state: Search) -> Search:
        index, idle, best, objective = state
        shares = em.posterior(rows, best)[1].reshape(-1, len(best.weights))
        amounts = shares * jnp.repeat(rows.weights, len(rows.log_nodes))[:, None]
        # What the log-likelihood would lose without each component.
        loss = -rows.vector_weights @ jnp.log1p(1e-6 - jnp.minimum(shares * len(rows.log_nodes), 1))
        loss = jnp.maximum(loss + total * jnp.log1p(-best.weights), 1e-6 * total)
        spare = jnp.where(jnp.arange(len(loss)) < rules.size, (loss.min() / loss) ** 2, 0)

        def lane(number: Array) -> em.State:
            keys = jax.random.split(jax.random.fold_in(key, index * starts + number), 4)
            slot = jnp.where(index == 0, rules.size - 1, _draw_rows(keys[0], spare, 1)[0])
            fresh = (index == 0) & ((best.weights.sum() == 0) | (number % 2 == 0))
            start = jax.tree.map(
                lambda new, kept, moved: jnp.where(
                    fresh, new, jnp.where((index > 0) & (number == 0), kept, moved)
                ),
                _plus_plus(
                    keys[1], rows, rules._replace(size=jnp.where(index == 0, rules.size, 0))
                ),
                best,
                _split(keys[2], rows, best, amounts, slot),
            )
            return em.run(
                keys[3], rows, em.constrained(start, rules), rules, _SHORT_RUN, assignment
            )

        found = jax.vmap(lane)(lanes)
        top = jnp.argmax(found.objective)
        better = (index == 0) | (found.objective[top] > objective)
        best = jax.tree.map(lambda new, old: jnp.where(better, new[top], old), found.best, best)
        useful = (index == 0) | (found.objective[top] > found.objective[0] + 1e-5 * total)
        objective = jnp.maximum(found.objective[top], objective)
        return index + 1, jnp.where(useful, 0, idle + 1), best, objective

    rounds = jnp.where(rules.size == 1, 1, rounds)
    state = (jnp.int32(0), jnp.int32(0), parent, jnp.array(-jnp.inf, total.dtype))
    return jax.lax.while_loop(lambda s: (s[0] < rounds) & (s[1] < 2), one_round, state)[2]


def no_worse(found: em.State, parent: em.State, rules: Rules) -> em.State:
    """The fit, or else the fit of one component fewer rewritten at this size."""
    same = parent._replace(best=duplicate_heaviest(parent.best, rules.size - 1))
    worse = (found.loglik < parent.loglik) & jnp.isfinite(parent.loglik)
    return jax.tree.map(lambda a, b: jnp.where(worse, a, b), same, found)


def no_parent(slots: int, dim: int, dtype: jnp.dtype) -> em.State:
    """What `search` and `no_worse` take where there is no smaller fit."""
    zeros = jnp.zeros(slots, dtype)
    return em.begin(Mixture(zeros, jnp.zeros((slots, dim), dtype), zeros))


def path(
    key: Array,
    rows: UnitRows,
    rules_at: Callable[[Array], Rules],
    sizes: np.ndarray,
    starts: int,
    max_steps: ArrayLike,
    assignment: Assignment,
) -> tuple[em.State, Array]:
    """The fits of consecutive sizes, each grown from the last, and their bounds on kappa."""

    def level(parent: em.State, size: Array) -> tuple[em.State, tuple[em.State, Array]]:
        rules, (first, second) = rules_at(size), jax.random.split(jax.random.fold_in(key, size))
        start = search(first, rows, parent.best, rules, starts, 2 + size, assignment)
        found = em.run(second, rows, start, rules, max_steps, assignment)
        if assignment == "soft":
            alike = jnp.all((rules.fixed == rules.fixed[0]) | jnp.isnan(rules.fixed))
            found = no_worse(
                found, parent._replace(loglik=jnp.where(alike, parent.loglik, -jnp.inf)), rules
            )
        return found, (found, rules.bound)

    first = no_parent(int(sizes[-1]), rows.dim, rows.weights.dtype)
    return jax.lax.scan(level, first, jnp.asarray(sizes, jnp.int32))[1]
