"""Draw groups like those of a fitted LFRM."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats
from circjax.analysis.data import Dependence, Imitation, filled_with
from circjax.analysis.fits import Simulator, imitation
from circjax.analysis.lfrm._grouping import Groups
from circjax.distributions import von_mises
from circjax.estimators.internal import Parameters
from circjax.records import Index, detect_resolution


class Replicates(NamedTuple):
    """The arguments of `estimators.lfrm.fit`: (groups, replicates) radians, NaN where absent."""

    x: Array
    y: Array


def _copied(groups: Groups, like: Imitation, n: int) -> tuple[Index, Index, Index]:
    """For each of n pairs: the filled place of the data that it copies, its group and its place."""
    of_place = np.nonzero(groups.filled)[0]
    if like.sizes is None and like.time <= 1:
        sizes = groups.filled.sum(1, float)
        copied = filled_with(sizes[sizes > 0], n)[1].astype(np.intp)
    else:
        copied = like.places(n, len(of_place)).astype(np.intp)
    starts = np.r_[True, (np.diff(of_place[copied]) != 0) | (np.diff(copied) != 1)]
    group = starts.cumsum() - 1
    return copied, group, np.arange(n) - np.flatnonzero(starts)[group]


def _drawn(
    groups: Groups,
    directions: Floats,
    sides: list[Imitation],
    key: Array,
    n: int,
    values: Parameters,
) -> Replicates:
    copied, group, place = _copied(groups, sides[0], n)
    absent = np.isnan(groups.angles[:, groups.filled][:, copied])
    centres, found = directions[np.nonzero(groups.filled)[0][copied]], []
    laws = (0.0, values["kappa"]), (values["alpha"], values["nu"])
    for like, own, law, gaps in zip(sides, jax.random.split(key), laws, absent, strict=True):
        theta = like.recorded(like.draw(own, n, von_mises.FAMILY, *law) + centres)
        table = jnp.full((group[-1] + 1, place.max() + 1), jnp.nan, theta.dtype)
        found.append(table.at[group, place].set(jnp.where(gaps, jnp.nan, theta)))
    return Replicates(*found)


def simulator_of(
    groups: Groups,
    directions: Floats,
    truth: Parameters,
    dependence: Dependence,
    independent: bool,
    exact: bool,
) -> Simulator:
    n, sides = int(groups.filled.sum()), []
    like = imitation(dependence, groups.units(), n, independent)
    for side, name in enumerate(("kappa", "nu")):
        angles = groups.angles[side][~np.isnan(groups.angles[side])]
        step = groups.records and groups.records[side].resolution
        step = 0.0 if exact else step or detect_resolution(angles)
        own = like.tuned(von_mises.FAMILY, np.zeros(()), np.array(truth[name]))
        sides.append(own.rounded_like(angles, step))
    return Simulator(truth, ("alpha",), n, like, partial(_drawn, groups, directions, sides))
