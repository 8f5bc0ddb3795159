"""A sample as the mixture search sees it: its bound on kappa, and a short stand-in for it."""

from typing import NamedTuple

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, padded_length, round_up
from circjax._shared.tolerances import COARSE
from circjax.analysis.data._nodes import Peaks, cut_into_cells, two_points_a_cell
from circjax.analysis.data._sample import Sample
from circjax.estimators.internal import (
    Bins,
    make_bins,
    node_count,
)

# A search sees at most twice so many cells, of two points each. A spare component, which could only
# fit a chance cluster of a dozen rows, may then miss the best such cluster.
_CELLS = 64


def _padded_bins(angles: Floats, weights: Floats, width: float, nodes: int) -> Bins:
    # A CPU takes eight float32 numbers at a time, so 40 bins cost less than 36.
    length = round_up(padded_length(len(angles)), 8)
    return make_bins(pad(angles, length, "edge"), pad(weights, length), width, nodes)


def full_bins(sample: Sample, bound: float, peaks: Peaks | None = None) -> Bins:
    """The sample itself, or if it is long its `nodes` for a density with these peaks."""
    width = sample.resolution
    return _padded_bins(*sample.nodes(peaks), width, node_count(width, bound))


def is_short(sample: Sample, bound: float) -> bool:
    """Whether the sample needs no stand-in."""
    return len(sample.angles) <= (72 if node_count(sample.resolution, bound) > 1 else 4 * _CELLS)


def search_type(rows: float, bound: float) -> type:
    """A search only has to find the right local maximum, which float32 does in half the time.

    It cannot rank maxima within 1e-6 a row in log-likelihood, nor place a very narrow peak.
    """
    return np.float32 if rows <= 300_000 and bound <= 1e7 else np.float64


class StandIn(NamedTuple):
    """Padded angles with the likelihood of a sample's, or nearly."""

    angles: Floats
    weights: Floats
    width: float
    nodes: int  # across a bin
    bounds: Floats  # on kappa: one for all, or one for a component at each angle

    @property
    def search_nodes(self) -> int:
        return max(2 * self.nodes // 3, 1)

    @property
    def search_type(self) -> type:
        # EM takes 1 from a cosine, which costs it half of the digits that Newton's method keeps.
        return search_type(self.weights.sum(), self.bounds.max() * 100)

    @property
    def shape(self) -> tuple[int, int, int, type]:
        """What stand-ins must share to be fitted by one program."""
        return len(self.angles), len(self.bounds), self.nodes, self.search_type

    @property
    def bins(self) -> Bins:
        return _padded_bins(self.angles, self.weights, self.width, self.nodes)

    def of_part(self, sample: Sample, counts: Floats) -> "StandIn":
        """The same angles, weighted for some of the sample's rows. Both must rise alike."""
        # Each node stands for a stretch of the sample's cumulative weight.
        ends = np.r_[0, self.weights.cumsum()], np.r_[0, sample.weights.cumsum()]
        return self._replace(weights=np.diff(np.interp(*ends, np.r_[0, counts.cumsum()])))


def as_stand_in(angles: Floats, weights: Floats, width: float, bound: float) -> StandIn:
    """A `StandIn` of exactly these angles, with none merged."""
    length = padded_length(len(angles))
    padded = pad(angles, length, "edge"), pad(weights, length)
    return StandIn(*padded, width, node_count(width, bound), np.array([bound]))


def stand_in(sample: Sample, bound: float, peaks: Peaks | None = None) -> StandIn:
    """At most 256 angles with nearly the sample's likelihood."""
    angles, weights, width = sample.angles, sample.weights, sample.resolution
    if is_short(sample, bound):
        return as_stand_in(angles, weights, width, bound)
    if width >= COARSE:
        origin = angles[np.argmax(weights)]
        steps, cell = np.unique(np.floor((angles - origin) / width + 0.5), return_inverse=True)
        return as_stand_in(
            origin + steps * width, np.bincount(cell, weights).astype(float), width, bound
        )
    cells = cut_into_cells(angles, weights.cumsum(), _CELLS, peaks)
    angles, weights, variances = two_points_a_cell(angles, weights, cells)
    # A component narrower than a cell would fit the cell's two points, not its rows.
    bounds = 1 / np.maximum(pad(variances + width**2 / 4, 4 * _CELLS, "edge"), 1 / bound)
    return StandIn(pad(angles, 4 * _CELLS, "edge"), pad(weights, 4 * _CELLS), 0.0, 1, bounds)
