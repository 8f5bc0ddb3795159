"""The components of a von Mises mixture, for tempering. Their coordinates are loc and log kappa."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, with_namespace, wrap
from circjax._shared.arrays import Leaf, SameArray, computed_once
from circjax._shared.trig import cos_sin
from circjax.estimators._circle.likelihood import local_bounds
from circjax.estimators._tempering.luck import Luck, normal
from circjax.estimators._tempering.mixture import MixtureTarget, log_prior_at
from circjax.special.internal import complement, log_peak

# The default prior of kappa on the circle is log-normal.
KAPPA_MEDIAN, KAPPA_SPREAD = 5.0, 1.5


class VonMisesNodes(NamedTuple):
    """Q quadrature nodes across each of N bins."""

    angles: Leaf  # (N,)
    vectors: Leaf  # (Q, 2, N, 1)
    log_rule: Leaf  # (Q,)
    log_bounds: Leaf  # above which a kappa acts as the bound: one for all, or one for each bin

    @classmethod
    def of(cls, angles: Leaf, width: Leaf, count: int, bounds: Leaf, dtype: Any) -> "VonMisesNodes":
        (angles, xp), (offsets, rule) = (
            with_namespace(angles),
            np.polynomial.legendre.leggauss(count),
        )
        theta = angles + offsets[:, None] * width / 2
        vectors = xp.stack([xp.cos(theta), xp.sin(theta)], 1)[..., None]
        # Past this, a density's own digits are lost.
        bounds = xp.minimum(xp.asarray(bounds), np.finfo(dtype).eps ** -1.5)
        return cls(*(v.astype(dtype) for v in (angles, vectors, np.log(rule / 2), xp.log(bounds))))

    def limits(self, locs: Array) -> Array:
        return local_bounds(self.angles, jnp.asarray(self.log_bounds), locs)


@dataclass(frozen=True)
class VonMisesTarget(MixtureTarget):
    """Its prior is a pair of NumPyro distributions, for loc and kappa, with None for a default."""

    @property
    def angles(self) -> list[bool]:
        return [True, False]

    def information(self, free: Array) -> list[Array | float]:
        kappa = jnp.exp(jnp.minimum(free[1], 40))
        return [kappa * kappa / (2 + kappa), kappa / (2 / kappa + 2 * kappa)]

    def components(self, prior: Any, luck: Luck, u: Array) -> Array:
        (loc, kappa), shape = prior, u.shape[1:]
        locs, logs = TWO_PI * u[0], math.log(KAPPA_MEDIAN) + KAPPA_SPREAD * normal(u[1])
        if loc is not None:
            locs = loc.sample(luck.at(0).key(), shape)
        if kappa is not None:
            logs = jnp.log(kappa.sample(luck.at(1).key(), shape))
        return jnp.stack([locs, logs]).astype(u.dtype)

    def log_prior(self, prior: Any, free: Array) -> Array:
        (loc, kappa), (locs, logs) = prior, free
        z = (logs - math.log(KAPPA_MEDIAN)) / KAPPA_SPREAD
        usual = -z * z / 2 - math.log(KAPPA_SPREAD * math.sqrt(TWO_PI))
        own = usual if kappa is None else log_prior_at(kappa, jnp.exp(logs)) + logs
        return own + (-math.log(TWO_PI) if loc is None else log_prior_at(loc, wrap(locs)))

    def _peaks(self, nodes: VonMisesNodes, table: Array) -> tuple[Array, ...]:
        kappas = jnp.exp(jnp.minimum(table[2], nodes.limits(table[1])))
        parts = *cos_sin(table[1]), table[0] + log_peak(None, kappas), kappas / 2
        return tuple(map(computed_once, parts))

    def heights(self, nodes: VonMisesNodes, table: Array) -> list[list[Array]]:
        rule = nodes.log_rule if len(nodes.log_rule) > 1 else [0]
        return [
            [
                peak + log - half * ((x - cos) ** 2 + (y - sin) ** 2)
                for (x, y), log in zip(nodes.vectors, rule, strict=True)
            ]
            for cos, sin, peak, half in zip(*self._peaks(nodes, table), strict=True)
        ]

    def scores(self, nodes: VonMisesNodes, table: Array) -> tuple[Array, list[Array]]:
        cos, sin, peak, half = self._peaks(nodes, table)
        x, y = jnp.moveaxis(nodes.vectors, 1, 0)[..., None]
        fall, variance = half * ((x - cos) ** 2 + (y - sin) ** 2), complement(None, 2 * half)
        by_kappa = (computed_once(2 * half * variance) - fall) * (table[2] < nodes.limits(table[1]))
        heights = peak + nodes.log_rule[:, None, None, None] - fall
        return heights, [2 * half * (y * cos - x * sin), by_kappa]

    def values(self, nodes: VonMisesNodes, free: SameArray) -> list[SameArray]:
        return [wrap(free[0]), with_namespace(free)[1].exp(free[1])]
