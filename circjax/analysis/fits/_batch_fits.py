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
from circjax.analysis.fits._batches import (
    Tiling,
    beams,
    by_shape,
    each_sample,
    fold_points,
    for_many,
    run_em,
    tables_of,
)
from circjax.analysis.fits._circle_estimate import CircleEstimate
from circjax.analysis.fits._circle_mixture import CircleMixture
from circjax.analysis.fits._circle_path import parameters_at, training_parts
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


def _converged(stand_ins: list[StandIn], starts: list[Floats], tiling: Tiling) -> list[Fits]:
    """In float64, until a step gains about a millionth in log-likelihood."""

    def batch(places: list[int]) -> Fits:
        alike, points = [stand_ins[i] for i in places], np.stack([starts[i] for i in places], -1)
        tolerances = np.maximum([1e-6 / own.weights.sum() for own in alike], POLISHED)
        plan = circle_climber.to_the_end(points.shape[2])
        return run_em(tables_of(alike, alike[0].nodes, float), points, tolerances, plan, tiling)

    return each_sample(groups := by_shape(stand_ins), map(batch, groups))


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


def _finished(members: list[_Member], starts: list[Floats], tiling: Tiling) -> list[Fits]:
    """Converge on the stand-ins, and then on the samples themselves where those differ."""
    found = dict(enumerate(_converged([member.stand_in for member in members], starts, tiling)))
    longer = {i: found[i].points for i, m in enumerate(members) if not is_short(m.turned, m.bound)}
    wholes = [members[i].whole(points) for i, points in longer.items()]
    again = _converged(wholes, list(longer.values()), tiling._replace(samples=tiling.samples // 8))
    return list((found | dict(zip(longer, again, strict=True))).values())


def _logs(vectors: Floats, points: Floats) -> Floats:
    """The (N, folds) log-likelihoods of bins with these nodes, at (3, size, folds) points."""
    (log_weights, locs, log_kappas), (x, y) = points[:, :, None, None].astype(float), vectors
    kappas, rule = np.exp(log_kappas), np.polynomial.legendre.leggauss(len(x))[1] / 2
    logs = log_weights + kappas * (x * np.cos(locs) + y * np.sin(locs) - 1) - np.log(i0e(kappas))
    return logsumexp(logs + np.log(rule / TWO_PI)[:, None, None], (0, 1))


def _held_out(whole: StandIn, folds: list[StandIn], refits: list[Floats]) -> list[float]:
    """Each size's log-likelihood of the rows that its refits have not seen.

    It is taken on the stand-in and in NumPy, since a kernel's call for each fold and size would
    add a fifth to the time of the whole batch.
    """
    vectors = tables_of([whole], whole.nodes, float).vectors
    held = np.transpose([whole.weights - part.weights for part in folds])
    return [float(np.sum(held * _logs(vectors, points))) for points in refits]


def fit_batch(
    samples: Sequence[Sample], sizes: Sequence[int], settings: Settings
) -> list[list[BatchFit]]:
    """Each sample's fit of each of the rising sizes."""
    members = [_Member.of(sample, settings.max_concentration) for sample in samples]
    tiling, results = for_many(), [list[BatchFit]() for _ in members]
    search = list(map(_slots, range(1, sizes[-1] + 1))), settings.seed, circle_climber.FOR_MANY
    levels = beams([member.stand_in for member in members], *search, tiling)
    best = [[beam.points[..., 0] for beam in own] for own in zip(*levels, strict=True)]
    folds = [
        training_parts(m.sample, m.stand_in, m.turned) if m.sample.dependent else []
        for m in members
    ]
    refits = zip(members, folds, fold_points(folds, *search, tiling), strict=True)
    scores = [_held_out(m.stand_in, own, points) if own else [] for m, own, points in refits]
    for slots in sorted(set(map(_slots, sizes))):
        # Four sizes share their slots, and each has a lane.
        lanes, blank = range(slots - 3, slots + 1), np.full((3, slots), np.nan)
        starts = [np.dstack([own[h - 1] if h in sizes else blank for h in lanes]) for own in best]
        for i, (points, values, converged) in enumerate(_finished(members, starts, tiling)):
            for lane, size in ((k, size) for k, size in enumerate(lanes) if size in sizes):
                fit = members[i].fit(points[:, :size, lane], values[lane], converged[lane])
                results[i].append(BatchFit(fit, scores[i][size - 1] if scores[i] else None))
    return results
