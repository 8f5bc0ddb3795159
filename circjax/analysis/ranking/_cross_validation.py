"""How well each fitted model predicts rows that it has not seen."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circjax._shared.angles import Floats
from circjax.analysis.data import FOLDS, Sample
from circjax.analysis.fits import CircularFit, Parameters, model_path
from circjax.estimators.internal import Model


class Fold(NamedTuple):
    training: Sample
    angles: Floats  # those that are held out
    counts: Any  # (blocks, angles), sparse


def make_folds(sample: Sample) -> list[Fold]:
    """Each of the sample's folds is held out in turn. Independent rows need none."""
    if not sample.dependent:
        return []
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
) -> HeldOut | None:
    """Refit to each fold's training rows, unless that has been done, and score the rest."""
    if not folds:
        return None
    refits = refits or [fit._refit(fold.training) for fold in folds]
    logliks = [
        f.counts @ fit._log_terms(own, points=f.angles)
        for f, own in zip(folds, refits, strict=True)
    ]
    return HeldOut(np.concatenate(logliks), np.concatenate([f.counts.sum(1) for f in folds]))


Scored = tuple[CircularFit, HeldOut | None]


def scored_path(
    sample: Sample, model: Model, sizes: list[int], bound: float | None, seed: int
) -> Iterator[Scored]:
    """The fits of these sizes of any mixture. Each fold has a search of its own."""
    folds = make_folds(sample)
    # Later rounds change a held-out score by far less than its standard error.
    paths = [model_path(fold.training, model, sample.bound(bound), seed, 1) for fold in folds]
    for fit, *refits in zip(model_path(sample, model, bound, seed), *paths, strict=True):
        if fit.size in sizes:
            yield fit, held_out(fit, folds, [refit.parameters for refit in refits])
