"""Rows counted by sector and speed, and each sector's Weibull by WAsP's rule."""

import math
from typing import Any

import numpy as np
from scipy import optimize, sparse, special

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.compute import pad, round_up
from circjax.analysis.climate._winds import Winds

FINE = 0.05  # m/s: the bins that are kept, from which each export makes its own


def _overlaps(middles: Floats, width: float, columns: int) -> Any:
    """The sparse (rows, columns) shares of bins of this width in the cells [0, 1), [1, 2)..."""
    low = middles - width / 2 if width else middles + 1e-9
    cells = np.floor(low)[:, None] + np.arange(math.ceil(width) + 1)
    shares = np.ones(cells.shape)
    if width:
        shares = np.diff(np.clip((cells - low[:, None]) / width, 0, 1), axis=1, append=1)
    rows = np.arange(len(low)).repeat(cells.shape[1])
    places = rows, cells.ravel().astype(int) % columns
    return sparse.csc_array((shares.ravel(), places), (len(low), columns))


def memberships(winds: Winds, sectors: int) -> Any:
    """The sparse (rows, sectors) share of each row in each sector. A calm has none."""
    place = np.nan_to_num(winds.angles) * sectors / TWO_PI + 0.5
    shares = _overlaps(place, winds.resolution * sectors / TWO_PI, sectors)
    return sparse.csc_array(shares * winds.blowing[:, None])


def histogram(winds: Winds, members: Any) -> Floats:
    """The (sectors, bins) shares of the time in `FINE` bins of speed, which sum to 1.

    A rounded speed is spread over its bin. Calms have no direction, so each sector takes them in
    proportion to its share, which leaves the shares as they were.
    """
    speeds, index = np.unique(np.maximum(winds.centres, winds.step / 2), return_inverse=True)
    weights = sparse.csc_array((winds.weights, (np.arange(len(index)), index)))
    bins = _overlaps(speeds / FINE, winds.step / FINE, int((speeds[-1] + winds.step) / FINE) + 2)
    table = (members.T @ weights @ bins).toarray()
    table /= table.sum()
    calms = winds.calm_share * table.sum(1)
    table *= 1 - winds.calm_share
    table[:, 0] += calms
    return table


def coarser(table: Floats, width: float, centred: bool) -> tuple[Floats, Floats]:
    """The middle speeds and the shares of wider bins, which start at 0 or are centred on it."""
    group = round(width / FINE)
    shifted = np.pad(table, [(0, 0), (group // 2 * centred, 0)])
    shifted = pad(shifted.T, round_up(shifted.shape[1], group)).T
    shares = shifted.reshape(len(table), -1, group).sum(2)
    return (np.arange(shares.shape[1]) + 0.5 * (not centred)) * width, shares


def wasp_weibull(mean: float, cube: float, shares: Floats) -> tuple[float, float]:
    """The A and k that give this mean cube, and the histogram's share of speeds above the mean."""
    if not shares.sum() > 0:
        return math.nan, math.nan
    below = np.r_[0, np.cumsum(shares)] / shares.sum()
    above = 1 - np.interp(mean, np.arange(len(below)) * FINE, below)

    def scale(shape: float) -> float:
        return math.exp((math.log(cube) - special.gammaln(1 + 3 / shape)) / 3)

    def miss(shape: float) -> float:
        return math.exp(-((mean / scale(shape)) ** shape)) - above

    # A sector of a row or two may have no such Weibull: the nearest still has its energy.
    ends = 0.3, 30.0
    solvable = miss(ends[0]) * miss(ends[1]) < 0
    shape = optimize.brentq(miss, *ends) if solvable else min(ends, key=lambda k: abs(miss(k)))
    return scale(shape), shape
