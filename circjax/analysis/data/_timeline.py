"""The rows of a series in time order, counted into slots and blocks of time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax.analysis.data._units import MOST_BLOCKS, Subjects, Units
from circjax.records import Index
from circjax.stats.dependence import Contrasts, Spectrum
from circjax.stats.summaries import harmonics

if TYPE_CHECKING:
    from scipy import sparse

YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Timeline(Units):
    """Rows in time order, with their times in typical steps. Its units are slow cosines."""

    clock: Floats
    step_days: float | None  # None if the rows have no times
    cycle_after: float = 1.9  # the years from which the yearly cycle is not sampling error
    most_slots: int = 10_000  # that the rows are summed in, to estimate a variance

    @classmethod
    def of(cls, positions: Index, times: NDArray[np.datetime64] | None) -> Timeline:
        """Without times, rows are a step apart. A row that lacks one stays by its neighbours."""
        rows = np.arange(len(positions), dtype=float)
        known = np.zeros(0, bool) if times is None else ~np.isnat(times)
        if times is None or 2 * known.sum() < len(rows) or not np.ptp(times[known]):
            return cls(positions, rows, None)
        days = (times[known] - times[known].min()) / np.timedelta64(1, "D")
        days = np.interp(rows, rows[known], days)
        order = np.argsort(days, kind="stable")
        steps = np.diff(days[order])
        step = float(np.median(steps[steps > 0]))
        return cls(positions[order], (days[order] / step).round(6), step)

    @property
    def days(self) -> float | None:
        """How long the record lasts, if it has times."""
        return None if self.step_days is None else (self.clock[-1] + 1) * self.step_days

    @property
    def covered_days(self) -> float:
        """The same without any gap of over a month."""
        gaps = np.diff(self.clock) * (self.step_days or 0)
        return float((self.days or 0) - gaps[gaps > 31].sum())

    @cached_property
    def slots(self) -> NDArray[np.intp]:
        """Each row's step. Rows closer than a step share one, and gaps are closed.

        Closing a gap loses no correlation: it only brings rows nearer than they were.
        """
        steps = np.minimum(np.diff(self.clock, prepend=0), 1)
        return (np.cumsum(steps) + 0.5).astype(np.intp)

    @cached_property
    def _coarse(self) -> tuple[sparse.csr_array, Floats]:
        """The counts in at most `most_slots` slots, and the trends that are not sampling error.

        One trend is the mean. The others are the yearly cycle, if the record repeats it: that
        would pass for a long memory, though it is the same in every year.
        """
        slots = self.slots // math.ceil((self.slots[-1] + 1) / self.most_slots)
        years = self.clock * (self.step_days or 0) / YEAR
        repeated = years[-1] > self.cycle_after and slots[-1] > 100
        cycle = harmonics(TWO_PI * years, [1, 2] if repeated else []).T
        trends = [np.bincount(slots, trend) for trend in (np.ones(len(slots)), *cycle)]
        basis, sizes, _ = np.linalg.svd(np.transpose(trends), full_matrices=False)
        return self.table(slots), basis[:, sizes > 1e-2 * sizes[0]]

    def sums(self, values: Floats) -> Floats:
        table, trends = self._coarse
        sums = table @ values
        return sums - trends @ (trends.T @ sums)

    def spectrum(self, values: Floats) -> Spectrum:
        trends = self._coarse[1]
        # Rows without times may be hourly. A year has its seasons in its seven slowest cosines.
        seasonal = min((self.days or len(self.clock) / 24) // 50, 7, len(trends) // 16)
        return Spectrum.of(
            self.sums(values), trends if trends.shape[1] > 1 else None, int(seasonal)
        )

    def contrasts(self, values: Floats) -> Contrasts:
        return self.spectrum(values).contrasts

    def variances(self, values: Floats) -> tuple[Floats, Floats]:
        each = [own.contrasts for own in map(self.spectrum(values).column, range(values.shape[1]))]
        return np.array([own.variances[0] for own in each]), np.array([own.freedom for own in each])

    def blocks(self, count: float) -> Index:
        """Blocks follow the clock, so none spans a long gap."""
        length = (self.slots[-1] + 1) / min(count, MOST_BLOCKS / 2)
        starts = np.diff(self.clock, prepend=-np.inf) > max(length, 1)
        stretch = np.cumsum(starts) - 1
        first, last = self.clock[starts], self.clock[np.r_[starts[1:], True]]
        # Each unbroken stretch is cut into equal parts.
        spans = last - first + 1
        parts = np.maximum(np.round(spans / length), 1)
        part = ((self.clock - first[stretch]) * (parts / spans)[stretch]).astype(np.intp)
        blocks = np.cumsum(starts | (np.diff(part, prepend=0) != 0)) - 1
        return blocks // math.ceil((blocks[-1] + 1) / MOST_BLOCKS)


def units_of(
    rows: int,
    times: NDArray[np.datetime64] | None = None,
    subjects: NDArray[Any] | None = None,
    weights: Floats | None = None,
) -> Units:
    """For values that come one a row: the subjects if there are several, and else the timeline."""
    return Subjects.of(subjects, weights) or Timeline.of(np.arange(rows), times)
