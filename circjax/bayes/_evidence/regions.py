"""The mass of a mixture's posterior in an ellipsoid, by importance sampling.

Where a size's components are distinct, that is far more precise than tempering. The particles say
what share of the whole posterior the ellipsoid holds, so nothing outside it is lost.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, logsumexp

from circjax._shared.angles import TWO_PI, Floats, centre
from circjax._shared.compute import pad
from circjax._shared.programs import program
from circjax.analysis.fits import Estimate
from circjax.bayes._evidence.setup import Setup, table_of
from circjax.bayes._evidence.weighing import Stratum
from circjax.estimators.internal import EMPTY, MixtureTarget, pooled_alone

Mask = NDArray[np.bool_]


class _Labelling(NamedTuple):
    """Components are labelled by the nearest of some centres, so one of H! mirror images counts."""

    target: MixtureTarget
    centres: Floats  # (k, size)
    spreads: Floats

    def labelled(self, points: Floats) -> tuple[Floats, Mask, Mask]:
        """The filled slots in the centres' order, with angles near theirs, as (k, draws) points.

        Also whether each draw has one component for each centre, and whether it was left as it was.
        """
        (table, rest), size = self.target.parts(points), self.centres.shape[1]
        table = np.take_along_axis(table, np.argsort(table[:1] <= EMPTY, 1, kind="stable"), 1)[
            :, :size
        ]
        gaps = table[1:, :, None] - self.centres[:, None, :, None]
        gaps[self.target.angles] = centre(gaps[self.target.angles])
        spreads = self.spreads[:, None, :, None]
        labels = np.sum((gaps / spreads) ** 2 / 2 + np.log(spreads), 0).argmin(1)
        order, draws = labels.argsort(0), np.arange(points.shape[1])
        moved = self.centres[..., None] + gaps[:, order, np.arange(size)[:, None], draws]
        ordered = np.concatenate([table[0][order, draws][None], moved])
        distinct = np.all(np.sort(labels, 0) == np.arange(size)[:, None], 0)
        same = distinct & np.all(np.abs(ordered - table) < 1e-9, (0, 1))
        return np.concatenate([ordered.reshape(-1, len(draws)), rest]), distinct, same


class Region(NamedTuple):
    """The labelled points `middle + root @ z`, for z of at most a squared length."""

    labelling: _Labelling
    middle: Floats
    root: Floats
    most: float

    @classmethod
    def of_draws(cls, target: MixtureTarget, size: int, points: Floats) -> Region | None:
        """One that holds most of some draws, if they are enough and have distinct components."""
        table = target.parts(points[:, 0])[0]
        centres = table[1:, table[0] > EMPTY]
        labelling = _Labelling(
            target, centres, np.where(target.angles, 0.3, 1)[:, None] + 0 * centres
        )
        for _ in range(3):
            labelled, distinct, _ = labelling.labelled(points)
            if len(np.unique((labelled := labelled[:, distinct])[0])) < 3 * len(labelled):
                return None
            own = labelled[size : size + centres.size].reshape(*centres.shape, -1)
            labelling = _Labelling(target, own.mean(2), own.std(2) + 1e-12)
        root = np.linalg.cholesky(np.cov(labelled) + 1e-24 * np.eye(len(labelled)))
        return cls(labelling, labelled.mean(1), root.astype(float), chdtri(len(root), 0.1))

    @classmethod
    def of_fit(cls, fit: Estimate, setup: Setup) -> Region:
        """Laplace's approximation, a little widened."""
        target, size, point = setup.mixture, fit.model.size or 1, point_of(fit, setup)
        middle, point, centres = (
            point[:, 0],
            point.astype(setup.dtype),
            target.parts(point)[0][1:, :size, 0],
        )
        terms = program(MixtureTarget.terms, 0)(target, setup.problem, setup.dtype(1), None, point)
        used = terms.used[:, 0] > 0
        values, axes = np.linalg.eigh(np.nan_to_num(terms.metric[used][:, used, 0].astype(float)))
        root = axes * np.sqrt(1.3 / np.maximum(values, 0.1))
        spreads = np.linalg.norm(root, axis=1)[size : size + centres.size].reshape(centres.shape)
        return cls(_Labelling(target, centres, spreads), middle[used], root, math.inf)

    def holds(self, points: Floats) -> Mask:
        labelled, distinct, _ = self.labelling.labelled(points)
        z = np.linalg.solve(self.root, labelled - self.middle[:, None])
        return distinct & (np.sum(z * z, 0) < self.most)

    def sampled(
        self, setup: Setup, islands: int, count: int, rng: np.random.Generator, exact: bool
    ) -> Stratum:
        """The mass in it and its mirror images, under the `exact` likelihood or tempering's."""
        target, size = setup.mixture, self.labelling.centres.shape[1]
        z = rng.normal(size=(len(self.root), islands * count))
        points = _in_slots(target, size, self.middle[:, None] + self.root @ z)
        prior, loglik = setup.densities(points)
        changes = setup.changes(points, loglik) if exact else np.zeros(len(loglik))
        logs = prior + loglik + changes + np.sum(z * z + math.log(TWO_PI), 0) / 2
        logs += np.linalg.slogdet(self.root)[1] + math.lgamma(size + 1) - math.log(count)
        inside = self.labelling.labelled(points)[2] & (np.sum(z * z, 0) < self.most)
        logs = np.where(inside & np.isfinite(logs), logs, -1e30)
        owners = np.arange(islands).repeat(count)
        return Stratum(logsumexp(logs.reshape(islands, -1), 1), points, logs, changes, owners)


