"""The evidence for each size of a mixture or an NNTS density."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp, softmax

from circjax._compute import seed_key
from circjax._trig import TWO_PI, wrap
from circjax.bayes import _likelihoods, _smc
from circjax.bayes._likelihoods import Counts
from circjax.distributions import vmf
from circjax.estimators import nnts

_ISLANDS, _PARTICLES, _MOST_BATCHES = 8, 256, 6


class Problem(NamedTuple):
    """Sizes up to a number of slots share one program. Unused slots just follow the prior."""

    counts: Counts
    size: Any
    prior: Any


def _from_scores(counts: Counts, logs: Array, scores: Array) -> tuple[Array, Array, Array]:
    weights = counts.bins.rows * counts.bins.shares
    return logs @ weights, scores @ weights, (scores * weights) @ scores.T


# A mixture's point holds log-gamma variates, whose softmax is Dirichlet, then locs and log-kappas.


def _mixture_likelihood(problem: Problem, point: Array) -> tuple[Array, Array, Array]:
    return _from_scores(
        problem.counts, *_likelihoods.mixture_terms(problem.counts, point, problem.size)
    )


def _log_prob(law: Any, value: Array) -> Array:
    return jnp.where(law.support(value), law.log_prob(value), -jnp.inf)


def _mixture_prior(problem: Problem, point: Array) -> tuple[Array, Array]:
    (gammas, locs, log_kappas), prior = point.reshape(3, -1), problem.prior
    logs = prior.weights * gammas - jnp.exp(gammas) + _log_prob(prior.loc, wrap(locs))
    logs += _log_prob(prior.kappa, jnp.exp(log_kappas)) + log_kappas
    return logs.sum(), jnp.repeat(jnp.array([prior.weights, 0.7, 0.7]), len(locs))


def _mixture_components(prior: Any, key: Array, shape: tuple[int, ...]) -> Array:
    keys = jax.random.split(key, 3)
    gammas = jax.random.loggamma(keys[0], prior.weights * 1.0, shape)
    return jnp.stack(
        [gammas, prior.loc.sample(keys[1], shape), jnp.log(prior.kappa.sample(keys[2], shape))],
        axis=-2,
    )


def _mixture_jump(problem: Problem, points: Array, key: Array) -> Array:
    """Draw a light component's loc and kappa anew from the prior, so that it can find a peak."""
    count, keys, prior = points.shape[1:], jax.random.split(key, 3), problem.prior
    gammas, locs, log_kappas = points.reshape(3, -1, *count)
    slots = jnp.arange(len(gammas))[:, None]
    chosen = slots == jax.random.categorical(
        keys[0], jnp.where(slots < problem.size, -gammas, -jnp.inf), axis=0
    )
    locs = jnp.where(chosen, prior.loc.sample(keys[1], count), locs)
    return jnp.concatenate(
        [gammas, locs, jnp.where(chosen, jnp.log(prior.kappa.sample(keys[2], count)), log_kappas)]
    )


@partial(jax.jit, static_argnums=2)
def _mixture_draws(problem: Problem, key: Array, slots: int) -> Array:
    return _mixture_components(problem.prior, key, (_ISLANDS, _PARTICLES, slots)).reshape(
        _ISLANDS, _PARTICLES, -1
    )


def _mixture_parameters(points: Any, size: int) -> tuple[Any, ...]:
    gammas, locs, log_kappas = np.moveaxis(points.reshape(len(points), 3, -1), 1, 0)
    weights = softmax(np.where(np.arange(gammas.shape[1]) < size, gammas, -np.inf), axis=1)
    return np.maximum(weights, 1e-300), locs, np.exp(log_kappas)


# An NNTS point is the coefficient vector, at the length of a standard normal one.


def _used(point: Any, order: Any) -> Any:
    slots = point.shape[-1] // 2
    return np.r_[0 : slots + 1, 1 : slots + 1] <= order


def _nnts_likelihood(problem: Problem, point: Array) -> tuple[Array, Array, Array]:
    counts, used, slots = problem.counts, _used(point, problem.size), len(point) // 2
    point, design = point * used, nnts._design(counts.bins.angles, counts.width, slots)
    half_jacobian, square = (
        (jnp.asarray(nnts._forms(slots), point.dtype) @ point) * used,
        point @ point,
    )
    density = jnp.maximum((half_jacobian @ point) @ design, 1e-300)
    scores = 2 * (half_jacobian.T @ design / density - point[:, None] / square)
    loglik, gradient, information = _from_scores(counts, jnp.log(density / square / TWO_PI), scores)
    # The length changes nothing, and steps along it would only disturb the metric.
    return loglik, gradient, information + counts.bins.rows * jnp.outer(point, point) / square**2


