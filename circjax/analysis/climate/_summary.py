"""What the rows themselves say: mean speed, power density, sectors and months, with intervals."""

import calendar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from circjax._shared.angles import TWO_PI, Floats
from circjax.analysis.climate._sectors import histogram, memberships, wasp_weibull
from circjax.analysis.climate._winds import Winds
from circjax.analysis.data import FOLDS, Timeline
from circjax.stats.dependence import autocorrelation_time

Interval = tuple[float, float]
_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


class Sector(NamedTuple):
    """The wind from round `centre`, with its part of the calms. An empty sector has NaN."""

    centre: float
    share: float
    weibull_a: float
    weibull_k: float
    mean_speed: float
    power_density: float
    energy_share: float
    energy_interval: Interval


class Month(NamedTuple):
    """A calendar month. `years` is how many times over the rows fill it."""

    month: str
    years: float
    coverage: float
    mean_speed: float
    power_density: float


def months_of(winds: Winds, air_density: float) -> list[Month]:
    """Each month's coverage, of as many years as the fullest month has. Empty without times."""
    if winds.times is None or len(np.unique(winds.times[~np.isnat(winds.times)])) < 2:
        return []
    known = ~np.isnat(winds.times)
    moments, index = np.unique(winds.times[known], return_inverse=True)
    month = moments.astype("M8[M]").astype(int) % 12
    gaps = np.diff(moments) / np.timedelta64(1, "D")
    # A row stands for the time until the next, unless that is so long that a row is lacking.
    step = np.quantile(gaps, 0.75, method="lower")
    spans = np.append(np.where(gaps < 1.5 * step, gaps, step), step)
    years = np.bincount(month, spans, 12) / _MONTH_DAYS
    coverage = np.minimum(years / max(np.ceil(years.max() - 0.05), 1), 1)
    rows, speed, cube = (
        np.bincount(month[index], (winds.weights * winds.speeds**p)[known], 12) for p in (0, 1, 3)
    )
    with np.errstate(invalid="ignore"):
        columns = np.c_[years, coverage, speed / rows, air_density / 2 * cube / rows]
    return [Month(calendar.month_abbr[m + 1], *row) for m, row in enumerate(columns.tolist())]


def calendar_warning(months: list[Month]) -> str | None:
    """Why the record may not stand for whole years."""
    if not months:
        return "the record has no times, so it is not known to cover whole years"
    fullest = max(m.coverage for m in months)
    absent = [m.month for m in months if m.coverage < 0.01 * fullest]
    thin = [m.month for m in months if 0.01 * fullest <= m.coverage < 0.8 * fullest]
    faults = [f"it lacks {', '.join(absent)}"] * bool(absent)
    faults += [f"it has less of {', '.join(thin)} than of other months"] * bool(thin)
    if not faults:
        return None
    return (
        f"the record is not whole years: {', and '.join(faults)}. Wind varies with the season, "
        "so the figures and their intervals are for these months, not for a year"
    )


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
        # A mean over a whole year has no error from the seasons, though it sees each only once.
        if months and min(m.coverage for m in months) > 0.1 * max(m.coverage for m in months):
            timeline = replace(timeline, cycle_after=0.9)
        return cls(winds, timeline, independent, level)

    def folds(self, direction_time: float) -> NDArray[np.intp]:
        """Each row's fold: every sixth block of time, long enough for speed and for direction."""
        order = self.timeline.positions
        time = 1.0 if self.independent else autocorrelation_time(self.winds.speeds[order])
        folds = np.empty_like(order)
        folds[order] = self.timeline.blocks(max(time, direction_time), 30) % FOLDS
        return folds

    def reach(self, influence: Floats) -> Floats:
        """The distance down and up to an interval's ends, from each row's part in the error."""
        total = self.winds.weights.sum()
        if self.independent or self.timeline.slots[-1] < 8:
            rows = max(total, len(influence))
            variance, freedom = self.winds.mean(influence**2) / (rows - 1), rows - 1
        else:
            (variance,), (freedom,) = self.timeline.long_run_variances(influence[:, None] / total)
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


def sectors_of(errors: Errors, count: int, air_density: float) -> tuple[list[Sector], Floats]:
    """The sector table, and the histogram of speeds in each sector."""
    winds = errors.winds
    members, cubes = memberships(winds, count), winds.speeds**3
    table = histogram(winds, members)
    shares = table.sum(1)
    speed, cube = (winds.weights * v @ members / winds.weights.sum() for v in (winds.speeds, cubes))
    with np.errstate(invalid="ignore", divide="ignore"):
        means, mean_cubes = speed / shares, cube / shares
    sectors = []
    for i in range(count):
        part: Any = members[:, [i]].toarray()[:, 0] * cubes
        sectors.append(
            Sector(
                i * TWO_PI / count,
                float(shares[i]),
                *wasp_weibull(means[i], mean_cubes[i], table[i]),
                float(means[i]),
                float(air_density / 2 * mean_cubes[i]),
                float(cube[i] / cube.sum()),
                errors.of_share(part, cubes),
            )
        )
    return sectors, table
