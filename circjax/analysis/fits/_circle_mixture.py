"""Von Mises mixtures on the circle, grown one component at a time."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import repeat
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from circjax._shared.angles import Floats, wrap
from circjax._shared.compute import in_float64, pad, round_up, seed_key
from circjax._shared.results import plain
from circjax.analysis.data import (
    Sample,
    concentration_bound,
    full_bins,
    search_bins,
    search_type,
)
from circjax.analysis.fits._components import ComponentsFit
from circjax.analysis.fits._uncertainty import Curvature, Parameters
from circjax.distributions import von_mises, von_mises_mixture
from circjax.estimators.internal import Ascent, Beam, Bins, ascend_mixture, empty_beam, grow

LARGEST_MIXTURE = 64
_grow = jax.jit(jax.vmap(grow, (None, 0, 0, None, 0, None)))
_ascend = jax.jit(ascend_mixture)


def slots_for(size: int) -> int:
    return round_up(size, 8)


class MixtureFit(ComponentsFit):
    """A fitted von Mises mixture, with components in order of falling weight."""

    family, _family, _component = "mixture", von_mises_mixture.FAMILY, von_mises.FAMILY
    max_concentration: float = math.inf
    _free_kappas: int | None = None

    @property
    def locs(self) -> Floats:
        return self.parameters["locs"]

    @property
    def kappas(self) -> Floats:
        return self.parameters["kappas"]

    @property
    def means(self) -> Floats:
        """The locs as (H, 2) unit vectors."""
        return np.stack([np.cos(self.locs), np.sin(self.locs)], axis=1)

    @property
    def parameter_count(self) -> int:  # type: ignore[override]
        return 2 * self.size - 1 + (self.size if self._free_kappas is None else self._free_kappas)

    def _arguments(self, parameters: Parameters) -> tuple[Any, ...]:
        return tuple(pad(values, slots_for(self.size)) for values in parameters.values())

    def _peaks(self) -> tuple[Floats, Floats]:
        return self.locs, 1 / np.sqrt(self.kappas + 1e-9)

    @in_float64
    def _refit(self, sample: Sample) -> Parameters:
        parts = np.log(np.maximum(self.weights, 1e-300)), self.locs, np.log(self.kappas)
        start, bound = _widened([parts], slots_for(self.size))[0], self.max_concentration
        found = _ascend(full_bins(sample, bound), start, self.size, bound, 0, 40, 1e-9)
        return _parameters(np.asarray(found.point), np.arange(self.size), bound)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"max_concentration": self.max_concentration})


def size_obstacle(sample: Sample, size: int, parameters: int = 2) -> str | None:
    """Why the sample cannot carry this many components of so many parameters, if it cannot."""
    if len(sample.angles) < size:
        return f"{size} components need {size} distinct angles, and there are {len(sample.angles)}"
    if sample.capacity < (needed := (parameters + 1) * size - 1):
        return (
            f"a mixture of {size} components needs at least {needed} "
            f"rows, and there are {sample.n:g}"
        )
    return None


def _parameters(point: Floats, order: ArrayLike, bound: float) -> Parameters:
    log_weights, locs, log_kappas = point.reshape(3, -1)[:, order]  # type: ignore[index]
    kappas = np.where(log_kappas == math.log(bound), bound, np.exp(log_kappas))
    return {"weights": softmax(log_weights), "locs": locs, "kappas": kappas}


def _result(sample: Sample, found: Ascent, size: int, bound: float) -> MixtureFit:
    parts = np.array(found.point).reshape(3, -1)
    order, used = np.argsort(-parts[0, :size], kind="stable"), np.arange(parts.shape[1]) < size
    held = used & (parts[2] > math.log(bound) - 1e-9)
    parts[1], parts[2] = wrap(parts[1] + sample.origin), np.where(held, math.log(bound), parts[2])
    parameters = partial(_parameters, order=order, bound=bound)
    curvature = Curvature(
        parts.ravel(), found.information, np.r_[used, used, used & ~held], parameters
    )
    # Exact angles need no quadrature, so the estimator's own value is already exact.
    loglik = None if sample.resolution else found.value * sample.n
    fit = MixtureFit(
        sample, parameters(parts.ravel()), loglik, found.converged, held.any(), curvature
    )
    fit.max_concentration = bound
    return fit


def _finish(bins: Bins, start: Floats, size: int, bound: float) -> Ascent:
    """To full precision if Newton's method allows, else along a flat valley until level."""
    found = jax.device_get(_ascend(bins, start, size, bound, 0, 25, 1e-16))
    if not found.converged:
        found = jax.device_get(_ascend(bins, found.point, size, bound, 0, 1000, 1e-10))
    return found


