"""Von Mises mixtures of many samples, by the vectorised EM from first start to last step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import i0e, logsumexp

from circjax._shared.angles import TWO_PI, Floats, wrap
from circjax._shared.compute import round_up
from circjax._shared.tolerances import POLISHED
from circjax.analysis.data import (
    Sample,
    StandIn,
    as_stand_in,
    is_short,
    stand_in,
)
from circjax.analysis.fits._batches import Tiling, beams, by_shape, for_many, run_em, tables_of
from circjax.analysis.fits._circle_estimate import CircleEstimate
from circjax.analysis.fits._circle_mixture import CircleMixture
from circjax.analysis.fits._circle_path import for_folds, parameters_at, training_parts
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._settings import Settings
from circjax.distributions import von_mises
from circjax.estimators.internal import UNUSED, Fits, circle_climber


class BatchFit(NamedTuple):
    estimate: Estimate
    held_out: float | None  # the log-likelihood of all the folds, if the rows are dependent


def series_in_a_batch() -> int:
    """How many samples `fit_batch` should be given at a time."""
    return for_many().samples


def _slots(size: int) -> int:
    return round_up(size, 4)


def _converged(stand_ins: Sequence[StandIn], points: Floats, tiling: Tiling) -> Fits:
    """In float64, until a step gains about a millionth in log-likelihood."""
    tables = tables_of(stand_ins, stand_ins[0].nodes, float)
    rows = [s.weights.sum() for s in stand_ins]
    plan = circle_climber.to_the_end(points.shape[2])
    return run_em(tables, points, np.maximum(1e-6 / np.array(rows), POLISHED), plan, tiling)


class _Member(NamedTuple):
    """A sample in the forms that a batch needs."""

    sample: Sample
    turned: Sample  # measured from its origin
    bound: float
    stand_in: StandIn

    @classmethod
    def of(cls, sample: Sample, max_concentration: float | None) -> "_Member":
        turned, bound = sample.from_origin(), sample.bound(max_concentration)
        return cls(sample, turned, bound, stand_in(turned, bound))

    def whole(self, points: Floats) -> StandIn:
        """The sample itself, for mixtures near these points."""
        _, locs, log_kappas = points[:, points[0] > UNUSED]
        nodes = self.turned.nodes((wrap(locs), np.exp(-log_kappas / 2)))
        return as_stand_in(*nodes, self.turned.resolution, self.bound)

    def fit(self, point: Floats, value: float, converged: bool) -> CircleEstimate:
        parameters = parameters_at(point, self.sample.origin, self.bound)
        at_bound = parameters["kappas"].max() >= self.bound
        model = CircleMixture(von_mises.FAMILY, point.shape[1])
        state = value * self.sample.n, converged, at_bound
        return CircleEstimate(self.sample, model, parameters, *state, bound=self.bound)


def _finished(members: list[_Member], points: Floats, tiling: Tiling) -> Fits:
    """Converge on the stand-ins, and then on the samples themselves where those differ."""
    found = _converged([member.stand_in for member in members], points, tiling)
    longer = [i for i, member in enumerate(members) if not is_short(member.turned, member.bound)]
    wholes = [members[i].whole(found.points[..., i]) for i in longer]
    for places in by_shape(wholes):
        own, smaller = [longer[i] for i in places], tiling._replace(samples=tiling.samples // 8)
        again = _converged([wholes[i] for i in places], found.points[..., own], smaller)
        for whole, part in zip(found, again, strict=True):
            whole[..., own] = part
    return found


def _logs(vectors: Floats, points: Floats) -> Floats:
    """The (N, S) log-likelihoods of bins with these nodes, at (3, size, S) points."""
    (log_weights, locs, log_kappas), (x, y) = points[:, :, None, None].astype(float), vectors
    kappas, rule = np.exp(log_kappas), np.polynomial.legendre.leggauss(len(x))[1] / 2
    logs = log_weights + kappas * (x * np.cos(locs) + y * np.sin(locs) - 1) - np.log(i0e(kappas))
    return logsumexp(logs + np.log(rule / TWO_PI)[:, None, None], (0, 1))


def _held_out(
    members: list[_Member], slots: list[int], seed: int, tiling: Tiling
) -> list[Floats | None]:
    """For each dependent sample, each size's log-likelihood of the rows held out."""
    parts = [
        training_parts(m.sample, m.stand_in, m.turned) if m.sample.dependent else []
        for m in members
    ]
    owners = [i for i, own in enumerate(parts) for _ in own]
    flat = [p for own in parts for p in own]
    if not owners:
        return [None] * len(parts)
    search = beams(flat, slots, seed, for_folds(circle_climber.FOR_MANY), tiling)
    vectors = tables_of(flat, flat[0].nodes, float).vectors
    logs = np.stack([_logs(vectors, b.points[:, :h, 0]) for h, b in enumerate(search, 1)], 1)
    held = [
        members[i].stand_in.weights - part.weights for i, part in zip(owners, flat, strict=True)
    ]
    scores = np.einsum("nkp,pn->kp", logs, held)
    return [scores[:, np.equal(owners, i)].sum(1) if own else None for i, own in enumerate(parts)]


def _fit_alike(members: list[_Member], sizes: Sequence[int], seed: int) -> list[list[BatchFit]]:
    tiling, results = for_many(), [list[BatchFit]() for _ in members]
    widths = list(map(_slots, range(1, sizes[-1] + 1)))
    search = beams(
        [member.stand_in for member in members], widths, seed, circle_climber.FOR_MANY, tiling
    )
    best = [beam.points[:, :, 0] for beam in search]
    scores = _held_out(members, widths, seed, tiling)
    for slots in sorted(set(map(_slots, sizes))):
        # Four sizes share their slots, and each has a lane.
        lanes = range(slots - 3, slots + 1)
        blank = np.full_like(best[lanes[0] - 1], np.nan)
        starts = np.stack([best[size - 1] if size in sizes else blank for size in lanes], 2)
        points, values, converged = _finished(members, starts, tiling)
        for i, (member, held) in enumerate(zip(members, scores, strict=True)):
            for lane, size in ((k, size) for k, size in enumerate(lanes) if size in sizes):
                fit = member.fit(points[:, :size, lane, i], values[lane, i], converged[lane, i])
                results[i].append(BatchFit(fit, None if held is None else held[size - 1]))
    return results


def fit_batch(
    samples: Sequence[Sample], sizes: Sequence[int], settings: Settings
) -> list[list[BatchFit]]:
    """Each sample's fit of each of the rising sizes."""
    members = [_Member.of(sample, settings.max_concentration) for sample in samples]
    results: dict[int, list[BatchFit]] = {}
    for places in by_shape([member.stand_in for member in members]):
        results.update(
            zip(places, _fit_alike([members[i] for i in places], sizes, settings.seed), strict=True)
        )
    return [results[place] for place in range(len(samples))]
