"""Any circular input, checked and reduced to distinct angles with their counts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import TWO_PI, Floats, mean_and_variance, wrap
from circjax._shared.compute import pad, padded_length
from circjax._shared.errors import DataError
from circjax._shared.tolerances import BLOCKS_FOR_FOLDS
from circjax.analysis.data._dependence import (
    Dependence,
    assumed_independent,
    blocks_of,
    of_angles,
    why_independent,
)
from circjax.analysis.data._folds import FOLDS, Fold
from circjax.analysis.data._nodes import Peaks, cut_into_cells, has_narrow, two_points_a_cell
from circjax.analysis.data._scales import Scales
from circjax.analysis.data._timeline import units_of
from circjax.analysis.data._units import Subjects, Units
from circjax.estimators.internal import circle_bound, guard_concentration
from circjax.records import (
    USED,
    Record,
    Terms,
    accounts,
    as_masked,
    checked_resolution,
    checked_weights,
    detect_resolution,
    grid_offset,
    mask_of,
    on_grid,
    rows_by_time,
    without_rows,
)
from circjax.spaces import CIRCLE
from circjax.stats.summaries import sector_shares

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Data = Record | ArrayLike
Resolution = float | Literal["auto"] | None
# More distinct angles are reduced to so many Gauss points, so that a step's cost stops growing.
_MOST_NODES = 4096


@dataclass(frozen=True, eq=False)
class Sample:
    """Distinct angles in rising order and their weights. `record` keeps the rows in theirs.

    Axes are doubled here, and so is their resolution.
    """

    angles: Floats
    weights: Floats
    resolution: float
    record: Record
    weighted: bool = False
    independent: bool = False
    unsnapped: "Sample | None" = None  # the angles as recorded, if they were put on a grid

    space, dim = CIRCLE, 2

    @property
    def points(self) -> Floats:
        return self.angles

    @property
    def distinct(self) -> int:
        return len(self.angles)

    @property
    def account(self) -> Record:
        """What was read."""
        return self.record

    @property
    def abridged(self) -> tuple[Floats, Floats]:
        """A few thousand points at most, with weights that sum to `n`."""
        return self.merged.angles, self.merged.weights

    @property
    def fold(self) -> int:
        """By how much the record's angles were multiplied."""
        return self.terms.fold

    @cached_property
    def n(self) -> float:
        """The number of rows, or the sum of their weights."""
        total = float(self.weights.sum())
        return int(total) if total.is_integer() else total

    @property
    def capacity(self) -> float:
        """The sample size that limits a model's parameters. Small weights do not lower it."""
        return max(self.n, self.record.used if self.n < len(self.angles) else 0)

    @property
    def terms(self) -> Terms:
        return Terms.of(self.record)

    @property
    def row_angles(self) -> Floats:
        """Each used row's angle as the models see it."""
        return 2 * self.record.angles if self.record.axial else self.record.angles

    @property
    def row_weights(self) -> Floats:
        """Each used row's weight."""
        return np.ones(self.record.used) if self.record.weights is None else self.record.weights

    def with_angles(self, theta: Floats) -> "Sample":
        """Other exact angles in the used rows, with their times, weights and subjects."""
        table = self.record.table.take(self.record.table.status == USED)
        return as_sample(Record(table._replace(angles=wrap(theta))), None, 0.0, self.independent)

    @property
    def long(self) -> bool:
        """Whether there are so many distinct angles that fits see only their `nodes`."""
        return len(self.angles) > _MOST_NODES

    @cached_property
    def _totals(self) -> Floats:
        return self.weights.cumsum()

    def _nodes(self, peaks: Peaks | None) -> tuple[Floats, Floats]:
        cells = cut_into_cells(self.angles, self._totals, _MOST_NODES // 4, peaks)
        angles, weights, _ = two_points_a_cell(self.angles, self.weights, cells)
        return pad(angles, _MOST_NODES, "edge"), pad(weights, _MOST_NODES)

    def nodes(self, peaks: Peaks | None = None) -> tuple[Floats, Floats]:
        """Angles and weights that give the log-likelihood of any density with these peaks."""
        if not self.long:
            return self.angles, self.weights
        return self._nodes(peaks) if has_narrow(peaks) else self.padded

    @cached_property
    def padded(self) -> tuple[Floats, Floats]:
        """The `nodes` of a smooth density, at one of the few lengths that are compiled for."""
        if self.long:
            return self._nodes(None)
        length = padded_length(len(self.angles))
        return pad(self.angles, length, "edge"), pad(self.weights, length)

    def condensed(self) -> "Sample":
        """Itself if it is short, and else 1,024 exact angles with nearly the same likelihood."""
        if len(self.angles) <= 1024:
            return self
        angles, weights = self.nodes()
        angles, weights = angles[weights > 0], weights[weights > 0]
        angles, weights, _ = two_points_a_cell(
            angles, weights, cut_into_cells(angles, weights.cumsum(), 256)
        )
        return replace(
            self, angles=pad(angles, 1024, "edge"), weights=pad(weights, 1024), resolution=0.0
        )

    @property
    def _spread(self) -> tuple[Floats, Floats, float, float, float]:
        return (
            self.angles,
            self.weights,
            self.capacity,
            self.resolution,
            mean_and_variance(*self.nodes())[1],
        )

    @property
    def guard(self) -> float:
        """The guard against collapse, as a von Mises kappa."""
        return float(guard_concentration(*self._spread))

    def bound(self, max_concentration: float | None) -> float:
        """The largest kappa of a mixture's component."""
        return float(circle_bound(*self._spread, max_concentration))

    def require_spread(self) -> None:
        """Identical exact angles have no finite concentration."""
        if len(self.angles) == 1 and not self.resolution:
            raise DataError(
                f"all angles are identical ({math.degrees(self.angles[0]):g}°), so the "
                "concentration is infinite; if they were rounded, give the resolution "
                "(--resolution)"
            )

    def in_cells(self, cuts: int) -> "Sample":
        """Each row moved to the mean of its cell, of which there are at most twice `cuts`."""
        cells = cut_into_cells(self.angles, self._totals, cuts)
        weights, sums = np.add.reduceat([self.weights, self.weights * self.angles], cells[:-1], 1)
        merged = replace(self, angles=sums / weights, weights=weights)
        vars(merged)["dependence"] = self.dependence
        if self.dependent:
            index = np.arange(len(weights)).repeat(np.diff(cells))
            vars(merged)["units"] = self.units.at(index)
        return merged

    @cached_property
    def _in_cells(self) -> "Sample":
        return self.in_cells(_MOST_NODES // 2)

    @property
    def merged(self) -> "Sample":
        """The sample, in cells if it is long: for work that needs only three digits."""
        # A sample that cached itself would hold its rows until the cycle collector ran.
        return self._in_cells if self.long else self

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        """For each row, the index of its angle."""
        middles = (self.angles + np.r_[self.angles[1:], self.angles[0] + TWO_PI]) / 2
        laps, rows = np.r_[middles[-1] - TWO_PI, middles], self.row_angles
        # In a long table, looking rows up in order spares the processor's cache.
        order: NDArray[np.intp] | slice = np.argsort(rows) if self.long else slice(None)
        found = np.empty(len(rows), np.intp)
        found[order] = np.searchsorted(laps, rows[order])
        return (found - 1) % len(self.angles)

    @cached_property
    def origin(self) -> float:
        """An angle that turns with the sample, for work that must start somewhere."""
        heaviest = self.angles[self.weights == self.weights.max()]
        angles, weights = self.nodes()
        mean = np.angle(weights @ np.exp(1j * angles))
        return float(heaviest[np.argmin(wrap(heaviest - mean + 1e-9))])

    def share_near(self, direction: float, own: bool = False) -> float:
        """The share of the rows within 45° either side; with `own`, before axes were doubled."""
        merged = self.merged
        near = sector_shares(
            merged.angles - direction,
            merged.weights,
            self.resolution,
            2 if own and self.record.axial else 4,
        )[0]
        return min(float(near / self.n), 1.0)

    def rolled(self, values: Floats) -> Floats:
        """One value for each angle, on the last axis, in the order of `from_origin`."""
        return np.roll(values, -np.searchsorted(self.angles, self.origin), -1)

    def from_origin(self) -> "Sample":
        """The distinct angles measured from `origin`. The record's rows are not turned."""
        angles = wrap(self.rolled(self.angles) - self.origin)
        return replace(self, angles=angles, weights=self.rolled(self.weights))

    @cached_property
    def row_units(self) -> Units:
        """What is independent, for values that come one for each used row."""
        record = self.record
        return units_of(record.used, record.times, record.subjects, record.weights)

    @cached_property
    def units(self) -> Units:
        """The same, for values that come one for each distinct angle."""
        return self.row_units.at(self.positions)

    @property
    def _is_tally(self) -> bool:
        return self.weighted and not isinstance(self.row_units, Subjects)

    @cached_property
    def dependence(self) -> Dependence:
        if why := why_independent(self.independent, self._is_tally):
            return assumed_independent(self.n, why)
        return of_angles(self.angles, self.units, self.record.subjects is not None)

    @property
    def dependent(self) -> bool:
        return self.dependence.dependent

    @property
    def has_units(self) -> bool:
        """Whether the rows are dependent and still at hand. A saved fit keeps only their counts."""
        return self.dependent and not self._is_tally

    @property
    def notes(self) -> tuple[str, ...]:
        """A result's notes on how the rows' dependence was treated."""
        return (str(self.dependence),)

    @cached_property
    def scales(self) -> Scales:
        if self.long:
            return self.merged.scales
        shares, time = self.weights / self.n, self.dependence.autocorrelation_time
        if self.has_units:
            return Scales.estimate(self.angles, shares, self.units)
        return Scales.uniform(self.angles, shares, time)

    @cached_property
    def blocks(self) -> "csr_array":
        """The sparse (blocks, angles) counts of the subjects or spans of time that are held out.

        With fewer than 30, the rest of a short record would lack whole kinds of weather.
        """
        return self.units.table(self._block_of_row)

    @cached_property
    def _block_of_row(self) -> NDArray[np.intp]:
        return blocks_of(self.units, self.dependence, BLOCKS_FOR_FOLDS)

    @property
    def fold_counts(self) -> Floats:
        """The (folds, angles) counts of every sixth block, so that each fold sees all seasons."""
        places = self._block_of_row % FOLDS * len(self.angles) + self.units.positions
        counts = np.bincount(places, self.units.counts, FOLDS * len(self.angles)).reshape(FOLDS, -1)
        return counts[counts.any(1)].astype(float)

    @cached_property
    def folds(self) -> list[Fold]:
        """Subjects or blocks of time, held out in turn. Independent rows need none."""
        folds, sample = [], self.merged
        for first, counts in enumerate(sample.fold_counts if self.dependent else ()):
            held, seen = sample.blocks[first::FOLDS], counts > 0
            training = replace(sample, weights=(sample.weights - counts).clip(0)).condensed()
            folds.append(Fold(training, sample.angles[seen], held[:, seen], np.ones(held.shape[0])))
        return folds


def _snapped(angles: Floats, weights: NDArray[Any], resolution: float) -> Floats:
    """Remove the noise that would split one bin in two. Angles truly off the grid stay there."""
    # Most grids pass through north, and need no search for their offset.
    exact = np.abs(angles / resolution - np.round(angles / resolution)).max() < 1e-11
    offset = 0.0 if exact else grid_offset(angles, resolution, weights)
    on = on_grid(np.degrees(angles - offset), round(math.degrees(resolution), 9))
    if weights @ on < 0.9 * weights.sum():
        return angles
    steps = np.round((angles - offset) / resolution)
    # A point of the grid gets one value, whichever side of north its rows lie.
    if abs(TWO_PI - (points := round(TWO_PI / resolution)) * resolution) < 1e-7:
        steps %= points
    return np.where(on, wrap(offset + steps * resolution), angles)


def as_record(
    data: Data, resolution: float | None = 0.0, weights: ArrayLike | None = None
) -> Record:
    """A record, from itself or from angles in radians. A Series lends its time index.

    `resolution` is that of a new record, and None detects it. The weights of a record go with its
    used rows, and those of an array with all of it.
    """
    if isinstance(data, Record):
        if weights is None:
            return data
        used, masked = data.table.status == USED, np.zeros(data.rows, bool)
        if (timed := rows_by_time(data, weights, "the weights")) is not None:
            if (lacking := timed[0][used] < 0).any():
                raise DataError(f"the weights lack {lacking.sum():,} of the record's times")
            weights = as_masked(weights, "weights")[timed[0][used]]
        values = np.ones(data.rows) if data.table.weights is None else data.table.weights.copy()
        values[used] *= checked_weights(weights, data.used)
        masked[used] = mask_of(weights)
        return without_rows(replace(data, table=data.table._replace(weights=values)), masked)
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError("expected angles or a record: read a file with circjax.read(path) first")
    nested = isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple)
    if nested or len(getattr(data, "shape", ())) == 2:
        raise DataError(
            "the angles must be one-dimensional. Of a table, pass one column. For many series, use "
            "fit_many, or describe with axis=. For (n, d) vectors, use compare. For "
            "positions, use track"
        )
    return Record.from_angles(data, resolution=resolution, weights=weights)


def as_sample(
    data: Data | Sample,
    weights: ArrayLike | None = None,
    resolution: Resolution = "auto",
    independent: bool = False,
) -> Sample:
    """Check the input of an analysis, and count its ties. Axes are doubled."""
    if isinstance(data, Sample):
        return data
    record = as_record(data, 0.0, weights)
    if not record.used:
        raise DataError(f"no data: there is no direction to analyse ({accounts(record)})")
    if (values := record.weights) is None:
        angles, counts = np.unique(record.angles, return_counts=True)
    elif values.any():
        angles, counts = _tally(record.angles[values > 0], values[values > 0])
    else:
        raise DataError("no data: every direction has weight 0")

    if resolution is not None and resolution != "auto":
        step = checked_resolution(resolution)
    else:
        step = record.resolution if isinstance(data, Record) else detect_resolution(angles, counts)
    if not math.isclose(step, record.resolution):
        record = replace(record, resolution=step)
    if record.axial:
        angles, step = 2 * angles, checked_resolution(2 * step)
    sample = Sample(angles, counts.astype(float), 0.0, record, values is not None, independent)
    if not step:
        return sample
    angles, totals = _tally(_snapped(angles, counts, step), counts)
    return replace(sample, angles=angles, weights=totals, resolution=step, unsnapped=sample)


def _tally(angles: Floats, weights: NDArray[Any]) -> tuple[Floats, NDArray[Any]]:
    distinct, index = np.unique(angles, return_inverse=True)
    return distinct, np.bincount(index, weights)
