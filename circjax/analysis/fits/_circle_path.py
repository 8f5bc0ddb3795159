"""Von Mises mixtures on the circle, grown one component at a time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from itertools import islice

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats, centre, mean_and_variance, with_namespace, wrap
from circjax._shared.arrays import Leaf
from circjax._shared.compute import in_float64, round_up
from circjax._shared.programs import program
from circjax._shared.tolerances import LEVEL
from circjax.analysis.data import Sample, StandIn, full_bins, is_short, stand_in
from circjax.analysis.fits._batches import FEW, beams, fold_points
from circjax.analysis.fits._circle_estimate import CircleEstimate
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._fittable import Fittable
from circjax.analysis.fits._settings import Settings
from circjax.estimators.internal import (
    Ascent,
    Bins,
    Curvature,
    Parameters,
    ascend_mixture,
    circle_climber,
)

_ascend = program(ascend_mixture)


def slots_for(size: int) -> int:
    return round_up(size, 8)


def point_of(parameters: Parameters, origin: float) -> Floats:
    """A (3, size) start of the vectorised EM, with locs measured from an origin."""
    weights, kappas = (np.log(np.maximum(parameters[k], 1e-17)) for k in ("weights", "kappas"))
    return np.array([weights, centre(parameters["locs"] - origin), kappas])


def _at_bound(log_kappas: Leaf, bound: Leaf) -> tuple[Leaf, Leaf]:
    """Which are at the bound, and its logarithm. Float32 finds that to a few digits only."""
    top = jnp.log(bound) if isinstance(bound, Array) else math.log(bound)
    return log_kappas > top - (1e-5 if log_kappas.dtype == np.float32 else 1e-9), top


def _parameters(point: Leaf, order: Leaf, bound: Leaf) -> Parameters:
    xp, (log_weights, locs, log_kappas) = with_namespace(point)[1], point.reshape(3, -1)[:, order]
    kappas = xp.where(log_kappas == _at_bound(log_kappas, bound)[1], bound, xp.exp(log_kappas))
    weights = xp.exp(log_weights - log_weights.max())
    return {"weights": weights / weights.sum(), "locs": locs, "kappas": kappas}


def curvature_of(point: Leaf, information: Leaf, size: int, bound: Leaf) -> Curvature:
    """At a NumPy or JAX point, with the components by falling weight."""
    xp, (log_weights, locs, log_kappas) = with_namespace(point)[1], point.reshape(3, -1)
    order, used = xp.argsort(-log_weights[:size], stable=True), np.arange(len(locs)) < size
    held, top = _at_bound(log_kappas, bound)
    point = xp.concatenate([log_weights, wrap(locs), xp.where(used & held, top, log_kappas)])
    free = xp.concatenate([used, used, used & ~held])
    return Curvature(point, information, free, partial(_parameters, order=order, bound=bound))


def parameters_at(point: Floats, origin: float, bound: float) -> Parameters:
    """The parameters of a (3, size) result of the vectorised EM, by falling weight."""
    log_weights, locs, log_kappas = point.astype(float)
    log_kappas = np.where(log_kappas > math.log(bound) - 1e-9, math.log(bound), log_kappas)
    order = np.argsort(-log_weights, kind="stable")
    return _parameters(np.array([log_weights, wrap(locs + origin), log_kappas]), order, bound)


def _result(sample: Sample, model: Fittable, found: Ascent, bound: float) -> CircleEstimate:
    curvature = curvature_of(found.point, found.information, size := model.size or 1, bound)
    # Exact angles need no quadrature, so the estimator's own value is already exact.
    loglik = None if sample.resolution and not sample.long else found.value * sample.n
    state = found.converged, curvature.free.sum() < 3 * size, curvature, bound
    return CircleEstimate(sample, model, curvature.parameters(curvature.point), loglik, *state)


def _finish(bins: Bins, start: Floats, size: int, bound: float) -> Ascent:
    """To full precision if Newton's method allows, else along a flat valley until level."""
    found = _ascend(bins, start, size, bound, 0, 25, 1e-16)
    if not found.converged:
        found = _ascend(bins, found.point, size, bound, 0, 1000, LEVEL)
    return found


def _duplicated(smaller: CircleEstimate) -> CircleEstimate:
    """The same density with one more component: its heaviest, halved and listed twice."""
    parameters = {name: np.r_[values[0], values] for name, values in smaller.parameters.items()}
    parameters["weights"][:2] /= 2
    order = np.argsort(-parameters["weights"], kind="stable")
    parameters = {name: values[order] for name, values in parameters.items()}
    model = smaller.model.of_size(len(order))
    return replace(smaller.at(parameters), model=model, maximum=smaller.loglik)


