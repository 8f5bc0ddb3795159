"""The slow checks of accuracy behind docs/validation.md.

python benchmarks/validation.py [bessel] [study] [calibration] [evidence] [dependence]
"""

import sys
import warnings

import common  # noqa: F401  (puts the tests' helpers on the path)
import jax
import numpy as np
from support import dependent_winds, reference, rounded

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
        print(name, "500 runs, p-values", calibration.p_values(name, 500).round(3), flush=True)


def evidence():
    expected = reference("evidence")
    runs = [
        circjax.bayes.components(
            np.radians(expected["degrees"]), range(1, 5), seed, independent=True
        )
        for seed in range(10)
    ]
    logs, errors = (
        np.array([[row[key] for row in run.components] for run in runs])
        for key in ("log_evidence", "log_evidence_se")
    )
    print("largest error", np.abs(logs - expected["log_evidence"]).max(0).round(3))
    print("spread over seeds", logs.std(0, ddof=1).round(3), "reported", errors.mean(0).round(3))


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
    for check in sys.argv[1:] or ["bessel", "study", "calibration", "evidence", "dependence"]:
        print(f"== {check} ==", flush=True)
        globals()[check]()
