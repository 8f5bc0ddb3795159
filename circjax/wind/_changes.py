"""The times at which the rotation between two vanes stepped."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from circjax._shared.angles import TWO_PI, Floats, centre
from circjax._shared.errors import DataError
from circjax._shared.results import Result, Sections, Table, Values, minute
from circjax.records import Record
from circjax.stats.dependence import Spectrum, autocorrelation_time
from circjax.wind._vanes import (
    robust_means,
    robust_weights,
    without_direction,
    working_pairs,
)

# Blocks that a new rotation must outlast at an end of the record, and twice as many within it.
# That is 2½ and 5 days: icing and spells of stable air are shorter.
_LASTING = 10
_SMALLEST = math.radians(2)
_SURE = 4.0  # standard errors, since a step is the best of very many that were tried


class Change(NamedTuple):
    """α stepped by `step` radians at `time`, or somewhere from `earliest` to `latest`."""

    time: np.datetime64
    step: float
    interval: tuple[float, float]
    earliest: np.datetime64
    latest: np.datetime64


@dataclass(frozen=True, repr=False)
class Changes(Result):
    """The steps in the rotation between two vanes, as `LFRMFit.changes` finds them.

    Attributes:
        steps: in time order, each with `time`, `step` (radians), `interval`, `earliest`, `latest`.
        alphas: (steps + 1,) the rotations before, between and after them, in radians.
        level: of the intervals.
        note: which rows were set aside.
    """

    steps: list[Change]
    alphas: Floats
    level: float
    note: str
    _times: NDArray[np.datetime64]
    _rotations: Floats

    def _values(self) -> Values:
        rows = [
            {k: str(getattr(step, k).astype("M8[s]")) for k in ("time", "earliest", "latest")}
            | {"step_deg": math.degrees(step.step), "interval_deg": np.degrees(step.interval)}
            for step in self.steps
        ]
        return {"changes": rows, "changes_note": self.note}

    def _sections(self) -> Sections:
        rows = [
            (
                minute(step.time),
                f"{math.degrees(step.step):+.1f}°",
                "{:+.1f}° to {:+.1f}°".format(*np.degrees(step.interval)),
                f"{math.degrees(alpha):.1f}°",
                minute(step.earliest),
                minute(step.latest),
            )
            for step, alpha in zip(self.steps, self.alphas[1:], strict=True)
        ]
        header = "time", "step in α", f"{self.level:.0%} interval", "α after", "earliest", "latest"
        finding = (
            "The rotation stepped, so one α for the whole record describes no part of it."
            if self.steps
            else f"No lasting step of {math.degrees(_SMALLEST):g}° or more was found."
        )
        return {"answer": finding, "steps": Table(header, rows), "notes": self.note}


def through_time(found: Changes) -> tuple[NDArray[np.datetime64], Floats]:
    """When each block of time starts, and its rotation."""
    return found._times, found._rotations


def _spread(residuals: Floats) -> float:
    """The standard deviation, from the median distance."""
    return 1.483 * float(np.median(abs(residuals)))


def _partition(rotations: Floats, cap: float) -> list[int]:
    """The blocks that start a new level, by Viterbi's algorithm over a grid of levels.

    A block costs its distance from the level up to `cap`, so wild ones have little say.
    """
    levels = np.arange(1440) * TWO_PI / 1440
    costs, starts = np.zeros(len(levels)), np.zeros(len(levels), int)
    best_start = np.zeros(len(rotations), int)
    for block, rotation in enumerate(rotations):
        switch = costs.min() + _LASTING * cap
        starts[costs > switch] = block
        costs = np.minimum(costs, switch) + np.minimum(abs(centre(levels - rotation)), cap)
        best_start[block] = starts[costs.argmin()]
    cuts = [len(rotations)]
    while cuts[-1]:
        cuts.append(int(best_start[cuts[-1] - 1]))
    return cuts[-2:0:-1]


def _steps(rotations: Floats, cuts: list[int], scale: float) -> tuple[Floats, Floats, float]:
    """The level of each part, the standard error of each step, and its degrees of freedom."""
    parts = np.searchsorted(cuts, np.arange(len(rotations)), "right")
    levels = robust_means(parts, rotations, scale)
    residuals = centre(rotations - levels[parts])
    weights = robust_weights(residuals, scale)
    slope = max(np.mean(weights - 4 * (residuals / scale) ** 2 * weights**1.5), 0.1)
    inverse = 1 / np.bincount(parts)
    fitted = np.eye(len(inverse))[parts] * np.sqrt(inverse)
    spectrum = Spectrum.of((weights * residuals / slope)[:, None], fitted)
    slowest, freedom = spectrum.contrasts
    # What is slower than the record moves both levels alike, so the cosines are taken as they are.
    variance = np.sum(spectrum.cosines[: len(slowest)] ** 2) / freedom
    return levels, np.sqrt(variance / len(parts) * (inverse[1:] + inverse[:-1])), freedom


def _pruned(rotations: Floats, cuts: list[int], scale: float) -> list[int]:
    """Drop the weakest step while any is too small or too unsure."""
    while cuts:
        levels, errors, _ = _steps(rotations, cuts, scale)
        strength = abs(centre(np.diff(levels))) / np.maximum(_SURE * errors, _SMALLEST)
        if strength.min() >= 1:
            break
        cuts = [cut for i, cut in enumerate(cuts) if i != strength.argmin()]
    return cuts


def _located(
    times: NDArray[np.datetime64], rotations: Floats, before: float, after: float, level: float
) -> tuple[np.datetime64, np.datetime64, np.datetime64]:
    """The time of a step, and its earliest and latest, by a robust profile likelihood."""
    size = abs(centre(after - before))
    first, second = (np.minimum(abs(centre(rotations - v)), size) for v in (before, after))
    costs = np.cumsum(first - second)[:-1]
    row = int(costs.argmin()) + 1
    # The costs wander like a random walk with a drift, which gives them the scale of a likelihood.
    gains = np.r_[(second - first)[:row], (first - second)[row:]]
    unit = gains.var() * autocorrelation_time(gains) / max(2 * gains.mean(), 1e-12)
    likelihood = np.exp((costs.min() - costs) / max(unit, 1e-12))
    near = np.flatnonzero(likelihood >= 1 - math.sqrt(level))
    # The median over time, since a step is likelier in a gap than between two rows that touch.
    gaps = np.diff(times)
    clock = np.r_[0, np.cumsum(gaps / gaps.min())]
    mass = np.r_[0, np.cumsum(likelihood * np.diff(clock))]
    time = times[0] + math.ceil(np.interp(mass[-1] / 2, mass, clock)) * gaps.min()
    return time, min(time, times[near[0]]), max(time, times[near[-1] + 1])


def find_changes(x: Record, y: Record, level: float) -> Changes:
    """Partition the rotations of blocks of time, and then place each step among the rows."""
    pairs = working_pairs(x, y)
    if (count := len(np.unique(pairs.blocks))) < 3 * _LASTING:
        raise DataError(
            f"finding changes needs {3 * _LASTING} blocks of six hours (and of six rows) in which "
            f"both vanes work, and there are {count}. {pairs.note}"
        )
    least = max(pairs.rounding / 2, math.radians(0.1))
    rough = robust_means(pairs.blocks, pairs.differences, 0.2)[pairs.blocks]
    scale = 5 * max(_spread(centre(pairs.differences - rough)), least)
    # The first pass knows of no steps, so it learns the effect of direction within each two days.
    groups, slips = pairs.blocks // 8, None
    for _ in range(3):
        rows = without_direction(pairs, groups, scale, slips)
        rotations = robust_means(pairs.blocks, rows, scale)
        noise = max(_spread(centre(rotations[4:] - rotations[:-4])) / math.sqrt(2), _SMALLEST / 4)
        cuts = _pruned(rotations, _partition(rotations, 3 * noise), 5 * noise)
        groups = np.searchsorted(cuts, pairs.blocks, "right")
        levels, errors, freedom = _steps(rotations, cuts, 5 * noise)
        slips = levels[groups] if cuts else None

    reach, steps = special.stdtrit(freedom, (1 + level) / 2) * errors, []
    middles = [0, *((a + b) // 2 for a, b in pairwise(cuts)), count]
    starts = np.searchsorted(pairs.blocks, np.arange(count + 1))
    for i, (low, high) in enumerate(pairwise(starts[middles]) if cuts else ()):
        before, after = levels[i : i + 2]
        time, *ends = _located(pairs.times[low:high], rows[low:high], before, after, level)
        size, margin = float(centre(after - before)), float(reach[i])
        steps.append(Change(time, size, (size - margin, size + margin), *ends))
    note = (
        f"{pairs.note} The rest run from {minute(pairs.times[0])} to {minute(pairs.times[-1])}. "
        "What varies with direction was taken out first."
    )
    if (rounding := math.degrees(pairs.rounding)) > 10.5:
        note += f" Directions are rounded to {rounding:g}°, so a smaller step may well be missed."
    return Changes(steps, levels, level, note, pairs.times[starts[:-1]], rotations)
