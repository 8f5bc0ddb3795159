"""Quick looks at many series, which pick out those that need the full checks."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from circjax._shared.angles import TWO_PI, Floats

Singles = NDArray[np.float32]
_BANDS = np.array([1, 3, 7, 15])


@lru_cache(maxsize=16)
def _slow_cosines(rows: int, count: int) -> Singles:
    """Orthonormal columns, of which the first is constant."""
    cosines = np.cos(np.pi / rows * np.outer(np.arange(rows) + 0.5, np.arange(count + 1)))
    return (cosines / np.linalg.norm(cosines, axis=0)).astype(np.float32)


def independence(theta: Floats) -> Floats:
    """A rough p-value for each of (series, rows) angles having no memory.

    It is that of the lag-1 product or of the power in a band of slow cosines, whichever is more
    extreme, in the unit vectors of the angles or of their doubles.
    """
    count, rows = theta.shape
    # Measured from one of its own rows, a tight series keeps its digits in single precision.
    (cos, cos2), (sin, sin2) = features = np.empty((2, 2, count, rows), np.float32)
    cos[:] = theta
    cos -= cos[:, :1].copy()
    np.sin(cos, out=sin)
    np.cos(cos, out=cos)
    np.multiply(cos, sin, out=sin2)
    np.multiply(sin, sin, out=cos2)
    cos -= 1
    # The lag-1 product shows what wider bands would.
    bands = _BANDS[max(rows // 8, 1) >= _BANDS, None].astype(np.float32)
    slow = _slow_cosines(rows, int(bands.max())).T @ features.reshape(-1, rows).T
    level = slow[0].reshape(2, 2, count)
    squares = np.vecdot(features, features) - level**2
    total, cross = squares.sum(0) + 1e-18, np.vecdot(*features) - level.prod(0)
    # Concentrated rows vary in one dimension, and uniform ones in two.
    columns = 1 / (np.sum((squares / total) ** 2, 0) + 2 * (cross / total) ** 2).clip(0.5, 1)
    means, ends = level / rows**0.5, features[..., 0] + features[..., -1]
    lagged = np.vecdot(features[..., 1:], features[..., :-1]) + means * (ends - (rows + 1) * means)
    within = (np.arange(1, len(slow)) <= bands) * (rows - 1) / bands
    power = (within.astype(np.float32) @ slow[1:] ** 2).reshape(-1, 2, 2, count).sum(1) / total
    # Wilson and Hilferty's cube root makes a χ² nearly normal.
    spread = 2 / (9 * bands[..., None] * columns)
    scores = np.max((np.exp(np.log(power + 1e-18) / 3) - 1 + spread) / np.sqrt(spread), 0)
    scores = np.maximum(scores, (lagged.sum(0) / total + 1 / rows) * np.sqrt(rows * columns))
    return np.minimum(2 * (len(bands) + 1) * ndtr(-scores.max(0).astype(float)), 1)


def plainly_exact(theta: Floats) -> NDArray[np.bool_]:
    """Which of (series, rows) angles in [0, 2π) have no ties, and lie near no likely grid."""
    turns = np.sort(theta) / TWO_PI
    least = np.diff(turns, append=turns[:, :1] + 1).min(1, keepdims=True)
    exact = least[:, 0] > 1e-11
    for points in (360, 3600, 36_000, 360_000, np.round(1 / least.clip(1 / 1440))):
        phases = (TWO_PI * (turns * points - np.rint(turns * points))).astype(np.float32)
        exact &= np.hypot(np.cos(phases).mean(1), np.sin(phases).mean(1)) < 0.7
    return exact


def plainly_rounded(theta: Floats, step: float) -> NDArray[np.bool_]:
    """Which lie on a grid of this step, and fill so much of it that no other step is possible."""
    gaps = np.diff(np.sort(theta)) / step
    whole = np.rint(gaps)
    many = (np.count_nonzero(whole, 1) >= 20) & (np.sum(whole == 1, 1) > 2 + theta.shape[1] / 25)
    return many & (np.abs(gaps - whole).max(1) < 1e-5)
