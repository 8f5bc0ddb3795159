"""What was not observed, with intervals: the steps ahead, or a record's gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats, centre, wrap
from circjax._shared.results import Result, Sections, Table, Values, in_degrees, minute, number
from circjax.analysis.sequences._chain import Chain
from circjax.analysis.sequences._paths import as_recorded, paths
from circjax.analysis.sequences._steps import Mask, Steps
from circjax.estimators.internal import markov
from circjax.records import MISSING, USED, Index, Record, Terms, joined_rows

# The paths that are drawn, and those of them that end near enough to the next row to bridge a gap.
_PATHS, _KEPT = 1024, 256
# The steps that are drawn at once, and those before a forecast that can still matter to it.
_BATCH, _RECALLED = 2400, 1000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """Directions that were not observed. Each array has an entry for each such step.

    Attributes:
        rows: the steps ahead, from 1; or for gaps, the rows of the filled record.
        times: their times, if the record has any.
        direction: the median direction in radians, if there is no calm.
        low: where its interval begins. That runs to `high` by rising angles, and may cross 0.
        high: where its interval ends.
        magnitude: the median speed or step length, if the model has them.
        magnitude_low: the lower end of its interval.
        magnitude_high: the upper end.
        level: the probability of each interval.
    """

    rows: Index
    times: NDArray[np.datetime64] | None
    direction: Floats
    low: Floats
    high: Floats
    magnitude: Floats | None
    magnitude_low: Floats | None
    magnitude_high: Floats | None
    level: float
    _terms: Terms

    def _values(self) -> Values:
        times = None if self.times is None else np.datetime_as_string(self.times, "s")
        return in_degrees(super()._values() | {"times": times}, ("direction", "low", "high"))

    def _sections(self) -> Sections:
        angle, interval = self._terms.angle, f"{100 * self.level:g}% interval"
        header, rows = ["row" if self.times is None else "time", self._terms.noun, interval], []
        for i in range(len(self.rows)):
            when = self.rows[i] if self.times is None else minute(self.times[i])
            rows.append(
                [when, angle(self.direction[i]), f"{angle(self.low[i])} to {angle(self.high[i])}"]
            )
            sizes = self.magnitude, self.magnitude_low, self.magnitude_high
            if shown := [number(size[i], ".3g") for size in sizes if size is not None]:
                rows[-1] += [shown[0], " to ".join(shown[1:])]
        header += [] if self.magnitude is None else ["magnitude", interval]
        return {"table": Table(header, rows) or "There is nothing to predict."}


def _quantiles(values: Floats, kept: Mask, level: float) -> Floats:
    """(3, steps): the median and the interval's ends, of each step's kept paths."""
    ordered = np.sort(np.where(kept, values, np.inf), 1)
    places = np.array([[0.5], [(1 - level) / 2], [(1 + level) / 2]]) * kept.sum(1)
    return ordered[np.arange(len(values)), places.astype(int)]


def _summary(angles: Floats, magnitudes: Floats, level: float) -> Floats:
    """(6, steps) medians and intervals."""
    moving = magnitudes > 0
    moving |= moving.sum(1, keepdims=True) < 20
    mean = np.arctan2((np.sin(angles) * moving).sum(1), (np.cos(angles) * moving).sum(1))
    directions = wrap(mean + _quantiles(centre(angles - mean[:, None]), moving, level))
    return np.r_[directions, _quantiles(magnitudes, moving | True, level)]


def _prediction(
    chain: Chain, steps: Steps, places: Index, rows: Index, summary: Floats, level: float
) -> Prediction:
    setup, times = chain.setup, None if steps.times is None else steps.times[places]
    direction, low, high = summary[:3] / setup.terms.fold
    size, least, most = summary[3:] * setup.unit if setup.magnitude else [None] * 3
    return Prediction(rows, times, direction, low, high, size, least, most, level, setup.terms)


def _route(chain: Chain, steps: Steps) -> markov.Route:
    setup = chain.setup
    return markov.Route(
        steps.starts, chain.probabilities(steps), setup.past(steps), setup.design(steps)
    )


def _along(route: markov.Route, places: Index, afresh: Mask) -> markov.Route:
    past = markov.Past(*(values[places] for values in route.past))
    return markov.Route(afresh, route.probabilities[places], past, route.design[places])


def forecast(chain: Chain, steps: Steps, ahead: int, level: float, seed: int) -> Prediction:
    """Of the last steps, which are empty."""
    steps = steps.last(ahead + _RECALLED)
    places = np.arange(len(steps.angles) - ahead, len(steps.angles))
    route = _along(_route(chain, steps), places, places == places[0])
    summary = _summary(*paths(chain, route, _PATHS, seed), level)
    return _prediction(chain, steps, places, np.arange(1, ahead + 1), summary, level)


def _bridged(
    chain: Chain, steps: Steps, route: markov.Route, first: Index, end: Index, seed: int
) -> tuple[Index, Floats, Floats]:
    """The steps of some gaps, from `first` to before `end`, and paths across them.

    Of the paths that set out from a gap's start, those are kept that arrive nearest to the row
    after it. What each still misses by is then spread over its length.
    """
    closed = ~np.r_[steps.starts, True][end] & bool(chain.setup.autoregressive)
    lengths = end - first + closed
    gap, last = np.arange(len(first)).repeat(lengths), np.cumsum(lengths) - 1
    depth = np.arange(len(gap)) - (last + 1 - lengths)[gap]
    places, arrival = first[gap] + depth, first + lengths - 1
    angles, sizes = paths(chain, _along(route, places, depth == 0), _PATHS, seed, int(first[0]))
    turn = np.where(closed[:, None], centre(steps.angles[arrival, None] - angles[last]), 0)
    rise = np.nan_to_num(steps.magnitudes[arrival, None] / chain.setup.unit - sizes[last])
    rise *= closed[:, None] & bool(chain.setup.magnitude)
    misses = sum(
        (m / (m.std(1, keepdims=True) + 1e-12)) ** 2 * w for m, w in ((turn, 4), (rise, 1))
    )
    nearest = np.argsort(misses, 1, kind="stable")[:, :_KEPT]
    share = np.where(route.past.recency[first][gap] > 0, (depth + 1) / lengths[gap], 1)[:, None]
    moved = angles + share * turn[gap], np.maximum(sizes + share * rise[gap], 0)
    angles, sizes = (np.take_along_axis(values, nearest[gap], 1) for values in moved)
    return places, angles, sizes


def gaps(chain: Chain, record: Record, steps: Steps, level: float, seed: int) -> Prediction:
    """For the steps that have no row, or a missing one. Calm and variable rows are not missing."""
    size, empty = len(steps.angles), np.isnan(steps.angles)
    wanted = np.ones(size, bool)
    wanted[steps.places[record.table.status != MISSING]] = False
    # Without autoregression, a step's own probabilities say all that is known of it.
    apart = steps.starts | ~np.roll(empty, 1) | (not chain.setup.autoregressive)
    first = np.flatnonzero(empty & apart)
    stops = np.r_[np.flatnonzero(~empty | apart), size]
    end, counted = stops[np.searchsorted(stops, first, "right")], np.r_[0, np.cumsum(wanted)]
    first, end = (ends[counted[end] > counted[first]] for ends in (first, end))

    route, summary = _route(chain, steps), np.zeros((6, size))
    batches = np.cumsum(end - first + 1) // _BATCH
    for own in (batches == batch for batch in np.unique(batches)):
        places, angles, sizes = _bridged(chain, steps, route, first[own], end[own], seed)
        summary[:, places] = _summary(angles, sizes, level)
    places = np.flatnonzero(wanted)
    return _prediction(chain, steps, places, _rows(steps)[1][places], summary[:, places], level)


def _rows(steps: Steps) -> tuple[Index, Index]:
    """The steps that have no row, and each step's row once those are put in."""
    absent = np.setdiff1d(np.arange(len(steps.angles)), steps.places)
    after = np.sort(steps.sources[absent])
    rows = steps.sources + np.searchsorted(after, steps.sources)
    return absent, rows + np.arange(len(rows)) - steps.places[steps.sources]


def filled(chain: Chain, record: Record, steps: Steps, seed: int) -> Record:
    """The record with a row for each absent step, after the row before it in time."""
    found = gaps(chain, record, steps, 0.9, seed)  # only its medians are used
    table, absent = record.table, _rows(steps)[0]
    if table.imputed is None:
        table = table._replace(imputed=np.zeros(record.rows, bool))
    added = table.take(steps.sources[absent])._replace(
        times=None if steps.times is None else steps.times[absent],
        speeds=None if table.speeds is None else np.full(len(absent), np.nan),
    )
    order = np.argsort(np.r_[np.arange(record.rows), steps.sources[absent]], kind="stable")
    table, rows = joined_rows([table, added]).take(order), found.rows
    table.angles[rows] = as_recorded(chain.setup, found.direction * chain.setup.terms.fold)
    table.status[rows], np.asarray(table.imputed)[rows] = USED, True
    if table.speeds is not None and found.magnitude is not None:
        # A row with a direction is no calm.
        least = max(chain.setup.floor, 0.01) * chain.setup.unit
        own = table.speeds[rows]
        table.speeds[rows] = np.where(np.isnan(own), np.maximum(found.magnitude, least), own)
    return replace(record, table=table)
