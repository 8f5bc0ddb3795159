"""A fitted model on the circle, in the terms of its data: axes are halved again."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import Floats, centre
from circjax._shared.compute import whole_number
from circjax._shared.results import Block, Sections, Table, Values, attributes, in_degrees, number
from circjax.analysis.data import Dependence
from circjax.analysis.fits._circle_estimate import CircleEstimate, Pairing
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._models import NNTS
from circjax.analysis.fits._modes import Mode
from circjax.distributions.internal import Domain
from circjax.estimators.internal import Parameters
from circjax.records import as_radians, doubt_points
from circjax.stats import goodness
from circjax.stats.summaries import sector_edges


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

    _estimate: CircleEstimate

    @property
    def _fold(self) -> int:
        return self._estimate.sample.fold

    def _doubled(self, theta: ArrayLike) -> Floats:
        points = theta if type(theta) is np.ndarray and theta.dtype == float else as_radians(theta)
        doubt_points(points)
        return points * self._fold

    @property
    def resolution(self) -> float:
        """The step that the angles were rounded to; 0 for exact angles."""
        return self._estimate.sample.resolution / self._fold

    def logpdf(self, theta: ArrayLike) -> Floats:
        """The fitted log-density per radian.

        Args:
            theta: angles in radians, of any shape.

        Returns:
            log f(θ), of theta's shape.
        """
        return self._estimate.logpdf(self._doubled(theta)) + math.log(self._fold)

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
        return self._estimate.cdf(self._doubled(theta))

    def ppf(self, q: ArrayLike) -> Floats:
        """The fitted quantile function, which inverts `cdf`.

        Args:
            q: probabilities in [0, 1], of any shape.

        Returns:
            The angles θ in [0, 2π] with F(θ) = q.
        """
        return self._estimate.ppf(q) / self._fold

    def sector_shares(self, sectors: int = 16) -> Floats:
        """The fitted probability of each of some equal sectors.

        Args:
            sectors: the number of sectors.

        Returns:
            Probabilities of shape (sectors,), clockwise from the sector centred on north.
        """
        edges = sector_edges(whole_number(sectors, "sectors", 1, 3600))
        return np.diff(self._estimate.summed_cdf(edges))

    @cached_property
    def modes(self) -> list[Mode]:
        """The peaks of the fitted density, by falling probability.

        Each has its `direction`, its `density`, the troughs `start` and `end` on either side, and
        the probability `share` between those.
        """
        k = self._fold
        return [
            Mode(m.direction / k, m.share, m.start / k, m.end / k, k * m.density)
            for m in self._estimate.modes
        ]

    @property
    def r2(self) -> float:
        """Masseran et al.'s (2013) R² between the fitted and the empirical CDF.

        With F the fitted CDF at each row and G the empirical one, it is Σ(F − F̄)² / (Σ(F − F̄)² +
        Σ(G − F)²). Both are counted from north, or for rounded angles from the start of the bin
        that holds north.
        """
        return self._estimate.r2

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
        errors = goodness.pair_errors(*self._estimate.pairs(pairing, seed))
        means = {name: float(values.mean()) for name, values in errors.items()}
        return {"r2": self.r2} | means | {"angular_error": means["angular_error"] / self._fold}

    @property
    def dependence(self) -> Dependence:
        """The rows' serial dependence: their `autocorrelation_time` and `effective_rows`.

        `standard_errors`, `adjusted_bic` and the significance tests allow for it.
        """
        return self._estimate.sample.dependence

    @property
    def adjusted_bic(self) -> float:
        """BIC with the log-likelihood and the rows divided by the autocorrelation time.

        It favours too simple a model, so `compare` does not choose by it.
        """
        time = self.dependence.autocorrelation_time
        return (
            self.parameter_count * math.log(max(self.n / time, min(self.n, 2)))
            - 2 * self.loglik / time
        )

    def _in_degrees(self, values: Parameters) -> Values:
        domains = self._estimate.model.law.parameters
        return in_degrees(values, [name for name, domain in domains.items() if domain.angle])

    def _outline(self, **details: object) -> Values:
        """Its JSON, with only the given `details`, since those take time to work out."""
        figures = self._criteria() | {"adjusted_bic": self.adjusted_bic}
        figures |= in_degrees(self.goodness(), ["angular_error"])
        parameters = self._in_degrees(self.parameters)
        details |= attributes(self._estimate.sample.record, "kind axial") | self._extras()
        # A parameter that is named like one of the figures stands only under "parameters".
        return figures | parameters | figures | {"parameters": parameters} | details

    def _values(self) -> Values:
        return self._outline(
            fixed=self.fixed,
            standard_errors=self._in_degrees(self.standard_errors),
            modes=[in_degrees(m._asdict(), ["direction", "start", "end"]) for m in self.modes],
            sectors=self.sector_shares(),
            dependence=self.dependence,
            notes=self._error_notes(),
        )

    def _stored(self) -> Values:
        sample = self._estimate.sample
        return super()._stored() | {
            "dependence": self.dependence,
            "scales": {"fine_time": sample.scales.fine_time} | sample.scales.patterns._asdict(),
            "kind": sample.record.kind,
            "axial": sample.record.axial,
            "resolution": sample.resolution,
            "angles": sample.angles,
            "counts": sample.weights,
        }

    def _cell(self, domain: Domain, value: Any, error: Any) -> tuple[str, str]:
        terms = self._estimate.sample.terms
        if domain.direction:
            return terms.angle(value), f" ± {terms.arc(error).rstrip('°')}"
        if domain.angle:
            return f"{math.degrees(centre(value)):.1f}°", f" ± {number(math.degrees(error), '.1f')}"
        return super()._cell(domain, value, error)

    def _modes_text(self) -> Block:
        bearing = self._estimate.sample.terms.angle
        if len(self.modes) < 2:
            peaks = [f"has one mode, at {bearing(mode.direction)}" for mode in self.modes]
            return f"The fitted density {''.join(peaks) or 'is flat'}."
        rows = [
            (bearing(m.direction), f"{m.share:.1%}", bearing(m.start), bearing(m.end))
            for m in self.modes
        ]
        return Table(("mode of the fitted density", "mass", "from", "to"), rows)

    def _error_notes(self) -> list[str]:
        if self._fold == 1 or not self.parameters:
            return []
        return ["The model was fitted to the doubled angles. Only its directions are halved."]

    def _sections(self) -> Sections:
        allowed = (
            " The standard errors (±) allow for that." if self._estimate.sample.dependent else ""
        )
        return {
            "headline": f"{self._headline()}, R² {number(self.r2, '.5f')}",
            "parameters": self._parameter_table(),
            "modes": self._modes_text(),
            "cautions": [f"Caution: {text}." for text in self._cautions()],
            "dependence": f"{self.dependence}{allowed}",
            "notes": self._error_notes(),
        }


class NNTSFit(CircularFit):
    """A fitted nonnegative trigonometric sum, with all that a `CircularFit` has.

    Attributes:
        optimality_gap: no density of this order has a log-likelihood above `loglik +
            optimality_gap`.
    """

    family, _tuned = "nnts", NNTS

    @property
    def optimality_gap(self) -> float:
        """The most that any density of this order could add to `loglik`."""
        return self._estimate.gap

    @property
    def coefficients(self) -> NDArray[np.complex128]:
        """The (M + 1,) complex cₖ of the density |Σₖ cₖ exp(ikθ)|².

        Several vectors give the same density. This is the minimum-phase one, with c₀ real and
        positive.
        """
        return self.parameters["coefficients"]

    def _extras(self) -> Values:
        return {"optimality_gap": self.optimality_gap}

    def _headline(self) -> str:
        return f"{super()._headline()}, within {self.optimality_gap:.1g} of the global optimum"
