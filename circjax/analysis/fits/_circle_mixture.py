"""The plain von Mises mixture as a model, with EM's own steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from numpy.typing import NDArray

from circjax._shared.angles import Floats, wrap
from circjax._shared.arrays import Leaf
from circjax._shared.compute import pad
from circjax._shared.tolerances import COARSE
from circjax.analysis.data import Matrix, Observations, Sample, node_count
from circjax.analysis.fits._circle_estimate import CircleEstimate
from circjax.analysis.fits._circle_path import (
    curvature_of,
    fold_mixtures,
    mixture_paths,
    point_of,
    slots_for,
)
from circjax.analysis.fits._em_mixture import EMMixture
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._fittable import Task, terms_of
from circjax.analysis.fits._general_em import fit_path
from circjax.analysis.fits._resampling import Refitter, Replicate
from circjax.analysis.fits._settings import Settings
from circjax.analysis.fits._traced import Solution, TracedRows
from circjax.distributions import von_mises_mixture
from circjax.distributions.internal import Family
from circjax.estimators.internal import (
    Fits,
    Parameters,
    ascend_mixture,
    batch_em,
    circle_climber,
    make_bins,
    rows_of_angles,
)


def _em_entries(estimate: Estimate) -> dict[str, float]:
    """What the vectorised EM needs to fit replicates like the estimate's sample."""
    width = estimate.bin_width
    return {"width": width, "nodes": node_count(width, estimate.bound), "bound": estimate.bound}


def _refit_batch(replicates: Replicate, entries: Mapping[str, Any]) -> Parameters:
    (angles, counts), start = (values.T for values in replicates), entries["start"][..., None]
    tables = batch_em.make_tables(
        angles, counts, *(entries[k] for k in ("width", "nodes", "bound"))
    )
    found = circle_climber.converge(tables, jnp.tile(start, angles.shape[1])[:, :, None])
    log_weights, locs, log_kappas = found.points[:, :, 0].mT
    values = {"weights": jnp.exp(log_weights), "locs": locs, "kappas": jnp.exp(log_kappas)}
    return values | {"converged": found.converged[0]}


def _gains(replicates: Replicate, entries: Mapping[str, Any]) -> Parameters:
    (angles, counts), rules = replicates, (entries["width"], entries["nodes"], entries["bound"])
    search = entries["larger"], entries["float32_search"], 0, circle_climber.QUICK
    fits = circle_climber.fit_sizes(angles.T, counts.T, *(rules + search))
    gain = (fits.values[-1] - fits.values[-2]) * counts.sum(1)
    return {"ratio": 2 * gain, "converged": fits.converged[-2:].all(0)}


def _searched(rows: TracedRows, nodes: int, largest: int, bound: Array, rounds: Leaf) -> Fits:
    """One sample's fits of each size. Under `vmap`, the samples are searched as one batch."""

    def batch(angles: Array, weights: Array, bounds: Array, rounds: Leaf) -> Fits:
        effort = circle_climber.THOROUGH._replace(rounds=rounds)
        rough = rows.n <= 300_000 and rows.resolution >= COARSE
        rules = rows.resolution, nodes, bounds, largest, rough, 0, effort
        fits = circle_climber.fit_sizes(angles.T, weights.T, *rules)
        return Fits(*(jnp.moveaxis(values, -1, 0) for values in fits))

    @custom_vmap
    def one(angles: Array, weights: Array, bound: Array, rounds: Leaf) -> Fits:
        return Fits(*(v[0] for v in batch(angles[None], weights[None], bound[None], rounds)))

    @one.def_vmap
    def many(count: int, mapped: list[bool], *given: Array) -> tuple[Fits, Fits]:
        pairs = zip(given[:3], mapped, strict=False)
        angles, weights, bounds = (v if own else jax.lax.broadcast(v, (count,)) for v, own in pairs)
        return batch(angles, weights, bounds, jnp.max(given[3])), Fits(True, True, True)

    return one(rows.points, rows.weights, bound, rounds)


