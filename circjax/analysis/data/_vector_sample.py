"""Vectors or axes in memory, and the one way in for an analysis that works on every space."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, pad, padded_length
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.analysis.data._dependence import Dependence
from circjax.analysis.data._sample import Resolution, Sample, as_sample
from circjax.analysis.data._vectors import (
    VectorAccount,
    Vectors,
    on_circle_or_sphere,
    require_plain,
)
from circjax.estimators.internal import sphere_climber
from circjax.spaces import Space


@dataclass(frozen=True, eq=False)
class VectorSample:
    """Unit rows in their order, with their weights. They are exact, and taken as independent."""

    points: Floats
    weights: Floats
    account: VectorAccount
    resolution, dependent, fold = 0.0, False, 1

    @classmethod
    def of(cls, data: Vectors) -> VectorSample:
        if data.distributed:
            raise DataError("distributed=True is for the plain von Mises-Fisher mixture")
        points, weights = data.in_memory()
        size = {"rows": len(points), "dim": points.shape[1], "total_weight": float(weights.sum())}
        return cls(points, weights, replace(data.account, **size))

    @property
    def space(self) -> Space:
        return self.account.space

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def n(self) -> float:
        total = float(self.weights.sum())
        return int(total) if total.is_integer() else total

    @property
    def capacity(self) -> float:
        return max(self.n, int(np.count_nonzero(self.weights)))

    @property
    def dependence(self) -> Dependence:
        return Dependence(1.0, self.n, "Rows were treated as independent.")

    @cached_property
    def padded(self) -> tuple[Floats, Floats]:
        length = padded_length(len(self.points))
        return pad(self.points, length, "edge"), pad(self.weights, length)

    @property
    def merged(self) -> VectorSample:
        return self

    def condensed(self, most: int = 1024) -> VectorSample:
        """Itself if it is short, and else so many of its rows, drawn by their weights."""
        if len(self.points) <= most:
            return self
        order = np.random.default_rng(0).permutation(len(self.points))
        places = np.searchsorted(
            self.weights[order].cumsum(), (np.arange(most) + 0.5) * self.n / most
        )
        rows, counts = np.unique(order[places], return_counts=True)
        return replace(self, points=self.points[rows], weights=counts * self.n / most)

    @cached_property
    @in_float64
    def guard(self) -> float:
        """The guard against collapse, as a von Mises-Fisher kappa."""
        return float(
            program(sphere_climber.guard_of_points, 0)(self.space, *self.condensed(4096).padded)
        )

    def bound(self, max_concentration: float | None) -> float:
        return max_concentration or self.guard

    def require_spread(self) -> None:
        rows = self.points[self.weights > 0]
        if self.space.gap(rows, rows[0]).max() < 1e-15:
            raise DataError(
                f"all {self.space.noun} point the same way, so the concentration is infinite"
            )


Observations: TypeAlias = Sample | VectorSample
"""What a `Model` is fitted to: `points` and `weights` on a `space`."""


def observed(
    data: Any, weights: ArrayLike | None, resolution: Resolution, independent: bool, **reading: Any
) -> Sample | Vectors:
    """Checked angles, or vectors that have not been read yet."""
    data, weights = on_circle_or_sphere(data, weights, **reading)
    if not isinstance(data, Vectors):
        return as_sample(data, weights, resolution, independent)
    require_plain(resolution=resolution not in ("auto", None, 0))
    return data


def in_memory(data: Sample | Vectors) -> Observations:
    """The observations of what `observed` gives."""
    return VectorSample.of(data) if isinstance(data, Vectors) else data
