"""What is independent in some rows, and so the source of every variance, fold and resample."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax.records import Index
from circjax.stats.dependence import Contrasts

if TYPE_CHECKING:
    from scipy import sparse

MOST_BLOCKS = 480


@dataclass(frozen=True, eq=False)
class Units(ABC):
    """Rows in the order of their units: subjects, or stretches of time.

    Values come as one for each point, and a row stands at the point that `positions` gives. The
    positions that `units_of` gives are the rows' own indices.
    """

    positions: Index
    weights: Floats | None = field(default=None, kw_only=True)  # in the same order

    def at(self, points: Index) -> Self:
        """The same units, for values at other points, of which each present one has a place."""
        return replace(self, positions=points[self.positions])

    @cached_property
    def counts(self) -> Floats:
        """Each row's weight."""
        return np.ones(len(self.positions)) if self.weights is None else self.weights

    def table(self, groups: Index, points: int = 0) -> sparse.csr_array:
        """The sparse (groups, points) counts, from each row's group."""
        from scipy import sparse

        shape = groups.max() + 1, points or self.positions.max() + 1
        return sparse.csr_array((self.counts, (groups, self.positions)), shape)

    @abstractmethod
    def sums(self, values: Floats) -> Floats:
        """(points, k) values summed in each subject or step of time, less what the mean gives."""

    @abstractmethod
    def contrasts(self, values: Floats) -> Contrasts:
        """Stand-ins for the joint error of the rows' sums of (points, k) values."""

    def variances(self, values: Floats) -> tuple[Floats, Floats]:
        """The variance of each column's sum by itself, and its degrees of freedom."""
        found = self.contrasts(values)
        return found.variances, np.full(values.shape[1], found.freedom)

    @abstractmethod
    def blocks(self, count: float) -> Index:
        """Each row's block, in rising order: its subject, or one of about `count` spans of time."""


@dataclass(frozen=True, eq=False)
class IndependentRows(Units):
    """Independent rows, each of which counts as often as its weight says."""

    freedom: float

    @classmethod
    def of(cls, weights: Floats, freedom: float | None = None) -> IndependentRows:
        """Unless the degrees of freedom are given, small weights do not lower them."""
        freedom = freedom or max(weights.sum(), len(weights), 2) - 1.0
        return cls(np.arange(len(weights)), freedom, weights=weights)

    def sums(self, values: Floats) -> Floats:
        centred = values - self.counts @ values / self.counts.sum()
        return centred * np.sqrt(self.counts * (1 + 1 / self.freedom))[:, None]

    def contrasts(self, values: Floats) -> Contrasts:
        return Contrasts(self.sums(values), self.freedom)

    def blocks(self, count: float) -> Index:
        return self.positions


@dataclass(frozen=True, eq=False)
class Subjects(Units):
    """Rows that are independent between subjects, and depend in any way within one."""

    labels: Index
    names: NDArray[Any]

    @classmethod
    def of(cls, subjects: NDArray[Any] | None, weights: Floats | None = None) -> Subjects | None:
        """From each row's subject, if there are several. Rows of weight 0 are left out."""
        if subjects is None:
            return None
        rows = np.arange(len(subjects)) if weights is None else np.flatnonzero(weights)
        names, labels = np.unique(subjects[rows], return_inverse=True)
        order = np.argsort(labels, kind="stable")
        kept = None if weights is None else weights[rows[order]]
        return cls(rows[order], labels[order], names, weights=kept) if len(names) > 1 else None

    @cached_property
    def shares(self) -> Floats:
        """Each subject's part of the rows."""
        return np.bincount(self.labels, self.counts) / self.counts.sum()

    @cached_property
    def freedom(self) -> float:
        """One less than the subjects, or fewer if a few of them gave most rows."""
        parts = self.shares**2
        return max(round(float(parts.sum() ** 2 / np.sum(parts**2 / (1 - self.shares))), 1), 1.0)

    @cached_property
    def _shown(self) -> Floats:
        """How much of its own effect a subject's residual shows, since it also pulls the mean."""
        return np.sqrt((1 - self.shares) ** 2 + np.sum(self.shares**2) - self.shares**2)

    def sums(self, values: Floats) -> Floats:
        sums = self.table(self.labels, len(values)) @ values
        return (sums - np.outer(self.shares, sums.sum(0))) / self._shown[:, None]

    def contrasts(self, values: Floats) -> Contrasts:
        # Centring left the sums one dimension fewer, and a reflection drops it.
        sums, lost = self.sums(values), self._shown / np.linalg.norm(self._shown)
        return Contrasts(sums[1:] - np.outer(lost[1:], sums[0]) / (1 + lost[0]), self.freedom)

    def blocks(self, count: float) -> Index:
        return self.labels // math.ceil(len(self.names) / MOST_BLOCKS)