def _widened(points: Any, slots: int) -> Floats:
    parts = np.reshape(points, (len(points), 3, -1))
    return np.pad(parts, [(0, 0), (0, 0), (0, slots - parts.shape[2])]).reshape(len(points), -1)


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
def _searched(
    searches: list[tuple[Bins, Floats]], beams: list[Beam], size: int, seed: int
) -> list[Beam]:
    """The next beam of each sample. Samples of one shape and type are searched as one batch."""
    kinds = [
        (bins.rule.shape, bins.angles.shape, search_type(bins, bounds.max()))
        for bins, bounds in searches
    ]
    grown = list(beams)
    for kind in dict.fromkeys(kinds):
        members = [i for i, other in enumerate(kinds) if other == kind]
        parts = [
            (*searches[i], beams[i]._replace(points=_widened(beams[i].points, slots_for(size))))
            for i in members
        ]
        bins, bounds, parents = jax.tree.map(lambda *v: np.stack(v, dtype=kind[2]), *parts)  # noqa: B023
        found = jax.device_get(
            _grow(seed_key(seed, size), bins, parents, size, bounds, min(size - 1, 8))
        )
        for place, i in enumerate(members):
            grown[i] = Beam(*(values[place] for values in found))
    return grown


@in_float64
def _finished(
    sample: Sample, bins: Bins, beam: Beam, size: int, bound: float, smaller: MixtureFit | None
) -> MixtureFit:
    starts = beam.points[np.unique(beam.values.round(9), return_index=True)[1]].astype(float)
    # The search may have seen only a stand-in, so the sample itself says which fits to finish.
    values = np.array([_ascend(bins, start, size, bound, 0, 1, 1e-16).value for start in starts])
    slack = 0.5 if len(bins.angles) <= beam.logs.shape[1] else 3
    starts = starts[values >= values.max() - max(slack / sample.n, 2e-5) * (size > 1)]
    found = max((_finish(bins, start, size, bound) for start in starts), key=lambda f: f.value)
    fit = _result(sample, found, size, bound)
    return _duplicated(smaller) if smaller is not None and fit.loglik < smaller.loglik else fit


def mixture_paths(
    samples: list[Sample], largest: int, max_concentration: float | None, seed: int
) -> Iterator[list[MixtureFit]]:
    """Each sample's fit of 1 component, then of 2, and so on. None depends on those to come."""
    if not largest:
        return
    bounds = [concentration_bound(sample, max_concentration) for sample in samples]
    # Each is searched from its own origin, so that turning it changes none of the starts.
    turned = [sample.from_origin() for sample in samples]
    searches = list(map(search_bins, turned, bounds))
    wholes = list(map(full_bins, turned, bounds))
    beams = [empty_beam(8, bins) for bins, _ in searches]
    fits: list[Any] = [None] * len(samples)
    # The search goes on to the next size while this one is finished on the whole sample.
    with ThreadPoolExecutor(1) as pool:
        search = pool.submit(_searched, searches, beams, 1, seed)
        for size in range(1, largest + 1):
            beams = search.result()
            if size < largest:
                search = pool.submit(_searched, searches, beams, size + 1, seed)
            fits = list(map(_finished, samples, wholes, beams, repeat(size), bounds, fits))
            yield fits
