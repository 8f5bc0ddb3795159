"""A fitted model on the circle, on which ranking, goodness of fit and plots are written."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import TWO_PI, Floats, centre, wrap
from circjax._shared.compute import evaluate, whole_number
from circjax._shared.errors import DataError
from circjax._shared.results import in_degrees, number, plain, table
from circjax.analysis.data import Dependence, Sample
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._modes import Mode, find_modes
from circjax.analysis.fits._uncertainty import Parameters
from circjax.distributions.internal import Domain
from circjax.records import as_radians, doubt_points
from circjax.stats import goodness
from circjax.stats.summaries import sector_edges

Pairing = Literal["quantile", "random"]
_GAUSS = np.polynomial.legendre.leggauss(3)


def points_of(theta: ArrayLike) -> Floats:
    points = theta if type(theta) is np.ndarray and theta.dtype == float else as_radians(theta)
    doubt_points(points)
    return points


class CircularFit(Fit):
    """A distribution on the circle, fitted by maximum likelihood. Angles are in radians.

    `fit_family` returns one, which also has each parameter as an attribute, such as `kappa`. A fit
    to axial data is that of the doubled angles, with its directions halved again.

    Attributes:
        family: the name of the family, or "mixture" or "nnts".
        size: the number of components, or the NNTS order; None for a single family.
        parameters: the estimates by name.
        fixed: for each parameter that was held at a known value, a mask of those values.
        parameter_count: the number of free parameters.
        loglik: the maximised log-likelihood, which treats rows as independent. The likelihood of a
            rounded angle is its bin's probability over the bin's width.
        n: the number of rows, or the sum of their weights.
        resolution: the step that the angles were rounded to; 0 for exact angles.
        converged: whether the optimiser reached a maximum.
        at_bound: whether a parameter is at an end of its domain, or a concentration at its upper
            bound.
    """

    _sample: Sample

    @cached_property
    def resolution(self) -> float:
        """The step that the angles were rounded to; 0 for exact angles."""
        return self._sample.resolution / (1 if self._unfolded is self else 2)

    def _peaks(self) -> tuple[Floats, Floats]:
        """Where the density may change quickly, and over what distance."""
        return np.empty(0), np.empty(0)

    def _refit(self, sample: Sample) -> Parameters:
        """The same model's parameters for a sample much like its own."""
        raise NotImplementedError

    @property
    def _angles(self) -> list[str]:
        return [name for name, domain in self._family.parameters.items() if domain.angle]

    def logpdf(self, theta: ArrayLike) -> Floats:
        """The fitted log-density per radian.

        Args:
            theta: angles in radians, of any shape.

        Returns:
            log f(θ), of theta's shape.
        """
        return evaluate(self._family.logpdf, points_of(theta), *self._arguments(self.parameters))

    def pdf(self, theta: ArrayLike) -> Floats:
        """The fitted density per radian.

        Args:
            theta: angles in radians, of any shape.

        Returns:
            f(θ), of theta's shape.
        """
        return np.exp(self.logpdf(theta))

    def cdf(self, theta: ArrayLike) -> Floats:
        """The fitted distribution function: the probability of the arc from north to theta.

        Args:
            theta: angles in radians, of any shape.

        Returns:
            F(θ), which lies in [0, 1] for θ in [0, 2π]. Each further turn adds 1.
        """
        return evaluate(self._family.cdf, points_of(theta), *self._arguments(self.parameters))

    def ppf(self, q: ArrayLike) -> Floats:
        """The fitted quantile function, which inverts `cdf`.

        Args:
            q: probabilities in [0, 1], of any shape.

        Returns:
            The angles θ in [0, 2π] with F(θ) = q.
        """
        return evaluate(self._family.ppf, q, *self._arguments(self.parameters))

    def sector_shares(self, sectors: int = 16) -> Floats:
        """The fitted probability of each of some equal sectors.

        Args:
            sectors: the number of sectors.

        Returns:
            Probabilities of shape (sectors,), clockwise from the sector centred on north.
        """
        return np.diff(self._summed_cdf(sector_edges(whole_number(sectors, "sectors", 1, 3600))))

    @cached_property
    def _grid(self) -> Floats:
        """Angles in [0, 2π) that resolve the density."""
        locs, widths = self._peaks()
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
        levels = np.r_[0, self._masses(self._grid, np.append(self._grid[1:], TWO_PI)).cumsum()]
        return levels / levels[-1] if abs(levels[-1] - 1) < 1e-9 else None

    def _summed_cdf(self, theta: ArrayLike) -> Floats:
        """`cdf` from the density alone, which is quicker and spares a first call a program."""
        if self._summed_grid is None:
            return self.cdf(theta)
        turns, rest = np.divmod(theta, TWO_PI)
        cell = np.searchsorted(self._grid, rest, "right") - 1
        return turns + self._summed_grid[cell] + self._masses(self._grid[cell], np.asarray(rest))

    @cached_property
    def _cdf_table(self) -> tuple[Floats, Floats]:
        angles, levels = np.append(self._grid, TWO_PI), self._summed_grid
        return np.maximum.accumulate(self.cdf(angles)) if levels is None else levels, angles

    @cached_property
    def modes(self) -> list[Mode]:
        """The peaks of the fitted density, by falling probability.

        Each has its `direction`, its `density`, the troughs `start` and `end` on either side, and
        the probability `share` between those.
        """
        return find_modes(self._grid, self.logpdf, self._summed_cdf)

    @cached_property
    def _upper_cdf(self) -> Floats:
        return self._summed_cdf(self._sample.merged.angles + self.resolution / 2)

    @cached_property
    def r2(self) -> float:
        """Masseran et al.'s (2013) R² between the fitted and the empirical CDF.

        With F the fitted CDF at each row and G the empirical one, it is Σ(F − F̄)² / (Σ(F − F̄)² +
        Σ(G − F)²). Both are counted from north, or for rounded angles from the start of the bin
        that holds north.
        """
        width = self.resolution
        origin = (self._sample.angles[0] + 1e-9) % width - 1e-9 - width / 2 if width else 0.0
        weights = self._sample.merged.weights
        with np.errstate(invalid="ignore"):
            return float(goodness.r_squared(weights, self._upper_cdf - self._summed_cdf(origin)))

    def _pairs(self, pairing: Pairing = "quantile", seed: int = 0) -> tuple[Floats, Floats]:
        sample = self._sample if pairing == "random" else self._sample.merged
        angles, weights = sample.angles, sample.weights
        if pairing == "random":
            observed = goodness.empirical_quantiles(angles, weights, 10**6)[1]
            return observed, self.sample(len(observed), seed)
        if pairing != "quantile":
            raise DataError(f"pairing must be 'quantile' or 'random', not {pairing!r}")
        middle = self._upper_cdf
        if self.resolution:
            middle = (middle + self._summed_cdf(angles - self.resolution / 2)) / 2
        return goodness.matched_quantiles(
            angles, weights, middle, lambda q: np.interp(q, *self._cdf_table)
        )

    def goodness(self, pairing: Pairing = "quantile", seed: int = 0) -> dict[str, float]:
        """Measures of fit, from pairs of an observed angle θ and an angle θ̂ of the model.

        With δ the arc between the two, `chord` is the mean of sin(δ/2), `distance` that of (1 − cos
        δ)/2 and `angular_error` that of δ, in radians. `mape` is the mean of 100 |θ − θ̂|/θ, and so
        depends on where north is.

        Args:
            pairing: "quantile" pairs each angle with the model's quantile of the same rank.
                "random" pairs it with a random draw, as some published studies do, which favours
                the most concentrated model over the best one.
            seed: the random seed, for "random".

        Returns:
            A dict of `r2`, `chord`, `distance`, `mape` and `angular_error`.
        """
        errors = goodness.pair_errors(*self._pairs(pairing, seed))
        return {"r2": self.r2} | {name: float(values.mean()) for name, values in errors.items()}

    @cached_property
    def dependence(self) -> Dependence:
        """The rows' serial dependence: their `autocorrelation_time` and `effective_rows`.

        `standard_errors`, `adjusted_bic` and the significance tests allow for it.
        """
        return self._sample.dependence

    @property
    def adjusted_bic(self) -> float:
        """BIC with the log-likelihood and the rows divided by the autocorrelation time."""
        time = self.dependence.autocorrelation_time
        return (
            self.parameter_count * math.log(max(self.n / time, min(self.n, 2)))
            - 2 * self.loglik / time
        )

    def to_dict(self) -> dict[str, Any]:
        figures = self._criteria() | {"adjusted_bic": self.adjusted_bic}
        figures |= in_degrees(self.goodness(), ["angular_error"])
        parameters = in_degrees(self.parameters, self._angles)
        details = {
            "parameters": parameters,
            "fixed": self.fixed,
            "standard_errors": in_degrees(self.standard_errors, self._angles),
            "modes": [in_degrees(m._asdict(), ["direction", "start", "end"]) for m in self.modes],
            "sectors": self.sector_shares(),
            "dependence": self.dependence,
            "notes": self._error_notes(),
            "kind": self._sample.record.kind,
            "axial": self._sample.record.axial,
        }
        # A parameter that is named like one of the figures stands only under "parameters".
        return plain(figures | parameters | figures | details)

    def _stored(self) -> dict[str, Any]:
        scales = self._sample.scales
        return super()._stored() | {
            "dependence": self.dependence,
            "scales": {"fine_time": scales.fine_time} | scales.patterns._asdict(),
            "kind": self._sample.record.kind,
            "axial": self._sample.record.axial,
            "resolution": self.resolution,
            "angles": self._sample.angles,
            "counts": self._sample.weights,
        }

    def _cell(self, domain: Domain, value: Any, error: Any) -> tuple[str, str]:
        terms = self._sample.terms
        if domain.direction:
            return terms.angle(value), f" ± {terms.arc(error).rstrip('°')}"
        if domain.angle:
            return f"{math.degrees(centre(value)):.1f}°", f" ± {number(math.degrees(error), '.1f')}"
        return super()._cell(domain, value, error)

    def _modes_text(self) -> str:
        bearing = self._sample.terms.angle
        if len(self.modes) < 2:
            peaks = [f"has one mode, at {bearing(mode.direction)}" for mode in self.modes]
            return f"The fitted density {''.join(peaks) or 'is flat'}."
        rows = [
            (bearing(m.direction), f"{m.share:.1%}", bearing(m.start), bearing(m.end))
            for m in self.modes
        ]
        return table(("mode of the fitted density", "mass", "from", "to"), rows)

    def __str__(self) -> str:
        parts = [f"{self._headline()}, R² {number(self.r2, '.5f')}"]
        parts += [table(*self._parameter_rows())] if self.parameters else []
        parts += [self._modes_text(), *(f"Caution: {text}." for text in self._cautions())]
        allowed = " The standard errors (±) allow for that." * self._sample.dependent
        return "\n\n".join([*parts, f"{self.dependence}{allowed}", *self._error_notes()])
