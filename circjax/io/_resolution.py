"""The step that a set of angles was rounded to."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Each usual step in degrees, with the chance that a value from a finer, commoner grid lands on it:
# one 10° value in three is a multiple of 30°, and one whole degree in ten a multiple of 10°.
# For 1°, 0.1° and finer the rival is exact data, and the chance is the tolerance's share.
_STEPS = (
    (45.0, 1 / 9),
    (30.0, 1 / 3),
    (22.5, 1 / 9),
    (20.0, 1 / 2),
    (15.0, 1 / 3),
    (11.25, 1 / 7),
    (10.0, 1 / 10),
    (5.0, 1 / 5),
    (2.0, 1 / 2),
    (1.0, 0.007),
    (0.5, 1 / 5),
    (0.1, 0.07),
    (0.01, 0.07),
    (0.001, 0.07),
)
_SHARE_OFF_GRID = 0.01
_LOG_ODDS = math.log(0.9e6)
_FEWEST_VALUES = 3
_SMALLEST_BLOCK = 4096


def detect_resolution(angles: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The coarsest usual step that 99% of the angles lie on, beyond what chance would explain.

    Angles and the result are in radians, and 0 stands for exact data. Weights count repeated
    rows. Fewer than three distinct values show no step.

    >>> round(math.degrees(detect_resolution(np.radians(np.arange(0, 360, 10)))), 6)
    10.0
    """
    theta = np.asarray(angles, dtype=np.float64).ravel()
    counts = np.broadcast_to(1.0, theta.shape) if weights is None else np.ravel(weights) * 1.0
    keep = np.isfinite(theta) if weights is None else np.isfinite(theta) & (counts > 0)
    if not keep.all():
        theta, counts = theta[keep], counts[keep]
    allowed = _SHARE_OFF_GRID * counts.sum() * (1 + 1e-9)
    for step, chance in _STEPS:
        tally = _tally(theta, counts, step, allowed)
        if tally is not None and _beats_chance(_evidence(tally[0]), tally[1], chance):
            return math.radians(step)
    return 0.0


def on_grid(degrees: NDArray[np.float64], step: float) -> NDArray[np.bool_]:
    """Which values are multiples of `step`, allowing for float32 and for printed radians."""
    tolerance = 0.0035 * step if step >= 1 else min(0.0035, 0.035 * step)
    gap = np.abs(degrees - step * np.rint(degrees / step))
    on = gap <= tolerance
    if step in (22.5, 11.25):
        # Compass points are often written short: 23 for 22.5, and 11 or 11.3 for 11.25.
        on |= (gap <= 0.504) & on_grid(degrees, 1.0)
        on |= (gap <= 0.054) & on_grid(degrees, 0.1)
    return on


def _tally(
    theta: NDArray[np.float64], counts: NDArray[np.float64], step: float, allowed: float
) -> tuple[NDArray[np.float64], float] | None:
    """The rows at each point of the grid and the rows off it; None once too many are off."""
    size = round(360 / step)
    cells, off = np.zeros(size), 0.0
    # A wrong step uses up its allowance in the first block.
    block = max(len(theta) // 64, _SMALLEST_BLOCK)
    for start in range(0, len(theta), block):
        degrees, weights = theta[start:][:block] * (180 / np.pi), counts[start:][:block]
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


def _evidence(cells: NDArray[np.float64]) -> float:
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
