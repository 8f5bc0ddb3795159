"""The arithmetic of angles, written once for NumPy and JAX arrays. Importing it loads no JAX."""

from __future__ import annotations

import math
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from jax import Array

Floats = NDArray[np.float64]
# For a function whose result is of its argument's kind: a number, NumPy's array or JAX's.
Numeric = TypeVar("Numeric", float, Floats, "Array")
TWO_PI = 2 * math.pi


def with_namespace(values: Any) -> tuple[Any, ModuleType]:
    """A JAX array with `jax.numpy`, or anything else as float64 with NumPy."""
    xp = values.__array_namespace__() if hasattr(values, "aval") else np
    return (np.asarray(values, float) if xp is np else values), xp


def centre(delta: ArrayLike) -> Any:
    """The same direction in [-π, π]."""
    delta, xp = with_namespace(delta)
    near = delta - TWO_PI * xp.round(delta / TWO_PI)
    # An angle too large to resolve one turn leaves a remainder of any size.
    return xp.where(abs(near) > 4, 0, near)[()]


def wrap(theta: ArrayLike, turn: float = TWO_PI) -> Any:
    """The same direction in [0, turn). One that is there already keeps every digit."""
    theta, xp = with_namespace(theta)
    rest = theta - turn * xp.floor(theta / turn)
    # Rounding can leave the remainder just outside at either end.
    rest = xp.where(rest < 0, rest + turn, rest)
    rest = xp.where(rest >= turn, rest - turn, rest)
    return xp.where((rest < 0) | (rest >= turn), 0, rest)[()]


def mean_and_variance(
    angles: Floats | Array, weights: Floats | Array | None = None, half_sine: Any = None
) -> tuple[Any, Any]:
    """The mean direction, NaN if there is none, and the circular variance, 1 - R.

    The variance keeps its digits near 0, and is exactly 0 for identical angles. `half_sine` is a
    faster sin(δ/2), for |δ| <= π.
    """
    angles, xp = with_namespace(angles)
    half_sine = half_sine or (lambda delta: xp.sin(delta / 2))
    weights = xp.ones_like(angles) if weights is None else weights
    shares, origin = weights / weights.sum(), angles[xp.argmax(weights)]
    delta = centre(angles - origin)
    half_sines, half_cosines = half_sine(delta), half_sine(math.pi - abs(delta))
    x, y = 1 - 2 * xp.sum(shares * half_sines**2), 2 * xp.sum(shares * half_sines * half_cosines)
    shift, eps = xp.arctan2(y, x), xp.finfo(angles.dtype).eps
    variance = xp.minimum(2 * xp.sum(shares * half_sine(centre(delta - shift)) ** 2), 1)
    # A mean vector this short is only rounding, and so is a mean this close below north.
    none, mean = xp.hypot(x, y) < max(1e-12, 4 * eps), wrap(origin + shift)
    mean = xp.where(TWO_PI - mean < 1e-14, 0, mean)
    return xp.where(none, xp.nan, mean)[()], xp.where(none, 1, variance)[()]
