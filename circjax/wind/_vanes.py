"""The difference between two vanes, without the rows and patterns that would pass for a slip."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats, centre
from circjax._shared.errors import DataError
from circjax.analysis.lfrm import used_pairs
from circjax.records import Index, Record, held, pair_by_time
from circjax.stats.summaries import harmonics

_LIGHT = 3.0  # m/s: in less, a vane wanders


class Pairs(NamedTuple):
    """The rows in which both vanes were working, in time order."""

    times: NDArray[np.datetime64]
    x: Floats
    differences: Floats
    blocks: Index  # of six hours, or of six rows if that is longer; numbered without gaps
    rounding: float
    note: str


def _mean_vectors(groups: Index, angles: Floats, weights: Floats | float = 1.0) -> NDArray[Any]:
    cos, sin = (np.bincount(groups, weights * part(angles)) for part in (np.cos, np.sin))
    return (cos + 1j * sin) / np.maximum(np.bincount(groups), 1)


def _sluggish(blocks: Index, x: Floats, y: Floats) -> NDArray[np.bool_]:
    """The rows of blocks in which a vane moved far less than the other, or than it usually does."""
    moved = np.array([np.sqrt(abs(1 - abs(_mean_vectors(blocks, v)) ** 2)) for v in (x, y)])
    usual = np.quantile(moved, 0.75, axis=1)
    return (moved.min(0) < np.maximum(moved.max(0) / 3, usual.min() / 12))[blocks]


def _light(speeds: Floats, unit: str | None) -> NDArray[np.bool_]:
    """A site of light winds keeps the stronger half. Without a unit, the slowest sixth is light."""
    known = speeds[np.isfinite(speeds)]
    if not len(known):
        return np.zeros(len(speeds), bool)
    return speeds < (min(_LIGHT, np.median(known)) if unit else np.quantile(known, 1 / 6))


def working_pairs(x: Record, y: Record) -> Pairs:
    """Match two records by time, and leave out light winds and vanes that are stuck or iced."""
    if any(own.subjects is not None and len(set(own.subjects)) > 1 for own in (x, y)):
        raise DataError("finding changes needs one pair of vanes: fit each subject by itself")
    if (pairing := pair_by_time(x, y)) is None or x.table.times is None:
        raise DataError("finding changes needs the rows' times: name them with --time-column")
    i, j = used_pairs(x, y, pairing)
    # Steps are dated on the clock of x, which must run forwards: a repeated time counts once.
    times, once = np.unique(x.table.times[i], return_index=True)
    once, times = once[~np.isnat(times)], times[~np.isnat(times)]
    i, j = i[once], j[once]
    if len(times) < 2:
        raise DataError("finding changes needs two vanes of one period, and these share no times")
    hours = (times - times[0]) / np.timedelta64(1, "h")
    length = max(6.0, 6 * float(np.median(np.diff(hours))))
    blocks = np.unique(hours // length, return_inverse=True)[1]
    first, second = x.table.angles[i], y.table.angles[j]
    stuck = _sluggish(blocks, first, second)
    for spell in held(first, times) + held(second, times):
        stuck[spell] = True
    light = np.zeros(len(times), bool)
    for record, rows in ((x, i), (y, j)):
        if record.table.speeds is not None:
            light |= _light(record.table.speeds[rows], record.speed_unit)
    keep = ~(stuck | light)
    keep &= np.bincount(blocks, keep)[blocks] >= np.bincount(blocks).max() / 6
    note = (
        f"Of {len(times):,} pairs, {stuck.sum():,} were set aside as a vane was stuck or sluggish, "
        f"and {np.sum(~keep & ~stuck):,} for light winds or too few neighbours."
    )
    return Pairs(
        times[keep],
        first[keep],
        centre(second - first)[keep],
        np.unique(blocks[keep], return_inverse=True)[1],
        max(x.resolution, y.resolution),
        note,
    )


def robust_weights(residuals: Floats, scale: float) -> Floats:
    """Near 1 within `scale`, and soon near 0 beyond it."""
    return (1 + (residuals / scale) ** 2) ** -2


def robust_means(groups: Index, angles: Floats, scale: float) -> Floats:
    """Each group's mean direction, with little heed to rows further than `scale` from it."""
    means = np.angle(_mean_vectors(groups, angles))
    for widening in (8, 4, 2, 1, 1, 1):
        weights = robust_weights(centre(angles - means[groups]), widening * scale)
        means = np.angle(_mean_vectors(groups, angles, weights))
    return means


def without_direction(
    pairs: Pairs, groups: Index, scale: float, slips: Floats | None = None
) -> Floats:
    """The differences, less the part that varies with direction.

    That part is learnt only within groups, each with its own level, so that a slip stays out of it.
    If x is the vane that slipped, the true direction is x plus `slips`, so that is tried too.
    """
    bearings, trust = [pairs.x], np.ones(len(groups))
    if slips is not None:
        bearings.append(pairs.x + slips)
        # Rows within a day and a half of a step may be on its wrong side, and would teach it too.
        for cut in pairs.blocks[np.flatnonzero(np.diff(groups))]:
            trust[abs(pairs.blocks - cut - 0.5) < 6] = 0.01

    def closeness(rows: Floats) -> float:
        residuals = centre(rows - robust_means(groups, rows, scale)[groups])
        return float(robust_weights(residuals, scale).sum())

    return max((_without_pattern(pairs, v, groups, trust, scale) for v in bearings), key=closeness)


def _without_pattern(
    pairs: Pairs, bearings: Floats, groups: Index, trust: Floats, scale: float
) -> Floats:
    orders = np.arange(1, 9)
    design, pattern = harmonics(bearings, orders), np.zeros(len(groups))
    # The penalty keeps the pattern smooth over directions that the wind seldom comes from.
    penalty = np.diag(3e-5 * len(groups) * orders.repeat(2) ** 2)
    for widening in (4, 2, 1, 1):
        level = robust_means(groups, pairs.differences - pattern, widening * scale)[groups]
        residuals = centre(pairs.differences - pattern - level)
        weights = trust * robust_weights(residuals, widening * scale)
        means = np.array([np.bincount(groups, weights * column) for column in design.T])
        within = design - (means / np.bincount(groups, weights)).T[groups]
        weighted = within.T * weights
        fitted = design @ np.linalg.solve(
            weighted @ within + penalty, weighted @ (residuals + pattern)
        )
        pattern = fitted - fitted.mean()
    return centre(pairs.differences - pattern)
