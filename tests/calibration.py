"""Simulation-based calibration: the rank of a prior draw among its posterior's draws is uniform.

Truths and data are drawn with NumPy, apart from the models. Where labels or phases are arbitrary,
the ranks are of quantities that do not depend on them.
"""

import warnings

import numpy as np
from scipy import stats
from support import STEP, TWO_PI, rounded

from circjax import bayes

AT = np.array([0.5, 2.5, 4.5])
EFFORT = {"chains": 1, "draws": 300, "warmup": 300, "independent": True}


def mixture(rng, seed):
    weights = rng.dirichlet([1, 1])
    locs = rng.uniform(0, TWO_PI, 2)
    kappas = rng.lognormal(np.log(5), 1.5, 2)
    label = rng.choice(2, 36, p=weights)
    theta = rounded(rng.vonmises(locs[label], kappas[label]))
    # The start needs two distinct angles. Conditioning on the data keeps ranks uniform.
    if len(np.unique(theta)) < 2:
        return mixture(rng, seed)

    def features(weights, locs, kappas):
        density = np.sum(weights * stats.vonmises.pdf(AT[:, None, None] - locs, kappas), axis=-1)
        moment = np.sum(weights * np.cos(locs), axis=-1)
        return np.c_[density.T, moment, weights.max(-1), np.log(kappas).sum(-1)]

    values = bayes.mixture(theta, 2, resolution=STEP, seed=seed, **EFFORT).values
    return features(weights[None], locs[None], kappas[None]), features(
        *(v[0] for v in values.values())
    )


def nnts(rng, seed):
    z = rng.normal(size=5)
    c = (z[:3] + 1j * np.r_[0, z[3:]]) / np.linalg.norm(z) / np.sqrt(TWO_PI)

    def density(c, theta):
        return np.abs(c @ np.exp(1j * np.outer(np.arange(3), theta))) ** 2

    theta = rng.uniform(0, TWO_PI, 1000)
    theta = theta[rng.uniform(0, 3 / TWO_PI, 1000) < density(c, theta)][:36]
    values = bayes.nnts(theta, 2, resolution=0, seed=seed, **EFFORT).values
    both = c[None], values["real"][0] + 1j * values["imag"][0]
    return tuple(np.c_[density(v, AT), np.log(density(v, theta)).sum(1)] for v in both)


def lfrm(rng, seed):
    alpha, (kappa, nu) = rng.uniform(0, TWO_PI), rng.lognormal(np.log(10), 2, 2)
    truth = rng.uniform(0, TWO_PI, (5, 1))
    x, y = rng.vonmises(truth, kappa, (5, 4)), rng.vonmises(truth + alpha, nu, (5, 6))
    values = bayes.lfrm(x, y, seed=seed, **EFFORT).values
    both = (alpha, kappa, nu), (v[0] for v in values.values())
    return tuple(np.c_[np.cos(a), np.sin(a), k, n] for a, k, n in both)


MODELS = {"mixture": mixture, "nnts": nnts, "lfrm": lfrm}


def p_values(name, runs):
    """A Kolmogorov-Smirnov p-value for the uniformity of each quantity's ranks."""
    rng, ranks = np.random.default_rng(0), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(runs):
            truth, draws = MODELS[name](rng, seed)
            below = np.sum(draws[::3] < truth, axis=0)
            ranks.append((below + rng.random(below.shape)) / (len(draws[::3]) + 1))
    return stats.kstest(np.array(ranks), "uniform").pvalue
