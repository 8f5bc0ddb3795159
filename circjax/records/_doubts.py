"""Warnings for angles that seem to be of another unit or kind. Any real angle is valid."""

import math

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import warn_caller

_MESSAGE = "these angles look like degrees, but are taken as radians: use np.radians"
_HOURS = '. For hours of the day, use circjax.Record.from_angles(values, units="hours")'


def doubt_sample(angles: NDArray[np.float64]) -> None:
    """For observations, which seldom run to several turns and then stop short of 360."""
    if 15 < (top := np.fmax.reduce(angles, None, initial=0)) <= 360:
        known = angles[~np.isnan(angles)]
        if known.size > (2 if top > 20 * math.pi else 19) and known.min() >= (
            -180 if top > 20 * math.pi else 0
        ):
            warn_caller(_MESSAGE + _HOURS * bool(top <= 24))


def looks_axial(angles: NDArray[np.float64], half_turn: float = math.pi) -> bool:
    """Whether many angles come up to both ends of half a turn, and none passes either."""
    low, high = (
        np.fmin.reduce(angles, initial=np.inf) / half_turn,
        np.fmax.reduce(angles, initial=0) / half_turn,
    )
    if not (0 <= low < 0.12 and 0.88 < high <= 1 + 1e-9) or len(angles) < 20:
        return False
    # Directions that merely lie in one half thin out towards its ends.
    return bool(np.mean(np.abs(angles / half_turn - 0.5) > 0.4) >= 0.08)


def doubt_points(angles: NDArray[np.float64]) -> None:
    """For points to evaluate at. Many turns may be meant, so they must be round or span 360."""
    top = np.fmax.reduce(angles, None, initial=0)
    if 30 <= top <= 360:
        known = angles[~np.isnan(angles)]
        if known.min() >= -180:
            round_numbers = np.all(np.abs(20 * known - np.rint(20 * known)) < 1e-3)
            if round_numbers or (top > 350 and 0 <= known.min() < 10):
                warn_caller(_MESSAGE)
