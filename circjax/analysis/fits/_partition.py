"""Cells that cover the circle. Serial dependence is described by the errors of their shares."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from circjax._shared.angles import TWO_PI, Floats
from circjax.analysis.data import Sample
from circjax.analysis.fits._circle_estimate import CircleEstimate

_BY_MASS, _WIDEST = 32, math.radians(15)


class Partition(NamedTuple):
    """Rising edges that go once round the circle."""

    edges: Floats

    @property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def places(self, angles: Floats) -> NDArray[np.intp]:
        """Each angle's cell."""
        inner, turned = self.edges[1:-1] - self.edges[0], (angles - self.edges[0]) % TWO_PI
        return np.searchsorted(inner, turned, "right")

    def membership(self, angles: Floats) -> sparse.csr_array:
        """The sparse (angles, cells) matrix that sums counts of angles into counts of cells."""
        entries = np.ones(len(angles)), (np.arange(len(angles)), self.places(angles))
        return sparse.csr_array(entries, (len(angles), len(self.edges) - 1))

    def counts(self, sample: Sample) -> Floats:
        counts = np.bincount(self.places(sample.angles), sample.weights, len(self.edges) - 1)
        return counts.astype(float)

    def probabilities(self, fit: CircleEstimate) -> Floats:
        chances = np.maximum(np.diff(fit.cdf(self.edges)), 0)
        return chances / chances.sum()


def grid_cells(sample: Sample, width: float) -> Partition:
    """Equal cells of about this width, one of them centred on the sample's origin."""
    count = max(round(TWO_PI / width), 2)
    return Partition(sample.origin + (np.arange(count + 1) - 0.5) * TWO_PI / count)


def even_cells(fit: CircleEstimate, count: int) -> Partition:
    """Cells of equal probability under a fit."""
    levels = fit.cdf(fit.sample.origin) + (np.arange(count + 1) - 0.5) / count
    return Partition(np.interp(levels % 1, *fit.cdf_table) + TWO_PI * np.floor(levels))


def graded_cells(sample: Sample) -> Partition:
    """A few dozen cells that are narrow where rows are many, and widen gradually from there."""
    turned, step = sample.from_origin(), sample.resolution
    between = (turned.angles + np.r_[turned.angles[1:], TWO_PI]) / 2
    levels = (np.arange(_BY_MASS) + 0.5) / _BY_MASS * sample.n
    cuts = between[np.searchsorted(np.cumsum(turned.weights), levels)]
    for _ in range(60):
        # No edge may cut a bin of the rounding in two.
        cuts = np.unique((np.floor(cuts / step + 1e-6) + 0.5) * step if step else cuts)
        widths = np.diff(cuts, append=cuts[0] + TWO_PI)
        narrower = np.minimum(np.roll(widths, 1), np.roll(widths, -1))
        wide = widths > np.minimum(_WIDEST, 4 * narrower) * (1 + 1e-6)
        if not wide.any():
            break
        cuts = np.r_[cuts, (cuts + widths / 2)[wide] % TWO_PI]
    cuts = np.unique(cuts)
    return Partition(sample.origin + np.r_[cuts, cuts[0] + TWO_PI])


def tangent_basis(fit: CircleEstimate, cells: Partition) -> Floats:
    """An orthonormal basis of the changes that refitting can make to p/sqrt(p)."""
    changes, probabilities = [], np.maximum(np.diff(fit.cdf(cells.edges)), 0)
    for name, value in fit.parameters.items():
        values = np.atleast_1d(value)
        units = np.eye(len(values))
        step = fit.model.law.parameters[name].given(fit.parameters).step(values.real)
        units = units[~np.broadcast_to(fit.model.held.get(name, False), len(units))]
        for unit in np.r_[units, 1j * units] if np.iscomplexobj(values) else units:
            moved = fit.parameters | {name: (values + unit * step).reshape(np.shape(value))}
            if fit.model.fixed:
                moved = fit.model.parameters(fit.model.point(moved))
            change = np.diff(fit.at(moved).cdf(cells.edges)) - probabilities
            changes.append(
                np.where(probabilities > 1e-12, change, 0) / np.sqrt(probabilities + 1e-300)
            )
    if not changes:
        return np.zeros((len(probabilities), 0))
    # A step from the edge of the parameter space may leave it.
    columns = np.nan_to_num(np.array(changes).T)
    basis, sizes, _ = np.linalg.svd(
        columns / (np.linalg.norm(columns, axis=0) + 1e-12), full_matrices=False
    )
    return basis[:, : min(fit.model.parameter_count, np.sum(sizes > 1e-4))]
