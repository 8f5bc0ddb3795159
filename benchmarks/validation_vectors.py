"""The slow checks of the analyses of vectors, which validation.py runs."""

import numpy as np
from scipy import stats
from sphere_oracles import FOURTEEN, by_enumeration, by_prior_draws, clusters

import circjax


def sphere_evidence():
    for row in circjax.bayes.components(FOURTEEN, [1, 2, 3]).components:
        size, rng = row["size"], np.random.default_rng(0)
        exact, plain = by_enumeration(FOURTEEN, size), by_prior_draws(FOURTEEN, size, 4, rng)
        print(
            f"H = {size}: {row['log_evidence']:.2f} ± {row['log_evidence_se']:.2f}; "
            f"every labelling {exact:.2f}; the prior {plain:.2f}",
            flush=True,
        )


def sphere_sizes():
    """Three planted clusters of 100, 90 and 60 rows."""
    for dim, kappas in {384: [150, 200, 250], 64: [40, 60, 80], 3: [15, 20, 30]}.items():
        found = []
        for seed in range(10):
            x = clusters(dim, kappas, [100, 90, 60], seed, apart=True)[0]
            analyses = circjax.compare, circjax.bayes.components
            found.append([analysis(x, range(1, 5), seed=seed).best.size for analysis in analyses])
        print(
            f"d = {dim}: compare and the posterior find 3 in",
            np.sum(np.equal(found, 3), 0),
            flush=True,
        )


def cones():
    for dim, kappa, n in [
        (3, 50, 5),
        (3, 10, 20),
        (3, 3, 30),
        (3, 1, 100),
        (64, 50, 20),
        (384, 200, 50),
    ]:
        law, rng = stats.vonmises_fisher(np.eye(dim)[0], kappa), np.random.default_rng(0)
        found = (circjax.describe(law.rvs(n, random_state=rng)) for _ in range(2000))
        share = np.mean([np.arccos(d.mean[0]) < d.alpha95 for d in found])
        print(f"d = {dim}, κ = {kappa}, n = {n}: α95 covers {share:.1%}", flush=True)


CHECKS = sphere_evidence, sphere_sizes, cones