@in_float64
def _finished(
    sample: Sample, model: Fittable, starts: Floats, bound: float, slack: float = 0
) -> CircleEstimate:
    """The best fit by Newton's method from (3, slots, starts) points, with locs from the origin.

    A start is tried if the sample puts it within `slack` of the best in log-likelihood.
    """
    size = model.size or 1
    starts = np.moveaxis(starts[:, :size], -1, 0) + np.array([[0], [sample.origin], [0]])
    peaks = wrap(starts[0, 1]), np.exp(-starts[0, 2] / 2)
    starts = np.pad(starts, [(0, 0), (0, 0), (0, slots_for(size) - size)]).reshape(len(starts), -1)
    bins = full_bins(sample, bound, peaks)
    values = np.array([_ascend(bins, start, size, bound, 0, 1, 1e-16).value for start in starts])
    starts = starts[values >= values.max() - max(slack / sample.n, 2e-5) * (size > 1)]
    found = max((_finish(bins, start, size, bound) for start in starts), key=lambda f: f.value)
    if sample.long:
        # The nodes must resolve the peaks that the fit has ended with.
        _, locs, log_kappas = found.point.reshape(3, -1)[:, :size]
        bins = full_bins(sample, bound, (wrap(locs), np.exp(-log_kappas / 2)))
        found = _finish(bins, found.point, size, bound)
    return _result(sample, model, found, bound)


def polished(sample: Sample, rough: Estimate, max_concentration: float | None) -> CircleEstimate:
    """The optimum nearest to a fit, with the curvature that standard errors need."""
    start = point_of(rough.parameters, sample.origin)
    return _finished(sample, rough.model, start[..., None], sample.bound(max_concentration))


def _searched(stand_ins: list[StandIn], largest: int, seed: int) -> Iterator[list[Floats]]:
    """For each size from 2, each sample's distinct (3, slots, fits) points."""
    slots = list(map(slots_for, range(1, largest + 1)))
    for level in islice(beams(stand_ins, slots, seed, circle_climber.THOROUGH, FEW), 1, None):
        yield [
            points[..., np.unique(-values.round(9), return_index=True)[1]].astype(float)
            for points, values, _ in level
        ]


def _single_start(sample: Sample, bound: float) -> Floats:
    loc, variance = mean_and_variance(*sample.nodes())
    kappa = np.clip((1 - variance) / max(variance, 1e-30), 1e-3, bound)
    return np.array([0, np.nan_to_num(loc - sample.origin), math.log(kappa)]).reshape(3, 1, 1)


def mixture_paths(
    samples: Sequence[Sample], model: Fittable, least: int, largest: int, settings: Settings
) -> Iterator[list[CircleEstimate]]:
    """Each sample's estimate of each size from `least` up."""
    bounds = [sample.bound(settings.max_concentration) for sample in samples]
    # Each is searched from its own origin, so that turning it changes none of the starts.
    stand_ins = [stand_in(s.from_origin(), bound) for s, bound in zip(samples, bounds, strict=True)]
    search, fits = _searched(stand_ins, largest, settings.seed), list[CircleEstimate]()
    starts = list(map(_single_start, samples, bounds))
    for _ in range(1, least):
        starts = next(search)
    # The search goes on to the larger sizes while each is finished on the whole sample.
    pool = ThreadPoolExecutor(1)
    try:
        following = deque(pool.submit(next, search) for _ in range(least, largest))
        # In a first call the search takes longest, so it should be the first to compile.
        wait(islice(following, least == 1), timeout=0.05)
        for size in range(least, largest + 1):
            smaller, fits = fits, []
            for i, (sample, bound) in enumerate(zip(samples, bounds, strict=True)):
                slack = 1 if is_short(sample, bound) else 3
                fit = _finished(sample, model.of_size(size), starts[i], bound, slack)
                worse = smaller and fit.loglik < smaller[i].loglik
                fits.append(_duplicated(smaller[i]) if worse else fit)
            yield fits
            starts = following.popleft().result() if following else []
    finally:
        pool.shutdown(cancel_futures=True)


def training_parts(sample: Sample, whole: StandIn, turned: Sample) -> list[StandIn]:
    """The stand-in of the `turned` sample without each fold."""
    return [
        whole.of_part(turned, turned.weights - held) for held in sample.rolled(sample.fold_counts)
    ]


def fold_mixtures(
    samples: Sequence[Sample], largest: int, settings: Settings
) -> list[list[list[Parameters]]]:
    """For each sample and each size from 1, the parameters without each fold."""
    bounds, folds = [sample.bound(settings.max_concentration) for sample in samples], []
    for sample, bound in zip(samples, bounds, strict=True):
        turned = sample.merged.from_origin()
        folds.append(training_parts(sample.merged, stand_in(turned, bound), turned))
    slots = list(map(slots_for, range(1, largest + 1)))
    found = fold_points(folds, slots, settings.seed, circle_climber.THOROUGH, FEW)
    return [
        [[parameters_at(p, s.merged.origin, bound) for p in v.transpose(2, 0, 1)] for v in own]
        for s, bound, own in zip(samples, bounds, found, strict=True)
    ]
