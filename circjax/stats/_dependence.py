"""Serial dependence: how many consecutive rows carry the information of one."""

import numpy as np
from scipy import fft

from circjax.stats._summaries import Floats


def autocorrelation(series: np.ndarray) -> Floats:
    """The autocorrelation of a real or complex series, which no rotation of it changes."""
    centred = series - series.mean()
    spectrum = np.abs(fft.fft(centred, fft.next_fast_len(2 * len(series)))) ** 2
    covariance = fft.ifft(spectrum)[: len(series)].real
    if covariance[0] <= 1e-24 * len(series):
        return np.eye(1, len(series))[0]
    return covariance / covariance[0]


def autocorrelation_time(series: np.ndarray, known: bool = False) -> tuple[float, int]:
    """The factor by which dependence inflates the variance of a mean, and the lags summed.

    The sum is Geyer's (1992) initial monotone sequence, ended at five times its own value, so that
    a faint yearly cycle is not counted as memory. It is 1 without a significant first lag, unless
    dependence is already `known`.
    """
    rho = autocorrelation(series)
    noise = (2 if np.iscomplexobj(series) else 1) ** -0.5 / np.sqrt(len(rho))
    if len(rho) < 8 or rho[1] < (0 if known else 3.5 * noise):
        return 1.0, 0
    pairs = np.minimum.accumulate(rho[: len(rho) // 2 * 2].reshape(-1, 2).sum(1))
    times = 2 * np.cumsum(np.maximum(pairs, 0)) - 1
    lags = 2 * np.arange(1, len(pairs) + 1)
    # A weak but steady correlation needs a longer window than its sum alone suggests.
    window = 5 * times / max(rho[1], 0.05)
    end = int(np.argmax((pairs <= 0) | (lags >= window) | (lags == lags[-1])))
    return max(1.0, float(times[end])), int(lags[end])
