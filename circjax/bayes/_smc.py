"""Marginal likelihoods by tempered sequential Monte Carlo.

Particles move by Langevin steps in their own Fisher metric. A mixture's posterior has H! mirror
images, so the one covariance that stock SMC engines estimate from all particles describes none.
Islands share a schedule but resample apart, so their spread gives the standard error.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from circjax._arrays import settled

_KEPT_ESS, _MOVES, _MOST_STEPS = 0.8, 5, 400


class Target(NamedTuple):
    """Functions of (problem, point), where the problem holds the data, the size and the prior."""

    # The log-likelihood, its gradient and its Fisher information.
    likelihood: Callable[[Any, Array], tuple[Array, Array, Array]]
    # The log prior density up to a constant, and the diagonal of its precision, roughly.
    prior: Callable[[Any, Array], tuple[Array, Array]]
    # (problem, (k, P) points, key) -> far-off proposals, by a move reversible for the prior.
    jump: Callable[[Any, Array, Array], Array] | None = None


class Islands(NamedTuple):
    log_evidence: Array  # (islands,)
    particles: Array  # (islands, particles, k), equally weighted within an island
    loglik: Array
    finished: Array


class _Particles(NamedTuple):
    """Particles lie on the last axis, where the CPU vectorises."""

    point: Array  # (k, P)
    loglik: Array
    log_prior: Array
    root: Array  # (k, k, P): U with U^T U the metric
    drift: Array  # the gradient, in the metric's own coordinates


# LAPACK is slower on matrices this small, and jaxlib's batched calls to it can deadlock when two
# programs run at once, so the factorisation and the solve are written out.


def _factorised(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """The upper Cholesky factor U, and the solution of U^T x = vector."""
    size = len(vector)
    later = jnp.arange(size + 1)[:, None]

    augmented = jnp.concatenate([matrix, vector[:, None]], axis=1)

    def add_row(k: Array, rows: Array) -> Array:
        column = rows[:, k]
        row = settled(augmented[k] - sum(column[j] * rows[j] for j in range(size - 1)))
        return rows.at[k].set(jnp.where(later >= k, row, 0) * jax.lax.rsqrt(row[k]))

    rows = jax.lax.fori_loop(0, size, add_row, jnp.zeros_like(augmented))
    return rows[:, :size], rows[:, size]


def _back_substituted(root: Array, vector: Array) -> Array:
    """The solution of U x = vector."""

    def solve(rest: Array, k: Array) -> tuple[Array, Array]:
        value = rest[k] / root[k, k]
        return rest - root[:, k] * value, value

    return jax.lax.scan(solve, vector, jnp.arange(len(vector)), reverse=True)[1]


def _particles(target: Target, problem: Any, beta: Array, points: Array) -> _Particles:
    loglik, gradient, information = jax.vmap(partial(target.likelihood, problem), -1, -1)(points)
    prior = jax.value_and_grad(partial(target.prior, problem), has_aux=True)
    (log_prior, precision), pull = jax.vmap(prior, -1, -1)(points)
    root, drift = _factorised(
        beta * information + jnp.eye(len(points))[..., None] * precision, beta * gradient + pull
    )
    # Far out in a tail, the full drift would overshoot.
    drift /= jnp.maximum(1, jnp.sqrt(jnp.mean(drift**2, axis=0)) / 2)
    return _Particles(
        points, jnp.where(jnp.isnan(loglik), -jnp.inf, loglik), log_prior, root, drift
    )


def _move(
    target: Target,
    problem: Any,
    beta: Array,
    scale: Array,
    turn: Array,
    key: Array,
    old: _Particles,
) -> tuple[_Particles, Array]:
    """Turn 0 only brings the particles up to this temperature, and turn 1 is the jump."""
    keys, jump = jax.random.split(key, 3), target.jump
    u = jax.random.uniform(keys[0], (2, len(old.loglik)))
    # Some particles lie where the metric changes fast, and need the shorter steps.
    step = scale * jnp.exp(-1.2 * u[0] ** 2)
    noise = jax.random.normal(keys[1], old.point.shape)
    shift = _back_substituted(old.root, step * noise + step**2 / 2 * old.drift)
    points, jumping = (
        jnp.where(turn == 0, old.point, old.point + shift),
        (turn == 1) & (jump is not None),
    )
    if jump is not None:
        points = jax.lax.cond(jumping, lambda: jump(problem, old.point, keys[2]), lambda: points)
    new = _particles(target, problem, beta, points)

    back = (-jnp.sum(new.root * shift, axis=1) - step**2 / 2 * new.drift) / step
    volume = jnp.log(jnp.prod(jnp.diagonal(new.root) / jnp.diagonal(old.root), axis=-1))
    log_odds = jnp.sum(noise**2 - back**2, axis=0) / 2 + volume + new.log_prior - old.log_prior
    log_odds = jnp.where(jumping, 0, log_odds) + beta * (new.loglik - old.loglik)
    accepted = (turn == 0) | (jnp.log(u[1]) < log_odds)
    return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old), accepted


def _next_temperature(beta: Array, loglik: Array) -> Array:
    """The highest that keeps the share `_KEPT_ESS` of the effective particles."""

    def narrow(k: Array, log_step: Array) -> Array:
        trial = log_step + 32 * 0.5**k
        logs = jnp.exp(trial) * loglik
        kept = jnp.mean(2 * logsumexp(logs, 1) - logsumexp(2 * logs, 1)) - math.log(loglik.shape[1])
        return jnp.where(kept >= math.log(_KEPT_ESS), trial, log_step)

    return jnp.minimum(beta + jnp.exp(jax.lax.fori_loop(0, 12, narrow, -60.0)), 1)


def _resampled(key: Array, log_weights: Array) -> Array:
    """Systematic resampling within each island."""
    count = log_weights.shape[1]
    places = (jnp.arange(count) + jax.random.uniform(key, (len(log_weights), 1))) / count
    totals = jnp.cumsum(jax.nn.softmax(log_weights, axis=1), axis=1)
    return jnp.minimum(jax.vmap(jnp.searchsorted)(totals, places), count - 1)


@partial(jax.jit, static_argnums=0)
def temper(target: Target, problem: Any, key: Array, particles: Array) -> Islands:
    """Carry (islands, particles, k) draws from the prior to the posterior."""
    islands, count, size = particles.shape
    State = tuple[Array, Array, Array, Array, Array, Array]

    def stage(state: State) -> State:
        steps, beta, scale, points, loglik, log_evidence = state
        first, second = jax.random.split(jax.random.fold_in(key, steps))
        # The first stage stays at the prior, and only finds the likelihoods.
        following = jnp.where(steps == 0, 0, _next_temperature(beta, loglik))
        log_weights = (following - beta) * loglik
        points = jnp.take_along_axis(points, _resampled(first, log_weights)[:, None], axis=2)

        def sweep(turn: Array, carry: tuple[_Particles, Array]) -> tuple[_Particles, Array]:
            keys = jax.random.split(jax.random.fold_in(second, turn), islands)
            move = partial(_move, target, problem, following, carry[1], turn)
            moved, accepted = jax.lax.map(lambda island: move(*island), (keys, carry[0]))
            return moved, jnp.minimum(
                carry[1] * jnp.exp(jnp.where(turn > 1, accepted.mean() - 0.5, 0)), 2
            )

        blank = _Particles(points, loglik, loglik, jnp.zeros((islands, size, size, count)), points)
        moved, scale = jax.lax.fori_loop(
            0, jnp.where(steps == 0, 1, 2 + _MOVES), sweep, (blank, scale)
        )
        log_evidence += logsumexp(log_weights, axis=1) - math.log(count)
        return steps + 1, following, scale, moved.point, moved.loglik, log_evidence

    zeros = jnp.zeros((islands, count))
    state = jnp.int32(0), jnp.zeros(()), jnp.ones(()), particles.mT, zeros, zeros[:, 0]
    _, beta, _, points, loglik, log_evidence = jax.lax.while_loop(
        lambda s: (s[1] < 1) & (s[0] < _MOST_STEPS), stage, state
    )
    return Islands(log_evidence, points.mT, loglik, beta == 1)
