"""Upper tails of the tests of one sample, which keep their relative accuracy far out.

They need SciPy, so a kernel tabulates them when it is traced.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import special

from circjax._shared.angles import TWO_PI, Floats
from circjax.special.internal import checked_dim, complement, log_peak, ratio, slope
from circjax.stats import edf

# A smaller p-value is reported as this one, which is then an upper bound.
SMALLEST_P = 1e-300
# The Bessel functions go no further, and the Rayleigh tail is then a bound.
_LEAST_VARIANCE = 1e-7
# That tail has kinks at whole lengths, which fade as the angles grow in number.
_SMOOTH_FROM, _LARGE_SIZES, _NODES = 8, (24, 40, 80, 1000), 32
# Watson's series serves down to this p-value, and beyond so many rows.
_SERIES_TO, _SERIES_FROM = 0.06, 500


def _log_rayleigh(variance: float, n: int) -> float:
    """Kluyver's integral, moved to its saddle point, where it neither oscillates nor cancels."""
    length = n * (1 - variance)
    # Any line above the real axis gives the integral, so an approximate saddle point will do.
    kappa = (1 - variance) * (2 - (1 - variance) ** 2) / (variance * (2 - variance))
    kappa *= (1 - special.i1e(kappa) / special.i0e(kappa)) / variance
    kappa = max(kappa, n**-0.5)
    step = 0.1 * min(kappa, math.sqrt(2 * (1 + kappa**2) / n))
    along = step * np.arange(min(max(640_000 // n**2, 400), 4000))
    t = along + 1j * kappa
    logs = np.log(special.hankel1e(1, length * t)) + 1j * length * along
    logs += n * np.log(special.jve(0, t) / special.i0e(kappa))
    # With few angles the integrand dies slowly, and is tapered off.
    taper = np.where(along, 2, 1) * np.exp(-((3 * along / (3999 * step)) ** 8) / 200)
    integral = -length / 2 * step * (taper @ np.nan_to_num(np.exp(logs)).real)
    return math.log(integral) + n * (kappa * variance + math.log(special.i0e(kappa)))


def rayleigh(variance: float, n: int) -> float:
    """The chance that n uniform angles have a mean resultant length of 1 - variance or more."""
    variance = max(variance, _LEAST_VARIANCE)
    if variance >= 1:
        return 1.0
    if n == 2:
        return 2 / math.pi * math.acos(1 - variance)
    return min(math.exp(_log_rayleigh(variance, n)), 1.0)


def _leading_term(squares: Floats, n: NDArray[Any] | int) -> Floats:
    return (n - 1) / 2 * np.log1p(-squares)


@cache
def _rayleigh_table(sizes: tuple[int, ...]) -> Floats:
    """Chebyshev coefficients in R² and 1/n of the log-tail, less its leading term, over nR²."""
    nodes, n = chebyshev.chebpts1(_NODES), np.array(sizes)
    squares = (nodes[:, None] + 1) / 2
    logs = np.vectorize(_log_rayleigh, [float])(1 - np.sqrt(squares), n)
    rests = chebyshev.chebfit(nodes, (logs - _leading_term(squares, n)) / (n * squares), _NODES - 1)
    return chebyshev.chebfit(2 * n[0] / n - 1, rests.T, len(n) - 1)


def rayleigh_of_many(variances: Floats, n: NDArray[np.int64]) -> Floats:
    """`rayleigh` for arrays. One table serves all large samples, and a small size has its own."""
    squares, p = (1 - variances.clip(_LEAST_VARIANCE, 1)) ** 2, np.empty(len(n))
    classes = np.minimum(n, _LARGE_SIZES[0])
    for size in np.flatnonzero(np.bincount(classes)).tolist():
        own, large = classes == size, size == _LARGE_SIZES[0]
        if size < _SMOOTH_FROM or not (large or own.sum() > _NODES):
            p[own] = [rayleigh(variance, size) for variance in variances[own]]
            continue
        table, x, rows = _rayleigh_table(_LARGE_SIZES if large else (size,)), squares[own], n[own]
        terms = table @ chebyshev.chebvander(2 * x - 1, _NODES - 1).T
        rest = chebyshev.chebval(2 * size / rows - 1, terms, tensor=False)
        p[own] = np.exp(_leading_term(x, rows) + rows * x * rest)
    return p


def _saddlepoint_logs(kappa: jax.Array, n: jax.Array, dim: jax.Array) -> jax.Array:
    """The log-density, but for a constant, of the log of the kappa fitted to n uniform vectors."""
    order, kappa = checked_dim(dim, kappa)
    rate = log_peak(order, kappa) - kappa * complement(order, kappa)
    volume = (dim - 1) * jnp.log(kappa * ratio(order, kappa)) + jnp.log(slope(order, kappa))
    return volume / 2 + jnp.log(kappa) - n * rate


def rayleigh_on_sphere(kappa: float, n: float, dim: int, evaluate: Callable[..., Any]) -> float:
    """The chance that n uniform vectors are fitted this kappa or more. `evaluate` runs a kernel.

    The saddlepoint density keeps its relative accuracy in the tail, and χ² does not.
    """
    # The grids are finest at the observed kappa, from which the tail falls steeply.
    reach, middle = np.r_[0, np.geomspace(1e-8, 1, 4000)], math.log(np.clip(kappa, 1e-9, 1e15))
    kappas = np.exp([middle + 40 * reach, middle - 60 * reach])
    logs = np.asarray(evaluate(_saddlepoint_logs, kappas, n, float(dim)))
    tail, rest = np.trapezoid(np.exp(np.nan_to_num(logs, nan=-np.inf) - np.nanmax(logs)), reach)
    return 40 * tail / (40 * tail + 60 * rest)


def rao(u: float, n: float, points: float) -> float:
    """The normal limit of Rao's U, for n uniform angles on a grid of at least n points.

    U/2π is the share of the arcs of length 2π/n that hold no row, which gives its exact moments.
    """
    points = min(points, 1000 * n)
    steps, part = divmod(points / n, 1)
    arcs = {int(steps): 1 - part, int(steps) + 1: part}

    def empty(length: NDArray[Any] | int) -> Floats | np.float64:
        return np.exp(n * np.log1p(-length / points))

    def covariance(a: int, b: int) -> float:
        shifts, apart = np.arange(-b, a), empty(a + b)
        joint = empty(np.maximum(a, shifts + b) - np.minimum(shifts, 0))
        return float(np.sum(joint - apart) / points + apart - empty(a) * empty(b))

    mean = sum(share * empty(a) for a, share in arcs.items())
    variance = sum(arcs[a] * arcs[b] * covariance(a, b) for a in arcs for b in arcs)
    return float(special.ndtr((mean - u / TWO_PI) / math.sqrt(variance)))


def emptiest_half(m: float, n: float) -> float:
    """The chance that some half of the circle holds at most m of n uniform angles, by Ajne."""
    excess = n - 2 * m
    if excess <= 1:
        return 1.0
    k = m - excess * np.arange(m // excess + 1)
    logs = -special.betaln(k + 1, n - k + 1) - math.log(n + 1) - (n - 1) * math.log(2)
    return min(excess * float(np.exp(logs).sum()), 1.0)


def mean_cosine(mean: float, n: float) -> float:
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


def pewsey(z: float, n: float) -> float:
    """Both tails of Student's t."""
    return 2 * special.stdtr(n - 1, -z)


def chi_square(statistic: float, freedom: float) -> float:
    return special.chdtrc(freedom, statistic)


def kuiper(statistic: float, n: float) -> float:
    """From Stephens' modified V. In the tail this is his (1965) sum, exact for V over 1/2."""
    k2 = np.arange(1, 200) ** 2
    limit = float(2 * np.sum((4 * k2 * statistic**2 - 1) * np.exp(-2 * k2 * statistic**2)))
    v, n = statistic / edf.kuiper_scale(n), round(n)
    if v <= 0.5 and (limit > 0.2 or statistic < 1 or n > 10**5):
        return min(limit, 1.0) if statistic > 0.3 else 1.0
    t = np.arange(math.ceil(n * (1 - v)))
    y, c = v + t / n, 3 - 2 / n
    cubic = n * y**3 - c * t * y**2 + c * t * (t - 1) * y / n - t * (t - 1) * (t - 2) / n**2
    logs = (t - 3) * np.log(y) + special.xlogy(n - t - 1, np.maximum(1 - y, 0))
    logs -= special.betaln(t + 1, n - t + 1) + math.log(n + 1)
    return float(cubic @ np.exp(logs))


def _watson_series(statistic: float) -> float:
    k2 = np.arange(1, 200) ** 2
    terms = np.where(k2 % 2, 2, -2) * np.exp(-2 * k2 * np.pi**2 * max(statistic, 1e-3))
    return min(float(terms.sum()), 1.0)


def watson(statistic: float, n: float, seed: int, samples: int = 4000) -> tuple[float, str]:
    """From Stephens' modified U², and the method.

    The series drifts in the far tail of a small sample. That tail is reached by drawing from a
    von Mises distribution, and weighting each sample back to the uniform.
    """
    limit, n = _watson_series(statistic), round(n)
    if limit > _SERIES_TO or n > _SERIES_FROM:
        return limit, "large-sample series"
    rng, shares = np.random.default_rng(seed), np.full(n, 1 / n)

    def draw(kappa: float, count: int) -> tuple[Floats, Floats]:
        theta = np.sort(rng.vonmises(0, kappa, (count, n)), axis=1)
        return theta, edf.of_rows(theta / TWO_PI, shares, n)["watson"]

    low, high = -3.0, 12.0
    for _ in range(12):
        middle = (low + high) / 2
        reached = np.median(draw(math.exp(middle), 101)[1]) >= statistic
        low, high = (low, middle) if reached else (middle, high)
    kappa = math.exp(low)
    theta, found = draw(kappa, samples)
    pull = kappa * np.abs(np.exp(1j * theta).sum(axis=1))
    logs = n * (kappa + math.log(special.i0e(kappa))) - pull - np.log(special.i0e(pull))
    beyond = found >= min(statistic, np.quantile(found, 0.99))
    return math.exp(special.logsumexp(logs[beyond])) / len(found), "importance sampling"


def smooth_watson(n: int) -> Callable[[float], float]:
    """`watson` as a smooth curve: the series, times its drift where the samples show one."""
    if n > _SERIES_FROM:
        return _watson_series
    from scipy.interpolate import CubicSpline

    samples, top = max(400_000 // n, 4000), edf.modified_watson(n / 12, n)

    def depth(statistic: Any) -> Any:
        """The log of the tail is nearly linear in this, as U² nears its bound."""
        return -np.log(np.maximum(1 - statistic / top, 1e-9))

    first = math.log(2 / _SERIES_TO) / (2 * math.pi**2) + 1e-6
    if first >= top:
        return _watson_series
    depths = np.geomspace(depth(first), min(depth(first) + 6, 450 / n), 16)
    statistics = -top * np.expm1(-depths)
    found = np.array([watson(own, n, seed, samples)[0] for seed, own in enumerate(statistics)])
    spline = CubicSpline(depths, np.log(found.clip(SMALLEST_P)))

    def tail(statistic: float) -> float:
        limit, place = _watson_series(statistic), depth(statistic)
        if limit > _SERIES_TO or limit < SMALLEST_P:
            return limit
        last = min(place, depths[-1])
        drift = spline(last) + (place - last) * spline(last, 1) - math.log(limit)
        # A drift within about three standard errors is taken for noise.
        return limit * math.exp(drift * max(1 - 25 / samples / (drift**2 + 1e-300), 0))

    return tail
