"""Warnings for angles that seem to be of another unit or kind. Any real angle is valid."""

import math

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI
from circjax._shared.errors import warn_caller
from circjax.records._terms import UNITS

_MESSAGE = "these angles look like degrees, but are taken as radians: use np.radians"
_HOURS = '. For hours of the day, use circjax.Record.from_angles(values, units="hours")'
_TURNS = (
    "these angles fill the range from 0 to 1, but are taken as radians. For fractions of a day or "
    'of a turn, use circjax.Record.from_angles(values, units="turns")'
)
_CODES = (990, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)


def _is_code(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which values are the usual codes for a missing one, of either sign."""
    found = np.abs(values) > 900
    found[found] = np.isin(np.abs(values[found]).round(2), _CODES)
    return found


def _possible_degrees(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """The values from −180 to 360, or none if the rest are too varied to be codes and slips."""
    outside = (angles < -180) | (angles > 360)
    inside = angles[~outside & ~np.isnan(angles)]
    few = len(np.unique(angles[outside])) <= max(3, inside.size / 10)
    return inside if few else inside[:0]


def doubt_sample(angles: NDArray[np.float64], unit: str | None = None) -> None:
    """For observations in radians, with the unit that they were said to be in, if any.

    They seldom run to several turns and then stop short of 360, or end sharply at 0 and at 1.
    """
    scale = UNITS["radians"] / UNITS[unit or "radians"]
    top, bottom = (f.reduce(angles, None, initial=0) for f in (np.fmax, np.fmin))
    if scale * max(top, -bottom) > 900 and (codes := _is_code(scale * angles.ravel())).any():
        warn_caller(
            f"{scale * angles.ravel()[codes][0]:g} looks like a code for a missing value, but is "
            "taken as an angle: replace it with NaN"
        )
        angles = angles.ravel()[~codes]
    if unit is not None:
        return
    known = _possible_degrees(angles) if top > 15 else np.zeros(0)
    top = known.max(initial=0)
    if known.size > 2 if top > 20 * math.pi else top > 15 and known.size > 19 and known.min() >= 0:
        warn_caller(_MESSAGE + (_HOURS if top <= 24 else ""))
    elif looks_axial(angles.ravel(), 1.0):
        warn_caller(_TURNS)


def looks_axial(angles: NDArray[np.float64], half_turn: float = math.pi) -> bool:
    """Whether many angles come up to both ends of half a turn, and none passes either."""
    low = np.fmin.reduce(angles, initial=np.inf) / half_turn
    high = np.fmax.reduce(angles, initial=0) / half_turn
    if not (0 <= low < 0.12 and 0.88 < high <= 1 + 1e-9) or len(angles) < 20:
        return False
    # Directions that merely lie in one half thin out towards its ends.
    return bool(np.mean(np.abs(angles / half_turn - 0.5) > 0.4) >= 0.08)


def doubt_points(angles: NDArray[np.float64]) -> None:
    """For points to evaluate at. Many turns may be meant, so they must be round or span 360."""
    if np.fmax.reduce(angles, None, initial=0) < 30:
        return
    known = _possible_degrees(np.ravel(angles))
    if (top := known.max(initial=0)) >= 30:
        round_numbers = np.all(np.abs(20 * known - np.rint(20 * known)) < 1e-3)
        if round_numbers or (top > 350 and 0 <= known.min() < 10):
            warn_caller(_MESSAGE)


def holds_angles(table: NDArray[np.float64]) -> bool:
    """Whether a matrix keeps to the range of a turn, as coordinates have no reason to."""
    table = np.where(_is_code(table), np.nan, table)
    values = table[~np.isnan(table)]
    if values.size < 40:
        return False
    low, top = values.min(), values.max()
    if low < 0:
        # Signed angles are cut off at both ends of half a turn, where coordinates thin out.
        half = math.pi if max(top, -low) <= math.pi + 1e-6 else 180
        ends = min(np.sum(values > 0.9 * half), np.sum(values < -0.9 * half))
        return bool(max(top, -low) <= half + 1e-6 and ends >= max(4, values.size / 100))
    if top <= TWO_PI + 1e-6:
        # Counts and ratings are whole numbers, and a network's activations crowd near 0.
        return bool(top > math.pi and values.mean() > 1 and np.any(values % 1))
    # In a narrow table, one column of degrees may stand beside other measurements.
    tops = np.fmax.reduce(table, axis=0) if table.shape[1] <= 8 else top
    return bool(np.any((tops > 350) & (tops <= 360)))
