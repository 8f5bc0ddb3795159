"""Many rising angles as a few weighted nodes, at which a smooth function has nearly their sum."""

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats, wrap

Peaks = tuple[Floats, Floats]  # their locs and widths
Cells = NDArray[np.intp]  # the index of each cell's first angle, and last the number of angles
_NARROW = TWO_PI / 64


def has_narrow(peaks: Peaks | None) -> bool:
    return peaks is not None and bool(np.any(peaks[1] < _NARROW))


def cut_into_cells(angles: Floats, totals: Floats, cuts: int, peaks: Peaks | None = None) -> Cells:
    """At most twice `cuts` cells, from the angles and the cumulative sums of their weights.

    Cuts are evenly spaced in angle and in mass, which resolves every peak that holds many rows.
    A narrow peak may hold few, so any that are known get half of the cuts.
    """
    edges = np.empty(0)
    if peaks is not None and has_narrow(peaks):
        locs, widths = (values[peaks[1] < _NARROW, None] for values in peaks)
        reach = 1.5 * np.tan(np.linspace(-np.pi, np.pi, cuts // len(locs) + 2)[1:-1] / 2)
        edges, cuts = wrap(locs + widths * reach).ravel(), cuts // 2
    levels = np.arange(1, cuts) / cuts
    by_angle = np.searchsorted(angles, np.r_[edges, levels * TWO_PI - 1e-12])
    by_mass = np.searchsorted(totals, levels * totals[-1] * (1 + 1e-12))
    return np.unique(np.r_[0, by_angle, by_mass, len(angles)])


def two_points_a_cell(
    angles: Floats, weights: Floats, cells: Cells
) -> tuple[Floats, Floats, Floats]:
    """Gauss's two-point rule in each cell, which keeps the cell's first three moments.

    Returns the points, their weights and the variance of their cells.
    """
    total = np.add.reduceat(weights, cells[:-1]) + 1e-300
    mean = np.add.reduceat(weights * angles, cells[:-1]) / total
    offsets = angles - mean.repeat(np.diff(cells))
    squares = weights * offsets * offsets
    second, third = (np.add.reduceat(v, cells[:-1]) / total for v in (squares, squares * offsets))
    lean = third / np.maximum(2 * second, 1e-300)
    reach = np.sqrt(second + lean**2)
    tilt = lean / np.maximum(reach, 1e-300)
    points = (mean + lean)[:, None] + reach[:, None] * [-1, 1]
    return (
        points.ravel(),
        (total[:, None] * (1 + tilt[:, None] * [1, -1]) / 2).ravel(),
        second.repeat(2),
    )
