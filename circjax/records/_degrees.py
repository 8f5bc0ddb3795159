"""Warnings for degrees given in place of radians. Any real angle is valid, so none is an error."""

import math

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import warn_caller

_MESSAGE = "these angles look like degrees, but are taken as radians: use np.radians"


def doubt_sample(angles: NDArray[np.float64]) -> None:
    """For observations, which seldom run to ten turns and then stop short of 360."""
    if 20 * math.pi < np.fmax.reduce(angles, None, initial=0) <= 360:
        known = angles[~np.isnan(angles)]
        if known.size > 2 and known.min() >= -180:
            warn_caller(_MESSAGE)


def doubt_points(angles: NDArray[np.float64]) -> None:
    """For points to evaluate at. Many turns may be meant, so they must be round or span 360."""
    top = np.fmax.reduce(angles, None, initial=0)
    if 30 <= top <= 360:
        known = angles[~np.isnan(angles)]
        if known.min() >= -180:
            round_numbers = np.all(np.abs(20 * known - np.rint(20 * known)) < 1e-3)
            if round_numbers or (top > 350 and 0 <= known.min() < 10):
                warn_caller(_MESSAGE)
