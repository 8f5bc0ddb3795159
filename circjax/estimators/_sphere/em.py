"""EM for von Mises-Fisher mixtures in any dimension.

The E-step and M-step meet only in `Statistics`, which add over blocks of rows, so that the same
two steps serve data in memory and data in chunks. The first `size` slots are in use.
"""

from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import Leaf, computed_once, is_double
from circjax._shared.errors import DataError
from circjax._shared.tolerances import CONVERGED
from circjax.estimators._concentration import concentration
from circjax.estimators._sphere.rows import UnitRows
from circjax.special.internal import checked_dim, log_peak

Assignment = Literal["soft", "hard", "stochastic"]


class Mixture(NamedTuple):
    weights: Leaf  # (H,)
    means: Leaf  # (H, d)
    kappas: Leaf  # (H,)


class Rules(NamedTuple):
    """What constrains the M-step."""

    size: Leaf
    bound: Leaf
    common: Leaf  # one kappa for all components
    fixed: Leaf  # (H,): a kappa to hold, or NaN


class Statistics(NamedTuple):
    mass: Array  # (H,)
    resultant: Array  # (H, d)
    loglik: Array
    objective: Array  # what this kind of EM raises: for hard EM, the classification likelihood
    worst_log_density: Array
    worst_row: Array  # (d,): where an emptied component starts again

    def plus(self, other: "Statistics") -> "Statistics":
        """The statistics of two blocks together."""
        mine = self.worst_log_density <= other.worst_log_density
        sums = (a + b for a, b in zip(self[:4], other[:4], strict=True))
        worst = (jnp.where(mine, a, b) for a, b in zip(self[4:], other[4:], strict=True))
        return Statistics(*sums, *worst)


class State(NamedTuple):
    trial: Mixture  # where the next E-step is taken
    update: Mixture  # the last plain M-step
    best: Mixture
    loglik: Array  # of `best`
    objective: Array  # of `best`
    streak: Array  # accepted steps since the momentum was last reset
    stalled: Array
    steps: Array
    converged: Array


def check_options(assignment: str, concentration: object) -> None:
    """Refuse a misspelt kind of EM."""
    if assignment not in get_args(Assignment):
        raise DataError(f"assignment must be 'soft', 'hard' or 'stochastic', not {assignment!r}")
    if isinstance(concentration, str) and concentration not in ("free", "common"):
        raise DataError(f"concentration must be 'free', 'common' or numbers: {concentration!r}")


def joint(rows: UnitRows, mixture: Mixture) -> Array:
    """Each component's part of the log-density at each vector, (n Q, H)."""
    peak = computed_once(
        jnp.log(mixture.weights) + log_peak(*checked_dim(rows.dim, mixture.kappas))
    )
    return peak + mixture.kappas * (rows.project(mixture.means) - 1)


def posterior(rows: UnitRows, mixture: Mixture) -> tuple[Array, Array]:
    """Each row's log-density (n,), and its probabilities of node and component (n, Q, H)."""
    logs = joint(rows, mixture).reshape(len(rows.weights), -1, len(mixture.weights))
    logs += rows.log_nodes[:, None]
    top = logs.max((1, 2), keepdims=True)
    parts = jnp.exp(logs - top)
    total = parts.sum((1, 2), keepdims=True)
    return (jnp.log(total) + top)[:, 0, 0], parts / total


def e_step(key: Array, rows: UnitRows, mixture: Mixture, assignment: Assignment) -> Statistics:
    """The sufficient statistics of a block of rows."""
    log_density, shares = posterior(rows, mixture)
    objective = log_density
    if assignment != "soft":
        memberships = shares.sum(1)
        if assignment == "hard":
            label = jnp.argmax(memberships, axis=1)
            objective += jnp.log(memberships.max(1))
        else:
            label = jax.random.categorical(key, jnp.log(memberships))
        chosen = label[:, None] == jnp.arange(memberships.shape[1])
        shares = jnp.where(chosen[:, None], shares / memberships[:, None], 0)
    amounts = (shares * rows.weights[:, None, None]).reshape(-1, shares.shape[-1])
    present = jnp.where(rows.weights > 0, log_density, jnp.inf)
    worst = jnp.argmin(present, keepdims=True)
    return Statistics(
        amounts.sum(0),
        rows.accumulate(amounts),
        jnp.sum(rows.weights * log_density),
        jnp.sum(rows.weights * objective),
        present.min(),
        rows.take(worst * len(rows.log_nodes))[0],
    )


