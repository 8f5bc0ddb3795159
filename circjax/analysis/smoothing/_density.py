"""A density that assumes no family: the rows, smoothed with a von Mises kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.errors import DataError
from circjax._shared.results import Result, Sections, Values, in_degrees, lines
from circjax.analysis.data import Data, Resolution, Sample, as_sample
from circjax.analysis.smoothing._bandwidth import chosen_bandwidth
from circjax.records import Record, as_radians

# A long sample's nodes serve any kernel that is wider than the gaps between them.
_WIDER_THAN_NODES, _BLOCK = 0.01, 2**20


def kernels(first: Floats, second: Floats, kappa: float) -> Floats:
    """exp(κ(cos δ − 1)) for the angle δ between each of the first and each of the second."""
    return np.exp(-2 * kappa * np.sin((first[:, None] - second) / 2) ** 2)


@dataclass(frozen=True, eq=False, repr=False)
class KernelDensity(Result):
    """The mean of von Mises densities, one on each row, with κ = 1/`bandwidth`².

    Attributes:
        bandwidth: in radians; it is about the kernel's standard deviation.
        notes: what the choice of bandwidth allowed for.
    """

    bandwidth: float
    notes: tuple[str, ...]
    _sample: Sample

    @property
    def data(self) -> Record:
        """The record that was smoothed."""
        return self._sample.record

    @property
    def kappa(self) -> float:
        """The kernel's concentration, which R calls `bw`. For axes, that of the doubled angles."""
        return (self.bandwidth * self._sample.terms.fold) ** -2

    def pdf(self, theta: ArrayLike) -> Floats:
        """The density, Σ exp(κ cos(θ − θᵢ)) / (2π n I₀(κ)).

        Args:
            theta: radians of any shape, or times such as "06:30".

        Returns:
            Densities per radian, of the same shape. For axes they integrate to 1 over [0, π).
        """
        sample, fold, points = self._sample, self._sample.terms.fold, as_radians(theta)
        wide = self.bandwidth >= _WIDER_THAN_NODES
        angles, weights = sample.nodes() if wide else (sample.angles, sample.weights)
        blocks = np.array_split(fold * points.ravel(), points.size * len(angles) // _BLOCK + 1)
        sums = [kernels(block, angles, self.kappa) @ weights for block in blocks]
        density = np.concatenate(sums) * fold / (TWO_PI * i0e(self.kappa) * sample.n)
        return density.reshape(points.shape)[()]

    @property
    def _grid(self) -> Floats:
        """Angles that resolve the density, over a turn or for axes half a turn."""
        fold, even = self._sample.terms.fold, np.linspace(0, TWO_PI, 720, endpoint=False)
        if self.bandwidth * fold > 0.02:
            return even / fold
        step = self.bandwidth * fold / 2
        near = np.unique(np.round(self._sample.nodes()[0] / step))[:, None] + np.arange(-12, 13)
        return np.union1d(even, np.unique(near) * step % TWO_PI) / fold

    def _values(self) -> Values:
        degrees = np.arange(360 // self._sample.terms.fold)
        return (
            {"data": self.data}
            | in_degrees({"bandwidth": self.bandwidth}, ["bandwidth"])
            | {"kappa": self.kappa, "angles_deg": degrees, "density": self.pdf(np.radians(degrees))}
            | {"notes": self.notes}
        )

    def _sections(self) -> Sections:
        terms, grid = self._sample.terms, self._grid
        line = (
            f"Kernel density with a bandwidth of {terms.arc(self.bandwidth, '.3g')} "
            f"(κ = {self.kappa:.4g}), highest at {terms.angle(grid[np.argmax(self.pdf(grid))])}."
        )
        return {"density": lines(line, self.data.full(), *self.notes)}


def curve_of(density: KernelDensity) -> tuple[Sample, Floats, Floats]:
    """Its sample, and angles and densities to draw, with axes doubled."""
    fold = density._sample.fold
    theta = np.append(density._grid * fold, TWO_PI)
    return density._sample, theta, density.pdf(theta / fold) / fold


def kernel_density(
    data: Data,
    bandwidth: float | None = None,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    independent: bool = False,
) -> KernelDensity:
    """Estimate the density with a von Mises kernel.

    The default bandwidth minimises an estimate of the integrated squared error that allows for
    serial dependence. It is at least 0.6 of the step that the angles were rounded to.

    Args:
        data: a record, or (n,) angles in radians.
        bandwidth: in radians. The kernel's concentration is 1/bandwidth².
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weights: (n,) numbers; they count as repeated rows.
        independent: ignore subjects and serial dependence.

    Returns:
        A `KernelDensity`.

    >>> round(float(kernel_density([0.1, 0.4, 6.0], bandwidth=0.5).pdf(0.0)), 3)
    0.657
    """
    sample = as_sample(data, weights, resolution, independent)
    if bandwidth is not None:
        if not isinstance(bandwidth, Real | np.floating) or not 1e-12 <= bandwidth <= math.pi:
            raise DataError(
                f"the bandwidth must be over 0 and at most π radians, not {bandwidth!r}"
            )
        return KernelDensity(float(bandwidth), (), sample)
    if not (chosen := chosen_bandwidth(sample)):
        raise DataError("the angles are all alike, so no bandwidth can be chosen: give one")
    return KernelDensity(chosen / sample.terms.fold, sample.notes, sample)
