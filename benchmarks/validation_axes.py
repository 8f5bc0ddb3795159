"""The slow checks of Bingham's and Kent's distributions, which validation.py runs."""

import itertools

import jax
import numpy as np
from frame_oracles import binghams, errors, kents, moment_scores
from scipy import special, stats

import circjax
from circjax import bayes, study
from circjax._shared.compute import in_float64
from circjax.distributions import bingham, kent

DEPTHS = 0, 1e-6, 0.3, 3, 20, 45, 120, 1e3, 1e4
SHARES = 0, 0.2, 0.49, 0.5, 0.51, 0.54, 0.6, 1


def _grids():
    for dim in (3, 4):
        rows = [[*p, 0] for p in itertools.combinations_with_replacement(DEPTHS, dim - 1)]
        rows = np.random.default_rng(0).permuted(-np.float32(rows), axis=1)
        yield f"Bingham, d = {dim}", rows, binghams
    rows = [(kappa, kappa * share) for kappa in DEPTHS[2:] for share in SHARES]
    yield "Kent", np.float32([*rows, *itertools.product((0, 3, 200), DEPTHS)]), kents


def _frame(dim, seed=0):
    return stats.ortho_group(dim, seed).rvs()


@in_float64
def frame_constants():
    for name, rows, oracle in _grids():
        exact = [oracle(row.tolist()) for row in rows]
        for dtype in (np.float64, np.float32):
            value, slope = errors(dtype(rows), exact)
            print(f"{name}, {len(rows)} cases, {dtype.__name__}: {value:.1e}, slopes {slope:.1e}")


