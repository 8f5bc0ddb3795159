"""The search for the best mixture, of any family on any space, for many samples at once.

A mixture grows a component at a time. A beam holds a sample's best few distinct fits of one size.
Each start takes a fit from the last size's beam and fills the new slot, or takes one from this
size's beam and overwrites a slot. What goes in is half of a split component, or the best of a few
random ones. A `Climber` takes the starts uphill, and is all that knows the family.

On JAX arrays the search is one pure function. On NumPy arrays the same code runs in Python around
a compiled climber, since compiling the rest would take longer than a whole fit.
"""

import math
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np

from circjax._shared.angles import with_namespace
from circjax._shared.arrays import Leaf, repeat_while

UNUSED = -1e30
"""The log-weight of a spare slot."""
Candidates = Callable[[Leaf], tuple[Leaf, Leaf]]
# How often each kind of move is made. Tuned on station records; the optimum is flat in them all.
_SPLIT, _BLIND, _OVERWRITE, _TWICE = 0.2, 0.1, 0.5, 0.5


class Schedule(NamedTuple):
    """Each phase's number of steps, and how many of a sample's best starts go on after it."""

    steps: Leaf
    survivors: Leaf
    tolerance: Leaf  # a start may stop once a step gains less log-likelihood than this

    @classmethod
    def of(cls, *phases: tuple[int, int], tolerance: float = 1e-4) -> "Schedule":
        """All have one length, and so share a program."""
        steps, survivors = np.array([*phases, *[(0, 0)] * (24 - len(phases))], np.int32).T
        return cls(steps, survivors, tolerance)


class Effort(NamedTuple):
    """How hard to search."""

    starts: int  # in a round
    schedule: Schedule
    beam: int
    patience: int  # so many rounds in a row may find nothing better, or one for each component
    rounds: Leaf = 1000
    tries: int = 8  # candidates for each start
    # So few rows have many chance clusters that fit about equally well, and get twice the patience.
    few_rows: float = 0
    # Make blind moves only, and stop after one round where the components plainly stand apart.
    hasty: bool = False
    # In log-likelihood a row. A smaller gain is within the climber's rounding.
    least_gain: float = 1e-6


class Fits(NamedTuple):
    """Mixtures for S samples. A slot's first coordinate is its log-weight."""

    points: Leaf  # (coordinates, slots, starts, S)
    values: Leaf  # (starts, S) mean log-likelihoods
    converged: Leaf

    def take(self, starts: Leaf) -> "Fits":
        """The (k, S) starts that are named for each sample."""
        return Fits(*(_taken(values, starts) for values in self))


class Climber(Protocol):
    """What the search needs of a mixture's likelihood. A component here has no log-weight."""

    @property
    def shares(self) -> Leaf:
        """(N, S): each node's share of its sample."""

    @property
    def rows(self) -> Leaf:
        """(S,): the number of rows in each sample."""

    @property
    def candidates(self) -> Candidates | None:
        """From (2, starts, S) uniform numbers, random components and their logs at the nodes.

        The second number runs from broad components to narrow ones. Without candidates,
        every move is a split.
        """

    def climb(self, starts: Leaf, schedule: Schedule) -> Fits:
        """Go uphill from each point. One of NaN is not run, and gets the value -inf."""

    def joint(self, points: Leaf) -> Leaf:
        """(slots, N, starts, S): each slot's part of the log-density at each node, roughly."""

    def breadth(self, points: Leaf) -> Leaf:
        """(slots, starts, S): the relative chances that each component hides two."""

    def halves(self, u: Leaf, component: Leaf, members: Leaf) -> Leaf:
        """Two components for the (N, starts, S) members of one, from 3 uniform numbers."""


def _taken(values: Leaf, starts: Leaf) -> Leaf:
    xp = with_namespace(values[:0])[1]
    if values.shape[-2] == 1:
        return xp.broadcast_to(values, (*values.shape[:-2], *starts.shape))
    return values[..., starts, np.arange(values.shape[-1])]


@cache
def _hypercube(count: int, starts: int) -> Leaf:
    rng = np.random.default_rng(0)
    strata = rng.permuted(np.broadcast_to(np.arange(starts), (count, starts)), axis=-1)
    return ((strata + rng.random(strata.shape)) / starts * 2**32).astype(np.uint32)


def _uniforms(xp: ModuleType, labels: tuple[Leaf, ...], count: int, starts: int) -> Leaf:
    """(count, starts, 1) numbers, alike in NumPy and JAX, that leave no kind of move out.

    They are one Latin hypercube, shifted by a hash of the labels.
    """
    words = xp.arange(count, dtype=np.uint32)[:, None]
    for label in (*labels, 0):
        words = (words + xp.asarray(label).astype(np.uint32)) * np.uint32(0x9E3779B1)
        words = (words ^ (words >> 15)) * np.uint32(0x85EBCA6B)
        words = words ^ (words >> 13)
    return ((_hypercube(count, starts) + words) >> 8).astype(np.float32)[..., None] / 2**24


