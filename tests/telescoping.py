"""The posterior on a von Mises mixture's size by the telescoping Gibbs sampler, in NumPy.

It is that of Frühwirth-Schnatter, Malsiner-Walli and Grün (2021), for the default priors, and
shares no method with the package's. The samples are one float32 batch, on the last axis.
"""

import numpy as np
from scipy import special

SPREAD = 1.5  # of log kappa's prior


def probabilities(samples, largest, sweeps, seed):
    """(samples, largest), from (samples, n) angles. The first tenth of the sweeps is left out."""
    rng, (count, n), f = np.random.default_rng(seed), samples.shape, np.float32
    x, y = (np.ascontiguousarray(part(samples.T), f) for part in (np.cos, np.sin))
    shape, sizes = (largest, count), np.arange(1, largest + 1)
    # p(H | the number of filled components), for Dirichlet(1) weights and p(H) = 1/H!.
    spare = sizes[:, None] - sizes
    logs = (special.gammaln(sizes) - special.gammaln(sizes + n))[:, None]
    given = special.softmax(np.where(spare < 0, -np.inf, logs - special.gammaln(abs(spare) + 1)), 0)
    weights, locs = np.ones(shape), samples[:, :largest].T
    log_kappas, totals = np.full(shape, np.log(5)), np.zeros(shape)

    def log_density(z, counts, lengths):
        kappa = np.exp(z)
        logs = np.log(special.i0e(kappa * lengths)) - counts * np.log(special.i0e(kappa))
        return logs + kappa * (lengths - counts) - ((z - np.log(5)) / SPREAD) ** 2 / 2

    for sweep in range(sweeps):
        kappas = np.exp(log_kappas)
        peaks = np.log(weights / special.i0e(kappas) + 1e-300) - kappas
        a, b, c = (f(v)[:, None] for v in (kappas * np.cos(locs), kappas * np.sin(locs), peaks))
        odds = a * x + b * y + c
        odds -= odds.max(0)
        np.exp(odds, out=odds)
        for h in range(1, largest):
            odds[h] += odds[h - 1]
        passed = (odds > odds[-1] * rng.random((n, count), f)).astype(f)
        sums = np.stack([passed.sum(1), *(np.einsum("hns,ns->hs", passed, v) for v in (x, y))])
        counts, east, north = np.diff(sums, axis=1, prepend=0)
        lengths, filled = np.minimum(np.hypot(east, north), counts), counts > 0

        # The mean is integrated out of kappa's step.
        trial = log_kappas + 2.4 * rng.normal(size=shape) / np.sqrt(0.5 + counts / 2)
        gain = log_density(trial, counts, lengths) - log_density(log_kappas, counts, lengths)
        log_kappas = np.where(gain > -rng.exponential(size=shape), trial, log_kappas)
        log_kappas = np.where(filled, log_kappas, rng.normal(np.log(5), SPREAD, shape))
        locs = rng.vonmises(np.arctan2(north, east), np.exp(log_kappas) * lengths)
        chances = given[:, filled.sum(0) - 1]
        empty = np.sum(chances.cumsum(0) < rng.random(count), 0) + 1 - filled.sum(0)
        weights = rng.gamma(1 + counts) * (filled | (np.cumsum(~filled, 0) <= empty))
        totals += chances * (sweep >= sweeps // 10)
    return (totals / totals.sum(0)).T
