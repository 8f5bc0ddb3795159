"""The variance of a series' sum, from its slowest cosines.

A series' cosine coefficients are nearly independent, and the slowest vary as its sum does. So they
stand in for repeats of the whole record, and their number is the degrees of freedom. A cycle that
is quicker than they are changes nothing, whatever its period.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from circjax._shared.angles import Floats

FEWEST_COSINES, _MOST_COSINES = 4, 256
# The shares of the power at frequency 0 that a spectrum may keep at all frequencies.
_FLOORS = 0, 0.02, 0.1, 0.3
# Gains in log-likelihood: by which a narrow band can overrule any spectrum, and by which one
# must beat the flat one to show dependence. Independent rows reach that once in 100 or less.
_OVERRULES, _EVIDENT = 3.5, 5.5


def _dimensions(rows: Floats) -> float:
    """Greenhouse and Geisser's estimate of how many the rows vary in."""
    products = rows @ rows.T
    return float(np.trace(products) ** 2 / (np.sum(products**2) + 1e-300))


class Contrasts(NamedTuple):
    """Nearly independent stand-ins for the error of some sums, whose covariance is rowsᵀ rows."""

    rows: Floats  # (contrasts, sums)
    freedom: float

    @property
    def variances(self) -> Floats:
        return np.sum(self.rows**2, 0)

    def slowest(self, freedom: float) -> Contrasts:
        """The first of them, with no more than so many degrees of freedom."""
        if freedom >= self.freedom:
            return self
        count = math.ceil(len(self.rows) * freedom / self.freedom)
        return Contrasts(self.rows[:count] * (len(self.rows) / count) ** 0.5, freedom)

    def f_freedoms(self, split: float = 1.0) -> tuple[float, float]:
        """Those of F = the error's squared length over the sum of `variances`.

        The first counts the error's dimensions, midway between Greenhouse and Geisser's estimate
        and Huynh and Feldt's. If each contrast varies in only one of `split` sets of dimensions,
        as for separate groups, they share the `freedom`.
        """
        rows = self.rows if len(self.rows) < self.rows.shape[1] else self.rows.T
        k = self.freedom
        plain = np.clip(_dimensions(rows), 1, max(k, 1))
        count = np.clip(((k + 1) * plain - 2) / max(k - plain, 1), plain, self.rows.shape[1])
        count = float(plain + count) / 2
        return count, count * k / split


def widening(freedom: Floats | float) -> Floats:
    """The factor on an estimated variance that makes a normal 95% interval as wide as Student's."""
    return (special.stdtrit(freedom, 0.975) / special.ndtri(0.975)) ** 2


def _steepness(orders: Floats, knee: Floats | float, floor: Floats | float, length: int) -> Floats:
    """By how much the power at frequency 0 exceeds that of a cosine, for AR(1) plus noise."""
    frequencies = 2 * length / np.pi * np.sin(np.pi * orders / (2 * length))
    return 1 / ((1 - floor) / (1 + (frequencies / knee) ** 2) + floor)


