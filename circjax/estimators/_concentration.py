"""The M-step for kappa, and the guard against a component's collapse onto a few rows."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax.special.internal import Order, inverse_complement


def concentration(order: Order, variance: Array) -> Array:
    """The maximum-likelihood kappa at a circular variance; infinite if there is none."""
    return inverse_complement(order, jnp.clip(variance, 0, 1))


def guard_rows(rows: Any) -> Any:
    """The guard lets a component be about as narrow as the tightest run of this many rows."""
    xp = jnp if isinstance(rows, Array) else np
    return xp.maximum(3, xp.ceil(xp.sqrt(rows)))
