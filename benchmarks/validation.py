"""The slow checks of accuracy behind docs/validation.md.

python benchmarks/validation.py [bessel] [study] [calibration] [evidence] [large]
    [separated] [dependence]
"""

import sys
import warnings

import common  # noqa: F401  (puts the tests' helpers on the path)
import jax
import numpy as np
from scipy import special, stats
from support import dependent_winds, reference, rounded, two_winds

import circjax


def bessel():
    from bessel_reference import errors

    with jax.enable_x64(True):
        columns = [
            [errors(dtype, circle) for circle in (False, True)]
            for dtype in (np.float64, np.float32)
        ]
    for name in columns[0][0]:
        print(
            f"| {name} |",
            " | ".join(f"{max(e[name] for e in column):.0e}" for column in columns),
            "|",
        )


def study():
    z = []
    for cell, expected in zip(
        circjax.study.lfrm_bias().cells, reference("lfrm-study")["cells"], strict=True
    ):
        print({key: round(value, 4) for key, value in cell.items()})
        for name in ("kappa", "nu"):
            z += [
                (cell[f"{name}_{key}"] - expected[key])
                / cell[f"{name}_{key}_se"]
                / np.sqrt(13 / 12)
                for key in ("mean", "ermse")
            ]
    print(
        f"against the reference: largest |z| {np.abs(z).max():.2f} of {len(z)}, root "
        f"mean square {np.sqrt(np.mean(np.square(z))):.2f}"
    )


def calibration():
    import calibration

    for name in calibration.MODELS:
        print(name, "300 runs, p-values", calibration.p_values(name, 300).round(3), flush=True)


def evidence():
    expected = reference("evidence")
    runs = [
        circjax.bayes.components(
            np.radians(expected["degrees"]), range(1, 5), seed, independent=True
        )
        for seed in range(8)
    ]
    logs, errors = (
        np.array([[row[key] for row in run.components] for run in runs])
        for key in ("log_evidence", "log_evidence_se")
    )
    print("largest error", np.abs(logs - expected["log_evidence"]).max(0).round(3))
    print("spread over seeds", logs.std(0, ddof=1).round(3), "reported", errors.mean(0).round(3))


def large():
    """The evidence of 20,000 exact rows, against importance sampling from a Student t."""
    theta = two_winds(np.random.default_rng(0), 20_000)
    found = circjax.bayes.components(theta, range(1, 4), independent=True)
    for row in found.components[:2]:
        size, fit = row["size"], circjax.fit_mixture(theta, row["size"])

        def log_joint(p, size=size):
            weights = np.array([p[-1], 1 - p[-1]]) if size == 2 else np.ones(1)
            kappas = np.exp(p[size : 2 * size])
            waves = np.exp(kappas * (np.cos(theta[:, None] - p[:size]) - 1))
            prior = stats.norm.logpdf(p[size : 2 * size], np.log(5), 1.5) - np.log(2 * np.pi)
            return np.log(waves @ (weights / special.i0e(kappas) / 2 / np.pi)).sum() + prior.sum()

        errors = fit.standard_errors
        centre = np.r_[fit.locs, np.log(fit.kappas), fit.weights[:-1]]
        scale = np.r_[errors["locs"], errors["kappas"] / fit.kappas, errors["weights"][:-1]]
        proposal = stats.multivariate_t(centre, np.diag(scale**2), 8, seed=0)
        logs = [log_joint(p) - proposal.logpdf(p) for p in proposal.rvs(2000)]
        # Each of the H! labellings holds the same mass.
        expected = special.logsumexp(logs) - np.log(2000) + np.log(size)
        print(size, f"{row['log_evidence'] - expected:+.3f} ± {row['log_evidence_se']:.3f}")
    print(found.probabilities, found.components[2]["log_evidence_se"], found.best.max_rhat)


def separated():
    """Two well-separated components, turned round the compass."""
    rng, found = np.random.default_rng(0), []
    for seed, first in enumerate(np.radians(np.arange(0, 360, 30))):
        theta = rounded(two_winds(rng, 400, (first, first + np.pi), (9, 5)))
        found.append(circjax.bayes.mixture(theta, 2, seed=seed))
    print("divergences", sum(p.divergences for p in found), "R-hat", max(p.max_rhat for p in found))


def dependence():
    for seed in range(10):
        theta = rounded(dependent_winds(np.random.default_rng(seed)))
        fit, posterior = circjax.compare(theta), circjax.bayes.components(theta, precision=0.3)
        time, chance = fit.dependence.autocorrelation_time, posterior.probabilities[2]
        print(
            (
                f"{seed}: time {time:.0f}, plain BIC {fit.best_independent.name}, fit "
                f"{fit.best.name}, posterior {posterior.best.size} (P(2) = {chance:.2f})"
            ),
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for check in sys.argv[1:] or [
        "bessel",
        "study",
        "calibration",
        "evidence",
        "large",
        "separated",
        "dependence",
    ]:
        print(f"== {check} ==", flush=True)
        globals()[check]()
