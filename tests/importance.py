"""A mixture's evidence under the default prior, by importance sampling in NumPy and SciPy.

It holds only where the posterior has one mode for each labelling of the components.
"""

import numpy as np
from scipy import special, stats
from support import TWO_PI, rounded


def winds(seed, n, weights, degrees, kappas, step=0):
    """Draws from a mixture, rounded to `step` degrees."""
    rng = np.random.default_rng(seed)
    which = rng.choice(len(weights), n, p=weights)
    theta = rng.vonmises(np.radians(degrees)[which], np.array(kappas)[which]) % TWO_PI
    return rounded(theta, np.radians(step)) if step else theta


def log_evidence(theta, fit, draws=1500):
    """From a Student t around the fit, with the curvature there."""
    size, (angles, counts) = fit.size, np.unique(theta, return_counts=True)
    nodes, rule = np.polynomial.legendre.leggauss(12 if fit.resolution else 1)
    points = angles[:, None, None] + nodes[:, None] * fit.resolution / 2
    ratios = fit.weights[:-1] / fit.weights[-1]
    centre = np.r_[fit.locs, np.log(fit.kappas), np.log(ratios)]
    unit = np.r_[(fit.kappas * fit.weights) ** -0.5, np.ones(2 * size - 1)] * 0.3 / fit.n**0.5

    def log_joint(z):
        locs, log_kappas, logits = np.split(centre + unit * z, [size, 2 * size])
        weights, kappas = special.softmax(np.r_[logits, 0]), np.exp(log_kappas)
        waves = np.exp(-2 * kappas * np.sin((points - locs) / 2) ** 2) / special.i0e(kappas)
        prior = stats.norm.logpdf(log_kappas, np.log(5), 1.5) + np.log(weights / TWO_PI)
        return counts @ np.log(waves @ weights @ rule / 2 / TWO_PI) + prior.sum()

    def bend(a, b):
        return (log_joint(a - b) + log_joint(b - a) - log_joint(a + b) - log_joint(-a - b)) / 4

    axes = np.eye(len(centre))
    shape = np.linalg.inv([[bend(a, b) for a in axes] for b in axes])
    proposal = stats.multivariate_t(0 * centre, shape, 10, seed=0)
    logs = [log_joint(z) - proposal.logpdf(z) for z in proposal.rvs(draws)]
    # The Dirichlet's constant is (H - 1)!, and each of the H! labellings holds the same mass.
    constant = special.gammaln(size) + special.gammaln(size + 1) + np.log(unit).sum()
    return special.logsumexp(logs) - np.log(draws) + constant
