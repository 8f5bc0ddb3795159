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


def detect_resolution(angles: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The coarsest usual step that 99% of the angles lie on, beyond what chance would explain.

    Angles and the result are in radians, and 0 stands for exact data. Weights count repeated
    rows. Fewer than three distinct values show no step.

    >>> round(math.degrees(detect_resolution(np.radians(np.arange(0, 360, 10)))), 6)
    10.0
    """
    degrees = np.degrees(np.asarray(angles, dtype=np.float64)).ravel()
    counts = np.ones(degrees.size) if weights is None else np.asarray(weights, float).ravel()
    keep = np.isfinite(degrees) & (counts > 0)
    if not keep.all():
        degrees, counts = degrees[keep], counts[keep]
    allowed = _SHARE_OFF_GRID * counts.sum() * (1 + 1e-9)
    head = slice(degrees.size // 25)
    for step, chance in _STEPS:
        # A wrong step usually uses up its allowance within the first few rows.
        if counts[head][~on_grid(degrees[head], step)].sum() > allowed:
            continue
        on = on_grid(degrees, step)
        off = counts[~on].sum()
        if off <= allowed and _beats_chance(_evidence(degrees[on], counts[on], step), off, chance):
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


def _evidence(degrees: NDArray[np.float64], counts: NDArray[np.float64], step: float) -> float:
    """How many separate times the data chose this grid.

    Repeats of a lone value say nothing about the step. They count only as far as a neighbouring
    grid point matches them, since a finer grid would then have filled the space between the two.
    """
    size = round(360 / step)
    cells = np.bincount(np.mod(np.rint(degrees / step), size).astype(np.intp), counts, size)
    filled = cells > 0
    if filled.sum() < _FEWEST_VALUES:
        return 0.0
    neighbour = np.maximum(np.roll(cells, 1), np.roll(cells, -1))
    return float(np.maximum(np.minimum(cells, neighbour), 1.0)[filled].sum())


def _beats_chance(on: float, off: float, chance: float) -> bool:
    """Whether `on` hits in `on + off` tries are a one-in-a-million event, by Chernoff's bound."""
    if on <= off:
        return False
    share = on / (on + off)
    surprise = on * math.log(share / chance)
    if share < 1:
        surprise += off * math.log((1 - share) / (1 - chance))
    return share > chance and surprise >= _LOG_ODDS
