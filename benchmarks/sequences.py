"""Hidden Markov models, against hmmlearn with von Mises emissions and the same starts.

The first peer has our tricks: scaled passes, each distinct angle's density found once, the same
rounds in which starts are dropped, the same threads, and an accelerated EM (SQUAREM). The second
has only the first two. All take the angles as exact.
"""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from itertools import islice

import jax
import numpy as np
from common import best, clock, race, row
from hmmlearn.base import BaseHMM
from scipy.special import i0e, i1e, softmax

import circjax
from circjax._shared.compute import enable_x64
from circjax.analysis.sequences import _search, _starts, parts_of
from circjax.estimators.internal import markov

warnings.simplefilter("ignore")


class VonMisesHMM(BaseHMM):
    """Its rows are places in `angles`, and -1 is missing."""

    def _compute_likelihood(self, rows):
        return self.table.take(rows[:, 0], axis=0)

    def _compute_posteriors_scaling(self, forward, backward):
        product = forward * backward
        return product / (product @ np.ones(self.n_components))[:, None]

    def _accumulate_sufficient_statistics(self, stats, rows, lattice, posteriors, *passes):
        super()._accumulate_sufficient_statistics(stats, rows, lattice, posteriors, *passes)
        stats["sums"] = stats.get("sums", 0) + posteriors.T @ self.terms.take(rows[:, 0], axis=0)

    def step(self, point):
        """One EM step on (states, 3 + states): the natural parameters, and then the logits."""
        kappas = np.hypot(*point[:, :2].T)
        logs = self.terms[:, :2] @ point[:, :2].T - kappas - np.log(2 * np.pi * i0e(kappas))
        self.table = np.exp(logs * self.terms[:, 2:])
        self.startprob_, self.transmat_ = softmax(point[:, 2]), softmax(point[:, 3:], 1)
        stats, loglik = self._do_estep(self.rows, self.lengths)
        means = stats["sums"][:, :2] / stats["sums"][:, 2:]
        length = np.hypot(*means.T)
        kappas = length * (2 - length**2) / (1 - length**2)
        for _ in range(3):
            ratio = i1e(kappas) / i0e(kappas)
            kappas -= (ratio - length) / (1 - ratio / kappas - ratio**2)
        counts = stats["trans"] / stats["trans"].sum(1, keepdims=True)
        logits = np.log(np.c_[stats["start"] / stats["start"].sum(), counts] + 1e-12)
        return np.c_[means * (kappas / length)[:, None], logits], loglik

    def climb(self, point, passes):
        reach, last = 4.0, -np.inf
        for _ in range(passes // 3):
            one, before = self.step(point)
            if before - last < 1e-4:
                return before, point
            two, last = self.step(one)
            first, second = one - point, two - 2 * one + point
            size = np.clip(np.linalg.norm(first) / (np.linalg.norm(second) + 1e-300), 1, reach)
            try:
                far, value = self.step(point + 2 * size * first + size**2 * second)
            except ValueError:
                far, value = two, -np.inf
            point, last, reach = (far, value, 2 * reach) if value >= last else (two, last, 4.0)
        return last, point


def prepared(steps, states):
    model = VonMisesHMM(states, implementation="scaling", params="st")
    seen = ~np.isnan(steps.angles)
    angles, model.rows = np.unique(steps.angles[seen]), np.full((len(seen), 1), -1)
    model.rows[seen, 0] = np.searchsorted(angles, steps.angles[seen])
    model.terms = np.r_[np.c_[np.cos(angles), np.sin(angles), np.ones(len(angles))], [[0, 0, 0]]]
    model.lengths = np.diff(np.flatnonzero(np.r_[steps.starts, True]))
    return model


def our_starts(setup, steps, states):
    for (table,), moves, initial in _starts.starts(setup, steps, states, _search.STARTS, 0):
        natural = np.exp(table[:, 1] + 1j * table[:, 0])
        yield np.c_[natural.real, natural.imag, initial, moves[..., 0]]


def with_our_tricks(setup, steps, states):
    model, starts = prepared(steps, states), our_starts(setup, steps, states)
    with ThreadPoolExecutor(_search.THREADS) as pool:
        for passes, kept in _search.ROUNDS:
            found = pool.map(lambda start, most=passes: copy(model).climb(start, most), starts)
            found = sorted(found, key=lambda own: -own[0])
            starts = [point for _, point in found[:kept]]
    return found[0][0]


def plain_em(setup, steps, states, count):
    """Each of the first starts to convergence, as hmmlearn's own `fit` would take it."""
    model, found = prepared(steps, states), []
    for point in islice(our_starts(setup, steps, states), count):
        last, (point, loglik) = -np.inf, model.step(point)
        while loglik - last > 1e-4:
            last, (point, loglik) = loglik, model.step(point)
        found.append(loglik)
    return max(found)


def contest(work, record, states, plain_starts):
    ours = partial(circjax.fit_hmm, record, states, magnitude=None, autoregressive=0)
    first, fit = clock(ours)
    chain, _, steps = parts_of(fit)
    given = chain.setup, steps, states

    def quality(fit, loglik):
        return f"log-likelihood {fit.loglik:.3f}, and the peer's {loglik:.3f}"

    name = "hmmlearn with our search and SQUAREM"
    tuned = race(work, ours, name, partial(with_our_tricks, *given), quality, 4, 2)
    seconds, loglik = clock(partial(plain_em, *given, plain_starts))
    name = f"hmmlearn's own EM, scaled from {plain_starts} starts"
    seconds *= _search.STARTS / plain_starts
    plain = row(work, tuned["ours_seconds"], name, seconds, quality(fit, loglik))
    return [tuned | {"first_seconds": first}, plain]


def switching(sequences, length, seed=0):
    """Turns of three states, of which each lasts 10 steps on average."""
    rng = np.random.default_rng(seed)
    moves = (rng.random((sequences, length)) < 0.1) * rng.integers(1, 3, (sequences, length))
    states = ((rng.integers(3, size=(sequences, 1)) + moves.cumsum(1)) % 3).ravel()
    theta = rng.vonmises(np.array([0.0, 3.0, 1.0])[states], np.array([8.0, 1.0, 2.0])[states])
    return circjax.Record.from_angles(theta, subjects=np.arange(sequences).repeat(length))


def three_years():
    folder = os.environ.get("CIRCJAX_STATION_FILES")
    if not folder:
        return contest("3 states, 26,304 simulated rows, 24 starts", switching(1, 26_304), 3, 6)
    files = [f"{folder}/725300-94846-{year}.gz" for year in (2016, 2017, 2018)]
    return contest("4 states, 3 years of hours, 24 starts", circjax.read(files, resolution=0), 4, 6)


def short_tracks():
    return contest("3 states, 1,000 tracks of 30 turns, 24 starts", switching(1000, 30), 3, 2)


def tenfold():
    """The peer here is our own fit of ten times the rows."""
    seconds, memory = [], []
    for rows in (20_000, 200_000):
        fit = partial(circjax.fit_hmm, switching(1, rows), 3, autoregressive=0)
        chain, _, steps = parts_of(fit())
        seconds.append(best(fit, 1))
        with enable_x64(True):
            given = chain.setup.laws, chain.setup.series(steps, True), chain.point, 1, 0.0
            program = jax.jit(markov.climb, static_argnums=0).lower(*given).compile()
        memory.append(program.memory_analysis().temp_size_in_bytes / 1e6)
    quality = "a start's working memory: {:.1f} MB, and {:.1f} MB".format(*memory)
    return [row("3 states, 20,000 rows", seconds[0], "200,000 rows", seconds[1], quality)]


BENCHMARKS = three_years, short_tracks, tenfold
