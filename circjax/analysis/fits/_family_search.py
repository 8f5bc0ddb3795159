"""Search for the maximum likelihood of any family, alone or in a mixture."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from circjax._shared.angles import Floats, centre, wrap
from circjax._shared.compute import in_float64, seed_key
from circjax._shared.programs import program
from circjax.analysis.data import COARSE, Sample, condensed
from circjax.analysis.fits._uncertainty import Curvature, Parameters
from circjax.distributions.internal import Domains, Family, from_free
from circjax.estimators.internal import (
    FINAL_STEPS,
    SEARCH_STEPS,
    STARTS,
    Ascent,
    Counted,
    alone,
    ascend_family,
    at_edge,
    best_of_each_group,
    candidates,
    ceiling_of,
    search_ceiling,
)

_PARTITIONS, _FINISHED = 8, 3
_ascend, _candidates = program(ascend_family, 0, 1), program(candidates, 0, 1)


def nodes_for(width: float) -> int:
    """How many nodes across a bin a search needs."""
    return 8 if width >= COARSE else 4 if width > math.radians(0.15) else 1


def counted(sample: Sample, bound: float, nodes: int) -> Counted:
    angles, weights = sample.padded
    ends = np.float64(sample.resolution), np.float64(ceiling_of(bound))
    return search_ceiling(Counted(angles, weights / weights.sum(), *ends), nodes)


class Optimum(NamedTuple):
    found: Ascent
    spiked: bool  # whether the guard holds a component down


@in_float64
def ascend(
    family: Family,
    sample: Sample,
    bound: float,
    used: Any,
    start: Floats,
    steps: int,
    nodes: int | None = None,
) -> Optimum:
    """Newton's method from one start."""
    nodes = nodes_for(sample.resolution) if nodes is None else nodes
    data = counted(sample, bound, nodes)
    return Optimum(*_ascend(family, nodes, data, used, start, steps))


@in_float64
def _pool(family: Family, sample: Sample, bound: float, seed: int) -> tuple[Floats, Floats]:
    """Candidate components, and their (candidates, angles) log-likelihoods."""
    nodes = nodes_for(sample.resolution)
    free, logs = _candidates(family, nodes, counted(sample, bound, nodes), seed_key(seed))
    return np.asarray(free), np.asarray(logs)[:, : len(sample.angles)]


def _best(
    family: Family, sample: Sample, bound: float, used: Any, starts: list[Floats], smooth: bool
) -> Optimum:
    """A few steps from each start, and the best few to the end. `smooth` puts spikes last."""

    def merit(optimum: Optimum) -> float:
        return np.nan_to_num(optimum.found.value, nan=-np.inf) - 1e3 * (smooth and optimum.spiked)

    run = partial(ascend, family, sample, bound, used)
    rough = sorted((run(start, SEARCH_STEPS) for start in starts), key=merit, reverse=True)
    return max((run(o.found.point, FINAL_STEPS) for o in rough[:_FINISHED]), key=merit)


def _on_all_rows(family: Family, sample: Sample, bound: float, used: Any, best: Optimum) -> Optimum:
    """The search of a long sample saw only its stand-in."""
    if condensed(sample) is sample:
        return best
    return ascend(family, sample, bound, used, best.found.point, 200)


def search_alone(family: Family, sample: Sample, bound: float) -> Optimum:
    """The best fit of one component."""
    points = condensed(sample)
    free, logs = _pool(family, points, bound, 0)
    slots = [alone(start) for start in best_of_each_group(free, logs @ points.weights, STARTS)]
    used, smooth = slots[0][0], sample.resolution < COARSE
    best = _best(family, points, bound, used, [start for _, start in slots], smooth)
    return _on_all_rows(family, sample, bound, used, best)