def drawn(chances: Leaf, u: Leaf) -> Leaf:
    """An index into the first axis for each uniform number, with these relative chances."""
    totals = chances.cumsum(0)
    return (totals[:-1] <= u * totals[-1]).sum(0)


def widened(points: Leaf, slots: int) -> Leaf:
    """The same points with so many slots, the new ones unused."""
    xp = with_namespace(points)[1]
    spare = xp.zeros((len(points), slots - points.shape[1], *points.shape[2:]), points.dtype)
    return xp.concatenate([points, xp.concatenate([spare[:1] + UNUSED, spare[1:]])], 1)


def duplicated(points: Leaf, size: Leaf) -> Leaf:
    """A fit of `size` - 1 components written with `size`: its heaviest, halved and listed twice."""
    xp = with_namespace(points)[1]
    slots = xp.arange(points.shape[1]).reshape(-1, *[1] * (points.ndim - 2))
    heaviest = slots == xp.where(slots < size - 1, points[0], -np.inf).argmax(0)
    whole = xp.where(heaviest, points, 0).sum(1, keepdims=True)
    half = xp.concatenate([whole[:1] - math.log(2), whole[1:]])
    return xp.where(heaviest | (slots == size - 1), half, points)


def _memberships(climber: Climber, points: Leaf, xp: ModuleType) -> tuple[Leaf, Leaf]:
    """The (N, starts, S) log-densities, and each slot's share of them."""
    joint = climber.joint(points)
    top = joint.max(0)
    parts = xp.exp(xp.maximum(joint - top, -60))
    density = parts.sum(0)
    return xp.log(density) + top, parts / density


def _summed(climber: Climber, values: Leaf) -> Leaf:
    """The mean over the rows of (..., N, starts, S) values."""
    return (values * climber.shares[:, None]).sum(-3)


def _best_distinct(climber: Climber, fits: Fits, count: int, xp: ModuleType) -> Fits:
    """Flat valleys hold many optima with almost one density, which would crowd out the rest."""
    merit = xp.where(fits.values == fits.values, fits.values, -np.inf)
    chosen = [merit.argmax(0)[None]]
    if count > 1:
        logs = xp.nan_to_num(_memberships(climber, fits.points, xp)[0])
        near, rank = xp.minimum(3 / climber.rows, 1e-2), (merit[:, None] > merit).sum(0)
    while len(chosen) < count:
        distances = _summed(climber, (logs - _taken(logs, chosen[-1])) ** 2)
        rank = rank + len(rank) * ((distances < near) + 8 * (distances < near / 100))
        chosen.append(xp.where(merit > -np.inf, rank, 2**20).argmin(0)[None])
    return fits.take(xp.concatenate(chosen))


def _best_added(
    climber: Climber, candidates: Candidates, u: Leaf, logs: Leaf, xp: ModuleType
) -> Leaf:
    """For each start, the one of its candidates that gains most, with its log-weight.

    That weight is twice a Newton step from 0, and at least one row's.
    """
    tries, lanes = len(u) // 2, logs.shape[1:]
    components, own = candidates(u.reshape(2, -1, lanes[1]))
    ratios = own.reshape(-1, tries, *lanes).swapaxes(0, 1) - logs
    ratios = xp.exp(xp.clip(ratios, -30, 15)) - 1
    step = _summed(climber, ratios) / (_summed(climber, ratios * ratios) + 1e-12)
    weights = xp.minimum(xp.maximum(2 * step, xp.maximum(1 / climber.rows, 1e-4)), 0.4)
    best = _summed(climber, xp.log(1 + weights[:, None] * ratios)).argmax(0)
    options = xp.concatenate([xp.log(weights)[None], components.reshape(-1, tries, *lanes)])
    return xp.where(xp.arange(tries)[:, None, None] == best, options, 0).sum(1)


