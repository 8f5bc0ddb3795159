"""The evidence for one size of a model."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from circjax._shared.angles import Floats
from circjax._shared.compute import round_up, seed_key
from circjax.analysis.data import Sample, search_type
from circjax.analysis.fits import CircleMixture, Estimate, Fittable, Series
from circjax.bayes import _likelihoods
from circjax.bayes._checks import loglik_at_each_draw
from circjax.bayes._evidence import mixture_target, nnts_target, smc
from circjax.bayes._evidence.family_target import FamilyTarget
from circjax.bayes._likelihoods import Counts
from circjax.bayes._of_estimate import Prior, logs_of
from circjax.estimators.internal import make_bins

_ISLANDS, _PARTICLES = 8, 256
_MOST_BATCHES = 4
# So large an error means that only a few islands found the main mode. More would not help.
_LOST = 0.4


class Evidence(NamedTuple):
    log_evidence: float
    standard_error: float
    finished: bool
    parameters: tuple[Floats, ...]  # equally weighted posterior draws, padded to the slots
    top_loglik: float  # the highest among the particles
    anchored: bool = False  # only tempering from the best fit worked, so other modes may be missing


class _Batch(NamedTuple):
    log_weights: Floats  # (islands, particles)
    points: Floats
    loglik: Floats
    finished: bool


def over_islands(islands: Floats) -> tuple[float, float]:
    """The log of the mean evidence, and its standard error."""
    # The jackknife stays accurate when one island outweighs the rest.
    without = np.array([logsumexp(np.delete(islands, i)) for i in range(len(islands))])
    error = float(without.std() * math.sqrt(len(islands) - 1))
    return float(logsumexp(islands) - math.log(len(islands))), error


def _pooled(
    batch: Callable[[int], _Batch],
    precision: float,
    give_up: float,
    parameters: Callable[[Floats], tuple[Floats, ...]],
) -> Iterator[Evidence]:
    """The estimate after each batch, until the standard error is small enough or hopeless."""
    batches = []
    for number in range(_MOST_BATCHES):
        batches.append(batch(number))
        log_weights = np.concatenate([part.log_weights for part in batches])
        value, error = over_islands(logsumexp(log_weights, axis=1) - math.log(_PARTICLES))
        totals = np.cumsum(softmax(log_weights.ravel()))
        chosen = np.searchsorted(totals, (np.arange(2000) + 0.5) / 2000 * totals[-1])
        points = np.concatenate([part.points for part in batches]).reshape(len(totals), -1)[chosen]
        yield Evidence(
            value,
            error,
            all(part.finished for part in batches),
            parameters(points),
            max(part.loglik.max() for part in batches),
        )
        # The error is itself uncertain, and stopping on a lucky one would understate it.
        if error < precision * (1 if number else 0.7) or error > give_up:
            return


def _quickened(
    problem: mixture_target.MixtureProblem, sample: Sample
) -> mixture_target.MixtureProblem:
    """The same problem with fewer nodes, and in float32 if that resolves every likely peak."""
    bins, bound = problem.counts.bins, problem.counts.bounds.max()
    # Only ties can draw a kappa far past the maximum-likelihood fit's guard.
    if sample.weights.max() < 4:
        bound = min(bound, sample.bound(None))
    dtype = search_type(bins.rows, bound)
    if bins.rule.shape[1] == 6:
        bins = make_bins(bins.angles, bins.shares * bins.rows, problem.counts.width, 4)
    bins, whitening = jax.tree.map(lambda v: np.asarray(v, dtype), (bins, problem.counts.whitening))
    return problem._replace(counts=problem.counts._replace(bins=bins, whitening=whitening))


def evidence(
    model: Fittable,
    sample: Any,
    size: int,
    fit: Callable[[], Estimate],
    prior: Prior,
    seed: int,
    precision: float,
) -> Iterator[Evidence]:
    """Temper from the prior, and from the maximum-likelihood `fit` too if that goes badly.

    Each estimate is better than the last.

    Tempering may see only a stand-in for the sample, or float32, so the particles are then
    reweighted to the sample itself.
    """
    # Only the von Mises mixture has a float32 form, and a way to start from its fit.
    mixture, logs = isinstance(model, CircleMixture), logs_of(model)
    kind: Any = (
        mixture_target
        if mixture
        else nnts_target
        if isinstance(model, Series)
        else FamilyTarget(model)
    )
    parameters = partial(kind.parameters, size=size)

    # A long sample's summary is exact only if it is refined around the fit's narrow peaks.
    @cache
    def counts() -> tuple[Counts, Counts | None]:
        return _likelihoods.counts_of(sample, fit())

    def batch(problem: Any, start: int, number: int) -> _Batch:
        first, second = (seed_key(seed, size, start, number, use) for use in range(2))
        rng = np.random.default_rng([seed, size, start, number])
        points = kind.draws(problem, first, rng, (_ISLANDS, _PARTICLES))
        problem = _quickened(problem, sample) if mixture else problem
        found = smc.temper(kind.TARGET, problem, second, points)
        draws = parameters(found.particles.reshape(-1, points.shape[-1]))
        loglik = loglik_at_each_draw(logs, counts()[0], draws).reshape(found.loglik.shape)
        log_weights = (
            found.log_evidence[:, None] + np.nan_to_num(loglik, nan=-np.inf) - found.loglik
        )
        return _Batch(log_weights, found.particles, loglik, bool(found.finished))

    problem = kind.problem(sample, size, round_up(size, 3), prior)
    give_up = max(_LOST, 2 * precision) if mixture else math.inf
    from_prior = _pooled(partial(batch, problem, 0), precision, give_up, parameters)
    first = next(from_prior)
    if not mixture:
        return chain([first], from_prior)
    # If every island misses the best mode they agree, and only the fit can show it.
    at_fit = fit().loglik
    if sample.dependent:
        best = tuple(values[None] for values in fit().parameters.values())
        at_fit = loglik_at_each_draw(logs, counts()[0], best)[0]
    missed = at_fit - first.top_loglik > 3 * size
    lost = bool(missed or first.standard_error > give_up)
    if not lost and first.standard_error <= 3 * precision:
        return chain([first], from_prior)

    def combined(second: Evidence) -> Evidence:
        # What the first found beyond the second, and beyond its own noise, may lie in other modes.
        beyond = max(first.log_evidence - second.log_evidence, 0) ** 2 - first.standard_error**2
        error = math.sqrt(second.standard_error**2 + max(beyond, 0))
        return second._replace(standard_error=error, anchored=lost)

    focused = counts()[1] or counts()[0]
    problem = mixture_target.anchored_at(fit(), problem._replace(counts=focused))
    from_fit = _pooled(partial(batch, problem, 1), precision, math.inf, parameters)
    second = next(from_fit)
    # Both estimates are unbiased, and fail by coming out low.
    if max(first, second, key=lambda e: e.log_evidence - 2 * e.standard_error) is first:
        return chain([first], from_prior)
    return map(combined, chain([second], from_fit))
