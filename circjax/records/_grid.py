"""The grid that a set of angles was rounded to: its step, and its offset from north."""

import math
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.errors import DataError

# Each usual step in degrees, with the chance that a value from a finer, commoner grid lands on it:
# one 10° value in three is a multiple of 30°, and one whole degree in ten a multiple of 10°.
# For 1°, 0.1° and finer the rival is exact data, and the chance is the tolerance's share.
_USUAL_STEPS = {
    45.0: 1 / 9,
    30.0: 1 / 3,
    22.5: 1 / 9,
    20.0: 1 / 2,
    15.0: 1 / 3,
    11.25: 1 / 7,
    10.0: 1 / 10,
    5.0: 1 / 5,
    2.0: 1 / 2,
    1.0: 0.007,
    0.5: 1 / 5,
    0.1: 0.07,
    0.01: 0.07,
    0.001: 0.07,
}
_SHARE_OFF_GRID = 0.01
_LOG_ODDS = math.log(0.9e6)
_FEWEST_VALUES = 3
_SMALLEST_BLOCK = 4096


def detect_resolution(angles: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The coarsest step that 99% of the angles lie on, beyond what chance would explain.

    Angles and the result are in radians, and 0 stands for exact data. Weights count repeated
    rows. The grid need not pass through north. Fewer than three distinct values show no step.

    >>> round(math.degrees(detect_resolution(np.radians(np.arange(3, 360, 40).repeat(5)))), 6)
    40.0
    """
    return coarsest_step(angles, weights, 0.0)


def coarsest_step(angles: ArrayLike, weights: ArrayLike | None, finest: float) -> float:
    """As `detect_resolution`, but 0 if the step is under `finest`, which saves trying those."""
    theta, counts = _finite(angles, weights)
    if len(theta) < _FEWEST_VALUES:
        return 0.0
    allowed, probe = _SHARE_OFF_GRID * counts.sum() * (1 + 1e-9), _probe(theta, counts)
    for step, chance in sorted((_suggested_steps(*probe) | _USUAL_STEPS).items(), reverse=True):
        if math.radians(step) < finest:
            break
        offset = _offset(*probe, step)
        tally = None if offset is None else _tally(theta, counts, step, offset, allowed)
        if tally is not None and _beats_chance(_evidence(tally[0]), tally[1], chance):
            return math.radians(step)
    return 0.0


def grid_offset(angles: ArrayLike, resolution: float, weights: ArrayLike | None = None) -> float:
    """The grid's first point at or after north, in radians; 0 if the angles lie on no such grid."""
    theta, counts = _finite(angles, weights)
    if not (resolution and theta.size):
        return 0.0
    return math.radians(_offset(*_probe(theta, counts), round(math.degrees(resolution), 9)) or 0)


def whole_steps(resolution: float) -> int:
    """The steps in a turn, from a simulation's `resolution=` option; 0 for exact angles."""
    if not resolution:
        return 0
    steps = TWO_PI / resolution
    if not (3.5 < steps < 3601 and abs(steps - round(steps)) < 1e-6):
        raise DataError("the resolution must divide the circle into 4 to 3,600 steps, or be 0")
    return round(steps)


def on_grid(degrees: Floats, step: float) -> NDArray[np.bool_]:
    """Which values are multiples of `step`, allowing for float32 and for printed radians."""
    tolerance = min(0.0035 * step, 0.16) if step >= 1 else min(0.0035, 0.035 * step)
    gap = np.abs(_residuals(degrees, step))
    on = gap <= tolerance
    if step in (22.5, 11.25):
        # Compass points are often written short: 23 for 22.5, and 11 or 11.3 for 11.25.
        on |= (gap <= 0.504) & on_grid(degrees, 1.0)
        on |= (gap <= 0.054) & on_grid(degrees, 0.1)
    return on


def _residuals(degrees: Floats, step: float) -> Floats:
    return degrees - step * np.rint(degrees / step)


def _finite(angles: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    theta = np.asarray(angles, dtype=np.float64).ravel()
    counts = np.broadcast_to(1.0, theta.shape) if weights is None else np.ravel(weights) * 1.0
    keep = np.isfinite(theta) if weights is None else np.isfinite(theta) & (counts > 0)
    return (theta, counts) if keep.all() else (theta[keep], counts[keep])


def _probe(theta: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The distinct degrees among a few thousand of the rows, and their shares of those rows."""
    if len(theta) > _SMALLEST_BLOCK:
        levels = (np.arange(_SMALLEST_BLOCK) + 0.5) / _SMALLEST_BLOCK * counts.sum()
        theta, counts = theta[np.searchsorted(np.cumsum(counts), levels)], np.ones(len(levels))
    degrees, index = np.unique((np.degrees(theta) % 360).round(9) % 360, return_inverse=True)
    return degrees, np.bincount(index, counts) / counts.sum()


def _suggested_steps(degrees: Floats, shares: Floats) -> dict[float, float]:
    """Unusual steps, such as 40°, that the gaps between the values suggest, with their chances."""
    rarest_first = np.argsort(shares, kind="stable")
    common = np.sort(degrees[rarest_first[np.cumsum(shares[rarest_first]) > _SHARE_OFF_GRID]])
    gaps = np.sort(np.concatenate([common[1:], common[:1] + 360]) - common)
    steps = {}
    for gap in {float(gaps[0]), float(gaps[(len(gaps) - 1) // 2])}:
        if 4 <= (points := round(360 / gap)) <= 1440:
            step = 360 / points
            finer = [usual for usual in _USUAL_STEPS if usual < step and step % usual == 0]
            steps[step] = max(0.2, max(finer, default=0) / step)
    return steps


def _offset(degrees: Floats, shares: Floats, step: float) -> float | None:
    """Where in [0, step) the grid starts, or None unless nine rows in ten lie on one."""
    if np.abs(residuals := _residuals(degrees, step)).max() < 1e-9:
        return 0.0
    # Most steps are far off, which float32 shows in a tenth of the time.
    phases = (residuals * (TWO_PI / step)).astype(np.float32)
    if math.hypot(shares @ np.cos(phases), shares @ np.sin(phases)) < 0.74:
        return None
    if abs(vector := shares @ np.exp(2j * np.pi * degrees / step)) < 0.75:
        return None
    centre = float(np.angle(vector)) * step / (2 * np.pi)
    residuals = _residuals(degrees - centre, step)
    order = np.argsort(residuals)
    low, median, high = residuals[order][
        np.searchsorted(np.cumsum(shares[order]), [0.02, 0.5, 0.98])
    ]
    # The roundest figure that the noise in the values allows: 3°, not 2.9999998°.
    offset, noise = centre + float(median), high - low + 1e-9
    for figure in chain([0.0], (round(offset, digits) for digits in range(10))):
        if abs(figure - offset) <= noise and shares @ on_grid(degrees - figure, step) >= 0.9:
            return round(figure % step, 9)
    return None


def _tally(
    theta: Floats, counts: Floats, step: float, offset: float, allowed: float
) -> tuple[Floats, float] | None:
    """The rows at each point of the grid and the rows off it; None once too many are off."""
    size = round(360 / step)
    cells, off = np.zeros(size), 0.0
    # A wrong step uses up its allowance in the first block.
    block = max(len(theta) // 64, _SMALLEST_BLOCK)
    for start in range(0, len(theta), block):
        degrees, weights = theta[start:][:block] * (180 / np.pi) - offset, counts[start:][:block]
        on = on_grid(degrees, step)
        if not on.all():
            off += float((weights * ~on).sum())
            if off > allowed:
                return None
            degrees, weights = degrees[on], weights[on]
        points = np.rint(degrees / step)
        if points.size and not 0 <= points.min() <= points.max() < size:
            points %= size
        np.add.at(cells, points.astype(np.intp), weights)
    return cells, off


def _evidence(cells: Floats) -> float:
    """How many separate times the data chose the grid that has these rows at its points.

    Repeats of a lone value say nothing about the step. They count only as far as a neighbouring
    grid point matches them, since a finer grid would then have filled the space between the two.
    """
    filled = np.flatnonzero(cells > 0)
    if len(filled) < _FEWEST_VALUES:
        return 0.0
    neighbour = np.maximum(cells[filled - 1], cells[(filled + 1) % len(cells)])
    return float(np.maximum(np.minimum(cells[filled], neighbour), 1.0).sum())


def _beats_chance(on: float, off: float, chance: float) -> bool:
    """Whether `on` hits in `on + off` tries are a one-in-a-million event, by Chernoff's bound."""
    if on <= off:
        return False
    share = on / (on + off)
    surprise = on * math.log(share / chance)
    if share < 1:
        surprise += off * math.log((1 - share) / (1 - chance))
    return share > chance and surprise >= _LOG_ODDS
