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
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp

_KEPT_ESS, _MOVES, _MOST_STEPS = 0.8, 5, 400


class Target(NamedTuple):
    """Functions of (problem, point), where the problem holds the data, the size and the prior."""

    # The log-likelihood, its gradient and its Fisher information.
    likelihood: Callable[[Any, Array], tuple[Array, Array, Array]]
    # The log prior density up to a constant, and the diagonal of its precision, roughly.
    prior: Callable[[Any, Array], tuple[Array, Array]]
    # (problem, point, key) -> a far-off proposal, and its log Hastings ratio times the prior's.
    jump: Callable[[Any, Array, Array], tuple[Array, Array]] | None = None


class Islands(NamedTuple):
    log_evidence: Array  # (islands,)
    particles: Array  # (islands, particles, k), equally weighted within an island
    loglik: Array
    finished: Array


class _Particle(NamedTuple):
    point: Array
    loglik: Array
    log_prior: Array
    root: Array  # the Cholesky factor of the metric
    drift: Array  # the gradient, in the metric's own coordinates


def _particle(target: Target, problem: Any, beta: Array, point: Array) -> _Particle:
    loglik, gradient, information = target.likelihood(problem, point)
    (log_prior, precision), pull = jax.value_and_grad(partial(target.prior, problem), has_aux=True)(point)
    root = jax.lax.linalg.cholesky(beta * information + jnp.diag(precision), symmetrize_input=False)
    drift = solve_triangular(root, beta * gradient + pull, lower=True)
    # Far out in a tail, the full drift would overshoot.
    drift /= jnp.maximum(1, jnp.sqrt(jnp.mean(drift**2)) / 2)
    return _Particle(point, jnp.where(jnp.isnan(loglik), -jnp.inf, loglik), log_prior, root, drift)


def _move(target: Target, problem: Any, beta: Array, scale: Array, turn: Array, key: Array, old: _Particle) -> tuple[_Particle, Array]:
    """Turn 0 only brings the particle up to this temperature, and turn 1 is the jump."""
    keys = jax.random.split(key, 4)
    # Some particles lie where the metric changes fast, and need the shorter steps.
    step = scale * jnp.exp(-1.2 * jax.random.uniform(keys[0]) ** 2)
    noise = jax.random.normal(keys[1], old.point.shape)
    shift = solve_triangular(old.root, step * noise + step**2 / 2 * old.drift, lower=True, trans=1)
    far, log_odds = target.jump(problem, old.point, keys[2]) if target.jump else (old.point, 0.0)
    jumping = (turn == 1) & (target.jump is not None)
    new = _particle(target, problem, beta, jnp.where(turn == 0, old.point, jnp.where(jumping, far, old.point + shift)))

    back = (-shift @ new.root - step**2 / 2 * new.drift) / step
    hastings = (noise @ noise - back @ back) / 2 + jnp.sum(jnp.log(jnp.diag(new.root) / jnp.diag(old.root)))
    log_odds = jnp.where(jumping, log_odds, hastings + new.log_prior - old.log_prior)
    accepted = (turn == 0) | (-jax.random.exponential(keys[3]) < log_odds + beta * (new.loglik - old.loglik))
    return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old), accepted


def _next_temperature(beta: Array, loglik: Array) -> Array:
    """The highest that keeps the share `_KEPT_ESS` of the effective particles."""

    def narrow(k: Array, log_step: Array) -> Array:
        trial = log_step + 32 * 0.5**k
        logs = jnp.exp(trial) * loglik
        kept = jnp.mean(2 * logsumexp(logs, 1) - logsumexp(2 * logs, 1)) - math.log(loglik.shape[1])
        return jnp.where(kept >= math.log(_KEPT_ESS), trial, log_step)

    return jnp.minimum(beta + jnp.exp(jax.lax.fori_loop(0, 12, narrow, -60.0)), 1)


def resampled(key: Array, log_weights: Array) -> Array:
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
        points = jnp.take_along_axis(points, resampled(first, log_weights)[..., None], axis=1)

        def sweep(turn: Array, carry: tuple[_Particle, Array]) -> tuple[_Particle, Array]:
            keys = jax.random.split(jax.random.fold_in(second, turn), (islands, count))
            move = jax.vmap(partial(_move, target, problem, following, carry[1], turn))
            moved, accepted = jax.lax.map(lambda island: move(*island), (keys, carry[0]))
            return moved, jnp.minimum(carry[1] * jnp.exp(jnp.where(turn > 1, accepted.mean() - 0.5, 0)), 2)

        blank = _Particle(points, loglik, loglik, jnp.zeros((islands, count, size, size)), points)
        moved, scale = jax.lax.fori_loop(0, jnp.where(steps == 0, 1, 2 + _MOVES), sweep, (blank, scale))
        log_evidence += logsumexp(log_weights, axis=1) - math.log(count)
        return steps + 1, following, scale, moved.point, moved.loglik, log_evidence

    zeros = jnp.zeros((islands, count))
    state = jnp.int32(0), jnp.zeros(()), jnp.ones(()), particles, zeros, zeros[:, 0]
    _, beta, _, points, loglik, log_evidence = jax.lax.while_loop(lambda s: (s[1] < 1) & (s[0] < _MOST_STEPS), stage, state)
    return Islands(log_evidence, points, loglik, beta == 1)
