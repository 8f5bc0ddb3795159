"""Serial dependence: how many consecutive rows carry the information of one."""

import numpy as np
from scipy import fft

from circjax._shared.angles import Floats


def autocorrelation(series: np.ndarray) -> Floats:
    """The autocorrelation of a real or complex series, which no rotation of it changes."""
    centred = series - series.mean()
    parts = [centred.real, centred.imag] if np.iscomplexobj(series) else [centred]
    length = fft.next_fast_len(2 * len(series), real=True)
    spectrum = sum(np.abs(fft.rfft(part, length)) ** 2 for part in parts)
    covariance = fft.irfft(spectrum, length)[: len(series)]
    if covariance[0] <= 1e-24 * len(series):
        return np.eye(1, len(series))[0]
    return covariance / covariance[0]


def _geyer_sum(rho: Floats) -> float:
    """Geyer's (1992) initial monotone sequence.

    It is ended at five times its own value, so that a faint yearly cycle is not counted as memory.
    """
    pairs = np.minimum.accumulate(rho[: len(rho) // 2 * 2].reshape(-1, 2).sum(1))
    times = 2 * np.cumsum(np.maximum(pairs, 0)) - 1
    lags = 2 * np.arange(1, len(pairs) + 1)
    # A weak but steady correlation needs a longer window than its sum alone suggests.
    window = 5 * times / max(rho[1], 0.05)
    return max(1.0, float(times[np.argmax((pairs <= 0) | (lags >= window) | (lags == lags[-1]))]))


def autocorrelation_time(series: np.ndarray) -> float:
    """The factor by which dependence inflates a mean's variance; 1 if the first lag shows none."""
    centred, noise = series - series.mean(), ((1 + np.iscomplexobj(series)) * len(series)) ** -0.5
    if (
        len(series) < 8
        or np.vdot(centred[1:], centred[:-1]).real <= 3.5 * noise * np.vdot(centred, centred).real
    ):
        return 1.0
    return _geyer_sum(autocorrelation(series))


def long_run_variance(series: Floats) -> tuple[float, float]:
    """The variance of a series' sum, and the degrees of freedom of that estimate.

    It is the mean square of the slowest cosine coefficients, which are nearly independent, so
    that t and F distributions account for its error.
    """
    rho, length = autocorrelation(series), len(series)
    time = _geyer_sum(rho)
    # A weak correlation that lasts long has a small sum, and still needs slow cosines.
    memory = 1 + (time - 1) / max(rho[1], 0.2)
    terms = int(min(np.clip(length / (3 * memory), 4, 256), length - 1))
    variance = length * np.mean(fft.dct(series, norm="ortho")[1 : terms + 1] ** 2)
    # The spectrum has already begun to fall over these frequencies, about as that of an AR(1).
    reach = np.pi * (terms + 0.5) * memory / (2 * length)
    return float(variance * (1 + (reach / np.arctan(reach) - 1) * (1 - 1 / time))), terms


def looks_grouped(features: Floats) -> bool:
    """Whether (rows, k) values are a few independent samples laid end to end.

    They are if a few cuts leave no correlation between neighbouring rows. In a time series some
    is left however it is cut.
    """
    rows = len(features)
    sums = np.concatenate([np.zeros_like(features[:1]), np.cumsum(features, axis=0)])
    cuts, places = np.array([0, rows]), np.arange(1, rows)
    for _ in range(np.clip(rows // 40, 2, 12)):
        after = np.searchsorted(cuts, places, "right")
        low, high = cuts[after - 1], cuts[after]
        share = (places - low) / (high - low)
        excess = sums[places] - sums[low] - share[:, None] * (sums[high] - sums[low])
        gain = np.sum(excess**2, axis=1) / np.maximum((high - low) * share * (1 - share), 1e-9)
        cuts = np.union1d(cuts, places[np.argmax(gain)])
        means = np.diff(sums[cuts], axis=0) / np.diff(cuts)[:, None]
        residuals = features - means.repeat(np.diff(cuts), axis=0)
        products = np.sum(residuals[1:] * residuals[:-1], axis=1)
        if products.sum() <= 2 * np.linalg.norm(products):
            return True
    return False
