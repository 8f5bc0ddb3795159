"""Mixtures of rising size for a batch of samples, wholly in JAX, as a simulation study needs.

Each size starts from the last with a component split or added. Later rounds overwrite a component
of the best fit so far. The starts are the same for every sample, so no key is needed.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.arrays import computed_once, is_double
from circjax.estimators._circle import batch_em, moves
from circjax.estimators._circle.batch_em import Fits, Schedule, Tables
from circjax.estimators._concentration import concentration
from circjax.special.internal import log_peak

_STARTS, _MOST_ROUNDS, _PATIENCE = 6, 16, 4
_RACE = Schedule(np.array([2, 3, 8, 24, 64]), np.array([3, 2, 2, 2, 0]))
_TO_THE_END = Schedule(np.minimum(8 << np.arange(16), 512), np.ones(16, int))


def _tile(tables: Tables, slots: int, lanes: int) -> int:
    """As many lanes as keep a CPU's cache warm. A GPU takes as many as there are."""
    if jax.default_backend() != "cpu":
        return min(lanes, 4096)
    room = 2**16 // (slots * tables.vectors[0, ..., 0].size)
    return min(max(1 << max(room, 1).bit_length() - 1, 1), 128, 1 << (lanes - 1).bit_length())


def converge(tables: Tables, starts: Array, with_logs: bool = False) -> Fits:
    """Run EM to the end from (3, slots, S) points. The result has no axis of starts."""
    slots, count = starts.shape[1:]
    tolerances = jnp.full(count, 1e-11 if is_double(starts) else 1e-9, starts.dtype)
    found = batch_em.run(
        tables, starts[:, :, None], _TO_THE_END, tolerances, _tile(tables, slots, count), with_logs
    )
    return Fits(*(values[..., 0, :] for values in found))


def _searched(tables: Tables, angles: Array, rows: Array, parent: Fits, size: Array) -> Array:
    """The most promising (3, slots, S) point of this size."""
    slots, count = parent.points.shape[1:]
    spread = moves.spread(np.random.default_rng(0), (_MOST_ROUNDS, 7), _STARTS)
    uniforms, tile = jnp.asarray(spread, angles.dtype), _tile(tables, slots, count * _STARTS)
    sharpest = -jnp.log(tables.floors[0])
    broadest = jnp.minimum(
        jnp.where(parent.points[0] > -20, parent.points[2], 50).min(0).clip(0) + 1, sharpest
    )
    # A new component goes where there are rows that the smaller fit explains badly.
    chances = tables.shares * jnp.exp(-parent.logs.clip(-20) / 2)
    # XLA's cumulative sum is slower than this product, on all but long samples.
    totals = (
        np.tri(len(angles), dtype=angles.dtype) @ chances
        if len(angles) <= 512
        else chances.cumsum(0)
    )
    Search = tuple[Array, Array, Fits]

    def one_round(state: Search) -> Search:
        index, idle, best = state
        u, overwrite = uniforms[index], (index > 0) & (np.arange(_STARTS) % 2 == 0)[:, None]
        places = jax.vmap(jnp.searchsorted, 1, 1)(totals, u[0] * totals[-1])
        locs = jnp.take_along_axis(angles, places, 0, mode="clip")
        log_kappas = broadest + (sharpest - broadest) * u[1] ** jnp.where(index > 0, 1, 3)
        log_weights = (broadest - log_kappas) / 2 - jnp.log(size.astype(angles.dtype))
        points = jnp.where(overwrite, best.points[:, :, None], parent.points[:, :, None])
        added = jnp.stack([log_weights, locs, log_kappas])
        starts = moves.moved(points, size, u[3:] + 0 * locs, overwrite, u[2] < 0.3, added)
        starts = jnp.where(idle < _PATIENCE, starts, jnp.nan)
        found = batch_em.run(tables, starts, _RACE, 3e-3 / rows, tile, with_logs=False)
        top = Fits(*(v[..., 0, :] for v in found.take(found.values.argmax(0)[None])))
        gain = (top.values - best.values) * rows
        # Where EM converges at once and from several starts, the components stand well apart.
        agreeing = jnp.sum(found.converged & ((top.values - found.values) * rows < 0.05), 0)
        clear = (index == 0) & (agreeing >= 2) & (gain > 20)
        idle = jnp.where(clear, _PATIENCE, jnp.where(gain > 0.05, 0, idle + 1))
        return index + 1, idle, jax.tree.map(lambda a, b: jnp.where(gain > 0, a, b), top, best)

    same = parent._replace(points=moves.duplicated(parent.points, size), logs=parent.logs[:0])
    state = jnp.int32(0), jnp.full(count, _PATIENCE * (size == 1), jnp.int32), same
    return jax.lax.while_loop(
        lambda s: (s[0] < _MOST_ROUNDS) & jnp.any(s[1] < _PATIENCE), one_round, state
    )[2].points


def _by_moments(tables: Tables, slots: int) -> Fits:
    """One von Mises distribution, which is the best if the angles are exact."""
    vectors = tables.vectors.mean(1)
    x, y = jnp.einsum("kns,ns->ks", vectors, tables.shares, precision="highest")
    length = jnp.hypot(x, y) + 1e-30
    kappa = computed_once(jnp.clip(concentration(None, 1 - length), 1e-9, 1 / tables.floors[0]))
    peak = computed_once(log_peak(None, kappa))
    logs = peak + kappa * ((vectors[0] * x + vectors[1] * y) / length - 1)
    point = jnp.stack([0 * x, jnp.arctan2(y, x), jnp.log(kappa)])[:, None]
    return Fits(batch_em.widened(point, slots), peak - kappa * (1 - length), x == x, logs)


def fit_sizes(
    angles: Array,
    weights: Array,
    width: Any,
    nodes: int,
    bounds: Any,
    largest: int,
    search_type: Any,
) -> Fits:
    """Fits of 1 to `largest` components, stacked, to (N, S) angles of this rounding.

    The search runs in `search_type`, and each fit is finished in the type of the angles.
    """
    tables = batch_em.make_tables(angles, weights, width, nodes, bounds)

    def rough(values: Any) -> Any:
        return jax.tree.map(lambda v: v if v.dtype == bool else v.astype(search_type), values)

    quick: tuple[Tables, Array, Array] = rough((tables, angles, weights.sum(0)))

    # One component on exact angles needs no EM.
    sizes: Any = np.arange(1 if nodes > 1 else 2, largest + 1, dtype=np.int32)

    def level(parent: Fits, size: Array) -> tuple[Fits, Fits]:
        start = _searched(*quick, rough(parent), size).astype(angles.dtype)
        found = converge(tables, start, with_logs=len(sizes) > 1)
        found = found if len(sizes) > 1 else found._replace(logs=parent.logs)
        # The search rounds its values, and can end a hair below the fit of one component fewer.
        same = parent._replace(points=moves.duplicated(parent.points, size))
        found = jax.tree.map(
            lambda a, b: jnp.where(found.values < parent.values, a, b), same, found
        )
        return found, found._replace(logs=None)

    first = _by_moments(tables, largest)
    if nodes > 1:
        return jax.lax.scan(level, first._replace(values=first.values - jnp.inf), sizes)[1]
    larger = jax.lax.scan(level, first, sizes)[1]
    return jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b]), first._replace(logs=None), larger
    )
