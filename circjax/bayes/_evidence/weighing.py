"""Runs of tempering, added until they are precise enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from circjax._shared.angles import Floats
from circjax._shared.compute import T, seed_key
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.bayes._evidence.setup import Setup
from circjax.bayes._inference import side_by_side
from circjax.estimators.internal import Allocation, Temperatures, pooled, temper

# A size without a chance gets this share of another's particles, and so twice its standard error.
_LEAST_SHARE = 0.25


class Stratum(NamedTuple):
    """What the islands found for one size."""

    log_evidences: Floats  # (islands,)
    points: Floats  # (k, draws), with the draws of one lineage side by side
    log_weights: Floats
    changes: Floats  # their part that corrects the likelihood that tempering saw
    islands: NDArray[np.intp]

    @classmethod
    def joined(cls, parts: Iterable[Stratum]) -> Stratum:
        done, shifted = 0, []
        for part in parts:
            shifted.append(part._replace(islands=part.islands + done))
            done += len(part.log_evidences)
        return cls(*(np.concatenate(v, -1) for v in zip(*shifted, strict=True)))

    def draws(self, count: int, chains: int = 1) -> Floats:
        """(k, chains × count) equally weighted points. Each chain has islands of its own."""
        groups, chosen = self.islands * chains // len(self.log_evidences), []
        for chain in range(chains):
            own = np.flatnonzero(groups == chain if np.any(groups == chain) else groups >= 0)
            totals = softmax(self.log_weights[own]).cumsum()
            chosen.append(own[totals.searchsorted((np.arange(count) + 0.5) / count * totals[-1])])
        return self.points[:, np.concatenate(chosen)]


class Aim(NamedTuple, Generic[T]):
    """When to stop."""

    # The answer so far, and its worst standard error over the one that is wanted.
    judge: Callable[[list[Stratum]], tuple[T, float]]
    least: int  # runs
    most: int
    sweeps: int
    kept: float = 0.8  # of the effective particles, at each rise in temperature


def islands_of(strata: list[Stratum]) -> Floats:
    return np.transpose([part.log_evidences for part in strata])


_Run = tuple[list[Stratum], Temperatures]


def stakes(chances: Floats) -> Floats:
    """Each size's claim on the particles, from 1 for one that has a chance."""
    return np.clip(chances / 0.01, _LEAST_SHARE, 1)


def _run(setup: Setup, sizes: list[int], plan: Allocation, *labels: int) -> _Run:
    run = program(temper, 0, 1)(
        setup.target, setup.population, setup.problem, plan, seed_key(*labels)
    )
    if not run.finished:
        raise DataError("tempering did not reach the posterior: the prior may rule out the data")
    # Lane after lane, and within a lane sweep after sweep.
    own, loglik, log_weights = (v.T.ravel() for v in (*run.draws[::2], run.log_weights))
    points = run.draws.points.transpose(1, 2, 0).reshape(-1, len(own))
    count = setup.population.islands
    changes = setup.changes(points, loglik)
    islands = np.arange(len(own)) * count // len(own)
    strata = []
    for size in sizes:
        kept = np.flatnonzero((own == size) & np.isfinite(changes))
        usual = np.median(changes[kept] if len(kept) else changes)
        # An island whose last sweeps left this size takes the usual correction.
        sums = np.bincount(islands[kept], np.exp(np.minimum(changes[kept] - usual, 600)), count)
        means = (sums + 1e-9) / (np.bincount(islands[kept], minlength=count) + 1e-9)
        logs = run.log_evidences[:, size - 1] + usual + np.log(means)
        weights = (log_weights + changes)[kept]
        strata.append(Stratum(logs, points[:, kept], weights, changes[kept], islands[kept]))
    return strata, run.schedule


def weighed(
    setup: Setup,
    sizes: list[int],
    log_priors: Floats,
    aim: Aim[T],
    labels: tuple[int, ...],
    each: Callable[..., Iterable[_Run]] = side_by_side,
) -> tuple[list[Stratum], T]:
    """The evidence and the draws of each size. `labels` seed it, and `each` maps over its runs."""
    slots, places = setup.target.slots, np.subtract(sizes, 1)

    def planned(stake: Floats, schedule: Temperatures) -> Allocation:
        priors, shares = np.full(slots, -np.inf), np.zeros(slots)
        if setup.model.mixed:
            # Components change places by dying and being born, so the sizes below take part.
            shares[max(places[0] - 2, 0) : places[-1]] = _LEAST_SHARE
            shares[max(places[0] - 1, 0)] = 1
        priors[places], shares[places] = log_priors, stake
        # A larger size's evidence is the harder to find.
        shares *= np.arange(1, slots + 1)
        priors, shares = priors.astype(setup.dtype), (shares / shares.sum()).astype(setup.dtype)
        return Allocation(priors, shares, np.int32(aim.sweeps), schedule, np.float32(aim.kept))

    plan = planned(np.ones(len(sizes)), Temperatures.open(slots, setup.dtype))
    runs, wanted = list[_Run](), min(aim.least, 2)
    while True:
        numbers = range(len(runs), wanted)
        runs += each(lambda number, plan=plan: _run(setup, sizes, plan, *labels, number), numbers)
        strata = list(map(Stratum.joined, zip(*(own for own, _ in runs), strict=True)))
        wanted = aim.least
        if len(runs) >= aim.least:
            found, shortfall = aim.judge(strata)
            # A size whose particles all died out has no draws.
            shortfall = shortfall if all(len(part.islands) for part in strata) else math.inf
            if not (shortfall > 1 and len(runs) < aim.most):
                return strata, found
            wanted = min(2 * math.ceil(len(runs) * min(shortfall**2, 2) / 2), aim.most)
        chances = pooled(islands_of(strata), log_priors).probabilities
        plan = planned(stakes(chances), runs[0][1])
