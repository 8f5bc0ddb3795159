"""Serial dependence at each angular scale.

Wind keeps its main direction for a day, and its fine detail for an hour. So the sampling error of
a histogram is split into uncorrelated patterns round the circle, each with an autocorrelation time
of its own. The patterns are those of time-lagged independent component analysis.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats
from circjax.analysis.data._timeline import Timeline
from circjax.analysis.data._units import Units
from circjax.stats.summaries import harmonics

# Harmonics of the rank resolve where rows are many, and those of the angle resolve rare episodes.
_OF_RANK, _OF_ANGLE = 8, 4
Values = TypeVar("Values", Floats, Array)


class Patterns(NamedTuple):
    """Combinations of some features with unit variance, uncorrelated, and slowest first."""

    coefficients: Floats  # (features, patterns)
    times: Floats
    freedom: Floats  # the degrees of freedom of each time


def _slow_patterns(features: Floats, shares: Floats, units: Units) -> Patterns:
    """The patterns among (angles, k) harmonics."""
    centred = features - shares @ features
    # A cosine and its sine share a scale, so that turning the data changes nothing.
    scale = 1 / np.sqrt((shares @ centred**2).reshape(-1, 2).mean(1).repeat(2) + 1e-12)
    variances, axes = np.linalg.eigh((centred.T * shares) @ centred * np.outer(scale, scale))
    kept = variances > 0.02
    if not kept.any():
        return Patterns(np.zeros((len(scale), 0)), np.zeros(0), np.zeros(0))
    whitening = scale[:, None] * axes[:, kept] / np.sqrt(variances[kept])
    white = centred @ whitening
    totals = units.sums(white)
    if isinstance(units, Timeline):
        # A slow pattern is one whose sums over a few steps vary most.
        knee = units.spectrum(white).knee
        totals, lag = totals.cumsum(0), int(np.clip(len(totals) / (12 * knee), 2, len(totals) // 2))
        totals = totals[lag:] - totals[:-lag]
    coefficients = whitening @ np.linalg.eigh(totals.T @ totals)[1][:, ::-1]
    variances, freedom = units.variances(centred @ coefficients)
    return Patterns(coefficients, np.maximum(variances / units.counts.sum(), 1), freedom)


class Noise(NamedTuple):
    """The sampling error of some cells' shares, in units of √(share / rows).

    Its variance is `times` along the orthonormal columns of `basis`, and `fine_time` across them.
    """

    basis: Floats  # (cells, patterns)
    times: Floats
    freedom: Floats
    fine_time: float

    def covariance(self, columns: Floats) -> Floats:
        """The covariance of the error's products with (cells, k) columns."""
        loadings = self.basis.T @ columns
        slow = (loadings.T * (self.times - self.fine_time)) @ loadings
        return self.fine_time * columns.T @ columns + slow

    def variances(self, columns: Floats) -> tuple[Floats, Floats]:
        """Those of its products with (cells, k) columns, and their degrees of freedom."""
        squares = (columns.T @ self.basis) ** 2
        variances = self.fine_time * np.sum(columns**2, 0) + squares @ (self.times - self.fine_time)
        parts = squares * self.times / np.maximum(variances, 1e-300)[:, None]
        # The patterns' times come from the same few units, so their errors do not average out.
        return variances, 1 / np.maximum(parts @ (1 / self.freedom), 1e-9)

    def coloured(self, white: Values, times: Values | None = None) -> Values:
        """Give independent rows' errors this covariance, on a NumPy or JAX array's last axis."""
        extra = (self.times if times is None else times) ** 0.5 - self.fine_time**0.5
        return self.fine_time**0.5 * white + (white @ self.basis * extra) @ self.basis.T

    def dependent_shares(self, drawn: Values, expected: Values, times: Values) -> Values:
        """Independent rows' shares, moved as far from those expected as dependent ones are."""
        root = expected**0.5
        shares = (expected + root * self.coloured((drawn - expected) / root, times)).clip(0)
        return shares / shares.sum(-1, keepdims=True)

    def plausible_times(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, patterns) autocorrelation times, drawn to reflect their estimates' error."""
        return self.times * self.freedom / rng.chisquare(self.freedom, (count, len(self.times)))


@dataclass(frozen=True, eq=False)
class Scales:
    """A sample's slow patterns, and the autocorrelation time of all finer detail."""

    angles: Floats
    shares: Floats
    patterns: Patterns
    fine_time: float

    @classmethod
    def uniform(cls, angles: Floats, shares: Floats, time: float) -> "Scales":
        """One time for every scale."""
        none = Patterns(np.zeros((2 * (_OF_RANK + _OF_ANGLE), 0)), np.zeros(0), np.zeros(0))
        return cls(angles, shares, none, time)

    @classmethod
    def estimate(cls, angles: Floats, shares: Floats, units: Units) -> "Scales":
        """From the distinct angles, their shares and the rows' units."""
        ranks = _ranks(angles, shares, angles)
        features = _features(angles, ranks)
        patterns = _slow_patterns(features, shares, units)
        slow = (features - shares @ features) @ patterns.coefficients
        # The next two harmonics of the rank give the time of all finer detail.
        finer = harmonics(ranks, range(_OF_RANK + 1, _OF_RANK + 3))
        finer -= shares @ finer + slow @ ((slow.T * shares) @ finer)
        variance, fine_time = np.sum(shares @ finer**2), min(patterns.times, default=1.0)
        # On a coarse grid the patterns span everything, and nothing finer is left.
        if variance > 0.01:
            fine_time = units.variances(finer)[0].sum() / variance / units.counts.sum()
        return cls(angles, shares, patterns, max(float(fine_time), 1.0))

    def noise(self, centres: Floats, shares: Floats) -> Noise:
        """The sampling error of cells with these centres and expected shares."""
        coefficients, times, freedom = self.patterns
        values = _features(centres, _ranks(self.angles, self.shares, centres)) @ coefficients
        root = np.sqrt(shares / shares.sum())
        basis, kept = root[:, None], []
        # Gram-Schmidt, slowest first. A pattern that these cells cannot show is left out.
        for index, column in enumerate(values.T * root):
            column = column - basis @ (basis.T @ column)
            if (length := np.linalg.norm(column)) > 0.2:
                basis = np.column_stack([basis, column / length])
                kept.append(index)
        return Noise(basis[:, 1:], times[kept], freedom[kept], self.fine_time)


def _ranks(angles: Floats, shares: Floats, theta: Floats) -> Floats:
    """The sample's CDF at theta, as an angle: a turn for the whole sample."""
    excess = TWO_PI * (np.cumsum(shares) - shares / 2) - angles
    return theta + np.interp(theta, angles, excess, period=TWO_PI)


def _features(theta: Floats, ranks: Floats) -> Floats:
    orders = range(1, _OF_RANK + 1)
    return np.column_stack([harmonics(ranks, orders), harmonics(theta, orders[:_OF_ANGLE])])
