"""Statistics of uniformity, along the last axis: of sorted angles, or of counts in equal cells."""

import math

import numpy as np
from scipy import special

from circjax._shared.angles import TWO_PI, Floats


def rao_spacing(angles: Floats, n: float) -> Floats:
    """Rao's U = Σ|gap − 2π/n|/2 in radians, of n rows at these sorted angles."""
    gaps = np.diff(angles, append=angles[..., :1] + TWO_PI)
    # The long gaps' excess equals the short ones' lack, so tied rows need not be listed.
    return np.maximum(gaps - TWO_PI / n, 0).sum(-1)


def rao_tail(u: float, n: float, points: float) -> float:
    """The normal limit of Rao's U, for n uniform angles on a grid of at least n points.

    U/2π is the share of the arcs of length 2π/n that hold no row, which gives its exact moments.
    """
    points = min(points, 1000 * n)
    steps, part = divmod(points / n, 1)
    arcs = {int(steps): 1 - part, int(steps) + 1: part}

    def empty(length: Floats | int) -> Floats:
        return np.exp(n * np.log1p(-length / points))

    def covariance(a: int, b: int) -> float:
        shifts, apart = np.arange(-b, a), empty(a + b)
        joint = empty(np.maximum(a, shifts + b) - np.minimum(shifts, 0))
        return float(np.sum(joint - apart) / points + apart - empty(a) * empty(b))

    mean = sum(share * empty(a) for a, share in arcs.items())
    variance = sum(arcs[a] * arcs[b] * covariance(a, b) for a in arcs for b in arcs)
    return float(special.ndtr((mean - u / TWO_PI) / math.sqrt(variance)))


def rao_of_cells(counts: Floats) -> Floats:
    """The limit of Rao's U, were each cell's rows spread at random within it."""
    return TWO_PI * np.exp(-counts / counts.mean(-1, keepdims=True)).mean(-1)


def emptiest_half(angles: Floats, weights: Floats) -> Floats:
    """Hodges and Ajne's m: the fewest rows on one side of a diameter that touches none."""
    half, folded = np.divmod(angles + 1e-9, math.pi)
    order = np.argsort(folded)
    steps = np.take_along_axis(np.where(half % 2, -weights, weights), order, -1)
    folded = np.take_along_axis(folded, order, -1)
    balance = np.abs(steps.sum(-1, keepdims=True) - 2 * steps.cumsum(-1))
    clear = np.diff(folded, append=folded[..., :1] + math.pi) > 1e-10
    return (weights.sum() - np.max(balance * clear, -1)) / 2


def emptiest_half_tail(m: float, n: float) -> float:
    """The chance that some half of the circle holds at most m of n uniform angles, by Ajne."""
    excess = n - 2 * m
    if excess <= 1:
        return 1.0
    k = m - excess * np.arange(m // excess + 1)
    logs = -special.betaln(k + 1, n - k + 1) - math.log(n + 1) - (n - 1) * math.log(2)
    return min(excess * float(np.exp(logs).sum()), 1.0)


def emptiest_half_of_cells(counts: Floats) -> Floats:
    """The same, from counts in equal cells."""
    cells = counts.shape[-1]
    sums = np.concatenate([counts, counts[..., : cells // 2]], -1).cumsum(-1)
    return np.min(sums[..., cells // 2 :] - sums[..., :cells], -1)


def mean_cosine_tail(mean: float, n: float) -> float:
    """The chance that n uniform angles have this mean cosine or more, by Lugannani and Rice."""
    size = min(abs(mean), 1 - 1e-7)
    if size < 1e-3:
        return float(special.ndtr(-mean * math.sqrt(2 * n)))
    kappa = size * (2 - size**2) / (1 - size**2)
    for _ in range(4):
        ratio = special.i1e(kappa) / special.i0e(kappa)
        slope = 1 - ratio / kappa - ratio**2 if kappa < 1e4 else 0.5 / kappa**2
        kappa += (size - ratio) / slope
    w = math.sqrt(2 * n * (kappa * (size - 1) - math.log(special.i0e(kappa))))
    z = w + math.log(kappa * math.sqrt(n * slope) / w) / w
    return float(special.ndtr(-math.copysign(z, mean)))