@lru_cache(maxsize=64)
def _candidates(length: int) -> tuple[NDArray[np.intp], Floats, Floats, Floats]:
    """Where each quarter octave of cosines starts; knees and floors, the last flat; steepness."""
    starts = np.unique((2 ** np.arange(0, np.log2(max(length - 1, 2)), 0.25)).astype(np.intp))
    middles = (starts + np.r_[starts[1:], length] - 1) / 2
    knees, floors = map(np.ravel, np.meshgrid(np.geomspace(1, 16 * length, 64), _FLOORS[::-1]))
    return starts - 1, knees, floors, _steepness(middles, knees[:, None], floors[:, None], length)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The cosine coefficients of a series, of which all columns share one shape of spectrum."""

    cosines: Floats  # (orders from 1, columns), on the scale of the series' sum
    kept: Floats  # the share of each one's variance that is left, once trends are taken out
    seasonal: int = 0  # how many of the slowest may hold the seasons, and so not show the memory

    @classmethod
    def of(cls, series: Floats, trends: Floats | None = None, seasonal: int = 0) -> Spectrum:
        """From (steps, columns) values, less their projection on any orthonormal `trends`."""
        cosines = fft.dct(series, norm="ortho", axis=0)[1:] * len(series) ** 0.5
        lost = 0.0 if trends is None else np.sum(fft.dct(trends, norm="ortho", axis=0)[1:] ** 2, 1)
        return cls(cosines, np.maximum(np.ones(len(cosines)) - lost, 1e-9), seasonal)

    def column(self, index: int) -> Spectrum:
        return replace(self, cosines=self.cosines[:, index : index + 1])

    @cached_property
    def _columns(self) -> float:
        """How many independent columns they are worth."""
        return _dimensions(self.cosines[:64])

    def _whittle(self, skipped: int) -> tuple[float, float, float]:
        """The knee, at which the power has halved; the floor; and the gain over a flat spectrum.

        The likelihood is taken over all the cosines, then the slower half, the slowest quarter and
        so on. Quick noise or a cycle may mislead a wide band, so a narrower one can overrule it.
        """
        starts, knees, floors, steepness = _candidates(len(self.kept) + 1)
        squares = np.einsum("jk,jk->j", self.cosines, self.cosines)
        counts, power = np.add.reduceat([self.kept, squares], starts, 1) * (starts >= skipped)
        if not power.sum() > 1e-200:
            return np.inf, 0.0, 0.0
        sizes, ends = counts.cumsum(), np.arange(len(starts) - 1, -1, -4)
        ends = ends[: max(np.sum(sizes[ends] > sizes[-1] ** 0.5 + 3 * skipped), 1)]
        scales = np.cumsum(steepness * (power / power.sum() + 1e-30), 1)[:, ends]
        logs = np.cumsum(np.log(steepness) * counts, 1)[:, ends] - sizes[ends] * np.log(scales)
        gains = (logs - logs[-1]) / 2 * self._columns
        wide = best = gains[:, 0].argmax() if gains[:, 0].max() > _OVERRULES else -1
        for band, rival in zip(gains.T, gains.argmax(0), strict=True):
            # A knee that is a little slower is likely enough. Any other needs clear evidence.
            slower = np.log(knees[wide] / knees[rival]) if knees[rival] <= knees[best] else np.inf
            best = rival if band[rival] - band[best] > min(0.6 * slower**2, _OVERRULES) else best
        return knees[best], floors[best], gains.max()

    @cached_property
    def _fit(self) -> tuple[float, float, float]:
        """The seasonal cosines are left out, unless the rest show a memory that is as slow."""
        found = self._whittle(self.seasonal)
        return self._whittle(0) if found[0] < self.seasonal / 2 else found

    @property
    def knee(self) -> float:
        """The order of the cosine at which the power has halved: 2n/πτ for an AR(1) series."""
        return float(self._fit[0])

    @property
    def dependent(self) -> bool:
        """Whether slow cosines have more power than chance would give them."""
        gain = self._whittle(0)[2] if self.seasonal else self._fit[2]
        return bool(gain > _EVIDENT)

    @cached_property
    def contrasts(self) -> Contrasts:
        """The cosines up to half the knee, each raised by the little that the power has fallen."""
        knee, floor, _ = self._fit
        wanted = np.clip(knee / 2, FEWEST_COSINES, _MOST_COSINES)
        count = max(int(np.searchsorted(self.kept.cumsum(), wanted + 0.5)), 1)
        orders, freedom = np.arange(1.0, count + 1), float(self.kept[:count].sum())
        # A short record tends to hide its memory, so the knee is taken to be a little slower.
        steepness = _steepness(orders, max(knee - 3, 1.3), floor, len(self.kept) + 1)
        rows = self.cosines[:count] * np.sqrt(steepness / freedom)[:, None]
        return Contrasts(rows, max(round(freedom, 1), 1.0))


def autocorrelation_time(series: Floats) -> float:
    """The factor by which dependence inflates a mean's variance; 1 if the series shows none."""
    if len(series) < 8 or not (spectrum := Spectrum.of(series[:, None])).dependent:
        return 1.0
    return max(float(spectrum.contrasts.variances[0] / (len(series) * series.var())), 1.0)


def count_groups(features: Floats, most: int) -> int | None:
    """How many independent samples, laid end to end, (rows, k) values seem to be; None if not.

    They are such samples if some cuts leave no correlation between neighbouring rows. In a time
    series some is left however it is cut.
    """
    rows = len(features)
    # In a group a row is as near the next but one as the next, which rules out most series.
    first, second = (np.sum((v - features[:-2]) ** 2, 1) for v in (features[1:-1], features[2:]))
    if np.mean(np.sign(second - first)) > 0.06 + 2 / rows**0.5:
        return None
    sums = np.concatenate([np.zeros_like(features[:1]), np.cumsum(features, axis=0)])
    cuts, places = np.array([0, rows]), np.arange(1, rows)
    for _ in range(most - 1):
        after = np.searchsorted(cuts, places, "right")
        low, high = cuts[after - 1], cuts[after]
        share = (places - low) / (high - low)
        excess = sums[places] - sums[low] - share[:, None] * (sums[high] - sums[low])
        gain = np.sum(excess**2, axis=1) / np.maximum((high - low) * share * (1 - share), 1e-9)
        cuts = np.union1d(cuts, places[np.argmax(gain)])
        means = np.diff(sums[cuts], axis=0) / np.diff(cuts)[:, None]
        residuals = features - means.repeat(np.diff(cuts), axis=0)
        products = np.sum(residuals[1:] * residuals[:-1], axis=1)
        # Taking out a group's mean leaves its neighbouring rows a little opposed.
        opposed = (len(cuts) - 1) * np.sum(residuals**2) / rows
        if products.sum() + opposed <= 2 * np.linalg.norm(products):
            return len(cuts) - 1
    return None
