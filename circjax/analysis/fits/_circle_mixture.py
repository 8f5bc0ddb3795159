"""Von Mises mixtures on the circle, grown one component at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats, centre, mean_and_variance, wrap
from circjax._shared.compute import in_float64, pad, round_up
from circjax._shared.programs import program
from circjax._shared.results import plain
from circjax._shared.tolerances import LEVEL
from circjax.analysis.data import (
    Sample,
    StandIn,
    full_bins,
    is_short,
    stand_in,
)
from circjax.analysis.fits._batches import FEW, beams, by_shape
from circjax.analysis.fits._components import ComponentsFit
from circjax.analysis.fits._uncertainty import Curvature, Parameters
from circjax.distributions import von_mises, von_mises_mixture
from circjax.estimators.internal import Ascent, Bins, Model, ascend_mixture, circle_climber, widened

LARGEST_MIXTURE = 64
_ascend = program(ascend_mixture)


def slots_for(size: int) -> int:
    return round_up(size, 8)


class MixtureFit(ComponentsFit):
    """A fitted mixture of H von Mises distributions, with all that a `CircularFit` has.

    Its components are in order of falling weight.

    Attributes:
        max_concentration: the upper bound on each κ under which it was fitted.
    """

    family, _family = "mixture", von_mises_mixture.FAMILY
    _free_kappas: int | None = None

    @cached_property
    def _model(self) -> Model:
        return Model(von_mises.FAMILY, self.size)

    @property
    def locs(self) -> Floats:
        """The (H,) mean directions of the components, in radians."""
        return self.parameters["locs"]

    @property
    def kappas(self) -> Floats:
        """The (H,) concentrations of the components."""
        return self.parameters["kappas"]

    @property
    def means(self) -> Floats:
        """The mean directions as (H, 2) unit vectors: (cos loc, sin loc)."""
        return np.stack([np.cos(self.locs), np.sin(self.locs)], axis=1)

    @property
    def parameter_count(self) -> int:  # type: ignore[override]
        """The number of free parameters: 3H − 1, or fewer if the kappas are common or fixed."""
        return 2 * self.size - 1 + (self.size if self._free_kappas is None else self._free_kappas)

    def _arguments(self, parameters: Parameters) -> tuple[Any, ...]:
        return tuple(pad(values, slots_for(self.size)) for values in parameters.values())

    def _peaks(self) -> tuple[Floats, Floats]:
        return self.locs, 1 / np.sqrt(self.kappas + 1e-9)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"max_concentration": self.max_concentration})


def point_of(fit: MixtureFit, slots: int, origin: float) -> Floats:
    """The fit as a (3, slots) start of the vectorised EM, with locs measured from an origin."""
    weights, kappas = (np.log(np.maximum(v, 1e-17)) for v in (fit.weights, fit.kappas))
    return widened(np.array([weights, centre(fit.locs - origin), kappas]), slots)


def _parameters(point: Floats, order: ArrayLike, bound: float) -> Parameters:
    log_weights, locs, log_kappas = point.reshape(3, -1)[:, order]  # type: ignore[index]
    kappas = np.where(log_kappas == math.log(bound), bound, np.exp(log_kappas))
    weights = np.exp(log_weights - log_weights.max())
    return {"weights": weights / weights.sum(), "locs": locs, "kappas": kappas}


def parameters_at(point: Floats, origin: float, bound: float) -> Parameters:
    """The parameters of a (3, size) result of the vectorised EM, by falling weight."""
    log_weights, locs, log_kappas = point.astype(float)
    log_kappas = np.where(log_kappas > math.log(bound) - 1e-9, math.log(bound), log_kappas)
    order = np.argsort(-log_weights, kind="stable")
    return _parameters(np.array([log_weights, wrap(locs + origin), log_kappas]), order, bound)


def _result(sample: Sample, found: Ascent, size: int, bound: float) -> MixtureFit:
    parts = np.array(found.point).reshape(3, -1)
    order, used = np.argsort(-parts[0, :size], kind="stable"), np.arange(parts.shape[1]) < size
    held = used & (parts[2] > math.log(bound) - 1e-9)
    parts[1], parts[2] = wrap(parts[1]), np.where(held, math.log(bound), parts[2])
    parameters = partial(_parameters, order=order, bound=bound)
    curvature = Curvature(
        parts.ravel(), found.information, np.r_[used, used, used & ~held], parameters
    )
    # Exact angles need no quadrature, so the estimator's own value is already exact.
    loglik = None if sample.resolution and not sample.long else found.value * sample.n
    fit = MixtureFit(
        sample, parameters(parts.ravel()), loglik, found.converged, held.any(), curvature
    )
    fit.max_concentration = bound
    return fit


def _finish(bins: Bins, start: Floats, size: int, bound: float) -> Ascent:
    """To full precision if Newton's method allows, else along a flat valley until level."""
    found = _ascend(bins, start, size, bound, 0, 25, 1e-16)
    if not found.converged:
        found = _ascend(bins, found.point, size, bound, 0, 1000, LEVEL)
    return found


