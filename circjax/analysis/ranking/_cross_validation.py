"""How well each model predicts rows that it has not seen, on any space."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from circjax._shared.angles import Floats
from circjax.analysis.fits import Estimate, Task
from circjax.estimators.internal import Parameters


class Contributions(NamedTuple):
    """The log-likelihoods of units that are about independent: blocks of time, or rows."""

    logliks: Floats
    rows: Floats  # in each unit
    copies: Floats  # how many units each stands for

    @classmethod
    def in_sample(cls, estimate: Estimate) -> "Contributions":
        """Those of the rows that were fitted."""
        points, weights = estimate.sample.abridged
        return cls(estimate.log_terms(points), np.ones(len(weights)), weights)

    @property
    def total(self) -> float:
        return float(self.copies @ self.logliks)

    @property
    def mean(self) -> float:
        """For one row."""
        return self.total / float(self.copies @ self.rows)

    def standard_error(self, other: "Contributions") -> float:
        """That of the difference between two models' totals."""
        spread = self.logliks - other.logliks - self.rows * (self.mean - other.mean)
        count = max(self.copies.sum(), len(spread), 2)
        return math.sqrt(self.copies @ spread**2 * count / (count - 1))


class Validated(NamedTuple):
    estimate: Estimate
    refits: list[Estimate]  # without each of the sample's folds
    held_out: Contributions | None  # None if there are no folds


def _validated(estimate: Estimate, parameters: list[Parameters]) -> Validated:
    refits = list(map(estimate.at, parameters))
    parts = [
        (fold.counts @ refit.log_terms(fold.points), fold.counts.sum(1), fold.copies)
        for fold, refit in zip(estimate.sample.folds, refits, strict=True)
    ]
    held = Contributions(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
    return Validated(estimate, refits, held)


def cross_validated(
    tasks: Sequence[Task],
    paths: Iterable[tuple[int, Estimate]],
    refits: Callable[[], list[list[list[Parameters]]]],
) -> list[list[Validated]]:
    """For each task, its sizes' held-out scores. The `refits` may be made elsewhere meanwhile."""
    estimates = [list[Estimate]() for _ in tasks]
    for index, found in paths:
        estimates[index].append(found)
    return [list(map(_validated, *own)) for own in zip(estimates, refits(), strict=True)]
