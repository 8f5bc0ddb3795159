"""The peaks of a fitted density, and the mass around each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats, wrap


class Mode(NamedTuple):
    """A peak at `direction`. `share` is the mass clockwise from `start` to `end`, its troughs."""

    direction: float
    share: float
    start: float
    end: float
    density: float


def _refined(
    function: Callable[[Floats], Floats],
    low: NDArray[np.floating],
    width: Floats | float,
    rounds: int = 4,
) -> Floats:
    """Where in each arc a function is highest, sixteen times closer each round."""
    for _ in range(rounds):
        trial = low[:, None] + np.reshape(width, (-1, 1)) * np.linspace(0, 1, 33)
        best = trial[np.arange(len(low)), np.argmax(function(trial), axis=1)]
        low, width = best - width / 32, width / 16
    return best


def sharp_peaks(logpdf: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Up to seven of a density's highest peaks, however narrow, and about their widths."""
    step = TWO_PI / 256
    logs = logpdf(np.linspace(0, TWO_PI, 256, endpoint=False))
    tops = np.flatnonzero((logs > np.roll(logs, 1)) & (logs >= np.roll(logs, -1)))
    locs = _refined(logpdf, (tops[np.argsort(-logs[tops])[:7]] - 1) * step, 2 * step, 6)
    return wrap(locs), 0.4 * np.exp(-np.maximum(logpdf(locs), -50))


def find_modes(
    grid: Floats, logpdf: Callable[[Floats], Floats], cdf: Callable[[Floats], Floats]
) -> list[Mode]:
    """Modes by falling share, from a grid on [0, 2π) that resolves the density; none if flat."""
    logs = np.maximum(logpdf(grid), -1e300)
    rise = np.roll(logs, -1) - logs
    moving = np.flatnonzero(np.abs(rise) > 1e-13 * (1 + np.abs(logs)))
    if np.ptp(logs) < 1e-5 or not moving.size:
        return []
    sign = np.sign(rise[moving])
    turning = sign != np.roll(sign, 1)
    # Each turn lies between the last step one way and the first step the other.
    low = grid[np.roll(moving, 1)[turning]]
    width = wrap(grid[(moving[turning] + 1) % len(grid)] - low)
    upward = -sign[turning]
    best = _refined(lambda trial: upward[:, None] * logpdf(trial), low, width)
    order = np.roll(np.arange(len(best)), -int(np.argmin(upward)))
    troughs, peaks = wrap(best[order[::2]]), wrap(best[order[1::2]])
    ends = np.roll(troughs, -1)
    shares = cdf(np.where(ends > troughs, ends, ends + TWO_PI)) - cdf(troughs)
    rows = zip(peaks, shares, troughs, ends, np.exp(logpdf(peaks)), strict=True)
    return sorted((Mode(*map(float, row)) for row in rows), key=lambda mode: -mode.share)
