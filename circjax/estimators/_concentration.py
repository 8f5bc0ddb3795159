"""The M-step for kappa, and the guard against a component's collapse onto a few rows."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from circjax._shared.angles import TWO_PI, with_namespace
from circjax.special.internal import Order, inverse_complement


def concentration(order: Order, variance: Array) -> Array:
    """The maximum-likelihood kappa at a circular variance; infinite if there is none."""
    return inverse_complement(order, jnp.clip(variance, 0, 1))


def guard_rows(rows: Any) -> Any:
    """The guard lets a component be about as narrow as the tightest run of this many rows."""
    xp = with_namespace(rows)[1]
    return xp.maximum(3, xp.ceil(xp.sqrt(rows)))


def guard_concentration(angles: Any, weights: Any, rows: Any, width: Any, variance: Any) -> Any:
    """The largest kappa that the guard allows, for rising angles that are worth so many rows.

    It is 12/a², where a is a bin wider than the shortest arc that holds `guard_rows` rows at two
    angles or more. It never holds back the best single von Mises distribution, of this variance.
    """
    angles, xp = with_namespace(angles)
    count, laps = len(angles), xp.concatenate([angles, angles + TWO_PI])
    total = xp.cumsum(xp.tile(weights, 2)) * (rows / weights.sum())
    before, needed = xp.pad(total[: count - 1], (1, 0)), xp.minimum(guard_rows(rows), rows)
    ends = xp.searchsorted(total, (before + needed) * (1 - 4 * xp.finfo(angles.dtype).eps) - 1e-9)
    # Angles that differ only by the noise of a conversion are one angle.
    ends = xp.maximum(ends, xp.searchsorted(laps, angles + 1e-12 * (width == 0)))
    arc = xp.min(laps[xp.minimum(ends, 2 * count - 1)] - angles) + width
    return xp.maximum(12 / xp.maximum(arc, 1e-12) ** 2, 1 / xp.maximum(variance, 1e-24))
