"""The covariance, standard errors and intervals of a fitted LFRM."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from circjax._shared.angles import Floats, wrap
from circjax.analysis.data import Dependence, IndependentRows, assumed_independent, dependence_of
from circjax.analysis.lfrm._grouping import Groups
from circjax.estimators.internal import LFRM_DOMAINS, Solved


class LFRMUncertainty(NamedTuple):
    covariance: Floats
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    note: str
    inflation: float  # the most that dependence multiplies a variance by
    dependence: Dependence


def _influence(residuals: Floats, kappas: Floats, slopes: Floats, ratio: float | None) -> Floats:
    """Each place's part in the errors of (α, κ, ν), from (2, groups, places) residual angles."""
    rows, cosines = np.sum(~np.isnan(residuals), (1, 2)), np.cos(residuals)
    # Each side is measured against the other, as far as that decides the group's direction.
    precisions = kappas[:, None] * np.nansum(cosines, 2)
    shares = precisions / np.maximum(precisions.sum(0), 1e-300)
    x, y = np.nan_to_num(np.sin(residuals)) * (kappas[:, None] * shares[::-1])[..., None]
    scores = np.nan_to_num(cosines - np.nanmean(cosines, (1, 2), keepdims=True))
    information = rows * slopes
    if ratio is not None:
        multiples = np.array([1, ratio])
        scores = np.multiply.outer(multiples, np.tensordot(multiples, scores, 1))
        information = np.full(2, multiples**2 @ information)
    alpha = (y - x) / (precisions[0] @ shares[1])
    return np.stack([alpha, *(scores / information[:, None, None])], -1)


def _intervals(
    values: Floats, errors: Floats, spare: Floats, freedom: Floats, level: float
) -> dict[str, tuple[float, float]]:
    """Student's t for alpha, and for a concentration the scaled chi-square that it tends to."""
    tails, ts = np.array([1 - level, 1 + level]) / 2, stdtrit(freedom, (1 + level) / 2)
    reach = min(ts[0] * errors[0], math.pi * (1 - 1e-9))
    bounds = [wrap(values[0] + np.array([-reach, reach])) + 0 * reach]
    for value, error, t, dof in zip(values[1:], errors[1:], ts[1:], spare, strict=True):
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
    """From the Fisher information where the model holds, else from the rows' influence."""
    best, (corrected, variances, slopes) = solved.estimate, map(np.asarray, solved[1:])
    free = np.asarray(best.variances) != 0
    p, rows = counts.shape[1], counts.sum(1)
    covariance, spare = np.diag(best.variances), np.maximum(rows - (p + 1) / 2, 1)
    # Fitting each group's direction uses up some of the rows.
    loss = np.r_[1, rows / spare]
    variances, freedom = variances * loss, np.full(3, max(rows.sum() - p - 1, 1))
    if ratio is not None:
        multiples, spare = np.array([1, ratio]), np.full(2, spare.sum())
        information = multiples**2 @ (1 / best.variances[1:])
        covariance[1:, 1:] = np.outer(multiples, multiples) / information
        variances[1:] = multiples**2 / (multiples**2 @ (1 / variances[1:]))

    residuals = groups.angles - np.array([directions, directions + best.alpha])[..., None]
    kappas, filled = np.array([best.kappa, best.nu]), groups.filled
    influence = _influence(residuals, kappas, slopes, ratio)[filled] * loss
    units, inflation = groups.units(), 1.0
    if independent or not groups.records:
        why = "as asked" if independent else "since they are true replicates"
        dependence = assumed_independent(len(influence), why)
    else:
        sines = np.nan_to_num(np.sin(residuals[:, filled, None]))
        dependence = dependence_of(units, [influence[:, :1] / influence[:, 0].std(), *sines])
    note = "The uncertainty takes the errors as independent."
    if dependence.dependent:
        variances, freedom = units.variances(influence)
        inflation = max([1.0, *variances[free] / np.diag(covariance)[free]])
        note = dependence.note
    elif counts.max() == 1:
        variances, freedom = IndependentRows.of(np.ones(len(influence))).variances(influence)
        note = "Without replicates, the uncertainty comes from the scatter between groups."
    errors = np.sqrt(np.where(free, variances, np.nan))
    intervals = _intervals(np.r_[best.alpha, corrected], errors, spare, freedom, level)
    named = dict(zip(LFRM_DOMAINS, errors.tolist(), strict=True))
    return LFRMUncertainty(covariance, named, intervals, note, inflation, dependence)
