"""The search from many starts, and the choice among models by held-out prediction."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import tee

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, in_order
from circjax._shared.programs import program
from circjax._shared.tolerances import CONVERGED
from circjax.analysis.sequences._setup import Setup
from circjax.analysis.sequences._steps import Steps
from circjax.estimators.internal import markov

STARTS, THREADS = 24, min(os.cpu_count() or 1, 4)
ROUNDS = (6, 6), (24, 2), (2000, 1)
"""The most passes in each round, and how many of the starts go on from it."""
_FOLDS, _BLOCKS, _REFIT_STARTS, _REFITS = 4, 32, 6, ((6, 2), (12, 1), (60, 1))
# In log-likelihood a row: a refit need only be scored, and one wild row must not decide a choice.
_REFITTED, _WORST_ROW = 1e-6, -30.0


def climb(
    setup: Setup,
    series: markov.Series,
    start: markov.Point,
    passes: int,
    tolerance: float = CONVERGED,
) -> markov.Climbed:
    return program(markov.climb, 0)(setup.laws, series, start, passes, tolerance)


def without_ceilings(series: markov.Series) -> markov.Series:
    return series._replace(
        cases=tuple(c._replace(ceiling=c.ceiling + np.inf) for c in series.cases)
    )


def _searched(
    setup: Setup,
    series: markov.Series,
    points: Iterable[markov.Point],
    rounds: Sequence[tuple[int, int]],
    tolerance: float,
) -> markov.Climbed:
    for passes, kept in rounds:
        run = in_float64(partial(climb, setup, series, passes=passes, tolerance=tolerance))
        found = sorted(in_order(run, points, THREADS), key=lambda own: -own.loglik)
        points = [own.point for own in found[:kept]]
    return found[0]


class Candidate:
    """One model at the best optimum that these starts lead to."""

    def __init__(self, setup: Setup, steps: Steps, starts: Iterable[markov.Point]) -> None:
        self.setup, self.steps, self.series = setup, steps, setup.series(steps, to_fit=True)
        # The first starts climb while the others are being made.
        climbing, kept = tee(starts)
        self.best = _searched(setup, self.series, climbing, ROUNDS, CONVERGED)
        self.starts = list(kept)
        self.states = len(self.best.point.initial)

    @cached_property
    def held_out(self) -> Floats:
        """For each block of time, its log-likelihood given the earlier rows.

        The parameters are refitted with that block, and every fourth from it, as missing. A
        refit searches afresh: from the optimum, a state made for a few rows would outlive them.
        """
        size, series = len(self.steps.angles), self.series
        seen = np.any([cases.index < len(cases.values) for cases in series.cases], 0)
        blocks = (np.cumsum(seen) - seen) * _BLOCKS // seen.sum()
        terms = np.zeros(len(seen))
        for fold in range(_FOLDS):
            out = blocks % _FOLDS == fold
            rest = (c._replace(index=np.where(out, len(c.values), c.index)) for c in series.cases)
            training = series._replace(cases=tuple(rest))
            refit = _searched(self.setup, training, self.starts[:_REFIT_STARTS], _REFITS, _REFITTED)
            terms[out] = climb(self.setup, series, refit.point, 1).terms[out]
        sums = np.bincount(blocks[:size], np.maximum(terms[:size], _WORST_ROW), _BLOCKS + 1)
        return sums[:-1].astype(float)


def chosen(candidates: Sequence[Candidate]) -> tuple[Candidate, list[dict[str, float]]]:
    """The first that predicts within a standard error of the best, and what each loses to that."""
    if len(candidates) == 1:
        return candidates[0], []
    best = max(candidates, key=lambda own: own.held_out.sum())
    losses = [best.held_out - own.held_out for own in candidates]
    table = [
        {
            "states": own.states,
            "autoregressive": own.setup.autoregressive,
            "held_out_loss": float(loss.sum()),
            "standard_error": float(loss.std(ddof=1)) * math.sqrt(_BLOCKS),
        }
        for own, loss in zip(candidates, losses, strict=True)
    ]
    near = [row["held_out_loss"] <= row["standard_error"] for row in table]
    return candidates[near.index(True)], table
