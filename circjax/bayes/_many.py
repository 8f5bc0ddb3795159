"""The posterior on the number of components, for thousands of stations, subjects or grid points."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.compute import Progress, as_progress, in_float64, in_order, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import Result, Sections, Table, Values, attributes
from circjax.analysis.data import ManySeries, Resolution, Sample, as_sample
from circjax.analysis.fits import fittable
from circjax.analysis.ranking import Sizes, checked_sizes, plan_for
from circjax.bayes._checks import mode_counts
from circjax.bayes._evidence.ladder import Ladder, SizePrior, inverse_factorial, log_priors_of
from circjax.bayes._evidence.tempering import probabilities_only
from circjax.bayes._priors import MixturePrior, checked_prior
from circjax.distributions import von_mises
from circjax.estimators.internal import Model
from circjax.records import checked_resolution

if TYPE_CHECKING:
    import pandas as pd
    import xarray

_USUAL, _BLOCK, _MODE_DRAWS = range(1, 5), 4, 100
_BY_SERIES, _BY_SIZE = "rows effective_rows best_size modes converged", "probabilities errors"


@dataclass(frozen=True, repr=False)
class ManyPosteriors(Result):
    """For S series, the posterior on the number of components, from `components_many`.

    Below, K is the number of `sizes`. What could not be found is NaN, as is the probability of a
    size that a series is too short for.

    Attributes:
        sizes: the numbers of components that were weighed.
        probabilities: (S, K) that of each size.
        errors: (S, K) their Monte Carlo standard errors.
        best_size: (S,) the likeliest size; 0 if the series failed.
        modes: (S,) the commonest number of modes among 100 draws; 0 if the series failed.
        converged: (S,) whether the probabilities have the precision that was asked for.
        rows: (S,) the number of angles in each series.
        effective_rows: (S,) the effective sample sizes, given the autocorrelation.
        failed: the reason for each series that has no posterior, by its position.
    """

    sizes: list[int]
    probabilities: Floats
    errors: Floats
    best_size: NDArray[np.int64]
    modes: NDArray[np.int64]
    converged: NDArray[np.bool_]
    rows: Floats
    effective_rows: Floats
    failed: dict[int, str]
    _series: ManySeries

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[Any]:
        """Each series' subject, key or position, or on a grid its coordinates."""
        return self._series.names

    def to_xarray(self) -> xarray.Dataset:
        """The arrays as an xarray Dataset.

        Returns:
            A Dataset over the series' own dimensions and "size".
        """
        arrays = attributes(self, f"{_BY_SERIES} {_BY_SIZE}")
        return self._series.dataset(arrays, self.failed, {"size": self.sizes})

    def to_pandas(self) -> pd.DataFrame:
        """The arrays as a pandas DataFrame.

        Returns:
            A row for each series and size.
        """
        return self.to_xarray().to_dataframe([*self._series.labels, "size"]).reset_index()

    def _values(self) -> Values:
        return self._series.listed(self.failed) | attributes(self, f"sizes {_BY_SERIES} {_BY_SIZE}")

    def _cautions(self) -> list[str]:
        texts = self._series.failures(self.failed)
        if rough := np.sum(~self.converged) - len(self.failed):
            texts.append(
                f"{rough:,} series did not reach the precision that was asked for: see `errors`."
            )
        return texts

    def _sections(self) -> Sections:
        counts = [
            (k, np.sum(self.modes == k), self.best_size == k) for k in range(1, self.sizes[-1] + 1)
        ]
        chances = np.nanmax(self.probabilities, 1, initial=0)
        rows = [
            (
                k,
                f"{modes:,}",
                f"{best.sum():,}",
                f"{chances[best].mean():.2f}" if best.any() else "-",
            )
            for k, modes, best in counts
        ]
        edge = counts[-1][2].sum() if len(self.sizes) > 1 else 0
        larger = f"For {edge:,} the likeliest size is the largest tried: a larger may be likelier."
        header = "number", "series with so many modes", "and components", "mean probability"
        return {
            "headline": f"The posterior on the number of components, for {len(self):,} series",
            "sizes": Table(header, rows),
            "edge": larger if edge else None,
            "cautions": self._cautions(),
            "data": self._series.origin,
        }


