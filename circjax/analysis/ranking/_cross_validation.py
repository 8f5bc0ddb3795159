"""How well each fitted model predicts rows that it has not seen."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circjax._shared.angles import Floats
from circjax.analysis.data import Sample, condensed
from circjax.analysis.fits import CircularFit

FOLDS = 6


class Fold(NamedTuple):
    training: Sample
    angles: Floats  # those that are held out
    counts: Any  # (blocks, angles), sparse


def make_folds(sample: Sample) -> list[Fold]:
    """Every sixth block is held out in turn, so that each fold sees all seasons."""
    folds = []
    for first in range(min(FOLDS, sample.blocks.shape[0])):
        held = sample.blocks[first::FOLDS]
        counts = held.sum(0)
        training = condensed(replace(sample, weights=sample.weights - counts))
        folds.append(Fold(training, sample.angles[counts > 0], held[:, counts > 0]))
    return folds


class HeldOut(NamedTuple):
    """Each block's log-likelihood under the fit to the other folds, and its rows."""

    logliks: Floats
    rows: Floats

    def standard_error(self, other: "HeldOut") -> float:
        """That of the difference between two models' totals."""
        change, count = self.logliks - other.logliks, len(self.rows)
        spread = change - self.rows * change.sum() / self.rows.sum()
        return math.sqrt(spread @ spread * count / (count - 1))


def held_out(fit: CircularFit, folds: list[Fold]) -> HeldOut:
    """Refit to each fold's training rows, and score the rest."""
    logliks = [f.counts @ fit._log_terms(fit._refit(f.training), angles=f.angles) for f in folds]
    return HeldOut(np.concatenate(logliks), np.concatenate([f.counts.sum(1) for f in folds]))
