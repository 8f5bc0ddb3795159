"""Integrals of any log-density on the circle, however narrow its peaks.

An arc is cut where the density bends most, at a peak, a dip or a corner. Each side is cut into
panels that shrink threefold towards that point, where Gauss-Legendre nodes give about eight digits.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, wrap
from circjax._shared.arrays import is_double, nan_unless
from circjax.spaces._space import LogDensity, Mesh, gauss_nodes, log_mean

_SECTORS = 8


def _cuts(density: LogDensity, values: tuple[Array, ...], low: Array, width: Array) -> Array:
    """The panels' edges as fractions of each arc, on a new last axis."""
    values, low, width = jax.lax.stop_gradient((values, low[..., None], width[..., None]))
    offsets, panels = jnp.asarray(np.arange(-5, 6) / 8, low.dtype), 10 if is_double(low) else 8

    def zoom(best: Array, reach: Array) -> tuple[Array, None]:
        trials = best + reach * offsets
        logs, inside = density(low + width * trials, *values), jnp.abs(trials - 0.5) <= 0.5
        top = jnp.max(jnp.where(inside, logs, -jnp.inf), -1, keepdims=True)
        bends = jnp.abs(jnp.diff(jnp.exp(jnp.minimum(logs - top, 0)), 2))
        index = jnp.argmax(jnp.where(inside[..., 1:-1], bends, -1), -1, keepdims=True)
        return jnp.take_along_axis(trials, index + 1, -1), None

    reaches = jnp.asarray(0.25 ** np.arange(panels - 2), low.dtype)
    peak = jax.lax.scan(zoom, jnp.full_like(low, 0.5), reaches)[0]
    ladder = jnp.asarray(3.0 ** -np.arange(panels), low.dtype)
    return jnp.concatenate([peak * (1 - ladder), peak, peak + (1 - peak) * ladder[::-1]], -1)


def log_bin(density: LogDensity, values: tuple[Array, ...], theta: Array, width: Array) -> Array:
    """The log of the mean density over one bin around theta."""
    cuts = _cuts(density, values, theta - width / 2, width)
    nodes, rule = gauss_nodes(theta + width * (cuts[:-1] - 0.5), width * jnp.diff(cuts))
    return log_mean(density(nodes, *values).ravel(), (jnp.diff(cuts)[:, None] * rule).ravel())


def mesh(density: LogDensity, values: tuple[Array, ...], anchor: Array) -> Mesh:
    """A density may have a corner at `anchor` or opposite it, so sectors begin there."""
    steps = jnp.arange(_SECTORS, dtype=anchor.dtype) * (TWO_PI / _SECTORS)
    inner = wrap(jax.lax.stop_gradient(anchor), TWO_PI / _SECTORS) + steps
    ends = jnp.concatenate([jnp.zeros(1, inner.dtype), inner, jnp.full(1, TWO_PI, inner.dtype)])
    low, width = ends[:-1], jnp.maximum(jnp.diff(ends), 0)
    starts = low[:, None] + width[:, None] * _cuts(density, values, low, width)[:, :-1]
    edges = jnp.append(starts.ravel(), ends[-1])
    nodes, rule = gauss_nodes(edges[:-1], jnp.diff(edges))
    return Mesh.of(edges, nodes, density(nodes, *values), jnp.diff(edges)[:, None] * rule)


def _totals(panels: Mesh) -> Array:
    return jnp.cumsum(jnp.pad(panels.masses.sum(1), (1, 0)))


def cdf(density: LogDensity, values: tuple[Array, ...], panels: Mesh, theta: Array) -> Array:
    """The mass from 0 to one angle."""
    rest = wrap(theta)
    index = jnp.searchsorted(panels.edges[1:-1], rest, "right")
    low = panels.edges[index]
    nodes, rule = gauss_nodes(low, rest - low)
    part = (rest - low) * jnp.sum(rule * jnp.exp(density(nodes, *values) - panels.log_total))
    return jnp.round((theta - rest) / TWO_PI) + jnp.minimum(_totals(panels)[index] + part, 1)


def invert_cdf(
    cdf: Callable[[Array], Array],
    pdf: Callable[[Array], Array],
    q: Array,
    guess: Array | None = None,
) -> Array:
    """The theta in [0, 2π] with cdf(theta) = q: Newton's method inside a shrinking bracket.

    Derivatives come from the implicit function theorem, not from the iterations.
    """
    q = nan_unless((q >= 0) & (q <= 1), q)
    # The parameters decide the shape too, and an invalid one makes every quantile NaN.
    q = q + 0 * jax.lax.stop_gradient(cdf(jnp.ones_like(q)))
    eps = jnp.finfo(q.dtype).eps
    State = tuple[Array, Array, Array, Array, Array, int]

    def solve(residual: Callable[[Array], Array], start: Array) -> Array:
        def step(state: State) -> State:
            theta, low, high, last_move, done, count = state
            error = residual(theta)
            low, high = jnp.where(error < 0, theta, low), jnp.where(error > 0, theta, high)
            move = error / pdf(theta)
            newton = theta - move
            trusted = (newton > low) & (newton < high) & (2 * jnp.abs(move) <= last_move)
            done |= (jnp.abs(error) <= 4 * eps * q) | (newton == theta) | (high - low <= eps * high)
            following = jnp.where(done, theta, jnp.where(trusted, newton, (low + high) / 2))
            return following, low, high, jnp.abs(following - theta), done, count + 1

        full = jnp.full_like(start, TWO_PI)
        state = (start, jnp.zeros_like(start), full, full, ~((q > 0) & (q < 1)), 0)
        return jax.lax.while_loop(lambda s: ~jnp.all(s[4]) & (s[5] < 200), step, state)[0]

    def tangent_solve(linear: Callable[[Array], Array], y: Array) -> Array:
        return y / linear(jnp.ones_like(y))

    guess = TWO_PI * q if guess is None else jnp.where((q > 0) & (q < 1), guess, TWO_PI * q)
    return jax.lax.custom_root(lambda theta: cdf(theta) - q, guess, solve, tangent_solve)


def ppf(density: LogDensity, values: tuple[Array, ...], panels: Mesh, q: Array) -> Array:
    """The angle with mass q between 0 and it."""
    start = jnp.interp(*jax.lax.stop_gradient((q, _totals(panels), panels.edges)))
    return invert_cdf(
        lambda theta: cdf(density, values, panels, theta),
        lambda theta: jnp.exp(density(theta, *values) - panels.log_total),
        q,
        start,
    )
