"""The slow checks of accuracy behind docs/validation.md.

python benchmarks/validation.py [bessel] [study] [calibration] [evidence] [large]
    [separated] [dependence]
"""

import sys
import warnings

import common  # noqa: F401  (puts the tests' helpers on the path)
import jax
import numpy as np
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
        for seed in range(16)
    ]
    logs, errors = (
        np.array([[row[key] for row in run.components] for run in runs])
        for key in ("log_evidence", "log_evidence_se")
    )
    print("largest error", np.abs(logs - expected["log_evidence"]).max(0).round(3))
    print("spread over seeds", logs.std(0, ddof=1).round(3), "reported", errors.mean(0).round(3))


def large():
    """The evidence at the true size, against importance sampling."""
    import importance

    samples = {
        "20,000 exact rows": (20_000, [0.6, 0.4], [57, 229], [8, 4]),
        "a million rows in 10° steps": (10**6, [0.6, 0.4], [0, 180], [4, 2], 10),
        "100,000 rows in 1° steps": (100_000, [0.5, 0.3, 0.2], [10, 130, 250], [8, 4, 15], 1),
        "3,000 rows in 22.5° steps": (3000, [0.6, 0.4], [0, 180], [30, 6], 22.5),
        "3% at kappa 100": (20_000, [0.6, 0.37, 0.03], [0, 180, 60], [3, 2, 100], 10),
        "2% at kappa 1e6": (5000, [0.98, 0.02], [0, 60], [3, 1e6]),
    }
    for seed, (name, design) in enumerate(samples.items()):
        theta, size = importance.winds(seed, *design), len(design[1])
        found = circjax.bayes.components(theta, [size], independent=True)
        row, fit = found.components[0], circjax.fit_mixture(theta, size)
        error = row["log_evidence"] - importance.log_evidence(theta, fit)
        print(
            f"{name}: {error:+.3f} ± {row['log_evidence_se']:.3f}, R-hat {found.best.max_rhat:.3f}",
            flush=True,
        )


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
