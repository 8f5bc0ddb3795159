"""Resultants of many series, skewness, kurtosis and Pewsey's statistic of symmetry."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats

_POINTS = 2**14


@cache
def _unit_circle() -> Floats:
    theta = np.arange(_POINTS) * (TWO_PI / _POINTS)
    return np.array([np.cos(theta), np.sin(theta)])


def resultants(theta: Floats, weights: Floats | None = None) -> NDArray[np.complex128]:
    """Σ exp(iθ) along the last axis, to 1e-12 a row.

    A table and two terms of Taylor's series are five times as quick as NumPy's sines.
    """
    step, rest = TWO_PI / _POINTS, theta * (_POINTS / TWO_PI)
    nearest = np.rint(rest)
    rest -= nearest
    places = nearest.astype(np.int64)
    places &= _POINTS - 1
    cos, sin = (own.take(places) for own in _unit_circle())
    along = np.square(rest, out=nearest)
    along *= -(step**2) / 2
    along += 1
    if weights is not None:
        along, rest = along * weights, rest * weights
    x = np.vecdot(cos, along) - step * np.vecdot(sin, rest)
    return x + 1j * (np.vecdot(sin, along) + step * np.vecdot(cos, rest))


def skewness_and_kurtosis(deviations: Floats, shares: Floats) -> tuple[float, float]:
    """Mardia's b₂/(1 − R)^1.5 and (a₂ − R⁴)/(1 − R)², from angles less their mean direction.

    They are written in 1 − cos δ, so that a tight sample keeps its digits.
    """
    versines = 2 * np.sin(deviations / 2) ** 2
    variance = float(shares @ versines)
    if not variance > 1e-30:
        return math.nan, math.nan
    skewness = -2 * shares @ (np.sin(deviations) * versines) / variance**1.5
    kurtosis = 2 * shares @ (versines / variance) ** 2 - 6 + 4 * variance - variance**2
    return float(skewness), float(kurtosis)


def second_sine_terms(deviations: Floats, shares: Floats) -> Floats:
    """Each row's part in b₂, the mean of sin 2δ, allowing for its pull on the mean direction."""
    ratio = (np.cos(2 * deviations) @ shares) / (np.cos(deviations) @ shares)
    return np.sin(2 * deviations) - 2 * ratio * np.sin(deviations)


def reflected_symmetry(deviations: Floats, shares: Floats, balance: Floats) -> Floats:
    """Pewsey's |z|/√n, after some rows were reflected in the mean direction.

    `balance` is (..., angles): each angle's share that was kept, less its share that was reflected.
    """
    cos, sin = np.cos(deviations), np.sin(deviations)
    mean = shares @ cos + 1j * (balance @ sin)
    turn = (np.conj(mean) / np.abs(mean))[..., None]
    kept, reflected = (cos + 1j * sin) * turn, (cos - 1j * sin) * turn
    rows = np.concatenate([kept, reflected], -1)
    weights = np.concatenate([shares + balance, shares - balance], -1) / 2
    second = np.sum(weights * rows**2, -1)
    terms = 2 * rows.imag * (rows.real - (second.real / np.abs(mean))[..., None])
    return np.abs(second.imag) / np.sqrt(np.sum(weights * terms**2, -1) + 1e-300)
