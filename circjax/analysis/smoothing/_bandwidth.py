"""The bandwidth of least estimated squared error.

Smoothing multiplies the sample's k-th trigonometric moment by the kernel's own, ρ. The integrated
squared error is then Σ (1 − ρ)² |c|² + ρ² v, where c is the true moment and v the variance of its
estimate. Cross-validation takes ties and runs of like rows for fine detail in c. Here v allows for
dependence, and |c|² is averaged over smooth spectra by how well each explains the moments. A test
of each moment against its noise would make the bandwidth jump between samples of one law.
"""

import math

import numpy as np
from scipy.special import ive, softmax

from circjax._shared.angles import TWO_PI, Floats
from circjax.analysis.data import Sample
from circjax.stats.summaries import harmonics

_ORDERS, _QUIET_RUN, _WIDEST = 256, 8, 2.0
# At 0.6 of a step, the grid leaves a ripple of under 0.2% in the density.
_LEAST_STEPS = 0.6
# The variances of the moments, a priori: a height times a normal curve. Each curve reaches the
# second order, since two opposite modes, as of dawn and dusk, leave the first moment near 0.
_REACHES, _HEIGHTS = np.geomspace(1.5, _ORDERS, 40), 0.5 ** np.arange(4)
_SPECTRA = _HEIGHTS[:, None] * np.exp(-((np.arange(1, _ORDERS + 1) / _REACHES[:, None, None]) ** 2))


def _moments(sample: Sample, orders: Floats) -> tuple[Floats, Floats]:
    """The squared length of each trigonometric moment, and the variance of its estimate."""
    merged = sample.merged
    shares, features = merged.weights / merged.n, harmonics(merged.angles, orders)
    means = shares @ features
    columns = (features - means) * np.sqrt(shares)[:, None]
    variances = np.sum(columns**2, 0)
    if sample.dependent:
        variances = np.diag(sample.scales.noise(merged.angles, shares).covariance(columns))
    squares, variances = (v.reshape(-1, 2).sum(1) for v in (means**2, variances))
    return squares, variances / max(sample.capacity - 1, 1)


def _signal(squares: Floats, variances: Floats, rows: float) -> Floats:
    """The posterior mean of each |c|²."""
    # A few rows can line up by chance, and then understate their own noise.
    noise = np.maximum(variances, 1 / rows)
    # A lone moment after a quiet run comes from a grid that some of the rows were rounded to.
    loud = np.convolve(squares > 3 * noise, np.ones(_QUIET_RUN))[_QUIET_RUN - 1 :]
    end = np.argmin(np.r_[loud, 0] > 0) + _QUIET_RUN
    squares, noise = squares[:end], noise[:end]
    # No more moments than rows can be independent, so the rest are no evidence of finer detail.
    prior = _SPECTRA[: np.searchsorted(_REACHES, rows) + 1, :, : len(squares)]
    prior = prior.reshape(-1, len(squares))
    chances = softmax(-np.sum(np.log(prior + noise) + squares / (prior + noise), 1))
    kept = prior / (prior + noise)
    return chances @ (kept**2 * squares + kept * noise)


def chosen_bandwidth(sample: Sample) -> float:
    """In radians, of the angles as the models see them."""
    least = _LEAST_STEPS * sample.resolution
    if len(sample.angles) == 1:
        return least
    # The moments of a tight sample change slowly with their order, so every few will do.
    span = TWO_PI - np.diff(sample.angles, append=sample.angles[0] + TWO_PI).max()
    stride = max(math.floor(math.pi / 2 / max(span, 1e-12)), 1)
    orders = stride * np.arange(1.0, _ORDERS + 1)
    squares, variances = _moments(sample, orders)
    # Beyond half the number of points of the grid, the moments only repeat.
    shown = max(np.sum(orders * sample.resolution <= math.pi), 1)
    signal = _signal(squares[:shown], variances[:shown], sample.capacity)
    least = max(least, 3 / orders[-1])
    widths = np.geomspace(least, max(_WIDEST / stride, least), 200)[:, None]
    # A narrow von Mises kernel is normal, and its Bessel functions would overflow.
    rho, wide = np.exp(-((orders * widths) ** 2) / 2), widths[:, 0] > 0.2
    rho[wide, :40] = ive(orders[:40], widths[wide] ** -2) / ive(0, widths[wide] ** -2)
    errors = (1 - rho[:, : len(signal)]) ** 2 @ signal + rho**2 @ variances
    return float(widths[np.argmin(errors), 0])