def constrained(mixture: Mixture, rules: Rules) -> Mixture:
    """The nearest mixture that keeps the rules; unused slots get weight 0."""
    used = jnp.arange(len(mixture.weights)) < rules.size
    weights = jnp.where(used, mixture.weights, 0)
    length = jnp.linalg.norm(mixture.means, axis=1, keepdims=True)
    # Vectors that cancel have no mean direction, and with kappa = 0 any will do.
    first_axis = jnp.arange(mixture.means.shape[1]) == 0
    means = jnp.where(length > 0, mixture.means / jnp.where(length > 0, length, 1), first_axis)
    kappas = jnp.clip(jnp.where(rules.common, mixture.kappas[0], mixture.kappas), 0, rules.bound)
    kappas = jnp.where(jnp.isnan(rules.fixed), kappas, rules.fixed)
    return Mixture(weights / weights.sum(), means, jnp.where(used, kappas, 1))


def m_step(stats: Statistics, rules: Rules) -> tuple[Mixture, Array]:
    """The maximising mixture, and whether a component had emptied and was started again."""
    slots, rows = jnp.arange(len(stats.mass)), stats.mass.sum()
    empty = (slots < rules.size) & (stats.mass <= 1e-12 * rows)
    length = jnp.linalg.norm(stats.resultant, axis=1)
    pooled = rules.common | (stats.mass <= 1e-12 * rows)
    variance = 1 - jnp.where(pooled, length.sum() / rows, length / stats.mass)
    kappas = concentration(*checked_dim(stats.resultant.shape[1], variance))
    # One at a time, since there is one worst row.
    revived = empty & (slots == jnp.argmax(empty))
    weights = jnp.where(revived, rows / rules.size, stats.mass)
    means = jnp.where(revived[:, None], stats.worst_row, stats.resultant)
    return constrained(Mixture(weights, means, kappas), rules), empty.any()


def _extrapolated(new: Mixture, old: Mixture, momentum: Array, rules: Rules) -> Mixture:
    def onward(a: Array, b: Array) -> Array:
        return a * jnp.clip(jnp.where(b > 0, a / b, 1), 0.5, 2) ** momentum

    means = new.means + momentum * (new.means - old.means)
    ahead = Mixture(onward(new.weights, old.weights), means, onward(new.kappas, old.kappas))
    return constrained(ahead, rules)


def begin(start: Mixture) -> State:
    """The state before the first E-step."""
    nothing, zero = jnp.array(-jnp.inf, start.kappas.dtype), jnp.int32(0)
    return State(start, start, start, nothing, nothing, zero, zero, zero, jnp.array(False))


def advance(state: State, stats: Statistics, rules: Rules, assignment: Assignment) -> State:
    """Take the M-step for the statistics of `state.trial`.

    Soft EM crawls where components overlap, so it carries Nesterov's momentum, and goes back to
    the last plain update whenever that overshoots.
    """
    update, emptied = m_step(stats, rules)
    # A fit with an empty component is kept only until a whole one turns up.
    objective = jnp.where(emptied, -jnp.finfo(stats.loglik.dtype).max, stats.objective)
    gain, rows = objective - state.objective, stats.mass.sum()
    noise = 4 * jnp.finfo(gain.dtype).eps * (rows + jnp.abs(stats.objective))
    better = gain >= -noise
    progress = gain > (CONVERGED if is_double(gain) else 0) * rows + noise
    overshot = ~better & (state.streak > 1)

    def either(condition: Array, a: Mixture, b: Mixture) -> Mixture:
        return jax.tree.map(lambda u, v: jnp.where(condition, u, v), a, b)

    update = either(overshot, state.update, update)
    streak = jnp.where(better & ~emptied & (assignment == "soft"), state.streak + 1, 0)
    momentum = (jnp.maximum(streak - 1, 0) / (streak + 2)).astype(gain.dtype)
    stalled = jnp.where(progress, 0, state.stalled + ~overshot)
    # Stochastic EM never settles: it is done when its best has stood for a while.
    patience = jnp.where(emptied | (assignment == "stochastic"), 40 + rules.size, 3)
    best_objective = jnp.where(better, objective, state.objective)
    return State(
        _extrapolated(update, state.update, momentum, rules),
        update,
        either(better, state.trial, state.best),
        jnp.where(better, stats.loglik, state.loglik),
        best_objective,
        streak,
        stalled,
        state.steps + 1,
        (stalled >= patience) | jnp.isnan(stats.loglik),
    )


def succeeded(state: State) -> Array:
    """Whether EM converged, on a fit with no empty component."""
    return state.converged & (state.objective > -jnp.finfo(state.objective.dtype).max)


def run(
    key: Array,
    rows: UnitRows,
    start: Mixture,
    rules: Rules,
    max_steps: ArrayLike,
    assignment: Assignment,
) -> State:
    """EM on rows in memory."""

    def step(state: State) -> State:
        stats = e_step(jax.random.fold_in(key, state.steps), rows, state.trial, assignment)
        return advance(state, stats, rules, assignment)

    return jax.lax.while_loop(lambda s: ~s.converged & (s.steps < max_steps), step, begin(start))