def _duplicated(smaller: MixtureFit) -> MixtureFit:
    """The same density with one more component: its heaviest, halved and listed twice."""
    parameters = {name: np.r_[values[0], values] for name, values in smaller.parameters.items()}
    parameters["weights"][:2] /= 2
    order = np.argsort(-parameters["weights"], kind="stable")
    parameters = {name: values[order] for name, values in parameters.items()}
    fit = MixtureFit(
        smaller._sample, parameters, smaller.loglik, smaller.converged, smaller.at_bound
    )
    fit.max_concentration = smaller.max_concentration
    return fit


@in_float64
def _finished(
    sample: Sample, starts: Floats, size: int, bound: float, slack: float = 0
) -> MixtureFit:
    """The best fit by Newton's method from (3, slots, starts) points, with locs from the origin.

    A start is tried if the sample puts it within `slack` of the best in log-likelihood.
    """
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
    return _result(sample, found, size, bound)


def polished(fit: MixtureFit, max_concentration: float | None) -> MixtureFit:
    """The optimum nearest to a fit, with the curvature that standard errors need."""
    sample, bound = fit._sample, fit._sample.bound(max_concentration)
    return _finished(sample, point_of(fit, fit.size, sample.origin)[..., None], fit.size, bound)


def _searched(stand_ins: list[StandIn], largest: int, seed: int) -> Iterator[list[Floats]]:
    """For each size from 2, each sample's (3, slots, fits) beam. Like samples are one batch."""
    groups = by_shape(stand_ins)
    slots = list(map(slots_for, range(1, largest + 1)))
    searches = [
        beams([stand_ins[i] for i in places], slots, seed, circle_climber.THOROUGH, FEW)
        for places in groups
    ]
    for level in islice(zip(*searches, strict=True), 1, None):
        found = {}
        for places, beam in zip(groups, level, strict=True):
            for k, place in enumerate(places):
                distinct = np.unique(-beam.values[:, k].round(9), return_index=True)[1]
                found[place] = beam.points[..., distinct, k].astype(float)
        yield [found[place] for place in range(len(stand_ins))]


def _single_start(sample: Sample, bound: float) -> Floats:
    loc, variance = mean_and_variance(*sample.nodes())
    kappa = np.clip((1 - variance) / max(variance, 1e-30), 1e-3, bound)
    return np.array([0, np.nan_to_num(loc - sample.origin), math.log(kappa)]).reshape(3, 1, 1)


def mixture_paths(
    samples: list[Sample], largest: int, max_concentration: float | None, seed: int, least: int = 1
) -> Iterator[list[MixtureFit]]:
    """Each sample's fit of each size from `least` up. None depends on those to come."""
    if not largest:
        return
    bounds = [sample.bound(max_concentration) for sample in samples]
    # Each is searched from its own origin, so that turning it changes none of the starts.
    stand_ins = [stand_in(s.from_origin(), bound) for s, bound in zip(samples, bounds, strict=True)]
    search, fits = _searched(stand_ins, largest, seed), list[MixtureFit]()
    starts = list(map(_single_start, samples, bounds))
    for _ in range(1, least):
        starts = next(search)
    # The search goes on to the next size while this one is finished on the whole sample.
    with ThreadPoolExecutor(1) as pool:
        for size in range(least, largest + 1):
            following = pool.submit(next, search) if size < largest else None
            smaller, fits = fits, []
            for i, (sample, bound) in enumerate(zip(samples, bounds, strict=True)):
                fit = _finished(sample, starts[i], size, bound, 1 if is_short(sample, bound) else 3)
                worse = smaller and fit.loglik < smaller[i].loglik
                fits.append(_duplicated(smaller[i]) if worse else fit)
            yield fits
            starts = following.result() if following else []