class CircleMixture(EMMixture):
    """Samples and folds of one shape are searched as one batch."""

    @property
    def law(self) -> Family:
        return von_mises_mixture.FAMILY

    def arguments(self, parameters: Parameters) -> tuple[Floats, ...]:
        return tuple(pad(values, slots_for(self.size)) for values in parameters.values())

    def log_terms(self, parameters: Parameters, points: Matrix, width: float) -> Floats:
        if width or np.size(points) > 8192:
            return super().log_terms(parameters, points, width)
        # A few angles are not worth compiling the mixture's own density for.
        weights, *each = (v.reshape(-1, *[1] * np.ndim(points)) for v in parameters.values())
        with np.errstate(divide="ignore"):
            logs = terms_of(self.family, each, points, 0.0) + np.log(weights)
        return (top := logs.max(0)) + np.log(np.exp(logs - top).sum(0))

    def peaks(self, parameters: Parameters) -> tuple[Floats, Floats]:
        return parameters["locs"], 1 / np.sqrt(parameters["kappas"] + 1e-9)

    def narrow(self, estimate: Estimate) -> NDArray[np.bool_]:
        # A bound that the caller set low makes no component narrow.
        kappas = estimate.parameters["kappas"]
        return (kappas >= 0.9 * estimate.bound) & (kappas > 100)

    def path(
        self, sample: Observations, sizes: list[int], settings: Settings
    ) -> Iterator[Estimate]:
        if settings.plain:
            yield from (found for _, found in self.paths([(sample, sizes)], settings))
            return
        assert isinstance(sample, Sample)
        bound, width = sample.bound(settings.max_concentration), sample.resolution
        nodes = node_count(width, bound if settings.kappas is None else settings.kappas.max())
        rows = rows_of_angles(*sample.padded, width, nodes)
        for found in fit_path(rows, None, replace(settings, max_concentration=bound), sizes):
            locs = wrap(np.arctan2(found.means[:, 1], found.means[:, 0]))
            parameters = {"weights": found.weights, "locs": locs, "kappas": found.kappas}
            model, state = (
                self.of_size(len(locs)).under(settings),
                (found.converged, found.at_bound),
            )
            yield CircleEstimate(sample, model, parameters, None, *state, bound=bound)

    def paths(self, tasks: Sequence[Task], settings: Settings) -> Iterator[tuple[int, Estimate]]:
        samples = cast(list[Sample], [sample for sample, _ in tasks])
        wanted = [size for _, sizes in tasks for size in sizes]
        # The fit of one component fewer is a floor for each.
        for level in mixture_paths(samples, self, max(min(wanted) - 1, 1), max(wanted), settings):
            yield from ((i, own) for i, own in enumerate(level) if own.model.size in tasks[i][1])

    def refits(self, tasks: Sequence[Task], settings: Settings) -> list[list[list[Parameters]]]:
        folded = cast(list[Sample], [sample for sample, _ in tasks if sample.dependent])
        largest = max(sizes[-1] for _, sizes in tasks)
        found = dict(zip(folded, fold_mixtures(folded, largest, settings), strict=True))
        return [[found[s][h - 1] if s in found else [] for h in sizes] for s, sizes in tasks]

    def traced_path(
        self,
        rows: TracedRows,
        sizes: list[int],
        bound: Array,
        rounds: Leaf = 1000,
        errors: bool = False,
    ) -> list[Solution]:
        width, path = rows.resolution, []
        # No bound passes that of a flat bin.
        nodes = node_count(width, 12 / width**2) if width else 1
        fits = _searched(rows, nodes, sizes[-1], bound, rounds)
        for size in sizes:
            point, value, converged = (values[..., size - 1] for values in fits)
            point, information = point[:, :size].ravel(), None
            if errors:
                bins = make_bins(rows.points, rows.weights, width, nodes)
                point, value, information, _ = ascend_mixture(
                    bins, point, size, bound, 0, 25, 1e-16
                )
            own = curvature_of(point, information, size, bound)
            found = Solution(own.parameters(own.point), value * rows.n, converged)
            path.append(found.with_errors(own, rows.n) if errors else found)
        return path

    def refitter(self, estimate: Estimate) -> Refitter:
        entries, locs = _em_entries(estimate), estimate.parameters["locs"]
        if self.free_kappas == self.size:
            return Refitter(
                _refit_batch, {**entries, "start": point_of(estimate.parameters, 0)}, True
            )
        means = np.stack([np.cos(locs), np.sin(locs)], 1)
        return self._refitter(estimate, means, width=entries["width"], nodes=entries["nodes"])

    def gainer(self, null: Estimate, bound: float | None) -> Refitter:
        rough = circle_climber.searches_in_float32(null.sample.n, null.parameters["kappas"])
        entries = {"larger": self.size + 1, "bound": bound, "float32_search": rough}
        return Refitter(_gains, _em_entries(null) | entries, True)
