"""Von Mises mixtures for thousands of stations, subjects or grid points."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e

from circjax._shared.angles import Floats, wrap
from circjax._shared.compute import Progress, as_progress, in_order, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import Result, Sections, Table, Values, how_many, in_degrees
from circjax.analysis.data import ManySeries, Resolution, Sample, as_sample
from circjax.analysis.fits import (
    BatchFit,
    CircleEstimate,
    CircleMixture,
    ComponentsFit,
    Estimate,
    Fittable,
    Settings,
    Task,
    as_fit,
    fit_batch,
    fittable,
    polished,
    series_in_a_batch,
)
from circjax.analysis.ranking._cross_validation import cross_validated
from circjax.analysis.ranking._plan import USUAL_SIZES, Sizes, carried, checked_sizes
from circjax.analysis.ranking._scores import best_first, passed_over, score_of
from circjax.distributions import von_mises
from circjax.estimators.internal import Model
from circjax.records import checked_resolution

if TYPE_CHECKING:
    import pandas as pd
    import xarray

_BY_SERIES = "rows", "effective_rows", "best_size", "direction", "share"
_BY_SIZE = "loglik", "bic", "score", "converged"
_BY_COMPONENT = "weights", "locs", "kappas"


@dataclass(frozen=True, repr=False)
class ManyFits(Result):
    """Von Mises mixtures for S series, from `fit_many`. What could not be fitted is NaN.

    Below, K is the number of `sizes`, and H the largest of them.

    Attributes:
        sizes: the numbers of components that were fitted.
        rows: (S,) the number of angles in each series.
        effective_rows: (S,) the effective sample sizes, given the autocorrelation.
        best_size: (S,) the number of components that the score chooses; 0 if the series failed.
        direction: (S,) the highest peak of that fit, in radians.
        share: (S,) the share of the rows within 45° of that peak.
        loglik: (S, K) maximised log-likelihoods.
        bic: (S, K) values of BIC, which treats rows as independent.
        score: (S, K) predictive scores, as in `Comparison.scores`. Higher is better.
        converged: (S, K) whether each fit converged.
        weights: (S, K, H) component weights, largest first, and NaN past each fit's own size.
        locs: (S, K, H) mean directions, in radians.
        kappas: (S, K, H) concentrations.
        failed: the reason for each series that was not fitted, by its position.
    """

    sizes: list[int]
    rows: Floats
    effective_rows: Floats
    best_size: NDArray[np.int64]
    direction: Floats
    share: Floats
    loglik: Floats
    bic: Floats
    score: Floats
    converged: NDArray[np.bool_]
    weights: Floats
    locs: Floats
    kappas: Floats
    failed: dict[int, str]
    _series: ManySeries
    _options: tuple[Resolution, bool, float | None]
    _background_seed: int | None = None  # the seed, if the mixtures have a background

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[Any]:
        """Each series' subject, key or position, or on a grid its coordinates."""
        return self._series.names

    @property
    def background(self) -> Floats:
        """The (S, K) weights of the uniform component, which are 0 unless one was asked for."""
        left = np.maximum(1 - np.nansum(self.weights, -1), 0) * (self._background_seed is not None)
        return left + 0 * self.loglik

    def fit(self, index: Any, size: int | None = None) -> ComponentsFit:
        """One fit in full, with its standard errors, plots and tests.

        Args:
            index: the series' position, or one of `names`. A name that is a whole number is given
                as text: "3" for subject 3.
            size: one of `sizes`; by default the series' `best_size`.

        Returns:
            A `MixtureFit`, or with a background a `FamilyMixtureFit`. The series is read again, so
                it must not have changed.
        """
        if not isinstance(index, int | np.integer):
            if index not in (names := self.names) and index not in (names := list(map(str, names))):
                raise DataError(f"no series is named {index!r}")
            index = names.index(index)
        index = whole_number(index, "the index", -len(self), len(self) - 1) % len(self)
        if index in self.failed:
            raise DataError(
                f"series {self._series.name(index)} was not fitted: {self.failed[index]}"
            )
        size = int(self.best_size[index]) if size is None else size
        if size not in self.sizes or np.isnan(self.loglik[index, self.sizes.index(size)]):
            raise DataError(f"series {self._series.name(index)} has no fit of size {size}")
        column, (resolution, independent, bound) = self.sizes.index(size), self._options
        sample = as_sample(self._series.block(index, index + 1)[0], None, resolution, independent)
        model = fittable(Model(von_mises.FAMILY, size, (seed := self._background_seed) is not None))
        rough: Estimate
        if seed is None:
            own = {name: getattr(self, name)[index, column, :size] for name in _BY_COMPONENT}
            rough = CircleEstimate(sample, model, own | {"locs": own["locs"] * sample.fold})
        else:
            rough = next(model.path(sample, [size, self.sizes[-1]], Settings(bound, seed)))
        if not math.isclose(
            rough.own_loglik, self.loglik[index, column], abs_tol=0.5, rel_tol=1e-4
        ):
            raise DataError(f"series {self._series.name(index)} has changed since it was fitted")
        return as_fit(polished(sample, rough, bound) if seed is None else rough)

    def _in_degrees(self) -> Values:
        more = [] if self._background_seed is None else ["background"]
        arrays = {k: getattr(self, k) for k in (*_BY_SERIES, *_BY_SIZE, *more, *_BY_COMPONENT)}
        return in_degrees(arrays, ("direction", "locs"))

    def to_xarray(self) -> xarray.Dataset:
        """The arrays as an xarray Dataset, with angles in degrees.

        Returns:
            A Dataset over the series' own dimensions, "size" and "component". An own dimension of
                one of those names gains an underscore.
        """
        own = {"size": self.sizes, "component": np.arange(1, self.sizes[-1] + 1)}
        return self._series.dataset(self._in_degrees(), self.failed, own)

    def to_pandas(self) -> pd.DataFrame:
        """The arrays as a pandas DataFrame, with angles in degrees.

        Returns:
            A row for each series and size. The column `best` marks each series' chosen size.
        """
        dataset = self.to_xarray()
        for name in ("weights", "locs_deg", "kappas"):
            stem, _, unit = name.partition("s")
            for k in range(self.sizes[-1]):
                dataset[f"{stem}_{k + 1}{unit}"] = dataset[name].isel(component=k, drop=True)
        dataset["best"] = dataset["best_size"] == dataset["size"]
        order = [*self._series.labels, "size"]
        return dataset.drop_dims("component").to_dataframe(order).reset_index()

    def _values(self) -> Values:
        return self._series.listed(self.failed) | {"sizes": self.sizes} | self._in_degrees()

    def _cautions(self) -> list[str]:
        texts = self._series.failures(self.failed)
        if loose := np.sum(~self.converged & ~np.isnan(self.loglik)):
            texts.append(f"{loose:,} fits did not converge: see `converged`.")
        return texts

    def _sections(self) -> Sections:
        counts = Counter(self.best_size.tolist())
        rows = [
            (size, f"{counts[size]:,}", f"{counts[size] / len(self):.1%}") for size in self.sizes
        ]
        usual = max(self.sizes, key=counts.__getitem__)
        edge = counts[self.sizes[-1]] if len(self.sizes) > 1 else 0
        larger = f"For {edge:,} the largest size tried is the best: a larger may be better."
        return {
            "headline": f"Von Mises mixtures for {len(self):,} series: {counts[usual]:,} are best "
            f"fitted by {how_many(usual, 'component')}.",
            "sizes": Table(("best size", "series", "share"), rows),
            "edge": larger if edge else None,
            "cautions": self._cautions(),
            "data": self._series.origin,
        }