def _starts(
    climber: Climber, effort: Effort, u: Leaf, size: Leaf, later: Leaf, pool: Fits, xp: ModuleType
) -> Leaf:
    """A round's points. `pool` holds the last size's beam and then this size's."""
    slots, orphan = xp.arange(pool.points.shape[1])[:, None, None], pool.values[0] == -np.inf
    overwrite = later & ((u[0, 0] < _OVERWRITE) | orphan)
    parent = (u[0, 1] ** 2 * effort.beam).astype(np.int32) + effort.beam * overwrite
    logs, members = _memberships(climber, pool.points, xp)
    weights = xp.exp(xp.minimum(pool.points[0], 0))
    # A component is likeliest to be redundant if the log-likelihood loses little without it.
    lost = weights**2
    if not effort.hasty:
        lost = xp.log1p(1e-6 - weights) - _summed(climber, xp.log1p(1e-6 - members))
    spare = (slots < size) * xp.maximum(lost, 1e-7) ** -(0.25 if climber.candidates else 1.0)
    points, logs, members, spare = (_taken(v, parent) for v in (pool.points, logs, members, spare))

    def moved(points: Leaf, u: Leaf, overwrite: Leaf) -> Leaf:
        slot = slots == xp.where(overwrite, drawn(spare, u[2]), size - 1)
        donor = slots == drawn((slots < size) * ~slot * climber.breadth(points), u[3])
        whole = xp.where(donor, points, 0).sum(1)
        halves = climber.halves(u[4:7], whole[1:], xp.where(donor[:, None], members, 0).sum(0))
        kept, new = (xp.concatenate([whole[:1] - math.log(2), half]) for half in halves)
        split = (u[7] < _SPLIT) | (climber.candidates is None)
        if climber.candidates:
            # A blind start is a large component, and mostly a broad one.
            added = climber.candidates(xp.stack([u[8], u[9] ** 3]))[0]
            added = xp.concatenate([0 * added[:1] - xp.log(xp.asarray(size, u.dtype)), added])
            if not effort.hasty:
                best = _best_added(climber, climber.candidates, u[10:], logs, xp)
                added = xp.where(u[7] > 1 - _BLIND, added, best)
            new = xp.where(split, new, added)
        return xp.where(slot, new[:, None], xp.where(donor & split, kept[:, None], points))

    starts = moved(points, u[0], overwrite)
    if effort.beam > 1:
        # Some optima lie two moves from every good fit.
        starts = xp.where(later & (u[1, 0] < _TWICE), moved(starts, u[1], True), starts)
    return starts


def grow(
    climber: Climber, parents: Fits, size: Leaf, seed: Leaf, effort: Effort, opening: Leaf = None
) -> Fits:
    """The beam of `size` components, best first, from that of one fewer. It is never the worse.

    `opening` holds starts for the first round, where it is not NaN. A sample's beam does not depend
    on the other samples.
    """
    xp, rows = with_namespace(parents.points)[1], climber.rows
    dtype, lanes = parents.points.dtype, np.arange(effort.starts)[:, None]
    count = 10 + 2 * effort.tries
    patience = xp.minimum(size, effort.patience) * xp.minimum(1 + effort.few_rows / rows, 3)
    patience = xp.round(patience).astype(np.int32)
    least = xp.clip(0.02 / rows, effort.least_gain, 1e-3)
    State = tuple[Leaf, Leaf, Fits]

    def joined(first: Fits, second: Fits) -> Fits:
        return Fits(*(xp.concatenate(pair, -2) for pair in zip(first, second, strict=True)))

    def one_round(state: State) -> State:
        index, idle, beam = state
        u = _uniforms(xp, (seed, size, index), 2 * count, effort.starts).astype(dtype)
        u = xp.broadcast_to(u.reshape(2, count, -1, 1), (2, count, effort.starts, len(rows)))
        starts = _starts(climber, effort, u, size, index > 0, joined(parents, beam), xp)
        if opening is not None:
            starts = xp.where((index == 0) & (opening == opening), opening, starts)
        # The first lanes carry on with fits of the beam, which their rounds may have cut short.
        resumed = xp.where(lanes == 0, 0, 1 + index % max(effort.beam - 1, 1)) + 0 * idle
        resuming = (index > 0) & (lanes < min(effort.beam, 2, effort.starts - 1))
        starts = xp.where(resuming, _taken(beam.points, resumed % effort.beam), starts)
        active = idle < patience
        fresh = climber.climb(xp.where(active, starts, np.nan).astype(dtype), effort.schedule)
        best = _best_distinct(climber, joined(beam, fresh), effort.beam, xp)

        # What the best fit gains by carrying on is no discovery.
        before = xp.where(resuming[0], xp.maximum(beam.values[0], fresh.values[0]), beam.values[0])
        gain = best.values[0] - before
        done = size == 1
        if effort.hasty:
            agreeing = fresh.converged & ((best.values[0] - fresh.values) * rows < 0.05)
            done |= (index == 0) & (agreeing.sum(0) >= 2) & (gain * rows > 20)
        idle = xp.where(done | ~active, patience, xp.where(gain > least, 0, idle + 1))
        best = Fits(*(xp.where(active, *pair) for pair in zip(best, beam, strict=True)))
        return index + 1, idle.astype(np.int32), best

    same = parents._replace(points=duplicated(parents.points, size))
    state = xp.int32(0), xp.zeros(len(rows), np.int32), same
    return repeat_while(
        lambda s: (s[0] < effort.rounds) & (s[1] < patience).any(), one_round, state
    )[2]
