"""An estimate on the circle, which also has a distribution function, quantiles and modes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import TWO_PI, Floats, wrap
from circjax._shared.compute import evaluate
from circjax._shared.errors import DataError
from circjax.analysis.data import Observations, Sample
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._modes import Mode, find_modes
from circjax.stats import goodness

Pairing = Literal["quantile", "random"]
_GAUSS = np.polynomial.legendre.leggauss(3)


@dataclass(eq=False)
class CircleEstimate(Estimate):
    sample: Sample

    @cached_property
    def peaks(self) -> tuple[Floats, Floats]:
        """Where the density may change quickly, and over what distance."""
        return self.model.peaks(self.parameters)

    def cdf(self, theta: ArrayLike) -> Floats:
        return evaluate(self.model.law.cdf, theta, *self.arguments)

    def ppf(self, q: ArrayLike) -> Floats:
        return evaluate(self.model.law.ppf, q, *self.arguments)

    @cached_property
    def grid(self) -> Floats:
        """Angles in [0, 2π) that resolve the density."""
        locs, widths = self.peaks
        locs, widths = locs[widths < 0.1], widths[widths < 0.1]
        # Round a narrow peak the steps grow until they are as wide as the others.
        reach = np.maximum(3, np.arcsinh(0.05 / widths))
        local = locs[:, None] + widths[:, None] * np.sinh(np.outer(reach, np.linspace(-1, 1, 128)))
        return np.unique(wrap(np.r_[np.arange(1023) * TWO_PI / 1023, local.ravel()]))

    def _masses(self, low: Floats, high: Floats) -> Floats:
        """The probabilities of arcs that are no longer than a step of the grid."""
        nodes, rule = _GAUSS
        points = (high + low)[..., None] / 2 + (high - low)[..., None] / 2 * nodes
        return np.exp(self.logpdf(points)) @ rule * (high - low) / 2

    @cached_property
    def _summed_grid(self) -> Floats | None:
        """The CDF at each angle of the grid, by summing the density; None if that is not exact."""
        levels = np.r_[0, self._masses(self.grid, np.append(self.grid[1:], TWO_PI)).cumsum()]
        return levels / levels[-1] if abs(levels[-1] - 1) < 1e-9 else None

    def summed_cdf(self, theta: ArrayLike) -> Floats:
        """`cdf` from the density alone, which is quicker and spares a first call a program."""
        if self._summed_grid is None:
            return self.cdf(theta)
        turns, rest = np.divmod(theta, TWO_PI)
        cell = np.searchsorted(self.grid, rest, "right") - 1
        return turns + self._summed_grid[cell] + self._masses(self.grid[cell], np.asarray(rest))

    @cached_property
    def cdf_table(self) -> tuple[Floats, Floats]:
        angles, levels = np.append(self.grid, TWO_PI), self._summed_grid
        return np.maximum.accumulate(self.cdf(angles)) if levels is None else levels, angles

    @cached_property
    def modes(self) -> list[Mode]:
        return find_modes(self.grid, self.logpdf, self.summed_cdf)

    @cached_property
    def _upper_cdf(self) -> Floats:
        return self.summed_cdf(self.sample.merged.angles + self.sample.resolution / 2)

    @cached_property
    def r2(self) -> float:
        width, weights = self.sample.resolution, self.sample.merged.weights
        origin = (self.sample.angles[0] + 1e-9) % width - 1e-9 - width / 2 if width else 0.0
        with np.errstate(invalid="ignore"):
            return float(goodness.r_squared(weights, self._upper_cdf - self.summed_cdf(origin)))

    def pairs(self, pairing: Pairing = "quantile", seed: int = 0) -> tuple[Floats, Floats]:
        """Observed angles, and the model's angle for each."""
        sample = self.sample if pairing == "random" else self.sample.merged
        angles, weights = sample.angles, sample.weights
        if pairing == "random":
            observed = goodness.empirical_quantiles(angles, weights, 10**6)[1]
            return observed, self.draws(len(observed), seed)
        if pairing != "quantile":
            raise DataError(f"pairing must be 'quantile' or 'random', not {pairing!r}")
        middle = self._upper_cdf
        if sample.resolution:
            middle = (middle + self.summed_cdf(angles - sample.resolution / 2)) / 2
        return goodness.matched_quantiles(
            angles, weights, middle, lambda q: np.interp(q, *self.cdf_table)
        )


def estimate_class(sample: Observations) -> type[Estimate]:
    """That of the sample's space."""
    return CircleEstimate if isinstance(sample, Sample) else Estimate
