"""The evidence for one size of a mixture or an NNTS density."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import logsumexp, softmax

from circjax._compute import seed_key
from circjax.bayes import _smc, _targets
from circjax.bayes._likelihoods import Counts
from circjax.bayes._targets import ISLANDS, PARTICLES, Problem

_MOST_BATCHES = 4
# A first batch this uncertain has met a mode that took over late. More of them would not help.
_LOST = 0.4


class Evidence(NamedTuple):
    log_evidence: float
    standard_error: float
    finished: bool
    parameters: tuple[Any, ...]  # equally weighted posterior draws, padded to the slots
    anchored: bool = False  # tempered from the best fit, so that other modes may be missing


@partial(jax.jit, static_argnums=0)
def _logliks(target: _smc.Target, problem: Problem, points: Array) -> Array:
    flat = points.reshape(-1, points.shape[-1])
    logs = jax.lax.map(lambda p: target.likelihood(problem, p)[0], flat, batch_size=4)
    return logs.reshape(points.shape[:2])


def _pooled(
    batch: Callable[[int], tuple[Any, Any, bool]], precision: float, give_up: float, parameters: Any
) -> Evidence:
    """Add batches of (log-weights, points, finished) until the standard error is small enough."""
    batches = []
    for number in range(_MOST_BATCHES):
        batches.append(batch(number))
        log_weights = np.concatenate([part[0] for part in batches])
        islands = logsumexp(log_weights, axis=1) - math.log(PARTICLES)
        # The jackknife stays honest when one island outweighs the rest.
        without = np.array([logsumexp(np.delete(islands, i)) for i in range(len(islands))])
        error = float(without.std() * math.sqrt(len(islands) - 1))
        # One batch's error is itself too uncertain to stop on, unless it is far below the target.
        if error < precision * (1 if number else 0.5) or error > give_up:
            break
    totals = np.cumsum(softmax(log_weights.ravel()))
    chosen = np.searchsorted(totals, (np.arange(2000) + 0.5) / 2000 * totals[-1])
    points = np.concatenate([part[1] for part in batches]).reshape(len(totals), -1)[chosen]
    value = float(logsumexp(islands) - math.log(len(islands)))
    return Evidence(value, error, all(part[2] for part in batches), parameters(points))


def evidence(
    fit: Any, whole: Counts, short: Counts | None, prior: Any, seed: int, precision: float
) -> Evidence:
    """Temper from the prior, and from the maximum-likelihood fit too if that goes badly.

    A long sample is tempered on its stand-in, and the particles reweighted to the sample itself.
    """
    kind, size, slots = _targets.KINDS[fit.family], fit.size, 3 * math.ceil(fit.size / 3)
    problem = Problem(short or whole, size, prior)

    def weighted(found: _smc.Islands, points: Any) -> tuple[Any, Any, bool]:
        log_weights = np.repeat(found.log_evidence[:, None], PARTICLES, axis=1)
        if short is not None:
            full, rough = (
                _logliks(kind.target, problem._replace(counts=c), points) for c in (whole, short)
            )
            log_weights += np.asarray(full - rough)
        return log_weights, points, bool(found.finished)

    def from_prior(number: int) -> tuple[Any, Any, bool]:
        start = kind.draws(problem, seed_key(seed, size, number, 0), slots)
        found = jax.device_get(
            _smc.temper(kind.target, problem, seed_key(seed, size, number, 1), start)
        )
        return weighted(found, found.particles)

    def from_fit(number: int) -> tuple[Any, Any, bool]:
        anchor = _targets.anchor_at(fit, problem, slots)
        start = np.random.default_rng([seed, size, number]).normal(
            size=(ISLANDS, PARTICLES, 3 * slots)
        )
        found = jax.device_get(
            _smc.temper(_targets.ANCHORED, anchor, seed_key(seed, size, number, 2), start)
        )
        return weighted(found, anchor.point + found.particles @ anchor.axes.T)

    def parameters(points: Any) -> tuple[Any, ...]:
        return kind.parameters(points, size)

    give_up = max(_LOST, 2 * precision) if fit.family == "mixture" else math.inf
    first = _pooled(from_prior, precision, give_up, parameters)
    if first.standard_error <= give_up:
        return first
    # Both estimates are unbiased, and fail by coming out low.
    second = _pooled(from_fit, precision, math.inf, parameters)._replace(anchored=True)
    return max(first, second, key=lambda e: e.log_evidence - 2 * e.standard_error)
