"""Integrals of any log-density on the circle, however narrow its peaks.

An arc is cut where the density bends most, at a peak, a dip or a corner. Each side is cut into
panels that shrink threefold towards that point, where Gauss-Legendre nodes give about eight digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, wrap
from circjax._shared.arrays import is_double
from circjax.distributions._common import invert_cdf

LogDensity = Callable[..., Array]
"""(angles of any shape, *one value of each parameter) -> log-densities, perhaps less a constant."""
_SECTORS = 8


def gauss_nodes(low: Array, width: Array, count: int | None = None) -> tuple[Array, Array]:
    """Nodes across each arc on a new last axis, and their weights, which sum to 1."""
    points, rule = np.polynomial.legendre.leggauss(count or (8 if is_double(low) else 6))
    fractions, weights = (jnp.asarray(v / 2, low.dtype) for v in (points + 1, rule))
    return low[..., None] + jnp.asarray(width)[..., None] * fractions, weights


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


def log_mean(logs: Array, weights: Array) -> Array:
    """The log of the weighted sum of exp(logs) on the last axis. A weight may be 0."""
    top = jax.lax.stop_gradient(jnp.max(logs, -1, keepdims=True))
    top = jnp.where(jnp.isfinite(top), top, 0)
    return jnp.log(jnp.sum(weights * jnp.exp(logs - top), -1)) + top[..., 0]


def log_bin(density: LogDensity, values: tuple[Array, ...], theta: Array, width: Array) -> Array:
    """The log of the mean density over one bin around theta."""
    cuts = _cuts(density, values, theta - width / 2, width)
    nodes, rule = gauss_nodes(theta + width * (cuts[:-1] - 0.5), width * jnp.diff(cuts))
    return log_mean(density(nodes, *values).ravel(), (jnp.diff(cuts)[:, None] * rule).ravel())


class Mesh(NamedTuple):
    """Panels from 0 to 2π that resolve one density."""

    edges: Array
    nodes: Array  # (panels, nodes)
    logs: Array  # the normalised log-density at the nodes
    masses: Array  # at the nodes, summing to 1
    log_total: Array  # of the density as it was given


def mesh(density: LogDensity, values: tuple[Array, ...], anchor: Array) -> Mesh:
    """A density may have a corner at `anchor` or opposite it, so sectors begin there."""
    steps = jnp.arange(_SECTORS, dtype=anchor.dtype) * (TWO_PI / _SECTORS)
    inner = wrap(jax.lax.stop_gradient(anchor), TWO_PI / _SECTORS) + steps
    ends = jnp.concatenate([jnp.zeros(1, inner.dtype), inner, jnp.full(1, TWO_PI, inner.dtype)])
    low, width = ends[:-1], jnp.maximum(jnp.diff(ends), 0)
    starts = low[:, None] + width[:, None] * _cuts(density, values, low, width)[:, :-1]
    edges = jnp.append(starts.ravel(), ends[-1])
    nodes, rule = gauss_nodes(edges[:-1], jnp.diff(edges))
    logs, weights = density(nodes, *values), jnp.diff(edges)[:, None] * rule
    log_total = log_mean(logs.ravel(), weights.ravel())
    return Mesh(edges, nodes, logs - log_total, weights * jnp.exp(logs - log_total), log_total)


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


def ppf(density: LogDensity, values: tuple[Array, ...], panels: Mesh, q: Array) -> Array:
    """The angle with mass q between 0 and it."""
    start = jnp.interp(*jax.lax.stop_gradient((q, _totals(panels), panels.edges)))
    return invert_cdf(
        lambda theta: cdf(density, values, panels, theta),
        lambda theta: jnp.exp(density(theta, *values) - panels.log_total),
        q,
        start,
    )
