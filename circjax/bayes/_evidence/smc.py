"""Marginal likelihoods by tempered sequential Monte Carlo.

Particles move by Langevin steps in their own Fisher metric. A mixture's posterior has H! mirror
images, so the one covariance that stock SMC engines estimate from all particles describes none.
Islands share a schedule but resample apart, so their spread gives the standard error.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from circjax._shared.arrays import computed_once, total
from circjax._shared.programs import program
from circjax.bayes._lanes import back_substituted, diagonal, factorised, times

_KEPT_ESS, _MOVES, _MOST_STEPS = 0.8, 5, 400
# So many particles keep a move's arrays in a core's cache.
_CPU_LANES = 128
Problem = TypeVar("Problem")


class Tempered(NamedTuple):
    """At (k, lanes) points. The log-density at temperature beta is `start + beta * rise`."""

    start: Array
    rise: Array
    loglik: Array  # the data's part of the rise
    gradient: Array  # of the log-density
    metric: Array  # (k, k, lanes): about minus its Hessian, and positive definite


class Target(NamedTuple, Generic[Problem]):
    """Functions of a problem, which holds the data, the size and the prior."""

    terms: Callable[[Problem, Array, Array], Tempered]  # (problem, beta, points)
    # (problem, points, key) -> far-off proposals, and the log of the odds of proposing the way back
    jump: Callable[[Problem, Array, Array], tuple[Array, Array]] | None = None


class Islands(NamedTuple):
    log_evidence: Array  # (islands,)
    particles: Array  # (islands, particles, k), equally weighted within an island
    loglik: Array
    finished: Array


class _Particles(NamedTuple):
    point: Array  # (k, lanes)
    start: Array
    rise: Array
    loglik: Array
    root: Array  # (k, k, lanes): U with U^T U the metric
    drift: Array  # the gradient, in the metric's own coordinates


def _particles(target: Target[Problem], problem: Problem, beta: Array, points: Array) -> _Particles:
    start, rise, loglik, gradient, metric = target.terms(problem, beta, points)
    # The lifted diagonal keeps rounding from making the metric indefinite.
    lift = 1 + 64 * jnp.finfo(metric.dtype).eps * jnp.eye(len(points), dtype=metric.dtype)
    root, drift = factorised(jnp.concatenate([metric * lift[..., None], gradient[:, None]], axis=1))
    # Far out in a tail, the full drift would overshoot.
    drift /= computed_once(jnp.maximum(1, jnp.sqrt(total(drift**2) / len(drift)) / 2))
    return _Particles(
        points, start, jnp.where(jnp.isnan(rise), -jnp.inf, rise), loglik, root, drift
    )


def _move(
    target: Target[Problem],
    problem: Problem,
    beta: Array,
    scale: Array,
    turn: Array,
    key: Array,
    old: _Particles,
) -> tuple[_Particles, Array]:
    """Turn 0 only brings the particles up to this temperature, and turn 1 is the jump."""
    keys, jump, dtype = jax.random.split(key, 3), target.jump, old.root.dtype
    u = jax.random.uniform(keys[0], (2, len(old.rise)), dtype)
    # Some particles lie where the metric changes fast, and need the shorter steps.
    step = computed_once(scale.astype(dtype) * jnp.exp(-1.2 * u[0] ** 2))
    noise = computed_once(jax.random.normal(keys[1], old.point.shape, dtype))
    shift = back_substituted(old.root, step * noise + step**2 / 2 * old.drift)
    proposal = jnp.where(turn == 0, old.point, old.point + shift), jnp.zeros_like(old.rise)
    jumping = (turn == 1) & (jump is not None)
    points, return_odds = (
        proposal
        if jump is None
        else jax.lax.cond(jumping, lambda: jump(problem, old.point, keys[2]), lambda: proposal)
    )
    new = _particles(target, problem, beta, points)

    back = (times(new.root, shift) + step**2 / 2 * new.drift) / step
    volume = jnp.log(diagonal(new.root) / diagonal(old.root))
    log_odds = jnp.where(jumping, return_odds, total((noise**2 - back**2) / 2 + volume))
    log_odds += new.start - old.start + beta * (new.rise - old.rise)
    accepted = (turn == 0) | (computed_once(log_odds - jnp.log(1 - u[1])) > 0)
    return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old), accepted


def _next_temperature(beta: Array, rise: Array) -> Array:
    """The highest that keeps the share `_KEPT_ESS` of the effective particles."""
    rise -= rise.max(1, keepdims=True)

    def narrow(k: Array, log_step: Array) -> Array:
        trial = log_step + 32 * 0.5**k
        weights = jnp.exp(jnp.exp(trial) * rise)
        kept = jnp.mean(weights.mean(1) ** 2 / jnp.mean(weights**2, axis=1))
        return jnp.where(kept >= _KEPT_ESS, trial, log_step)

    return jnp.minimum(beta + jnp.exp(jax.lax.fori_loop(0, 12, narrow, -60.0)), 1)


def resampled(key: Array, log_weights: Array) -> Array:
    """Systematic resampling within each island."""
    count = log_weights.shape[1]
    places = (jnp.arange(count) + jax.random.uniform(key, (len(log_weights), 1))) / count
    totals = jnp.cumsum(jax.nn.softmax(log_weights, axis=1), axis=1)
    return jnp.minimum(jax.vmap(jnp.searchsorted)(totals, places), count - 1)


class _Tempering(NamedTuple):
    steps: Array
    beta: Array
    scale: Array  # of the Langevin steps
    points: Array  # (islands, particles, k)
    rise: Array
    loglik: Array
    log_evidence: Array


def _temper(target: Target[Problem], problem: Problem, key: Array, particles: Array) -> Islands:
    """Carry (islands, particles, k) draws from the start to the posterior."""
    islands, count, size = particles.shape
    lanes = _CPU_LANES if jax.default_backend() == "cpu" else islands * count
    like = jax.eval_shape(partial(_particles, target, problem), 0.0, jnp.zeros((size, lanes)))

    def stage(state: _Tempering) -> _Tempering:
        first, second = jax.random.split(jax.random.fold_in(key, state.steps))
        # The first stage stays at the start, and only finds the likelihoods.
        beta = jnp.where(state.steps == 0, 0, _next_temperature(state.beta, state.rise))
        log_weights = (beta - state.beta) * state.rise
        chosen = resampled(first, log_weights)[..., None]
        blocks = jnp.take_along_axis(state.points, chosen, axis=1).reshape(-1, lanes, size).mT

        def moved(block: tuple[Array, Array]) -> tuple[Array, ...]:
            def move(turn: Array, carry: tuple[_Particles, Array]) -> tuple[_Particles, Array]:
                own = jax.random.fold_in(block[0], turn)
                new, accepted = _move(target, problem, beta, state.scale, turn, own, carry[0])
                return new, carry[1] + accepted * (turn > 1) / _MOVES

            blank = jax.tree.map(jnp.zeros_like, like)._replace(point=block[1])
            turns = jnp.where(state.steps == 0, 1, 2 + _MOVES)
            new, rate = jax.lax.fori_loop(0, turns, move, (blank, jnp.zeros(lanes, jnp.float32)))
            return new.point.T, new.rise, new.loglik, rate

        points, rise, loglik, rate = jax.lax.map(
            moved, (jax.random.split(second, len(blocks)), blocks)
        )
        change = jnp.where(state.steps == 0, 1, jnp.exp(2 * (rate.mean() - 0.5)))
        return _Tempering(
            state.steps + 1,
            beta,
            jnp.minimum(state.scale * change, 2),
            points.reshape(particles.shape),
            rise.reshape(islands, count),
            loglik.reshape(islands, count),
            state.log_evidence + logsumexp(log_weights, axis=1) - math.log(count),
        )

    zeros = jnp.zeros((islands, count))
    state = _Tempering(
        jnp.int32(0), jnp.zeros(()), jnp.ones(()), particles, zeros, zeros, zeros[:, 0]
    )
    state = jax.lax.while_loop(lambda s: (s.beta < 1) & (s.steps < _MOST_STEPS), stage, state)
    return Islands(state.log_evidence, state.points, state.loglik, state.beta == 1)


temper = program(_temper, 0)
