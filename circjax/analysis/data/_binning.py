"""A sample as the mixture search sees it: its bound on kappa, and a short stand-in for it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from circjax._shared.angles import TWO_PI, Floats, mean_and_variance, wrap
from circjax._shared.compute import pad, padded_length, round_up
from circjax.analysis.data._sample import Sample
from circjax.estimators.internal import SHARPEST, Bins, guard_concentration, make_bins

COARSE = math.radians(4.9)
_CELLS = 64
Peaks = tuple[Floats, Floats]  # their locs and widths


def concentration_bound(sample: Sample, max_concentration: float | None) -> float:
    """12/w^2, the concentration of a flat bin of width w, unless a plain bound is given."""
    width = sample.resolution
    if max_concentration is not None:
        return min(max_concentration, SHARPEST / width**2 if width else 1e15)
    if width >= COARSE:
        return 12 / width**2
    angles, weights = sample.angles, sample.weights
    variance = mean_and_variance(angles, weights)[1]
    guard = float(guard_concentration(angles, weights, sample.capacity, width, variance))
    return min(guard, 12 / width**2 if width else 1e24)


def node_count(width: float, bound: float) -> int:
    """Gauss-Legendre nodes enough for a bin's probability at any kappa up to the bound."""
    sharpness = bound * width**2
    return 1 if sharpness < 1e-4 else 6 if sharpness <= 12.01 else 16 if sharpness <= 64 else 32


def _padded_bins(angles: Floats, weights: Floats, width: float, nodes: int) -> Bins:
    # A CPU takes eight float32 numbers at a time, so 40 bins cost less than 36.
    length = round_up(padded_length(len(angles)), 8)
    return make_bins(pad(angles, length, "edge"), pad(weights, length), width, nodes)


def full_bins(sample: Sample, bound: float) -> Bins:
    """The sample itself."""
    width = sample.resolution
    return _padded_bins(sample.angles, sample.weights, width, node_count(width, bound))


def _cells(
    angles: Floats, weights: Floats, peaks: Peaks | None, cuts: int = _CELLS
) -> NDArray[np.intp]:
    """Each angle's cell.

    Cuts are evenly spaced in angle and in mass, so tight clusters stay resolved. A light one does
    not, so any narrow peaks that are known get half of the cuts.
    """
    locs, widths = peaks or np.empty((2, 0))
    narrow = widths < TWO_PI / _CELLS
    count = cuts // 2 if narrow.any() else cuts
    mass = np.cumsum(weights) - weights / 2
    label = np.floor(angles / TWO_PI * count) + np.floor(mass / weights.sum() * count)
    if narrow.any():
        reach = 1.5 * np.tan(np.linspace(-np.pi, np.pi, _CELLS // narrow.sum() + 2)[1:-1] / 2)
        around = wrap(locs[narrow, None] + widths[narrow, None] * reach)
        label += np.searchsorted(np.sort(around, axis=None), angles)
    return np.unique(label, return_inverse=True)[1]


def _two_points_a_cell(
    angles: Floats, weights: Floats, cell: NDArray[np.intp]
) -> tuple[Floats, Floats, Floats]:
    """Gauss's two-point rule in each cell, which keeps the cell's first three moments.

    Returns the points, their weights and the variance of their cells.
    """
    total = np.bincount(cell, weights)
    mean = np.bincount(cell, weights * angles) / total
    second, third = (
        np.bincount(cell, weights * (angles - mean[cell]) ** k) / total for k in (2, 3)
    )
    lean = third / np.maximum(2 * second, 1e-300)
    reach = np.sqrt(second + lean**2)
    tilt = lean / np.maximum(reach, 1e-300)
    points = (mean + lean)[:, None] + reach[:, None] * [-1, 1]
    return (
        points.ravel(),
        (total[:, None] * (1 + tilt[:, None] * [1, -1]) / 2).ravel(),
        second.repeat(2),
    )


def condensed(sample: Sample) -> Sample:
    """The sample if it is short, and else 1,024 exact angles with nearly the same likelihood."""
    if len(sample.angles) <= 1024:
        return sample
    angles, weights = (values[sample.weights > 0] for values in (sample.angles, sample.weights))
    angles, weights, _ = _two_points_a_cell(angles, weights, _cells(angles, weights, None, 256))
    return replace(
        sample, angles=pad(angles, 1024, "edge"), weights=pad(weights, 1024), resolution=0.0
    )


def merger(sample: Sample) -> Any:
    """The sparse (angles, cells) matrix that sums a sample's counts into at most 512 cells."""
    cell = _cells(sample.angles, sample.weights, None, 256)
    return sparse.csr_array((np.ones(len(cell)), (np.arange(len(cell)), cell)))


def is_short(sample: Sample, bound: float) -> bool:
    """Whether the sample needs no stand-in."""
    return len(sample.angles) <= (72 if node_count(sample.resolution, bound) > 1 else 4 * _CELLS)


def search_type(bins: Bins, bound: float) -> type:
    """A search only has to find the right hill, and float32 does that in half the time.

    It cannot tell hills apart that differ by a millionth a row, nor place a very narrow peak.
    """
    return np.float32 if bins.rows <= 300_000 and bound <= 1e7 else np.float64


def search_bins(sample: Sample, bound: float, peaks: Peaks | None = None) -> tuple[Bins, Floats]:
    """At most 256 angles with nearly the sample's likelihood, and a bound on kappa at each."""
    angles, weights, width = sample.angles, sample.weights, sample.resolution
    variances = np.zeros(1)
    if is_short(sample, bound):
        bins = full_bins(sample, bound)
    elif width < COARSE:
        angles, weights, variances = _two_points_a_cell(
            angles, weights, _cells(angles, weights, peaks)
        )
        variances += width**2 / 4
        bins = make_bins(pad(angles, 4 * _CELLS, "edge"), pad(weights, 4 * _CELLS))
    else:
        origin = angles[np.argmax(weights)]
        steps = np.floor((angles - origin + width / 2) % TWO_PI / width)
        steps, cell = np.unique(steps, return_inverse=True)
        bins = _padded_bins(
            origin + steps * width,
            np.bincount(cell, weights).astype(float),
            width,
            node_count(width, bound),
        )
    # A component narrower than a cell would fit the cell's two points, not its rows.
    return bins, 1 / np.maximum(pad(variances, len(bins.angles), "edge"), 1 / bound)