def _in_slots(target: MixtureTarget, size: int, labelled: Floats) -> Floats:
    end = (1 + len(target.angles)) * size
    table = pad(
        labelled[:end].reshape(-1, size, labelled.shape[1]).swapaxes(0, 1), target.slots, "edge"
    )
    table[size:, 0] = EMPTY
    return np.concatenate([*table.swapaxes(0, 1), labelled[end:]])


def point_of(fit: Estimate, setup: Setup) -> Floats:
    """A fit as one (k, 1) point."""
    size, table = fit.model.size or 1, table_of(fit)
    table[:, 0] = np.log((np.exp(table[:, 0]) + 1 / fit.sample.n) * size * setup.problem.alpha)
    labelled = np.r_[table[:-1].T.ravel(), table[-1, : int(fit.model.background)]]
    return _in_slots(setup.mixture, size, labelled[:, None])


def control(setup: Setup, size: int, stratum: Stratum, rng: np.random.Generator) -> Floats | None:
    """The (islands, 2) log of one mass: by importance sampling, and as tempering found it.

    Each half of the islands has its region from the other half's draws. A pair that would not
    halve its own size's error is refused, since the luckiest of such pairs would understate it.
    """
    logs, points, log_weights, changes, islands = stratum
    count, found = len(logs), np.empty((len(logs), 2))
    for half in range(2):
        own = islands % 2 == half
        others = stratum._replace(log_weights=np.where(own, -np.inf, log_weights))
        if own.all() or not (region := Region.of_draws(setup.mixture, size, others.draws(400))):
            return None
        sampled = region.sampled(setup, count // 2, max(2048 // count, 8), rng, False)
        weights, shift = np.exp(log_weights[own] - log_weights.max()), np.median(changes)
        inside = weights * np.exp(shift - changes[own]) * region.holds(points[:, own])
        parts, sums = (np.bincount(islands[own], v, count)[half::2] for v in (inside, weights))
        # An island whose last sweeps left this size takes the others' share.
        shares = np.where(sums > 0, parts, parts.sum()) / np.where(
            sums > 0, sums, sums.sum() + 1e-300
        )
        found[half::2] = np.c_[
            sampled.log_evidences, logs[half::2] - shift + np.log(shares + 1e-300)
        ]
    (_, plain), (_, better) = pooled_alone(logs), pooled_alone(logs, [found])
    return found if better < plain / 2 else None
