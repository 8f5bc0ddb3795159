"""Monte Carlo values, in NumPy and SciPy. The effort scales the number of draws."""

from itertools import product
from pathlib import Path

import numpy as np
from recipe import Place, Recipe, Tolerance, committed, write
from scipy import special

PRIOR_DRAWS, REPLICATES = 12_000_000, 60_000
BATCH = 2000  # small enough for a core's cache
ERRORS = 4  # standard errors of the difference between two runs


def log_evidence(theta: np.ndarray, size: int, draws: int) -> tuple[float, float]:
    """The log of a mixture's mean likelihood under its prior, and its standard error."""
    rng, rows, found = np.random.default_rng(size), np.array([np.cos(theta), np.sin(theta)]), []
    for _ in range(draws // BATCH):
        weights = rng.dirichlet(np.ones(size), BATCH)
        locs = rng.uniform(0, 2 * np.pi, weights.size)
        kappas = rng.lognormal(np.log(5), 1.5, (weights.size, 1))
        # The floor keeps exp off its slow path, and is far below any likelihood that counts.
        logs = np.maximum(kappas * (np.c_[np.cos(locs), np.sin(locs)] @ rows - 1), -600)
        heights = weights / (2 * np.pi * special.i0e(kappas).reshape(BATCH, size))
        density = np.einsum("bh,bhn->bn", heights, np.exp(logs).reshape(BATCH, size, -1))
        found.append(density.prod(1).mean())
    mean = np.mean(found)
    return np.log(mean), np.std(found, ddof=1) / np.sqrt(len(found)) / mean


def evidence(folder: Path, effort: float) -> Tolerance:
    old, draws = committed("evidence.json"), max(round(effort * PRIOR_DRAWS / BATCH), 10) * BATCH
    theta = np.radians(old["degrees"])
    logs, errors = np.transpose([log_evidence(theta, size, draws) for size in range(1, 5)])
    found = {
        "about": "Log marginal likelihoods of von Mises mixtures with H = 1 to 4 for a simulated "
        "sample: exact angles, independent rows, density per radian. Prior: Dirichlet(1) weights, "
        "uniform means, kappa ~ LogNormal(log 5, 1.5), components unordered. Method: the mean "
        f"likelihood over {draws / 1e6:g} million prior draws.",
        "degrees": old["degrees"],
        "log_evidence": logs.round(3).tolist(),
        "standard_error": errors.round(3).tolist(),
    }
    write(folder / "evidence.json", found)

    def tolerance(place: Place, value: float) -> float:
        _, key, index = place
        if key == "log_evidence":
            return ERRORS * np.hypot(errors[index], old["standard_error"][index]) + 0.001
        # An error grows as the draws fall, and rests on the few draws of high likelihood.
        growth = np.sqrt(PRIOR_DRAWS / draws)
        share = abs(growth - 1) + growth / 2
        return share * (value + 0.001) if key == "standard_error" else 0

    return tolerance


def concentration(length: np.ndarray) -> np.ndarray:
    """The inverse of A = I1/I0, by Newton's method from Banerjee's approximation."""
    kappa = length * (2 - length**2) / (1 - length**2)
    for _ in range(4):
        ratio = special.i1e(kappa) / special.i0e(kappa)
        kappa -= (ratio - length) / (1 - ratio / kappa - ratio**2)
    return kappa


def lfrm_estimates(rng: np.random.Generator, kappa: float, n: int, count: int) -> np.ndarray:
    """α, κ and ν for `count` data sets, by maximising over each in turn with the true angles."""
    groups = max(p for p in range(1, n) if n % p == 0 and p * p <= n)
    truth = np.exp(1j * rng.vonmises(2, 3, (count, groups)))
    x, y = np.exp(1j * rng.vonmises(0, kappa, (2, count, groups, n // groups))).sum(-1) * truth
    y *= np.exp(1j * np.pi / 4)
    alpha, kappas = np.angle((y * x.conj()).sum(1)), np.ones((2, count))
    for _ in range(500):
        turned = y * np.exp(-1j * alpha)[:, None]
        centres = kappas[0, :, None] * x + kappas[1, :, None] * turned
        of_x, of_y = (np.array([x, y]) * (centres.conj() / abs(centres))).sum(-1) / n
        before, alpha = np.r_[[alpha], kappas], np.angle(of_y)
        kappas = concentration(np.array([of_x.real, abs(of_y)]))
        if np.allclose(np.r_[[alpha], kappas], before, rtol=1e-5, atol=1e-6):
            return np.r_[[alpha], kappas]
    raise RuntimeError(f"an LFRM fit did not converge, at κ = {kappa} and n = {n}")


def lfrm_study(folder: Path, effort: float) -> Tolerance:
    batch = BATCH // 10
    batches, cells, spreads = max(round(effort * REPLICATES / batch), 1), [], []
    for kappa, n in product([3, 5, 10, 15], [50, 78, 132, 150]):
        rng = np.random.default_rng([kappa, n])
        found = np.hstack([lfrm_estimates(rng, kappa, n, batch) for _ in range(batches)])
        centre, kappas = np.exp(1j * found[0]).mean(), found[1:]
        ermse = np.sqrt(np.mean((kappas - kappa) ** 2))
        figures = {
            "resultant": round(abs(centre), 5),
            "mean": round(kappas.mean(), 3),
            "ermse": round(ermse, 3),
        }
        cells.append({"kappa": kappa, "n": n} | figures)
        # What one replicate adds to each figure's error, and the last digit that is kept.
        spreads.append(
            {
                "resultant": (np.cos(found[0] - np.angle(centre)).std(), 1e-5),
                "mean": (kappas.std(), 1e-3),
                "ermse": (((kappas - kappa) ** 2).std() / (2 * ermse), 1e-3),
            }
        )
    about = (
        f"The LFRM bias study from an independent NumPy implementation, {batches * batch:,} "
        "replicates a cell: kappa = nu, alpha = pi/4, X drawn from VM(2, 3) once a group, exact "
        "inverse of A. resultant is that of the alpha estimates; mean and ermse hold for kappa and "
        "nu alike."
    )
    write(folder / "lfrm-study.json", {"about": about, "cells": cells})

    def tolerance(place: Place, value: float) -> float:
        spread, digit = spreads[place[2]].get(place[3], (0, 0))
        return ERRORS * spread * np.sqrt(1 / REPLICATES + 1 / (batches * batch)) + digit

    return tolerance


RECIPES = {
    "evidence": Recipe(("evidence.json",), evidence),
    "lfrm-study": Recipe(("lfrm-study.json",), lfrm_study),
}
