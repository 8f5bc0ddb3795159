"""Langevin steps in each particle's own Fisher metric.

A mixture's posterior has H! mirror images, so the one covariance that stock engines estimate from
all particles describes none of them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from circjax._shared.arrays import computed_once, total
from circjax.estimators._tempering.lanes import back_substituted, diagonal, factorised, times
from circjax.estimators._tempering.luck import Luck, normal


class Tempered(NamedTuple):
    """At (k, lanes) points. The log-density at temperature beta is `prior + beta * loglik`."""

    prior: Array
    loglik: Array
    gradient: Array  # of the log-density
    metric: Array  # (k, k, lanes): about minus its Hessian, and positive definite
    used: Array  # (k, lanes): 1 for the coordinates that the particle's size has, and else 0


class _Particles(NamedTuple):
    points: Array
    prior: Array
    loglik: Array
    root: Array  # (k, k, lanes): U with U^T U the metric
    drift: Array  # the gradient, in the metric's own coordinates
    used: Array


def _particles(points: Array, terms: Tempered) -> _Particles:
    prior, loglik, gradient, metric, used = terms
    # The lifted diagonal keeps rounding from making the metric indefinite.
    lift = 1 + 64 * jnp.finfo(metric.dtype).eps * jnp.eye(len(points), dtype=metric.dtype)
    root, drift = factorised(jnp.concatenate([metric * lift[..., None], gradient[:, None]], axis=1))
    # Far out in a tail, the full drift would overshoot.
    drift /= computed_once(jnp.maximum(1, jnp.sqrt(total(drift**2) / total(used)) / 2))
    return _Particles(points, prior, loglik, root, drift, used)


def moved(
    terms: Callable[[Array], Tempered],
    beta: Array,
    scale: Array,
    luck: Luck,
    points: Array,
    moves: int,
) -> tuple[Array, Array, Array]:
    """The points after some moves, their log-likelihoods, and the share that was accepted."""
    (size, lanes), dtype = points.shape, points.dtype

    def move(old: _Particles, turn: Array) -> tuple[_Particles, Array]:
        u = luck.at(turn).uniform(size + 2).astype(dtype)
        # Some particles lie where the metric changes fast, and need the shorter steps.
        step = computed_once(scale * jnp.exp(-1.2 * u[0] ** 2))
        noise = computed_once(normal(u[2:]) * old.used)
        shift = back_substituted(old.root, step * noise + step**2 / 2 * old.drift)
        # Turn 0 only finds the metric where the particles are.
        trial = jnp.where(turn == 0, old.points, old.points + shift)
        new = _particles(trial, terms(trial))
        back = (times(new.root, shift) + step**2 / 2 * new.drift) / step
        volume = jnp.log(diagonal(new.root) / diagonal(old.root))
        log_odds = total((noise**2 - back**2) / 2 + volume)
        log_odds += new.prior - old.prior + beta * (new.loglik - old.loglik)
        accepted = (turn == 0) | (computed_once(log_odds - jnp.log(u[1])) > 0)
        return jax.tree.map(partial(jnp.where, accepted), new, old), accepted

    row, square = jnp.zeros(lanes, dtype), jnp.zeros((size, size, lanes), dtype)
    blank = _Particles(points, row, row, square, square[0], square[0])
    new, accepted = jax.lax.scan(move, blank, jnp.arange(moves + 1, dtype=jnp.uint32))
    return new.points, new.loglik, total(accepted[1:].astype(dtype)) / moves