class _Grower:
    """Starts for a mixture, made from a pool of candidate components."""

    def __init__(self, family: Family, points: Sample, bound: float, slots: int, seed: int) -> None:
        self.family, self.angles, self.shares = family, points.angles, points.weights / points.n
        self.slots, self.rng = slots, np.random.default_rng(seed)
        self.free, self.logs = _pool(family, points, bound, seed)

    def _fitted_to(self, shares: Floats) -> Floats:
        """The candidate that suits a part of the rows best, with its log-weight."""
        return np.r_[math.log(shares.sum() + 1e-9), self.free[np.argmax(self.logs @ shares)]]

    def point(self, components: Any, background: float) -> Floats:
        table = np.pad(components, [(0, self.slots + 1 - len(components)), (0, 0)], "edge")
        table[: len(components), 0] += math.log(1 - background) - logsumexp(components[:, 0])
        table[-1, 0] = math.log(max(background, 1e-9))
        return table

    def partitioned(self, size: int) -> Floats:
        """A component for the rows nearest each of some k-means++ centres."""
        distances = np.ones((1, len(self.angles)))
        for _ in range(size):
            odds = self.shares * distances.min(0) ** 2 + 1e-300
            chosen = self.rng.choice(self.angles, p=odds / odds.sum())
            distances = np.vstack([distances, np.abs(centre(self.angles - chosen)) / np.pi])
        nearest = distances[1:].argmin(0)
        return np.array([self._fitted_to(self.shares * (nearest == i)) for i in range(size)])

    @in_float64
    def _joint(self, components: Floats, background: float) -> Floats:
        """Each component's part of the log-density at each angle, and last the background's."""
        values = from_free(self.family.parameters, list(components[:, 1:].T[..., None]))
        padded = (np.resize(value, (self.slots, 1)) for value in values.values())
        logs = np.asarray(program(self.family.logpdf)(self.angles, *padded))[: len(components)]
        flat = np.full_like(self.angles, math.log(max(background, 1e-300) / (2 * np.pi)))
        return np.vstack([components[:, :1] + np.nan_to_num(logs, nan=-1e6, neginf=-1e6), flat])

    def with_one_more(self, components: Floats, background: float, count: int) -> list[Floats]:
        """The candidates that raise the likelihood most, at a small weight and at a large one."""
        current, starts = logsumexp(self._joint(components, background), axis=0), []
        for weight in (0.03, 0.25):
            gains = np.logaddexp(current + math.log(1 - weight), self.logs + math.log(weight))
            for free in best_of_each_group(self.free, gains @ self.shares, count):
                starts.append(np.vstack([components, np.r_[math.log(weight), free]]))
        return starts

    def split(self, components: Floats, background: float) -> Iterator[Floats]:
        """Each component in turn, as one for the rows on either side of its mean."""
        members = softmax(self._joint(components, background), axis=0)[:-1] * self.shares
        for index, shares in enumerate(members):
            right = centre(self.angles - np.angle(shares @ np.exp(1j * self.angles))) > 0
            halves = [self._fitted_to(shares * side) for side in (right, ~right)]
            yield np.vstack([np.delete(components, index, axis=0), *halves])


def search_mixtures(
    family: Family, sample: Sample, largest: int, background: bool, bound: float, seed: int
) -> Iterator[Optimum]:
    """The best mixture of 1 component, then of 2, and so on, each grown from the last."""
    points = condensed(sample)
    grower, rest = _Grower(family, points, bound, largest, seed), 0.2 * background
    last: Floats | None = None
    for size in range(1, largest + 1):
        used = np.r_[np.arange(largest) < size, background]
        starts = [grower.partitioned(size) for _ in range(_PARTITIONS * (size > 1))]
        if last is None:
            chosen = best_of_each_group(grower.free, grower.logs @ grower.shares, STARTS // 2)
            starts += [np.r_[0, free][None] for free in chosen]
            none = np.zeros((0, 1 + len(family.parameters)))
            starts += grower.with_one_more(none, 1, 2) if background else []
        else:
            starts += [*grower.with_one_more(last[: size - 1], rest, 2)]
            starts += grower.split(last[: size - 1], rest)
        tables = [grower.point(start, max(rest, 0.02 * background)) for start in starts]
        if last is not None:
            # The last fit with a component listed twice keeps the likelihood from falling.
            twice = np.vstack([last[: size - 1], last[0]])
            twice[[0, -1], 0] -= math.log(2)
            tables.append(grower.point(twice, rest))
        best = _best(family, points, bound, used, tables, False)
        if size > 1:
            # Some optima are one replaced component away.
            point, rest = best.found.point, math.exp(best.found.point[-1, 0]) * background
            others = (np.delete(point[:size], index, axis=0) for index in range(size))
            swaps = [s for kept in others for s in grower.with_one_more(kept, rest, 1)]
            tables = [point, *(grower.point(swap, rest) for swap in swaps)]
            best = _best(family, points, bound, used, tables, False)
        last = best.found.point
        rest = min(math.exp(last[-1, 0]) * background, 0.99)
        yield _on_all_rows(family, sample, bound, used, best)


def _parameters(domains: Domains, order: Any, background: bool, flat: Floats) -> Parameters:
    """Those of one component if `order` is an index, and else of a mixture in that order."""
    table = flat.reshape(-1, 1 + len(domains))
    own = from_free(domains, list(table[order, 1:].T))
    if not np.ndim(order):
        return own
    weights = softmax(table[np.r_[order, [-1] * background].astype(int), 0])
    return (
        {"weights": weights[: len(order)]}
        | own
        | ({"background": weights[-1]} if background else {})
    )


def interpreted(
    family: Family, optimum: Optimum, size: int | None, background: bool = False
) -> tuple[Parameters, bool, Curvature]:
    """An optimum's parameters, whether any is at a bound, and the curvature there."""
    point, domains = np.array(optimum.found.point), family.parameters
    angles = np.r_[False, [domain.angle for domain in domains.values()]]
    point[:, angles] = wrap(point[:, angles])
    used, held = np.arange(len(point)) < (size or 1), at_edge(family, point[:, 1:])
    free = np.column_stack([used * (size is not None), used[:, None] & ~held])
    vanished = background and point[-1, 0] < -15
    free[-1, 0], point[-1, 0] = background and not vanished, -1e3 if vanished else point[-1, 0]
    order = 0 if size is None else np.argsort(-point[:size, 0], kind="stable")
    parameters = partial(_parameters, domains, order, background)
    curvature = Curvature(point.ravel(), optimum.found.information, free.ravel(), parameters)
    return parameters(point.ravel()), bool(optimum.spiked or held[used].any()), curvature
