"""An NNTS density as a target of tempering.

A point is the coefficient vector, at the length of a standard normal one. Orders up to a number of
slots share one program, and the unused slots just follow the prior.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.arrays import Leaf
from circjax.analysis.data import Sample
from circjax.bayes._evidence.smc import Target, Tempered
from circjax.bayes._likelihoods import (
    Counts,
    counts_of,
    loglik_and_slopes,
    nnts_coefficients,
)
from circjax.bayes._priors import NNTSPrior
from circjax.distributions import vmf
from circjax.estimators.internal import nnts_design, nnts_forms


class SeriesProblem(NamedTuple):
    counts: Counts
    used: Leaf  # a mask of the coordinates
    prior: NNTSPrior


def _used(order: int, slots: int) -> NDArray[np.bool_]:
    return np.r_[0 : slots + 1, 1 : slots + 1] <= order


def problem(sample: Sample, order: int, slots: int, prior: NNTSPrior) -> SeriesProblem:
    """Tempering from the prior."""
    whole, short = counts_of(sample)
    return SeriesProblem(short or whole, _used(order, slots), prior)


def _log_prior(problem: SeriesProblem, point: Array) -> Array:
    pull = problem.prior.concentration * point[0] / jnp.linalg.norm(point * problem.used)
    return pull - point @ point / 2


def _point_terms(problem: SeriesProblem, beta: Array, point: Array) -> Tempered:
    (bins, width), slots = problem.counts[:2], len(point) // 2
    log_prior, pull = jax.value_and_grad(partial(_log_prior, problem))(point)
    point, design = point * problem.used, nnts_design(bins.angles, width, slots)
    half_jacobian = (jnp.asarray(nnts_forms(slots), point.dtype) @ point) * problem.used
    density, square = jnp.maximum((half_jacobian @ point) @ design, 1e-300), point @ point
    scores = 2 * (half_jacobian.T @ design / density - point[:, None] / square)
    logs = jnp.log(density / square / TWO_PI)
    value, gradient, information = loglik_and_slopes(problem.counts, logs, scores, logs.dtype)
    # The length changes nothing, and steps along it would only disturb the metric.
    information += jnp.trace(information) / len(point) * jnp.outer(point, point) / square
    metric = beta * information + jnp.eye(len(point))
    return Tempered(log_prior, value, value, beta * gradient + pull, metric)


TARGET = Target(jax.vmap(_point_terms, (None, None, -1), -1))


def draws(
    problem: SeriesProblem, key: Array, rng: np.random.Generator, shape: tuple[int, ...]
) -> Floats:
    """Points from the prior."""
    points, used = rng.normal(size=(*shape, len(problem.used))), problem.used
    if problem.prior.concentration:
        directions = vmf.sample(key, np.eye(1, used.sum())[0], problem.prior.concentration, shape)
        points[..., used] = directions * np.linalg.norm(points[..., used], axis=-1, keepdims=True)
    return points


def parameters(points: Floats, size: int) -> tuple[Floats, ...]:
    """The coefficients, padded to the slots."""
    return (np.asarray(nnts_coefficients(points * _used(size, points.shape[-1] // 2))),)