def _highest_peak(estimate: Estimate) -> float:
    """The mode of the density after smoothing by 10°, to ignore spikes. It needs no JAX."""
    weights, locs, kappas, *_ = estimate.parameters.values()
    kappas = 1 / (1 / (kappas + 1e-9) + math.radians(10) ** 2)
    heights, theta = weights / i0e(kappas), locs[0] + np.radians(np.arange(-180, 180, 2))
    for step in np.radians([0.1, 0.005, 0]):
        best = theta[np.argmax(np.exp(kappas * (np.cos(theta[:, None] - locs) - 1)) @ heights)]
        theta = best + step * np.arange(-20, 21)
    return float(wrap(best))


def _fitted(
    samples: list[Sample], model: Fittable, sizes: list[int], settings: Settings
) -> Iterator[list[BatchFit]]:
    """Each sample's fits of the sizes that it can carry. Only the plain mixture's EM is batched."""
    tasks: list[Task] = [(sample, carried(sample, model, sizes, True, [])) for sample in samples]
    if isinstance(model, CircleMixture):
        for (_, own), fits in zip(tasks, fit_batch(samples, sizes, settings), strict=True):
            yield fits[: len(own)]
        return
    refits = partial(model.refits, tasks, settings)
    for found in cross_validated(tasks, model.paths(tasks, settings), refits):
        yield [BatchFit(own, held.total if held else None) for own, _, held in found]


