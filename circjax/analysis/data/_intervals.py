"""Confidence intervals for the mean and the median direction that assume no family."""

import math
import re

import numpy as np
from scipy.special import stdtrit

from circjax._shared.angles import TWO_PI, Floats, centre, with_namespace, wrap
from circjax._shared.arrays import Leaf
from circjax.analysis.data._dependence import Dependence
from circjax.analysis.data._sample import Sample
from circjax.analysis.data._units import IndependentRows
from circjax.records import Terms
from circjax.stats.dependence import widening

Interval = tuple[float, float]
_NONE = math.nan, math.nan


def independent_variance(weights: Floats, n: float, values: Leaf) -> Leaf:
    """That of the sum of n independent rows, from NumPy or JAX values with these counts."""
    return IndependentRows.of(weights, n - 1).variances(values[:, None])[0][0]


def sum_variance(sample: Sample, values: Floats) -> tuple[float, float]:
    """The variance of the rows' sum of one value an angle, and its degrees of freedom."""
    variance = independent_variance(sample.weights, sample.n, values)
    if not sample.dependent:
        return float(variance), sample.n - 1
    (total,), (freedom,) = sample.units.variances(values[:, None])
    # A few units may agree by chance, but no interval is to be narrower than for independent rows.
    return float(max(total, variance / widening(freedom))), float(freedom)


def interval_text(terms: Terms, interval: Interval) -> str:
    """Its two ends, as directions, axes or times."""
    return "unbounded" if math.isnan(interval[0]) else " to ".join(map(terms.angle, interval))


def allowance(note: Dependence | str) -> str:
    """A note with the figures of a dependence cut to the main one, for a result's short form."""
    return re.sub(
        r": [^:\n]*rows count as (\S+) independent ones, and [^\n]*? degrees of freedom",
        r": for the main direction they count as \1 independent ones, which is allowed for",
        str(note),
    )


def _ends(sample: Sample, low: float, high: float) -> Interval:
    return float(wrap(low)) / sample.terms.fold, float(wrap(high)) / sample.terms.fold


def mean_reach(length: Leaf, variance: Leaf, freedom: float, n: float, resolution: float) -> Leaf:
    """asin(t s/R), from the resultant and the variance of Σ sin(θ − mean); NaN if unbounded."""
    xp = with_namespace(length)[1]
    # Rows that all share a bin still leave the mean anywhere in it.
    variance = xp.maximum(variance, n * resolution**2 / 12)
    sine = float(stdtrit(freedom, 0.975)) * xp.sqrt(variance) / length
    return xp.arcsin(xp.where(sine < 1, sine, np.nan))


def mean_interval(sample: Sample, mean: float) -> Interval:
    """The mean ± its `mean_reach`."""
    if sample.n < 3 or math.isnan(mean):
        return _NONE
    length, sines = sample.weights @ np.cos(sample.angles - mean), np.sin(sample.angles - mean)
    reach = mean_reach(length, *sum_variance(sample, sines), sample.n, sample.resolution)
    return _NONE if math.isnan(reach) else _ends(sample, mean - reach, mean + reach)


def _reach(deviations: Floats, weights: Floats, excess: float) -> float:
    """How far a diameter must turn for `excess` more rows to lie behind it than ahead."""
    order = np.argsort(deviations)
    places = np.r_[deviations[order], deviations[order] + TWO_PI]
    mass = np.tile(weights[order], 2).cumsum()
    tried = np.flatnonzero((places > -1e-9) & (places < math.pi / 2))
    # A row on the far end of the diameter lies on neither side.
    far = [np.searchsorted(places, places[tried] + math.pi + e) - 1 for e in (-1e-9, 1e-9)]
    ahead = (mass[far[0]] + mass[far[1]]) / 2 - mass[tried]
    beyond = tried[weights.sum() - 2 * ahead > excess]
    return float(places[beyond[0]]) if len(beyond) else math.nan


def median_interval(sample: Sample, median: float) -> Interval:
    """The directions round the median that a sign test does not reject, to the edges of bins."""
    if sample.n < 6 or math.isnan(median):
        return _NONE
    # The 1 is the sign test's correction for continuity.
    deviations, excess = centre(sample.angles - median), 1.96 * math.sqrt(sample.n) + 1
    if sample.dependent:
        variance, freedom = sum_variance(sample, np.sign(np.sin(deviations).round(9)))
        excess = max(stdtrit(freedom, 0.975) * math.sqrt(variance), excess)
    below, above = (
        _reach(side * deviations, sample.weights, excess) + sample.resolution / 2
        for side in (-1, 1)
    )
    return _NONE if math.isnan(below + above) else _ends(sample, median - below, median + above)
