"""A sample as the mixture search sees it: its bound on kappa, and a short stand-in for it."""

import math

import numpy as np

from circjax._compute import pad, padded_length
from circjax.analysis._sample import Sample
from circjax.estimators._circle_likelihood import Bins, make_bins
from circjax.estimators._concentration import guard_rows
from circjax.estimators._single import SHARPEST
from circjax.stats._summaries import TWO_PI, Floats, mean_and_gap

_COARSE = math.radians(4.9)
_CELLS = 64


def _tightest_arc(sample: Sample) -> float:
    """The shortest arc that holds the square root of the number of rows, at two angles or more."""
    count = len(sample.angles)
    laps = np.r_[sample.angles, sample.angles + TWO_PI]
    total = np.cumsum(np.tile(sample.weights, 2)) * sample.capacity / sample.n
    before = np.r_[0, total[: count - 1]]
    needed = min(float(guard_rows(sample.capacity)), sample.capacity)
    ends = np.searchsorted(total, before + needed - 1e-9)
    # Angles that differ only by the noise of a conversion are one angle.
    ends = np.maximum(ends, np.searchsorted(laps, sample.angles + (0 if sample.resolution else 1e-12)))
    return float(np.min(laps[np.minimum(ends, 2 * count - 1)] - sample.angles))


def concentration_bound(sample: Sample, max_concentration: float | None) -> float:
    """12/w^2, the concentration of a flat bin of width w, unless a plain bound is given."""
    width = sample.resolution
    if max_concentration is not None:
        return min(max_concentration, SHARPEST / width**2 if width else 1e15)
    if width >= _COARSE:
        return 12 / width**2
    # The guard must not hold back the best single von Mises distribution.
    single = 1 / max(mean_and_gap(sample.angles, sample.weights)[1], 1e-300)
    guard = max(12 / (_tightest_arc(sample) + width) ** 2, single)
    return min(guard, 12 / width**2 if width else 1e24)


def node_count(width: float, bound: float) -> int:
    """Gauss-Legendre nodes enough for a bin's probability at any kappa up to the bound."""
    sharpness = bound * width**2
    return 1 if width == 0 else 6 if sharpness <= 12.01 else 16 if sharpness <= 64 else 32


def _padded_bins(angles: Floats, weights: Floats, width: float, nodes: int) -> Bins:
    length = padded_length(len(angles))
    return make_bins(pad(angles, length, "edge"), pad(weights, length), width, nodes)


def full_bins(sample: Sample, bound: float) -> Bins:
    """The sample itself."""
    width = sample.resolution
    return _padded_bins(sample.angles, sample.weights, width, node_count(width, bound))


def _two_points_a_cell(angles: Floats, weights: Floats, variance: float) -> tuple[Floats, Floats]:
    """Gauss's two-point rule in each cell, which keeps the cell's first three moments.

    Half of the cuts are evenly spaced in angle and half in mass, so tight clusters stay resolved.
    """
    mass = np.cumsum(weights) - weights / 2
    label = np.floor(angles / TWO_PI * _CELLS) + np.floor(mass / weights.sum() * _CELLS)
    cell = np.unique(label, return_inverse=True)[1]
    total = np.bincount(cell, weights)
    mean = np.bincount(cell, weights * angles) / total
    second, third = (np.bincount(cell, weights * (angles - mean[cell]) ** k) / total for k in (2, 3))
    second += variance
    lean = third / np.maximum(2 * second, 1e-300)
    reach = np.sqrt(second + lean**2)
    tilt = lean / np.maximum(reach, 1e-300)
    points = (mean + lean)[:, None] + reach[:, None] * [-1, 1]
    return points.ravel(), (total[:, None] * (1 + tilt[:, None] * [1, -1]) / 2).ravel()


def search_bins(sample: Sample, bound: float) -> Bins:
    """At most 256 angles whose likelihood has the same optima as the sample's, nearly."""
    angles, weights, width = sample.angles, sample.weights, sample.resolution
    if len(angles) <= (72 if width else 4 * _CELLS):
        return full_bins(sample, bound)
    if width < _COARSE:
        return _padded_bins(*_two_points_a_cell(angles, weights, width**2 / 12), 0.0, 1)
    origin = angles[np.argmax(weights)]
    steps, cell = np.unique(np.round((angles - origin + width / 2) % TWO_PI / width - 0.5), return_inverse=True)
    return _padded_bins(origin + steps * width, np.bincount(cell, weights), width, node_count(width, bound))
