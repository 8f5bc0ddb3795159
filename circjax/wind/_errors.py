"""Intervals for means over the rows, which allow for their dependence and the yearly cycle."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from circjax._shared.angles import Floats
from circjax._shared.tolerances import BLOCKS_FOR_FOLDS
from circjax.analysis.data import (
    FOLDS,
    Dependence,
    IndependentRows,
    Timeline,
    Units,
    assumed_independent,
    blocks_of,
    dependence_of,
    units_of,
    why_independent,
)
from circjax.records import Index
from circjax.stats.summaries import harmonics
from circjax.wind._winds import Winds

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Errors:
    """The sampling error of means over the rows."""

    winds: Winds
    units: Units
    dependence: Dependence
    level: float

    @classmethod
    def of(cls, winds: Winds, whole_years: bool, independent: bool, level: float) -> "Errors":
        rows, weighted = len(winds.speeds), bool(np.any(winds.weights != 1))
        units = units_of(rows, winds.times, winds.subjects, winds.weights)
        if why := why_independent(independent, weighted and isinstance(units, Timeline)):
            return cls(winds, units, assumed_independent(winds.weights.sum(), why), level)
        # A mean over a whole year has no error from the seasons, though it sees each only once.
        if whole_years and isinstance(units, Timeline):
            units = replace(units, cycle_after=0.9)
        features = [np.nan_to_num(harmonics(winds.angles, [1])), winds.speeds[:, None]]
        dependence = dependence_of(units, features)
        if isinstance(units, Timeline):
            # The wind flickers in and out of a sector, which hides the slow weather behind that.
            # Long slots leave only the slow part, and still give some thirty degrees of freedom.
            units = replace(units, most_slots=150)
        return cls(winds, units, dependence, level)

    @property
    def note(self) -> str:
        """What the intervals allow for."""
        allowance = "treat the rows as independent"
        if self.dependence.subjects:
            allowance = f"take the {self.dependence.subjects:,} subjects as independent"
        elif self.dependence.dependent:
            cycle = isinstance(self.units, Timeline) and self.units.cycle_after < 1
            allowance = f"allow for serial dependence{' and the yearly cycle' if cycle else ''}"
        return (
            f"The intervals {allowance}. They leave out the instruments' errors, and changes of "
            "climate that are slower than the record."
        )

    @property
    def folds(self) -> Index:
        """Each row's fold, as a `Sample` has them: every sixth subject or block of time."""
        blocks = blocks_of(self.units, self.dependence, BLOCKS_FOR_FOLDS)
        return (blocks % FOLDS)[np.argsort(self.units.positions)]

    def reach(self, influence: Floats) -> Floats:
        """The distance down and up to an interval's ends, from each row's part in the error."""
        weights, units, excess = self.winds.weights, self.units, 0.0
        if self.dependence.dependent:
            # A variance that rests on a few storms is less sure, by Satterthwaite's rule.
            squares = units.sums(influence[:, None]) ** 2
            excess = max(np.sum((squares / (squares.sum() + 1e-300)) ** 2) - 3 / len(squares), 0)
        else:
            # Weights that are only shares leave as many rows as there were.
            units = IndependentRows.of(weights / min(weights.mean(), 1))
        contrasts = units.contrasts(influence[:, None] / units.counts.sum())
        if isinstance(units, Timeline):
            # Long slots can look independent while their power is already falling.
            contrasts = contrasts.slowest(30)
        (variance,), freedom = contrasts.variances, contrasts.freedom
        t = special.stdtrit(1 / (1 / freedom + excess / 2), (1 + self.level) / 2)
        return t * np.sqrt(variance) * np.array([-1, 1])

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