@in_float64
def frame_draws():
    """The scores should be standard normal."""
    for (name, rows, _), dtype in itertools.product(_grids(), (np.float64, np.float32)):
        z = moment_scores(dtype(rows[:: len(rows) // 20]), 10_000)
        print(f"{name}, {dtype.__name__}: {z.size} scores, sd {z.std():.2f}, to {abs(z).max():.1f}")


@in_float64
def frame_gradients():
    """A statistic's mean has the same slope through the draws as through the constant."""
    for row in np.array([0.0, -6, -6]), np.array([-3, 0, -40, -1.0]), np.array([8.0, 6]):
        family, oracle = (kent, kents) if len(row) == 2 else (bingham, binghams)

        def statistic(own, family=family):
            frame, values = (np.eye(3), own) if family is kent else (np.eye(len(own)), [own])
            first = family.sample(jax.random.key(0), frame, *values, 100_000)[:, 0]
            return (first if family is kent else first**2).mean()

        steps = 1e-5 * np.eye(len(row))
        exact = [(oracle(row + step)[1] - oracle(row - step)[1]) / 2e-5 for step in steps]
        print(row, np.round(jax.jit(jax.grad(statistic))(row), 5), np.round(exact, 5), flush=True)


@in_float64
def frame_fits():
    """At the maximum, the sufficient statistics' means are those of the rows."""
    cases = [(bingham, [row]) for row in ([0, 0, 0], [-1e4, -9e3, 0], [-1e4, -0.5, 0], [-9, -9, 0])]
    cases += [(bingham, [row]) for row in ([-8, -4, -1, 0], [-900, -700, -500, 0])]
    cases += [(kent, row) for row in ((0.5, 0.2), (50, 0), (2000, 900), (1e4, 100))]
    cases += [(kent, row) for row in ((20, 40), (5, 300))]
    for family, values in cases:
        misses, dim = [], 3 if family is kent else len(values[0])
        for seed in range(3):
            truth = _frame(dim, seed), *np.float64(values)
            x = np.asarray(family.sample(jax.random.key(seed), *truth, 120))
            fit = circjax.fit_family(x, family)
            y, own = x @ fit.frame, np.hstack(list(fit.parameters.values())[1:])
            seen = np.c_[y[:, 0], y[:, 1] ** 2 - y[:, 2] ** 2] if family is kent else y**2
            exact = (kents if family is kent else binghams)(own)[1:]
            best = fit.converged and fit.loglik >= np.sum(family.logpdf(x, *truth))
            misses.append(np.abs((seen.mean(0) - exact) / seen.std(0)).max() if best else np.inf)
        print(f"{fit.name} {values}: within {max(misses):.0e} standard deviations", flush=True)


@in_float64
def _planted(family, sizes):
    values = (40.0, 12.0) if family is kent else (np.array([-40.0, -10, 0]),)
    frames = np.repeat([np.roll(_frame(3), h, 1) for h in range(len(sizes))], sizes, 0)
    x = np.asarray(family.sample(jax.random.key(0), frames, *values))
    return circjax.vectors(x, axial=family is bingham)


def frame_mixtures():
    """Two planted components of 80 and 40 rows."""
    for family in (bingham, kent):
        data = _planted(family, [80, 40])
        print(circjax.compare(data, [1, 2], mixtures_of=["von_mises", family]), flush=True)


def frame_errors():
    """Standard errors by the information, by the bootstrap and by the posterior."""
    for family in (bingham, kent):
        fit = circjax.fit_family(data := _planted(family, [120]), family)
        posterior = bayes.family(data, family, draws=300, warmup=300, chains=2)
        errors = np.hstack([np.ravel(v) for v in fit.standard_errors.values()])
        spread = np.hstack([np.ravel(v["sd"]) for v in posterior.summary.values()])
        resampled = [row["sd"] for row in study.bootstrap(fit, 200).rows]
        print(fit, posterior, np.round([errors, resampled, spread], 3), sep="\n", flush=True)


@in_float64
def frame_evidence():
    """That of 10 rows, against the mean likelihood of draws from the default prior."""
    rng, count = np.random.default_rng(0), 200_000
    frames, sizes = stats.ortho_group(3, 0).rvs(count), rng.lognormal(np.log(10), 1.5, (2, count))
    x = rng.normal(size=(10, 3)) * [0.4, 1, 0.6] + [0, 0, 1]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    for family, values in (bingham, [np.c_[-sizes.T, np.zeros(count)]]), (kent, sizes):
        logs = np.sum(family.logpdf(x[:, None], frames, *values), 0)
        row = bayes.components(x, [1], family=family, precision=0.2).components[0]
        error = np.std(special.softmax(logs)) * count**0.5
        print(
            f"{family.FAMILY.name}: {row['log_evidence']:.2f} ± {row['log_evidence_se']:.2f}; "
            f"the prior {special.logsumexp(logs) - np.log(count):.2f} ± {error:.2f}",
            flush=True,
        )


def common_means():
    """False alarms at 5%, and the coverage of the mean's 95% ellipse, in 2,000 runs each."""
    rng, mean = np.random.default_rng(0), np.eye(3)[0]
    cases = [(30, 10), (30, 10)], [(4, 20), (4, 20)], [(100, 20), (20, 6)], [(60, 20), (30, 8)]
    for case in (*cases, [(10, 8), (50, 30), (200, 15)]):
        draws = [stats.vonmises_fisher(mean, kappa).rvs((2000, n), rng) for kappa, n in case]
        p = [circjax.common_mean_test(groups).p_value for groups in zip(*draws, strict=True)]
        print(f"(κ, n) = {case}: {np.mean(np.less(p, 0.05)):.1%}", flush=True)
    for n in (10, 30, 100):
        found = map(circjax.describe, stats.vonmises_fisher(mean, 20).rvs((2000, n), rng))
        inside = [np.sum((d.ellipse_axes @ mean / np.sin(d.ellipse95)) ** 2) < 1 for d in found]
        print(f"the ellipse of {n} rows covers {np.mean(inside):.1%}", flush=True)


CHECKS = frame_constants, frame_draws, frame_gradients, frame_fits
CHECKS += frame_mixtures, frame_errors, frame_evidence, common_means
