"""The covariance, standard errors and intervals of a fitted LFRM."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from circjax._shared.angles import Floats, wrap
from circjax.analysis.lfrm._grouping import Groups
from circjax.estimators.internal import LFRM_DOMAINS, Solved
from circjax.stats.dependence import autocorrelation_time


class LFRMUncertainty(NamedTuple):
    covariance: Floats
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    note: str
    inflation: float  # the most that serial dependence multiplies a variance by


def _residuals(values: Floats, directions: Floats) -> Floats:
    return np.exp(1j * (values - directions[:, None]))


def _variances_from_groups(
    residuals: list[Floats], kappas: Floats, slopes: Floats, ratio: float | None
) -> Floats:
    """Sandwich variances from each group's scores, with the memory between groups."""
    sums = np.array([np.nansum(r, axis=1) for r in residuals])
    counts = np.array([np.sum(~np.isnan(r), axis=1) for r in residuals])
    precisions = kappas[:, None] * sums.real
    alpha_information = np.sum(precisions.prod(0) / np.maximum(precisions.sum(0), 1e-300))
    kappa_scores = counts - sums.real
    kappa_scores -= counts * (kappa_scores.sum(1) / counts.sum(1))[:, None]
    information = counts.sum(1) * slopes
    if ratio is not None:
        multiples = np.array([1, ratio])
        kappa_scores = np.outer(multiples, multiples @ kappa_scores)
        information = np.full(2, multiples**2 @ information)
    scores = [kappas[1] * sums[1].imag / alpha_information, *(kappa_scores / information[:, None])]
    return np.array([s @ s * autocorrelation_time(s) * len(s) / (len(s) - 1) for s in scores])


def _intervals(
    values: Floats, errors: Floats, spare: Floats, freedom: float, level: float
) -> dict[str, tuple[float, float]]:
    """Student's t for alpha, and for a concentration the scaled chi-square that it tends to."""
    tails, t = np.array([1 - level, 1 + level]) / 2, stdtrit(freedom, (1 + level) / 2)
    reach = min(t * errors[0], math.pi * (1 - 1e-9))
    bounds = [wrap(values[0] + np.array([-reach, reach])) + 0 * reach]
    for value, error, dof in zip(values[1:], errors[1:], spare, strict=True):
        shape = max((value / error * stdtrit(np.inf, tails[1]) / t) ** 2, 1e-3)
        low, high = value * dof / max(dof - 2, 1) * gammaincinv(shape, tails) / shape
        bounds.append(np.array([low, np.maximum(high, value + t * error)]))
    return {name: (float(b[0]), float(b[1])) for name, b in zip(LFRM_DOMAINS, bounds, strict=True)}


def uncertainty(
    groups: Groups,
    counts: Floats,
    solved: Solved,
    directions: Floats,
    ratio: float | None,
    level: float,
    independent: bool,
) -> LFRMUncertainty:
    """From the Fisher information where the model holds, else from the scatter between groups."""
    best, (corrected, variances, slopes) = solved.estimate, map(np.asarray, solved[1:])
    free = np.asarray(best.variances) != 0
    p, rows = counts.shape[1], counts.sum(1)
    covariance, spare = np.diag(best.variances), np.maximum(rows - (p + 1) / 2, 1)
    # Fitting each group's direction uses up some of the rows.
    loss = np.r_[1, rows / spare]
    variances = variances * loss
    if ratio is not None:
        multiples, spare = np.array([1, ratio]), np.full(2, spare.sum())
        information = multiples**2 @ (1 / best.variances[1:])
        covariance[1:, 1:] = np.outer(multiples, multiples) / information
        variances[1:] = multiples**2 / (multiples**2 @ (1 / variances[1:]))

    residuals = [_residuals(groups.x, directions), _residuals(groups.y, directions + best.alpha)]
    memory = max(autocorrelation_time(r.imag[~np.isnan(r)]) for r in residuals)
    dependent = groups.consecutive and not independent and memory > 1
    freedom, inflation = max(rows.sum() - p - 1, 1), 1.0
    note = "The uncertainty takes the errors as independent."
    if dependent and p < 5:
        note += " They are not, and the groups are too few to allow for that."
    elif dependent or counts.max() == 1:
        kappas, freedom = np.array([best.kappa, best.nu]), p - 1
        variances = _variances_from_groups(residuals, kappas, slopes, ratio) * loss**2
        inflation = max([1.0, *variances[free] / np.diag(covariance)[free]]) if dependent else 1.0
        note = "The errors are serially dependent, so " if dependent else "Without replicates, "
        note += "the uncertainty comes from the scatter between groups."
    errors = np.sqrt(np.where(free, variances, np.nan))
    intervals = _intervals(np.r_[best.alpha, corrected], errors, spare, freedom, level)
    return LFRMUncertainty(
        covariance,
        dict(zip(LFRM_DOMAINS, errors.tolist(), strict=True)),
        intervals,
        note,
        inflation,
    )
