"""How a `Model` is fitted to `Observations`. A tuned solver overrides part of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from numpy.typing import NDArray
from scipy.special import softmax

from circjax._shared.angles import Floats
from circjax._shared.arrays import Leaf
from circjax._shared.compute import elementwise, evaluate, seed_key
from circjax._shared.errors import DataError
from circjax.analysis.data import Matrix, Observations, Sample, VectorSample, dense
from circjax.analysis.fits import _family_search, _uncertainty
from circjax.analysis.fits._circle_estimate import estimate_class
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._modes import sharp_peaks
from circjax.analysis.fits._resampling import Refitter, Replicate
from circjax.analysis.fits._settings import Settings
from circjax.analysis.fits._traced import Solution, TracedRows
from circjax.distributions.internal import Family, FramedFamily, centre_of, space_of, wrapped
from circjax.estimators.internal import (
    ADAPTIVE,
    TUNED,
    Counted,
    Model,
    Parameters,
    ascend_family,
    counted,
    curvature_at,
    family_climber,
    guard_of,
    optima,
)

Task = tuple[Observations, list[int]]
"""A sample, and the rising sizes to fit to it. A family on its own has the one size 1."""


def terms_of(
    family: Family, arguments: Sequence[Floats], points: Matrix, width: float | None
) -> Floats:
    """The log-likelihood of each point, in a bin of this width."""
    points = dense(points) if (ndim := space_of(family).ndim) else np.asarray(points)
    if family in TUNED:
        # With parameters for each angle, one program serves the density and all Newton's steps.
        if width:
            return elementwise(family.log_bin, points, width, *arguments, block=256)
        return elementwise(family.logpdf, points, *arguments, block=4096)
    if width and arguments:
        block = 36 if points.size <= 72 else 1024
        return evaluate(family.log_bin, points, width, *arguments, block=block)
    return evaluate(family.logpdf, points, *arguments, ndim=ndim)


def _refit(replicate: Replicate, entries: Mapping[str, Any]) -> Parameters:
    (points, counts), model, nodes = replicate, entries["model"], entries["nodes"]
    data = Counted(points, counts / counts.sum(), entries["width"], entries["ceiling"], model.fixed)
    steps = jnp.asarray(model.used), entries["start"], family_climber.FINAL_STEPS
    found = ascend_family(model.family, nodes, data.for_nodes(nodes), *steps)[0]
    values = model.canonical(model.parameters(found.point), model.parameters(entries["start"]))
    return wrapped(model.law.parameters, values) | {"converged": found.converged}


def _gains(replicates: Replicate, entries: Mapping[str, Any]) -> Parameters:
    larger, width = entries["larger"], entries["width"]

    def gain(replicate: Replicate) -> Parameters:
        data = counted(larger, *replicate, 0.0 if width is None else width, entries["bound"])
        rows, key = replicate[1].sum(), seed_key(0)
        (null, _), (other, _) = optima(larger, width is None, data, rows, key, larger.size - 1)
        ratio = 2 * jnp.maximum(other.value - null.value, 0) * rows
        return {"ratio": ratio, "converged": null.converged & other.converged}

    # Under `vmap`, each of Newton's starts would wait for the slowest replicate's.
    return jax.lax.map(gain, replicates)


def within_two_bins(sample: Observations) -> bool:
    """With all rows in two neighbouring bins, ever narrower densities fit ever better."""
    return (
        isinstance(sample, Sample)
        and len(sample.angles) <= 2
        and float(np.ptp(np.unwrap(sample.angles))) < 1.5 * sample.resolution
    )


class Fittable(Model):
    """Any family on any space, alone or in a mixture, by Newton's method in the one search."""

    size_name = "the number of components"
    largest: ClassVar[float] = 64

    def of_size(self, size: int) -> Self:
        return self if self.size is None else super().of_size(size)

    @property
    def name(self) -> str:
        name = f"{self.law.name} {self.size}" if self.size else self.law.name
        return f"{name} with background" if self.background else name

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        title = self.law.title
        return f"the {title} distribution" if self.size is None else title.format(size=self.size)

    @property
    def mixed(self) -> bool:
        """Whether it has components."""
        return self.law is not self.family

    @property
    def can_collapse(self) -> bool:
        """Whether identical rows would draw the density to a point."""
        return bool(self.family.parameters)

    def arguments(self, parameters: Parameters) -> tuple[Floats, ...]:
        """The parameters as the `law`'s kernels take them."""
        return tuple(np.asarray(value) for value in parameters.values())

    def each_component(self, parameters: Parameters) -> list[tuple[Floats, ...]]:
        """The arguments of the `family`'s kernels."""
        if not self.mixed:
            return [self.arguments(parameters)]
        columns = list(parameters.values())[1 : 1 + len(self.family.parameters)]
        return list(zip(*columns, strict=True))

    def directions(self, values: Parameters) -> Floats:
        """Off the circle, the entry of the first direction or axis, or of a frame's leading one."""
        return centre_of(self.law.parameters, values.values(), space_of(self.family))

    def log_terms(self, parameters: Parameters, points: Matrix, width: float) -> Floats:
        """The log-likelihood of each point, in a bin of this width."""
        return terms_of(self.law, self.arguments(parameters), points, width)

    def memberships(self, parameters: Parameters, points: Matrix, width: float) -> Floats:
        logs = [terms_of(self.family, v, points, width) for v in self.each_component(parameters)]
        weights = parameters["weights"] if self.mixed else np.ones(1)
        if self.background:
            logs.append(0 * logs[0] - space_of(self.family).log_area(self.dim))
            weights = np.append(weights, parameters["background"])
        return softmax(np.stack(logs, axis=-1) + np.log(np.maximum(weights, 1e-300)), axis=-1)

    def peaks(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """On the circle, the places and the widths of the density's peaks."""
        each = (
            sharp_peaks(partial(terms_of, self.family, own, width=0.0))
            for own in self.each_component(parameters)
        )
        locs, widths = map(np.concatenate, zip(*each, strict=True))
        return locs, widths

    def narrow(self, estimate: Estimate) -> NDArray[np.bool_]:
        """Which components are spikes at the bound on kappa. Here `spiked` says so for all."""
        return np.zeros(self.size or 1, bool)

    def obstacle(self, sample: Observations, usual: bool = False) -> str | None:
        """Why the sample cannot carry it, or should not as a `usual` size. A row gives one peak."""
        size, rows, count = self.size, sample.distinct, self.parameter_count
        if size and rows < size:
            noun = sample.space.noun
            return f"{size} components need {size} distinct {noun}, and there are {rows}"
        if count > max(sample.capacity, 0 if size else 2):
            what = f"a mixture of {size} components" if size else self.family.name
            return f"{what} needs at least {count} rows, and there are {sample.n:g}"
        # A comparison fits Bingham's family unasked, and must not fail for its sake.
        unasked = usual and isinstance(self.family, FramedFamily)
        return _family_search.too_many(sample, self) if unasked else None

    def fit(self, sample: Observations, settings: Settings) -> Estimate:
        """The estimate, or an error that says why the sample has none."""
        bounded = settings.max_concentration or settings.kappas is not None or self.fixed
        if self.can_collapse and not bounded:
            sample.require_spread()
        if obstacle := self.obstacle(sample):
            many = "the data cannot carry so many components: " if self.mixed else ""
            raise DataError(many + obstacle)
        (found,) = self.path(sample, [1 if self.size is None else self.size], settings)
        return found

    def path(
        self, sample: Observations, sizes: list[int], settings: Settings
    ) -> Iterator[Estimate]:
        """The estimate of each size. None depends on those to come."""
        if not settings.plain and self.mixed:
            raise DataError(
                "assignment and concentration apply only to the plain von Mises-Fisher mixture"
            )
        if not self.mixed:
            yield self._alone(sample)
            return
        if not self.family.parameters:
            raise DataError(
                f"{self.family.name} has no parameters: for a flat part, use background=True"
            )
        bound = (settings.whole or sample).bound(settings.max_concentration)
        search = settings.seed, 1 if settings.whole else 1000
        found = _family_search.optima(sample, self.of_size(sizes[-1]), bound, *search)
        for size, best in enumerate(found, 1):
            if size in sizes:
                yield self.of_size(size)._at(sample, best, bound)

    def _at(self, sample: Observations, best: _family_search.Optimum, bound: float) -> Estimate:
        state = best.converged, best.at_bound, best.curvature, bound, best.spiked
        return estimate_class(sample)(sample, self, best.parameters, None, *state)

    def _alone(self, sample: Observations) -> Estimate:
        if not self.family.parameters:
            return estimate_class(sample)(sample, self, {})
        bound = sample.guard
        (best,) = _family_search.optima(sample, self, bound, 0)
        found = self._at(sample, best, bound)
        # The search takes a few nodes across each bin: too few for a peak narrower than one.
        if sample.resolution and (best.spiked or abs(found.loglik - best.value * sample.n) > 1e-3):
            best = _family_search.finished(sample, self, None, bound, best.point, ADAPTIVE)
            found = self._at(sample, best, bound)
        found.at_bound |= not self.fixed and within_two_bins(sample)
        return found

    def paths(self, tasks: Sequence[Task], settings: Settings) -> Iterator[tuple[int, Estimate]]:
        """The `path` of each task, with the task's index."""
        for index, task in enumerate(tasks):
            yield from ((index, found) for found in self.path(*task, settings))

    def refits(self, tasks: Sequence[Task], settings: Settings) -> list[list[list[Parameters]]]:
        """For each task and each of its sizes, the parameters without each of the sample's folds.

        A fold has a search of its own. From the fit to all rows, it would keep a narrow component
        that only the held-out rows had put there, and those rows would then seem to bear it out.
        """
        found = [[list[Parameters]() for _ in sizes] for _, sizes in tasks]
        for levels, (sample, sizes) in zip(found, tasks, strict=True):
            for k, fold in enumerate(sample.folds, 1):
                own = replace(settings, seed=settings.seed + k, whole=sample)
                for level, refit in zip(levels, self.path(fold.training, sizes, own), strict=True):
                    level.append(refit.parameters)
        return found

    def standard_errors(self, estimate: Estimate) -> Parameters:
        """From the observed information, and wider for dependent rows; NaN if undefined."""
        sample, curvature = estimate.sample, estimate.curvature
        if curvature is None:
            return {k: np.full(np.shape(v), np.nan)[()] for k, v in estimate.parameters.items()}
        terms = partial(self.log_terms, width=estimate.bin_width)
        errors = _uncertainty.standard_errors(sample, curvature, terms)
        return errors | {k: np.where(v, np.nan, errors[k].T).T[()] for k, v in self.held.items()}

    def traced_bound(self, rows: TracedRows) -> Array:
        """In JAX, the bound on kappa that `path` would set."""
        return guard_of(self, rows.points, rows.weights, rows.resolution)

    def traced_path(
        self,
        rows: TracedRows,
        sizes: list[int],
        bound: Array,
        rounds: Leaf = 1000,
        errors: bool = False,
    ) -> list[Solution]:
        """`path` in JAX, with so many `rounds` of search, and perhaps the `standard_errors`."""
        largest, width = self.of_size(sizes[-1]), rows.resolution

        # Under `vmap`, each of Newton's starts would wait for the slowest replicate's.
        @sequential_vmap
        def climbed(points: Array, weights: Array, bound: Array, rounds: Leaf) -> list[Any]:
            data, key = counted(largest, points, weights, width, bound), seed_key(0)
            return optima(largest, not width, data, weights.sum(), key, sizes[0], rounds)

        found, path = climbed(rows.points, rows.weights, bound, rounds), []
        for size in sizes:
            best, spiked = found[size - sizes[0]]
            own = curvature_at(self.of_size(size), best)
            solution = Solution(
                own.parameters(own.point), best.value * rows.n, best.converged, spiked
            )
            path.append(solution.with_errors(own, rows.n) if errors else solution)
        return path

    def refitter(self, estimate: Estimate) -> Refitter:
        """For replicates that are rounded like the sample. Components keep their labels."""
        sample, width = estimate.sample, estimate.bin_width
        nodes = _family_search.nodes_for(width)
        if width and not self.mixed and np.any(self.peaks(estimate.parameters)[1] < width / 2):
            nodes = ADAPTIVE
        # A loaded fit of vectors has no rows to set a guard by.
        rowless = isinstance(sample, VectorSample) and sample.rows is None
        bound = estimate.bound if self.mixed else 1e15 if rowless else sample.guard
        entries = {"model": self, "nodes": nodes, "start": self.point(estimate.parameters)}
        limits = _family_search.limits(sample, self, bound, width)
        return Refitter(_refit, entries | {"width": limits.width, "ceiling": limits.ceiling})

    def gainer(self, null: Estimate, bound: float | None) -> Refitter:
        """For a batch of replicates, the "ratio": twice the gain from one more component.

        Without a bound on kappa, each replicate sets its own guard.
        """
        entries = {"larger": self.of_size((self.size or 1) + 1), "bound": bound}
        return Refitter(_gains, entries | {"width": null.bin_width or None}, True)