@in_float64
def _row(ladder: Ladder) -> Values:
    found, draws = probabilities_only(ladder, _MODE_DRAWS)
    return {
        "probabilities": found.probabilities,
        "errors": found.errors,
        "best_size": ladder.sizes[np.argmax(found.probabilities)],
        "modes": np.bincount(mode_counts(ladder.model.law, draws)).argmax(),
        "converged": found.errors.max() <= ladder.precision,
        "rows": ladder.sample.n,
        "effective_rows": ladder.sample.dependence.effective_rows,
    }


def components_many(
    series: Any,
    components: Sizes = _USUAL,
    independent: bool = False,
    precision: float = 0.03,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    prior: MixturePrior | None = None,
    size_prior: SizePrior = inverse_factorial,
    dim: str = "time",
    column: str | None = None,
    progress: Progress | bool = False,
) -> ManyPosteriors:
    """The posterior on the number of von Mises components, for each of many series.

    Each is weighed as by `components`, with its own rounding and dependence, but only until its
    probabilities are precise enough. The series are read a block at a time, and dealt to every
    core and device. One that has no posterior is marked, with a warning.

    Args:
        series: angles in radians, in any form that `circjax.fit_many` takes.
        components: the numbers of components to consider.
        independent: ignore serial dependence.
        precision: the Monte Carlo standard error wanted in each probability. Particles are added,
            up to a limit, until it is reached.
        seed: the random seed. A series' result depends only on this and on its position.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default each series' own is detected.
        prior: a `MixturePrior`.
        size_prior: a function that gives p(H) up to a constant; 1/H! by default.
        dim: the dimension of a DataArray along which its series run.
        column: a grid's variable of direction, or its two components as "u,v". By default it is
            found by name.
        progress: True for a line on standard error, or a function of (task, done, total).

    Returns:
        A `ManyPosteriors`.

    Examples:
        >>> import numpy as np, circjax
        >>> rng = np.random.default_rng(0)
        >>> series = rng.vonmises([[1.0, 4.0] * 30, [2.0] * 60], 20.0)
        >>> circjax.bayes.components_many(series, [1, 2], independent=True).best_size
        array([2, 1])
    """
    source, tell = ManySeries.of(series, dim, column), as_progress(progress)
    model, prior = fittable(Model(von_mises.FAMILY, 1)), checked_prior(prior, MixturePrior)
    sizes, seed = checked_sizes(model, components), whole_number(seed, "the seed", 0)
    resolution = resolution if resolution in ("auto", None) else checked_resolution(resolution)
    if not (count := len(source)) or not sizes:
        raise DataError("there must be at least one series and one size")
    log_priors, devices = log_priors_of(size_prior, sizes, precision), jax.local_devices()
    arrays: dict[str, Any] = {name: np.full(count, np.nan) for name in _BY_SERIES.split()}
    arrays |= {name: np.full((count, len(sizes)), np.nan) for name in _BY_SIZE.split()}
    arrays |= {name: np.zeros(count, int) for name in ("best_size", "modes")}
    arrays["converged"], failed = np.zeros(count, bool), dict[int, str]()

    def ladder(sample: Sample, index: int) -> Ladder:
        sample.require_spread()
        own = plan_for(sample, {model: sizes}).ladders[model]
        number = int(np.random.SeedSequence([seed, index]).generate_state(1)[0])
        return Ladder(sample, model, own, log_priors[: len(own)], prior, number, precision)

    def work(start: int) -> int:
        for index, data in enumerate(source.block(start, start + _BLOCK), start):
            try:
                with jax.default_device(devices[start // _BLOCK % len(devices)]):
                    row = _row(ladder(as_sample(data, None, resolution, independent), index))
            except DataError as error:
                failed[index] = str(error)
                continue
            for name, value in row.items():
                arrays[name][(index, *map(slice, np.shape(value)))] = value
        return min(start + _BLOCK, count)

    tell("weighing the sizes", 0, count)
    for done in in_order(work, range(0, count, _BLOCK), max(os.cpu_count() or 1, len(devices))):
        tell("weighing the sizes", done, count)
    many = ManyPosteriors(sizes, **arrays, failed=dict(sorted(failed.items())), _series=source)
    for text in many._cautions():
        warnings.warn(text, FitWarning, stacklevel=2)
    return many