def _nnts_prior(problem: Problem, point: Array) -> tuple[Array, Array]:
    pull = (
        problem.prior.concentration * point[0] / jnp.linalg.norm(point * _used(point, problem.size))
    )
    return pull - point @ point / 2, jnp.ones_like(point)


def _nnts_draws(problem: Problem, key: Array, slots: int) -> Any:
    first, second = jax.random.split(key)
    points = np.array(jax.random.normal(first, (_ISLANDS, _PARTICLES, 2 * slots + 1)))
    if problem.prior.concentration:
        used = _used(points, problem.size)
        directions = vmf.sample(
            second, np.eye(1, used.sum())[0], problem.prior.concentration, points.shape[:2]
        )
        points[..., used] = directions * np.linalg.norm(points[..., used], axis=-1, keepdims=True)
    return points


def _nnts_parameters(points: Any, order: int) -> tuple[Any, ...]:
    return (np.asarray(_likelihoods.nnts_coefficients(points * _used(points, order))),)


class Kind(NamedTuple):
    target: _smc.Target
    draws: Callable[[Problem, Array, int], Any]
    parameters: Callable[[Any, int], tuple[Any, ...]]


KINDS = {
    "mixture": Kind(
        _smc.Target(_mixture_likelihood, _mixture_prior, _mixture_jump),
        _mixture_draws,
        _mixture_parameters,
    ),
    "nnts": Kind(_smc.Target(_nnts_likelihood, _nnts_prior), _nnts_draws, _nnts_parameters),
}


class Evidence(NamedTuple):
    log_evidence: float
    standard_error: float
    finished: bool
    parameters: tuple[Any, ...]  # equally weighted posterior draws, padded to the slots


@partial(jax.jit, static_argnums=0)
def _logliks(target: _smc.Target, problem: Problem, points: Array) -> Array:
    flat = points.reshape(-1, points.shape[-1])
    return jax.lax.map(lambda p: target.likelihood(problem, p)[0], flat, batch_size=4).reshape(
        points.shape[:2]
    )


def evidence(
    family: str,
    whole: Counts,
    short: Counts | None,
    size: int,
    prior: Any,
    seed: int,
    precision: float,
) -> Evidence:
    """Add batches of islands until the standard error is under `precision`, or there are six.

    A long sample is tempered on its stand-in, and the particles reweighted to the sample itself.
    """
    kind, slots = KINDS[family], 3 * math.ceil(size / 3)
    problem, log_weights, points, finished = Problem(short or whole, size, prior), [], [], True
    for batch in range(_MOST_BATCHES):
        start = kind.draws(problem, seed_key(seed, size, batch, 0), slots)
        found = jax.device_get(
            _smc.temper(kind.target, problem, seed_key(seed, size, batch, 1), start)
        )
        correction = 0 * found.loglik
        if short is not None:
            correction = (
                np.asarray(_logliks(kind.target, problem._replace(counts=whole), found.particles))
                - found.loglik
            )
        log_weights.append(found.log_evidence[:, None] + correction - math.log(_PARTICLES))
        points.append(found.particles.reshape(-1, found.particles.shape[-1]))
        islands, finished = (
            logsumexp(np.concatenate(log_weights), axis=1),
            finished and bool(found.finished),
        )
        # The jackknife stays honest when one island outweighs the rest.
        without = np.array([logsumexp(np.delete(islands, i)) for i in range(len(islands))])
        error = float(without.std() * math.sqrt(len(islands) - 1))
        # One batch's error is itself too uncertain to stop on, unless it is far below the target.
        if error < precision * (1 if batch else 0.5):
            break
    totals = np.cumsum(softmax(np.concatenate(log_weights).ravel()))
    chosen = np.searchsorted(totals, (np.arange(2000) + 0.5) / 2000 * totals[-1])
    parameters = kind.parameters(np.concatenate(points)[chosen], size)
    return Evidence(float(logsumexp(islands) - math.log(len(islands))), error, finished, parameters)