def _row(sample: Sample, fits: list[BatchFit]) -> Values:
    """One series' entries. Sizes that it cannot carry come last, and are left out."""
    found, scores = [fit.estimate for fit in fits], [score_of(*fit) for fit in fits]
    best = found[best_first(scores, list(map(passed_over, found)))[0]]
    direction = _highest_peak(best)
    components = np.full((3, len(found), len(found[-1].parameters["weights"])), np.nan)
    for k, estimate in enumerate(found):
        weights, locs, kappas, *_ = estimate.parameters.values()
        components[:, k, : len(weights)] = weights, locs / sample.fold, kappas
    return {
        "rows": sample.n,
        "effective_rows": sample.dependence.effective_rows,
        "best_size": best.model.size,
        "direction": direction / sample.fold,
        "share": sample.share_near(direction, own=True),
        "score": scores,
        "loglik": [estimate.own_loglik for estimate in found],
        "bic": [estimate.bic for estimate in found],
        "converged": [estimate.converged for estimate in found],
        **dict(zip(_BY_COMPONENT, components, strict=True)),
    }


def fit_many(
    series: Any,
    components: Sizes = USUAL_SIZES,
    resolution: Resolution = "auto",
    independent: bool = False,
    *,
    max_concentration: float | None = None,
    seed: int = 0,
    dim: str = "time",
    column: str | None = None,
    progress: Progress | bool = False,
    background: bool = False,
) -> ManyFits:
    """Fit von Mises mixtures to many series, and choose each one's number of components.

    The series are read a block at a time, and fitted in batches on every device. One that cannot be
    fitted is marked, with a warning.

    Args:
        series: angles in radians, with NaN for a missing one: a 2-D array with a series in each
            row, a list or dict of records or arrays, a DataFrame of columns, or a DataArray. Or a
            grid of wind or currents, as a Dataset or the path of a NetCDF file, whose points are
            read as `read` reads one. Or a record with subjects, each of which is a series.
        components: the numbers of components to try.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default each series' own is detected.
        independent: treat the rows as independent, and choose each size by BIC.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        seed: the random seed of the starting values.
        dim: the dimension of a DataArray along which its series run.
        column: a grid's variable of direction, or its two components as "u,v". By default it is
            found by its CF standard name, or else by its own.
        progress: True for a line on standard error, or a function of (task, done, total).
        background: give each mixture a uniform component too. The series are then fitted one at a
            time, as by `compare`, which is much slower.

    Returns:
        A `ManyFits`.

    Examples:
        >>> import numpy as np, circjax
        >>> series = np.random.default_rng(0).vonmises(1.0, 4.0, (3, 400))
        >>> circjax.fit_many(series, components=[1, 2]).best_size
        array([1, 1, 1])
    """
    source, tell = ManySeries.of(series, dim, column), as_progress(progress)
    model = fittable(Model(von_mises.FAMILY, 1, bool(background)))
    sizes, settings = checked_sizes(model, components), Settings.checked(max_concentration, seed)
    resolution = resolution if resolution in ("auto", None) else checked_resolution(resolution)
    if not (len(source) and sizes):
        raise DataError("there must be at least one series and one size")
    count, step, failed = len(source), series_in_a_batch(), dict[int, str]()
    shapes = {_BY_SERIES: (), _BY_SIZE: (len(sizes),), _BY_COMPONENT: (len(sizes), sizes[-1])}
    arrays: dict[str, Any] = {
        name: np.full((count, *shape), np.nan) for names, shape in shapes.items() for name in names
    }
    arrays |= {"best_size": np.zeros(count, int), "converged": np.zeros((count, len(sizes)), bool)}

    def work(start: int) -> int:
        samples = {}
        for index, data in enumerate(source.block(start, start + step), start):
            try:
                sample = as_sample(data, None, resolution, independent)
                sample.require_spread()
                if obstacle := model.of_size(sizes[0]).obstacle(sample):
                    raise DataError(obstacle)
                samples[index] = sample
            except DataError as error:
                failed[index] = str(error)
        fits = _fitted(list(samples.values()), model, sizes, settings)
        for (index, sample), found in zip(samples.items(), fits, strict=True):
            for name, value in _row(sample, found).items():
                place: Any = index, *map(slice, np.shape(value))
                arrays[name][place] = value
        return min(start + step, count)

    tell("fitting", 0, count)
    # One block is counted in NumPy while another is on the devices.
    for done in in_order(work, range(0, count, step), 2):
        tell("fitting", done, count)
    options = resolution, independent, settings.max_concentration
    arrays |= {
        "failed": dict(sorted(failed.items())),
        "_background_seed": settings.seed if background else None,
    }
    many = ManyFits(sizes, **arrays, _series=source, _options=options)
    for text in many._cautions():
        warnings.warn(text, FitWarning, stacklevel=2)
    return many
