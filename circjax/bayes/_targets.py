"""Mixtures and NNTS as targets of tempering."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from circjax._trig import TWO_PI, wrap
from circjax.bayes import _likelihoods, _smc
from circjax.bayes._likelihoods import Counts
from circjax.distributions import vmf
from circjax.estimators import nnts

ISLANDS, PARTICLES = 8, 256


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
    return _mixture_components(problem.prior, key, (ISLANDS, PARTICLES, slots)).reshape(
        ISLANDS, PARTICLES, -1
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
    points = np.array(jax.random.normal(first, (ISLANDS, PARTICLES, 2 * slots + 1)))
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


class Anchor(NamedTuple):
    """A second way to a mixture's posterior: y is standard normal at `point + axes @ y`."""

    problem: Problem
    point: Any
    axes: Any
    cut: Any  # locs must rise clockwise from here, which picks one of the H! labellings
    constant: Any


def _anchored_likelihood(anchor: Anchor, y: Array) -> tuple[Array, Array, Array]:
    """The posterior over the Gaussian. Unused slots stay where they are."""
    problem, axes = anchor.problem, anchor.axes
    point, slots = anchor.point + axes @ y, jnp.arange(len(y) // 3)
    loglik, gradient, information = _mixture_likelihood(problem, point)
    (log_prior, precision), pull = jax.value_and_grad(
        partial(_mixture_prior, problem), has_aux=True
    )(point)
    locs = jnp.where(slots < problem.size, point.reshape(3, -1)[1] - anchor.cut, TWO_PI)
    ordered = jnp.all(jnp.diff(locs, prepend=0, append=TWO_PI) >= 0)
    used = jnp.tile(slots < problem.size, 3)
    return (
        jnp.where(ordered, loglik + log_prior + (y * used) @ y / 2 + anchor.constant, -jnp.inf),
        (gradient + pull) @ axes + y * used,
        axes.T @ (information + jnp.diag(precision)) @ axes - jnp.diag(used * 1.0),
    )


ANCHORED = _smc.Target(_anchored_likelihood, lambda _, y: (-y @ y / 2, jnp.ones_like(y)))


@jax.jit
def _curvature(problem: Problem, point: Array) -> tuple[Array, Array]:
    """The metric at a point, and the log prior of its unused slots."""
    information, precision = (
        _mixture_likelihood(problem, point)[2],
        _mixture_prior(problem, point)[1],
    )
    each = jax.vmap(lambda slot: _mixture_prior(problem, slot)[0], 1)(point.reshape(3, -1))
    return information + jnp.diag(precision), jnp.sum(
        each, where=jnp.arange(len(each)) >= problem.size
    )


def anchor_at(fit: Any, problem: Problem, slots: int) -> Anchor:
    """Laplace's approximation at a maximum-likelihood fit."""
    size, alpha, locs = fit.size, problem.prior.weights, np.sort(fit.locs)
    gaps = np.diff(locs, append=locs[0] + TWO_PI)
    cut, weights = (locs + gaps / 2)[gaps.argmax()], fit.weights + 1 / problem.counts.bins.rows
    kappas = np.clip(fit.kappas, 0.3, 0.9 * problem.counts.bounds.max())
    parts = np.array(
        [np.log(weights * size * alpha), cut + (fit.locs - cut) % TWO_PI, np.log(kappas)]
    )
    point = np.pad(parts[:, np.argsort(parts[1])], [(0, 0), (0, slots - size)], "edge").ravel()
    metric, unused = jax.device_get(_curvature(problem, point))
    used = np.flatnonzero(np.tile(np.arange(slots) < size, 3))
    axes, root = np.zeros_like(metric), np.linalg.cholesky(metric[np.ix_(used, used)])
    axes[np.ix_(used, used)] = np.linalg.inv(root.T)
    volume = len(used) * math.log(TWO_PI) / 2 - np.log(np.diag(root)).sum()
    return Anchor(
        problem,
        point,
        axes,
        cut,
        volume + math.lgamma(size + 1) - size * math.lgamma(alpha) - unused,
    )
