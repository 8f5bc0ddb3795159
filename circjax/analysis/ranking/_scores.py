"""The score that ranks fitted models, and the reasons to pass one over."""

import math
from typing import NamedTuple

import numpy as np

from circjax._shared.angles import Floats, centre
from circjax.analysis.fits import CircularFit, Components, Fit, MixtureFit
from circjax.analysis.ranking._cross_validation import HeldOut

# A component needs this many rows, and more if it is as narrow as is allowed.
_FEWEST_ROWS, _FEWEST_AT_BOUND = 4, 6
# Classes this wide can hold a whole peak, so one that stands out is no sign of a favoured reading.
_WIDE_CLASS = math.radians(19)


class Score(NamedTuple):
    """A log-likelihood that allows for the model's size. Higher is better.

    `standard_error` is that of its difference from the best model's. `passed_over` says why the
    model cannot be the best, if it cannot.
    """

    value: float
    standard_error: float
    passed_over: str | None = None


def score_of(fit: CircularFit, held: HeldOut | None) -> float:
    """The held-out log-likelihood less 1 a parameter, or about -BIC/2 for independent rows.

    The highest of many noisy scores tends to be a large model's, which the 1 a parameter offsets.
    On independent rows BIC's choice predicts at least as well as cross-validation's, and needs no
    random split.
    """
    if held is not None:
        return float(held.logliks.sum()) - fit.parameter_count
    return bic_score(fit, fit._sample.capacity)


def bic_score(fit: Fit, rows: float) -> float:
    """BIC is too lenient on a few rows, so this adds AICc's term for all but two parameters."""
    k = fit.parameter_count
    return -fit.bic / 2 - max(k * (k + 1) - 6, 0) / max(rows - k - 1, 1)


def row_by_row_error(change: Floats, weights: Floats) -> float:
    return math.sqrt(weights @ (change - weights @ change / weights.sum()) ** 2)


def standard_errors(
    models: list[CircularFit], held: list[HeldOut] | None, best: int
) -> list[float]:
    """The standard error of each model's difference in score from the best."""
    if held is not None:
        return [part.standard_error(held[best]) for part in held]
    points = models[best]._sample.condensed()
    terms = [fit._log_terms(fit.parameters, points=points.angles) for fit in models]
    return [row_by_row_error(own - terms[best], points.weights) for own in terms]


def _is_favoured(fit: MixtureFit, loc: float, weight: float) -> bool:
    """Whether the reading at loc is most of a component, and over twice each of its neighbours."""
    angles, counts = fit._sample.angles, fit._sample.weights
    distances = np.abs(centre(angles - loc))
    reading = np.argmin(distances)
    beside = np.abs(centre(angles - angles[reading])) < 1.5 * fit.resolution
    beside[reading] = False
    return bool(counts[reading] > max(weight * fit.n / 2, 2 * counts[beside].max(initial=0)))


def passed_over(fit: Fit, rows: float) -> str | None:
    """Why a fit to so many rows may not be chosen, as with a spike on a few; None if it may."""
    if not fit.converged:
        return "it did not converge"
    if fit._spiked:
        return "its peak rests on a few rows"
    if not isinstance(fit, Components) or (fit.size == 1 and not fit.background):
        return None
    narrow = np.zeros(fit.size, bool)
    if isinstance(fit, MixtureFit):
        # A bound that the caller set low makes no component narrow.
        narrow = (fit.kappas >= 0.9 * fit.max_concentration) & (fit.kappas > 100)
    if np.any(fit.weights * rows < np.where(narrow, _FEWEST_AT_BOUND, _FEWEST_ROWS) - 1e-6):
        return "a component rests on a few rows"
    # If most rows lie in such spikes, they are the data and not an accident of it.
    if (
        isinstance(fit, MixtureFit)
        and fit.resolution < _WIDE_CLASS
        and fit.weights[narrow].sum() < 0.5
    ):
        spikes = zip(fit.locs[narrow], fit.weights[narrow], strict=True)
        if any(_is_favoured(fit, loc, weight) for loc, weight in spikes):
            return "a component rests on one favoured reading"
    return None
