"""Planted clusters, and the evidence of a few vectors in 3 dimensions by other means."""

import numpy as np
from scipy import special, stats


def clusters(dim, kappas, sizes, seed=0, apart=False):
    """Vectors and their labels. If `apart`, the means are at right angles."""
    rng = np.random.default_rng(seed)
    means = stats.uniform_direction(dim).rvs(len(sizes), random_state=rng)
    means = np.linalg.qr(means.T)[0].T if apart else means
    parts = [
        stats.vonmises_fisher(m, k).rvs(n, random_state=rng)
        for m, k, n in zip(means, kappas, sizes, strict=True)
    ]
    return np.concatenate(parts), np.repeat(np.arange(len(sizes)), sizes)


FOURTEEN = clusters(3, [6, 4], [8, 6], apart=True)[0]


def _log_constant(kappa):
    return np.log(kappa / (2 * np.pi * -np.expm1(-2 * kappa))) - kappa


def by_enumeration(x, size):
    """The sum over every labelling, with kappa on a grid, under the default prior."""
    n, z = len(x), np.linspace(-6, 6, 121)
    members = np.arange(2**n)[:, None] >> np.arange(n) & 1
    counts, lengths = members.sum(1), np.linalg.norm(members @ x, axis=1) + 1e-12
    kappas = 10 * np.exp(1.5 * z)
    logs = counts[:, None] * _log_constant(kappas) - _log_constant(lengths[:, None] * kappas)
    own = special.logsumexp(logs - np.log(4 * np.pi) + special.log_softmax(-z * z / 2), axis=1)
    own += special.gammaln(counts + 1)
    subsets, every = np.arange(2**n), 2**n - 1

    def divided(rows, parts):
        if parts == 1:
            return own[rows]
        inside = subsets[subsets & rows == subsets]
        rest = own[rows ^ inside] if parts == 2 else [divided(rows ^ s, parts - 1) for s in inside]
        return np.logaddexp.reduce(own[inside] + rest)

    return divided(every, size) + special.gammaln(size) - special.gammaln(size + n)


def by_prior_draws(x, size, millions, rng):
    """Plain Monte Carlo."""
    totals = []
    for _ in range(10 * millions):
        weights = rng.dirichlet(np.ones(size), 100_000)[..., None]
        means = stats.uniform_direction(3).rvs(weights.shape[:2], random_state=rng)
        kappas = rng.lognormal(np.log(10), 1.5, weights.shape)
        densities = np.sum(weights * np.exp(_log_constant(kappas) + kappas * (means @ x.T)), 1)
        totals.append(special.logsumexp(np.log(densities + 1e-300).sum(1)))
    return special.logsumexp(totals) - np.log(millions * 1e6)
