"""Intervals for means over the rows, which allow for serial dependence and the yearly cycle."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from circjax._shared.angles import Floats
from circjax._shared.tolerances import BLOCKS_FOR_FOLDS
from circjax.analysis.data import FOLDS, Timeline
from circjax.stats.dependence import autocorrelation_time
from circjax.wind._months import Month, has_every_season
from circjax.wind._winds import Winds

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Errors:
    """The sampling error of means over the rows."""

    winds: Winds
    timeline: Timeline
    independent: bool
    level: float

    @classmethod
    def of(cls, winds: Winds, months: list[Month], independent: bool, level: float) -> "Errors":
        timeline = Timeline.of(np.arange(len(winds.speeds)), winds.times)
        # The wind flickers in and out of a sector, which hides the slow weather behind that. Long
        # slots leave only the slow part, and still give some thirty degrees of freedom.
        timeline = replace(timeline, most_slots=150)
        # A mean over a whole year has no error from the seasons, though it sees each only once.
        if has_every_season(months):
            timeline = replace(timeline, cycle_after=0.9)
        return cls(winds, timeline, independent, level)

    @property
    def note(self) -> str:
        """What the intervals allow for."""
        cycle = " and the yearly cycle" if self.timeline.cycle_after < 1 else ""
        allowance = (
            "treat the rows as independent"
            if self.independent
            else f"allow for serial dependence{cycle}"
        )
        return (
            f"The intervals {allowance}. They leave out the instruments' errors, and changes of "
            "climate that are slower than the record."
        )

    def folds(self, direction_time: float) -> NDArray[np.intp]:
        """Each row's fold: every sixth block of time, long enough for speed and for direction."""
        order = self.timeline.positions
        time = 1.0 if self.independent else autocorrelation_time(self.winds.speeds[order])
        folds, count = np.empty_like(order), len(order) / (10 * max(time, direction_time))
        folds[order] = self.timeline.blocks(max(count, BLOCKS_FOR_FOLDS)) % FOLDS
        return folds

    def reach(self, influence: Floats) -> Floats:
        """The distance down and up to an interval's ends, from each row's part in the error."""
        total = self.winds.weights.sum()
        if self.independent or self.timeline.slots[-1] < 8:
            rows = max(total, len(influence))
            variance, freedom = self.winds.mean(influence**2) / (rows - 1), rows - 1
        else:
            (variance,), (freedom,) = self.timeline.variances(influence[:, None] / total)
            # A variance that rests on a few storms is less sure, by Satterthwaite's rule.
            squares = self.timeline.sums(influence[:, None]) ** 2
            excess = np.sum((squares / (squares.sum() + 1e-300)) ** 2) - 3 / len(squares)
            freedom = 1 / (1 / freedom + max(excess, 0) / 2)
        return (
            special.stdtrit(freedom, (1 + self.level) / 2) * np.sqrt(variance) * np.array([-1, 1])
        )

    def of_mean(self, values: Floats) -> Interval:
        """On the log scale, since a few storms skew a mean of cubes."""
        mean = self.winds.mean(values)
        low, high = mean * np.exp(self.reach(values / mean - 1))
        return float(low), float(high)

    def of_share(self, part: Floats, whole: Floats) -> Interval:
        """On the logit scale, which keeps it between 0 and 1."""
        share = self.winds.mean(part) / self.winds.mean(whole)
        if not 0 < share < 1 - 1e-12:
            return share, share
        influence = (part - share * whole) / (self.winds.mean(whole) * share * (1 - share))
        low, high = special.expit(special.logit(share) + self.reach(influence))
        return float(low), float(high)
