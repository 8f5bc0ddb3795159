"""A hidden Markov model at known parameters, and what it infers from some steps."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import logsumexp, ndtri, softmax

from circjax._shared.angles import Floats, mean_and_variance
from circjax._shared.compute import pad
from circjax._shared.programs import program
from circjax.analysis.sequences._setup import Setup
from circjax.analysis.sequences._steps import Steps
from circjax.estimators import hmm
from circjax.estimators.internal import markov
from circjax.records import Index


def _below(
    laws: markov.Laws, cases: tuple[markov.Cases, ...], values: markov.Values, levels: Array
) -> list[Array]:
    own = zip(laws, zip(cases, levels, strict=True), strict=True)
    return [jax.vmap(law.below, (0, None, None))(values, *rest).T for law, rest in own]


class Chain(NamedTuple):
    """Its results have a row for each step."""

    setup: Setup
    point: markov.Point

    @property
    def values(self) -> markov.Values:
        return markov.values_at(self.setup.laws, self.point, self.setup.fixed)

    @property
    def slopes(self) -> Floats:
        """(from, to, covariates): what each adds to the log-odds of a move, against staying."""
        logits = self.point.transition
        return (logits - np.einsum("iic->ic", logits)[:, None])[..., 1:]

    def reordered(self, order: Index) -> Chain:
        states, transition, initial = self.point
        tables = tuple(table[order] for table in states)
        return Chain(self.setup, markov.Point(tables, transition[order][:, order], initial[order]))

    def _arguments(self, series: markov.Series) -> tuple[Floats, tuple[object, ...]]:
        """The directions' log-likelihoods, and what the kernels take."""
        own = self.setup.laws, series, self.values, self.point.transition
        logs, transition = program(markov.row_logs, 0)(*own)
        # The padding begins a sequence of its own, or Viterbi's path would prepare for it.
        return logs[0], (sum(logs), softmax(self.point.initial), transition, ~series.moves)

    def probabilities(self, steps: Steps) -> Floats:
        arguments = self._arguments(self.setup.series(steps))[1]
        return program(hmm.forward_backward)(*arguments).probabilities[: len(steps.angles)]

    def viterbi(self, steps: Steps) -> Index:
        arguments = self._arguments(self.setup.series(steps))[1]
        return program(hmm.viterbi)(*arguments)[: len(steps.angles)]

    def scores(self, steps: Steps) -> Floats:
        """Each direction's log-density, given the earlier rows."""
        logs, arguments = self._arguments(self.setup.series(steps))
        predicted = program(hmm.forward_backward)(*arguments).predicted
        return logsumexp(logs + np.log(predicted), 1)[: len(steps.angles)]

    def residuals(self, steps: Steps, seed: int) -> list[Floats]:
        """For each law, the normal scores of its values, given the earlier rows."""
        setup, size = self.setup, len(steps.angles)
        series = setup.series(steps)
        predicted = program(hmm.forward_backward)(*self._arguments(series)[1]).predicted
        angles, *rest = series.cases
        if not setup.autoregressive:
            mean = mean_and_variance(steps.angles[~np.isnan(steps.angles)])[0]
            ahead = np.full(len(predicted), 0.0 if setup.of_track else np.nan_to_num(mean))
            angles = angles._replace(past=angles.past._replace(last=ahead))
        levels = np.random.default_rng(seed).random((size, len(series.cases)))
        own = setup.laws, (angles, *rest), self.values, pad(levels, len(predicted)).T.copy()
        chances = [(below * predicted).sum(1)[:size] for below in program(_below, 0)(*own)]
        return [
            np.where(np.isnan(values), np.nan, ndtri(np.clip(chance, 1e-15, 1 - 1e-15)))
            for values, chance in zip(setup.observed(steps), chances, strict=True)
        ]
