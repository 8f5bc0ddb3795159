"""Grow a mixture on the circle by one component, from many starts in one batch.

A beam holds the best few distinct fits of a size. Each start takes a fit from the last size's
beam and fills the new slot, or takes one from this size's beam and overwrites a slot. What goes
in is a component where the data most exceeds the fit, half of a split one, or a random one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import centre
from circjax._shared.arrays import Leaf
from circjax._shared.trig import versine
from circjax.estimators._circle.likelihood import Bins, ascend_mixture, local_bounds, log_density
from circjax.special.internal import log_peak

_BEAM, _LANES = 4, 16
_WIDTHS = 6
_EM_STEPS, _STEPS = 3, 32
# How often each kind of move is made. Tuned on station records; the optimum is flat in all four.
_SPLIT, _BLIND, _OVERWRITE, _TWICE = 0.3, 0.1, 0.5, 0.5


class Beam(NamedTuple):
    points: Leaf  # (4, 3 * slots), best first
    values: Leaf  # (4,) mean log-likelihoods
    logs: Leaf  # (4, N) log-densities


def empty_beam(slots: int, bins: Bins) -> Beam:
    """The parent of size 1."""
    logs = np.full((_BEAM, len(bins.angles)), -math.log(2 * math.pi))
    return Beam(np.zeros((_BEAM, 3 * slots)), np.full(_BEAM, -np.inf), logs)


def _best_distinct(bins: Bins, fits: Beam) -> Beam:
    """Flat valleys hold many optima with almost one density, which would crowd out the rest."""
    distances = (fits.logs[:, None] - fits.logs) ** 2 @ bins.shares
    near = jnp.minimum(3 / bins.rows, 1e-2)
    penalties = jnp.where(distances < near / 100, 1e3, jnp.where(distances < near, 1e1, 0))
    penalties = penalties.astype(distances.dtype)

    def take(merit: Array, _: None) -> tuple[Array, Array]:
        best = jnp.argmax(merit)
        return merit - penalties[best], best

    merit = jnp.where(jnp.isnan(fits.values), -jnp.inf, fits.values)
    chosen = jax.lax.scan(take, merit, length=_BEAM)[1]
    return jax.tree.map(lambda v: v[chosen], fits)


class _Candidates(NamedTuple):
    locs: Array  # (C,)
    log_kappas: Array  # (L, C)
    densities: Array  # (L, C, N)


def _candidates(bins: Bins, bounds: Array) -> _Candidates:
    locs = bins.angles
    log_kappas = jnp.linspace(jnp.minimum(1, jnp.log(bounds)), jnp.log(bounds), _WIDTHS)
    kappas = jnp.exp(log_kappas)[..., None]
    logs = log_peak(None, kappas) - kappas * versine(centre(bins.angles - locs[:, None]))
    return _Candidates(locs, log_kappas, jnp.exp(logs))


def _prospects(bins: Bins, table: _Candidates, logs: Array) -> tuple[Array, Array]:
    """The gain from mixing in each candidate, and its weight, by one Newton step from 0."""
    inverse = jnp.exp(-jnp.maximum(logs, -15))
    excess = table.densities @ (bins.shares * inverse) - 1
    spread = table.densities**2 @ (bins.shares * inverse**2) - 2 * excess - 1
    weight = jnp.maximum(excess, 0) / jnp.maximum(spread, 1e-12)
    gain = excess * weight
    peak = (gain >= jnp.roll(gain, 1, -1)) & (gain >= jnp.roll(gain, -1, -1))
    return jnp.log(jnp.where(peak, gain, 0) + 1e-20), jnp.clip(2 * weight, 1e-4, 0.4)


def _total_weight(point: Array, size: Array) -> Array:
    log_weights = point.reshape(3, -1)[0]
    return jnp.sum(jnp.exp(log_weights) * (jnp.arange(len(log_weights)) < size))


@jax.jit
def _start(
    u: Array, point: Array, size: Array, swap: Array, table: _Candidates, gain: Array, weight: Array
) -> Array:
    """One start from one parent. `u` holds uniform numbers."""
    log_weights, locs, log_kappas = parts = point.reshape(3, -1)
    slots = jnp.arange(len(locs))

    def integer(value: Array, count: ArrayLike) -> Array:
        return (value * count).astype(jnp.int32)

    def weighted(value: Array, chances: Array) -> Array:
        totals = jnp.cumsum(chances * (slots < size))
        return jnp.sum(totals[:-1] <= value * totals[-1])

    # Light components are the likeliest to be spare, and heavy ones to hide two.
    roots = jnp.exp(0.5 * jnp.maximum(log_weights, -8))
    slot = jnp.where(swap, weighted(u[0], 1 / roots), size - 1)
    donor = weighted(u[1], roots * (slots != slot))
    split, blind = (u[2] < _SPLIT) & (size > 1), u[2] > 1 - _BLIND

    width = integer(u[3] ** 0.7, _WIDTHS)
    noise = -jnp.log(-jnp.log(u[6:] + 1e-20))
    index_of_loc = jnp.argmax(jnp.where(blind, 0, gain[width]) + noise)
    share = jnp.where(blind, 0.5 / size.astype(u.dtype), weight[width, index_of_loc])
    added = jnp.stack(
        [jnp.log(share), table.locs[index_of_loc], table.log_kappas[width, index_of_loc]]
    )

    # A split moves the halves apart, or makes one narrower than the other, or some of each.
    apart = (2 * u[4] - 1) * jnp.minimum(jnp.exp(-log_kappas[donor] / 2), 1)
    change = jnp.stack([jnp.zeros_like(apart), apart, 0.8 * u[5]])
    half = parts[:, donor] + jnp.array([-math.log(2), 0, 0.3], point.dtype)
    parts = jnp.where((slots == donor) & split, (half - change)[:, None], parts)
    parts = jnp.where(slots == slot, jnp.where(split, half + change, added)[:, None], parts)
    return parts.at[0].add(-jnp.log(_total_weight(parts, size))).ravel()


def _duplicate_heaviest(point: Array, size: ArrayLike) -> Array:
    """A fit of `size` - 1 components written with `size`: the same density."""
    parts = point.reshape(3, -1)
    slots = jnp.arange(parts.shape[1])
    heaviest = jnp.argmax(jnp.where(slots < size - 1, parts[0], -jnp.inf))
    half = parts[:, heaviest].at[0].add(-math.log(2))
    return jnp.where((slots == heaviest) | (slots == size - 1), half[:, None], parts).ravel()


def grow(
    key: Array, bins: Bins, parents: Beam, size: Array, bounds: Array, patience: ArrayLike
) -> Beam:
    """The beam of `size` components, from that of one fewer. Its best is never the worse.

    Rounds of starts go on until `patience` of them in a row have found nothing better. `bounds`
    holds, for each bin, the largest kappa of a component that lies there.
    """
    table = _candidates(bins, bounds)
    lanes, steps = jnp.arange(_LANES), jnp.minimum(8 + 4 * size, _STEPS)
    Search = tuple[Array, Array, Beam]

    def ascend(start: Array, em_steps: Array) -> Beam:
        point = ascend_mixture(
            bins, start, size, local_bounds(bins, bounds, start), em_steps, steps, 1e-9
        ).point
        point = point.reshape(3, -1).at[2].min(jnp.log(local_bounds(bins, bounds, point))).ravel()
        logs = log_density(bins, point, size) - jnp.log(_total_weight(point, size))
        return Beam(point, bins.shares @ logs, logs)

    def one_round(state: Search) -> Search:
        index, idle, beam = state
        pool = jax.tree.map(lambda *v: jnp.concatenate(v), parents, beam)
        gain, weight = jax.vmap(_prospects, (None, None, 0))(bins, table, pool.logs)
        shape = 2, _LANES, 8 + len(table.locs)
        u = jax.random.uniform(jax.random.fold_in(key, index), shape, bounds.dtype)
        swap = (index > 0) & (u[0, :, 0] < _OVERWRITE)
        parent = (u[0, :, 1] ** 2 * _BEAM).astype(jnp.int32) + _BEAM * swap

        def move(points: Array, turn: tuple[Array, Array, Array]) -> tuple[Array, None]:
            numbers, overwrite, wanted = turn
            moved = jax.vmap(_start, (0, 0, None, 0, None, 0, 0))(
                numbers, points, size, overwrite, table, gain[parent], weight[parent]
            )
            return jnp.where(wanted[:, None], moved, points), None

        # Some optima lie two moves from every good fit.
        always, twice = lanes >= 0, (index > 0) & (u[1, :, 0] < _TWICE)
        turns = u[..., 2:], jnp.stack([swap, always]), jnp.stack([always, twice])
        starts = jax.lax.scan(move, pool.points[parent], turns)[0]
        # One lane carries on with a fit of the beam, which its round may have cut short.
        resumed = (index > 0) & (lanes == 0)
        starts = jnp.where(resumed[:, None], beam.points[(index - 1) % _BEAM], starts)
        fresh = jax.vmap(ascend)(starts, jnp.where(resumed, 0, _EM_STEPS))
        best = _best_distinct(bins, jax.tree.map(lambda *v: jnp.concatenate(v), beam, fresh))
        useful = best.values[0] - beam.values[0] > jnp.clip(0.1 / bins.rows, 1e-6, 1e-3)
        return index + 1, jnp.where(useful, 0, idle + 1), best

    same = parents._replace(points=jax.vmap(_duplicate_heaviest, (0, None))(parents.points, size))
    state = (jnp.int32(0), jnp.int32(0), same)
    return jax.lax.while_loop(lambda s: (s[0] == 0) | (s[1] < patience), one_round, state)[2]
