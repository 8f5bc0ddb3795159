"""Ready studies of the NNTS and kappa estimators."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax import estimators, special
from circjax._shared.angles import TWO_PI
from circjax._shared.errors import DataError
from circjax.distributions import nnts, von_mises
from circjax.special.internal import slope
from circjax.stats.phase import minimum_phase
from circjax.study._checkpoint import Methods
from circjax.study._engine import Scale, run
from circjax.study._result import Study
from circjax.study._returns import Cell, Interval
from circjax.study._series import Recording, angles_and_counts, drawn, width_of
from circjax.study._settings import Z_95, checked_kappas, checked_rows


def _simulate_nnts(key: Array, cell: Cell) -> Array:
    return drawn(key, cell, lambda k: nnts.sample(k, cell["real"] + 1j * cell["imag"], cell["n"]))


def _recover_nnts(theta: Array, cell: Cell) -> dict[str, Array]:
    fit = estimators.nnts.fit(theta, len(cell["real"]) - 1, None, width_of(cell))
    grid = jnp.arange(360) * TWO_PI / 360
    error = nnts.pdf(grid, fit.coefficients) - nnts.pdf(grid, cell["real"] + 1j * cell["imag"])
    found = {"real": fit.coefficients.real, "imag": fit.coefficients.imag}
    return found | {"total_variation": math.pi * jnp.abs(error).mean(), "converged": fit.converged}


def nnts_recovery(
    coefficients: Sequence[complex] = (1, 0.4 + 0.3j, -0.35j),
    sizes: Sequence[int] = (100, 400),
    replicates: int = 500,
    seed: int = 0,
    *,
    resolution: float = 0.0,
    autocorrelation_time: float = 1.0,
    **scale: Unpack[Scale],
) -> Study:
    """Study the errors in fitting a known nonnegative trigonometric sum (NNTS).

    Args:
        coefficients: the true complex coefficients, at any scale.
        sizes: the sample sizes to study.
        replicates: the number of simulated data sets for each combination of settings.
        seed: the random seed.
        resolution: round the simulated angles to this step, in radians; 0 leaves them exact.
        autocorrelation_time: above 1, simulate autocorrelated series in which this many rows carry
            the information of one independent row.
        **scale: options of `run`: `dtype`, `chunk_size`, `memory_mb`, `devices`, `checkpoint`,
            `progress` and `precision`.

    Returns:
        A `Study` of the minimum-phase coefficients' `real` and `imag` parts, and of the
            `total_variation` distance between the fitted and the true density.
    """
    c = np.ravel(coefficients).astype(complex)
    if len(c) < 2 or not np.isfinite(c).all() or not c.any():
        raise DataError("give 2 or more finite coefficients, not all 0")
    c, series = minimum_phase(c), Recording(resolution, autocorrelation_time)
    law = {"real": c.real, "imag": c.imag} | series.conditions()
    grid = [{"n": n} | law for n in checked_rows(sizes, 2 * len(c))]
    more = series.prepared(nnts.cdf, c)
    return run(
        _simulate_nnts,
        _recover_nnts,
        grid,
        replicates,
        seed,
        prepare=lambda cell: {**cell, **more},
        name="NNTS recovery",
        _methods=Methods(),
        **scale,
    )


def _simulate_von_mises(key: Array, cell: Cell) -> Array:
    return drawn(key, cell, lambda k: von_mises.sample(k, 0.0, cell["kappa"], cell["n"]))


def _estimate_kappas(theta: Array, cell: Cell) -> dict[str, Array | Interval]:
    kappa, n = estimators.von_mises.fit(theta).kappa, len(theta)
    r, reach = special.bessel_ratio(kappa), Z_95 / jnp.sqrt(n * slope(None, kappa))
    found: dict[str, Array | Interval] = {
        "exact": Interval(kappa, kappa - reach, kappa + reach),
        "fisher": special.inverse_bessel_ratio(r, method="fisher"),
        "banerjee": r * (2 - r * r) / (1 - r * r),
        "best_fisher": jnp.where(
            kappa < 2, jnp.maximum(kappa - 2 / (n * kappa), 0), kappa * ((n - 1) ** 3 / (n**3 + n))
        ),
    }
    if cell["points"]:
        # A series within two bins has no finite estimate, and gets that at the bound.
        found["binned"] = estimators.von_mises.fit(
            *angles_and_counts(theta, cell), width_of(cell)
        ).kappa
    return found


def kappa_estimators(
    kappas: Sequence[float] = (0.5, 2, 10),
    sizes: Sequence[int] = (10, 30, 100),
    replicates: int = 5000,
    seed: int = 0,
    *,
    resolution: float = 0.0,
    autocorrelation_time: float = 1.0,
    **scale: Unpack[Scale],
) -> Study:
    """Compare estimators of the von Mises concentration κ.

    "exact" is the maximum-likelihood estimate, "fisher" and "banerjee" are approximations to it,
    and "best_fisher" is Best and Fisher's small-sample correction. All four ignore rounding. With a
    `resolution`, "binned" is the maximum-likelihood estimate that allows for it.

    Args:
        kappas: the true concentrations.
        sizes: the sample sizes to study.
        replicates: the number of simulated data sets for each combination of settings.
        seed: the random seed.
        resolution: round the simulated angles to this step, in radians; 0 leaves them exact.
        autocorrelation_time: above 1, simulate autocorrelated series in which this many rows carry
            the information of one independent row.
        **scale: options of `run`: `dtype`, `chunk_size`, `memory_mb`, `devices`, `checkpoint`,
            `progress` and `precision`.

    Returns:
        A `Study` with a quantity for each estimator.
    """
    series = Recording(resolution, autocorrelation_time)
    grid = {
        "kappa": checked_kappas(kappas, "kappas"),
        "n": checked_rows(sizes, 2),
    } | series.conditions()

    def truth(cell: Cell) -> Cell:
        return dict.fromkeys(
            ("exact", "fisher", "banerjee", "best_fisher", "binned"), cell["kappa"]
        )

    return run(
        _simulate_von_mises,
        _estimate_kappas,
        grid,
        replicates,
        seed,
        truth=truth,
        prepare=lambda cell: {**cell, **series.prepared(von_mises.cdf, 0.0, cell["kappa"])},
        name="kappa estimators",
        _methods=Methods(),
        **scale,
    )
