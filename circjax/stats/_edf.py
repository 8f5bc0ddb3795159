"""Kuiper's V and Watson's U^2, along the last axis. Neither depends on the origin."""

import numpy as np

from circjax.stats._summaries import Floats


def of_rows(cdf: Floats, shares: Floats, n: float) -> dict[str, Floats]:
    """From a model's CDF at sorted exact angles, in Stephens' (1970) forms, which R prints."""
    excess = np.cumsum(shares) - shares / 2 - cdf
    v = np.max(excess + shares / 2, axis=-1) - np.min(excess - shares / 2, axis=-1)
    u2 = n * ((excess - (excess @ shares)[..., None]) ** 2 @ shares + np.sum(shares**3) / 12)
    return {
        "kuiper": v * (n**0.5 + 0.155 + 0.24 / n**0.5),
        "watson": (u2 - 0.1 / n + 0.1 / n**2) * (1 + 0.8 / n),
    }


def of_bins(excess: Floats, probabilities: Floats, n: float) -> dict[str, Floats]:
    """From each bin's observed less expected share, after Choulakian, Lockhart and Stephens."""
    sums = np.cumsum(excess, axis=-1)
    weights = (probabilities + np.roll(probabilities, -1, axis=-1)) / 2
    centred = sums - np.sum(sums * weights, axis=-1, keepdims=True)
    return {
        "kuiper": np.ptp(sums, axis=-1) * n**0.5,
        "watson": n * np.sum(centred**2 * weights, axis=-1),
    }


def limiting_tail(name: str, statistic: float) -> float:
    """The p-value for exact angles and a model with nothing fitted."""
    k2 = np.arange(1, 200) ** 2
    if name == "kuiper":
        terms = (4 * k2 * statistic**2 - 1) * np.exp(-2 * k2 * statistic**2)
    else:
        terms = np.where(k2 % 2, 1, -1) * np.exp(-2 * k2 * np.pi**2 * max(statistic, 1e-3))
    return float(np.clip(2 * terms.sum(), 0, 1))


def bin_counts(angles: Floats, weights: Floats, width: float) -> tuple[Floats, Floats]:
    """The edges and counts of the bins of a whole turn, on the grid of the heaviest angle."""
    bins, origin = max(round(2 * np.pi / width), 2), angles[np.argmax(weights)]
    step = 2 * np.pi / bins
    index = np.round((angles - origin) / step).astype(int) % bins
    return origin + (np.arange(bins + 1) - 0.5) * step, np.bincount(index, weights, bins).astype(
        float
    )
