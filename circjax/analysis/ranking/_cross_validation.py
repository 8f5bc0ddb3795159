"""How well each fitted model predicts rows that it has not seen."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circjax._shared.angles import Floats
from circjax.analysis.data import FOLDS, Sample
from circjax.analysis.fits import CircularFit, Parameters


class Fold(NamedTuple):
    training: Sample
    angles: Floats  # those that are held out
    counts: Any  # (blocks, angles), sparse


def make_folds(sample: Sample) -> list[Fold]:
    """Each of the sample's folds is held out in turn."""
    folds, sample = [], sample.merged
    for first, counts in enumerate(sample.folds):
        held = sample.blocks[first::FOLDS]
        training = replace(sample, weights=sample.weights - counts).condensed()
        folds.append(Fold(training, sample.angles[counts > 0], held[:, counts > 0]))
    return folds


class HeldOut(NamedTuple):
    """Each block's log-likelihood under the fit to the other folds, and its rows."""

    logliks: Floats
    rows: Floats

    def standard_error(self, other: "HeldOut") -> float:
        """The standard error of the difference between two models' totals."""
        change, count = self.logliks - other.logliks, len(self.rows)
        spread = change - self.rows * change.sum() / self.rows.sum()
        return math.sqrt(spread @ spread * count / (count - 1))


def held_out(
    fit: CircularFit, folds: list[Fold], refits: list[Parameters] | None = None
) -> HeldOut:
    """Refit to each fold's training rows, unless that has been done, and score the rest."""
    refits = refits or [fit._refit(fold.training) for fold in folds]
    logliks = [
        f.counts @ fit._log_terms(own, points=f.angles)
        for f, own in zip(folds, refits, strict=True)
    ]
    return HeldOut(np.concatenate(logliks), np.concatenate([f.counts.sum(1) for f in folds]))
