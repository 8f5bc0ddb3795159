"""A fitted regression: its figures, its predictions and its text."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from circjax._shared.angles import TWO_PI, Floats, wrap
from circjax._shared.errors import DataError
from circjax._shared.results import (
    Result,
    Sections,
    Table,
    Values,
    attributes,
    in_degrees,
    lines,
    listed,
    number,
)
from circjax.analysis.data import Dependence, IndependentRows, Units, allowance, assumed_independent
from circjax.analysis.fits import Refitter, Resampling, Simulator, imitation, resampling
from circjax.analysis.hypothesis import Significance
from circjax.analysis.regression._design import Covariate, Design, in_step, named_columns
from circjax.analysis.regression._simulator import drawn
from circjax.distributions import von_mises
from circjax.estimators.internal import (
    Parameters,
    by_name,
    link,
    refit_regression,
    regression_domains,
)
from circjax.records import Record, Terms, provenance, radians_at

_HEADER = "", "estimate", "standard error", "2.5%", "97.5%", "conditional error"
_CONDITIONAL = (
    'The "conditional" error is Fisher and Lee\'s, which R prints. It takes loc as known and the '
    "rows as independent, so it is often too small."
)


class RegressionUncertainty(NamedTuple):
    """Of (loc, β, log κ, γ), with axes doubled."""

    variances: Floats
    freedom: Floats
    model_variances: Floats  # were the rows independent and von Mises
    conditional_errors: Floats  # of β alone
    units: Units


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Result):
    """θ ~ von Mises(offset + loc + 2 atan(x·β), κ exp(z·γ)). For axes, that is of 2θ.

    Standard errors, intervals and tests allow for subjects or serial dependence, and do not assume
    that the residuals are von Mises. `loglik`, `aic` and `bic` treat rows as independent.

    Attributes:
        data: the record of the response.
        n: the number of rows used, or the sum of their weights.
        loc: the mean direction in radians where every column of x is 0.
        coefficients: β, in the order of `names`.
        kappa: the concentration where every column of z is 0.
        kappa_coefficients: γ, in the order of `kappa_names`.
        loglik: the maximised log-likelihood.
        converged: whether the search reached a maximum.
        residuals: radians in [−π, π], one for each used row of `data`.
        tests: a score test for each covariate, by name.
        dependence: that of the residuals, in time or within subjects.
        notes: what was allowed for, and any cautions.
        fixed: for each parameter that was held at a known value, a mask of those values.
    """

    data: Record
    n: float
    loc: float
    coefficients: Floats
    kappa: float
    kappa_coefficients: Floats
    loglik: float
    converged: bool
    residuals: Floats
    tests: dict[str, Significance]
    dependence: Dependence
    notes: tuple[str, ...]
    _mean: Design
    _spread: Design
    _offset: Floats | None
    _uncertainty: RegressionUncertainty
    fixed: dict[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Those of the columns of x, such as "speed", "site[b]" and "cos(tide)"."""
        return self._mean.names

    @property
    def kappa_names(self) -> list[str]:
        """Those of the columns of z."""
        return self._spread.names

    @property
    def _point(self) -> Floats:
        loc, log_kappa = self.loc * Terms.of(self.data).fold, math.log(max(self.kappa, 1e-300))
        return np.r_[loc, self.coefficients, log_kappa, self.kappa_coefficients]

    @property
    def _held(self) -> NDArray[np.bool_]:
        """Which entries of `_point` are fixed."""
        domains, sizes = regression_domains(len(self.names), len(self.kappa_names))
        return np.hstack([self.fixed.get(k, np.zeros(sizes.get(k, 1), bool)) for k in domains])

    @property
    def _errors(self) -> Floats:
        """NaN for a parameter that is fixed, or rests on a single row, subject or span of time."""
        errors = np.sqrt(self._uncertainty.variances)
        return np.where(self._uncertainty.freedom >= 0.5, errors, np.nan)

    @property
    def _ends(self) -> Floats:
        reach = stdtrit(self._uncertainty.freedom, 0.975) * self._errors
        return self._point[:, None] + np.outer(reach, [-1, 1])

    def _named(self, values: Floats) -> Parameters:
        return by_name(values, len(self.names))

    @property
    def standard_errors(self) -> Floats:
        """Those of `coefficients`, from the sandwich covariance of all the parameters."""
        return self._named(self._errors)["coefficients"]

    @property
    def conditional_errors(self) -> Floats:
        """Fisher and Lee's errors of `coefficients`, which R prints: those of (κA GᵀG)⁻¹.

        G holds the slopes of the mean in β, and A = I₁(κ)/I₀(κ). They take `loc` as known and the
        rows as independent, so they are often too small.
        """
        return self._uncertainty.conditional_errors

    @property
    def intervals(self) -> Floats:
        """The (p, 2) ends of 95% intervals for `coefficients`, by Student's t."""
        return self._named(self._ends)["coefficients"]

    @property
    def kappa_standard_errors(self) -> Floats:
        """Those of `kappa_coefficients`."""
        return self._named(self._errors)["kappa_coefficients"]

    @property
    def aic(self) -> float:
        """2k − 2 loglik, for k free parameters."""
        return 2 * int(np.sum(~self._held)) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """k log n − 2 loglik."""
        return int(np.sum(~self._held)) * math.log(self.n) - 2 * self.loglik

    def predict(self, covariates: Any = None, offset: ArrayLike | Record | None = None) -> Floats:
        """The mean direction, offset + loc + 2 atan(x·β).

        Args:
            covariates: m new rows, in the form that `regress` took; by default the fitted rows.
            offset: (m,) radians or a record for the new rows, if the fit has an offset.

        Returns:
            (m,) radians in [0, 2π), or for axes in [0, π). They are NaN where a value is missing.
        """
        x, fold = self._mean.matrix, Terms.of(self.data).fold
        shift = self._offset if covariates is None and offset is None else offset
        if (shift is None) != (self._offset is None):
            has = "no offset" if self._offset is None else "an offset, so new rows need one too"
            raise DataError(f"the fit has {has}")
        x = x if covariates is None else self._mean.matrix_of(covariates, "x")
        mean = self.loc + link(x @ self.coefficients) / fold
        if shift is not None:
            lead = next(iter(named_columns(covariates, "x").values()), None)
            angles = (
                shift.table.angles if isinstance(shift, Record) else radians_at(shift, "offset")
            )
            shift = in_step(angles, shift, lead, "the offset")
            if shift.size != 1 and shift.shape != mean.shape:
                raise DataError(f"the lengths differ: {len(mean)} rows, and {shift.size} offsets")
            mean = mean + shift
        # Adding 0 × mean keeps a missing value missing.
        return wrap(mean, TWO_PI / fold) + 0 * mean

    def predict_kappa(self, kappa_covariates: Any = None) -> Floats:
        """The concentration, κ exp(z·γ).

        Args:
            kappa_covariates: m new rows, in the form that `regress` took; by default the fitted.

        Returns:
            (m,) concentrations.
        """
        z = self._spread.matrix
        z = z if kappa_covariates is None else self._spread.matrix_of(kappa_covariates, "z")
        return np.exp(self._named(self._point)["kappa"] + z @ self.kappa_coefficients)

    def simulator(self, *, independent: bool = False, exact: bool = False) -> Simulator:
        """A simulator for `study.run`, of rows that are as rounded and as dependent as the data.

        The covariates are the data's, and the same in every replicate. The angles are those that
        the model sees: less any offset, and for axes doubled, as `loc` then is.

        Args:
            independent: draw independent rows, even if the data has subjects or is autocorrelated.
            exact: leave the angles unrounded.

        Returns:
            JAX code `(key, cell) -> (theta, covariates, kappa_covariates)`, which
                `estimators.regression.fit` takes by those names. A cell may give "n", and other
                values of "loc", "coefficients", "kappa" and "kappa_coefficients".
        """
        units, fold, truth = self._uncertainty.units, Terms.of(self.data).fold, self._parameters
        like = imitation(self.dependence, units, self.n, independent)
        like = like.tuned(von_mises.FAMILY, np.zeros(()), np.median(self.predict_kappa()))
        if not exact:
            like = like.rounded_like(fold * self.data.angles, fold * self.data.resolution)
        offsets = np.zeros(self.data.used) if self._offset is None else fold * self._offset
        draw = partial(drawn, like, units, (self._mean.matrix, self._spread.matrix, offsets))
        return Simulator(truth, ("loc",), max(round(self.n), 2), like, draw)

    @property
    def _parameters(self) -> Parameters:
        """By name, with axes doubled."""
        domains = regression_domains(len(self.names), len(self.kappa_names))[0]
        return {name: getattr(self, name) for name in domains} | {"loc": self._point[0]}

    def _intercepts(self) -> Values:
        fold, at = Terms.of(self.data).fold, len(self.names) + 1
        bounded = self._ends[0, 1] - self._ends[0, 0] < TWO_PI
        return {
            "loc": self.loc,
            "loc_error": self._errors[0] / fold,
            "loc_interval": wrap(self._ends[0]) / fold if bounded else np.full(2, np.nan),
            "kappa": self.kappa,
            "kappa_error": self.kappa * self._errors[at],
            "kappa_interval": np.exp(self._ends[at].clip(max=700)),
        }

    def _values(self) -> Values:
        names = "names coefficients standard_errors conditional_errors intervals kappa_names"
        names += " kappa_coefficients kappa_standard_errors loglik aic bic converged dependence"
        names += " fixed"
        return (
            {"data": self.data, "n": self.n}
            | in_degrees(self._intercepts(), ("loc", "loc_error", "loc_interval"))
            | attributes(self, names)
            | {"kappa_intervals": self._named(self._ends)["kappa_coefficients"]}
            | {"tests": [{"term": k} | test.to_dict() for k, test in self.tests.items()]}
            | {"notes": self.notes}
        )

    def _formula(self) -> str:
        parts = ["loc"] if self._offset is None else ["offset", "loc"]
        if self.names:
            parts.append("atan(x·β)" if self.data.axial else "2 atan(x·β)")
        kappa = "κ exp(z·γ)" if self.kappa_names else "κ"
        firsts = {t.name: t.levels[0] for t in self._mean.terms + self._spread.terms if t.levels}
        levels = [f"The levels of {k} are measured from {v}." for k, v in firsts.items()]
        return lines(f"mean = {' + '.join(parts)}, and concentration = {kappa}", *levels)

    def _rows(self) -> list[list[str]]:
        terms, own = Terms.of(self.data), self._intercepts()
        angle = (
            terms.angle if self._offset is None else lambda v: terms.arc(v - TWO_PI * (v > math.pi))
        )
        loc = [angle(self.loc), terms.arc(own["loc_error"]), *map(angle, own["loc_interval"])]
        figures = np.column_stack([self._point, self._errors, self._ends])
        figures[len(self.names) + 1] = self.kappa, own["kappa_error"], *own["kappa_interval"]
        labels = [*(f"β {name}" for name in self.names), "κ", *(f"γ {n}" for n in self.kappa_names)]
        last = [format(error, ".3g") for error in self.conditional_errors] + [""] * len(labels)
        rows = [["loc", *loc, ""]] + [
            [label, *map(number, row, (".4g", ".3g", ".4g", ".4g")), conditional]
            for label, row, conditional in zip(labels, figures[1:], last, strict=False)
        ]
        return [
            [*row[:2], "fixed", "", "", ""] if held else row
            for row, held in zip(rows, self._held, strict=True)
        ]

    def _brief(self) -> Sections:
        found = defaultdict[str, list[str]](list)
        for name, test in self.tests.items():
            if math.isnan(test.p_value):
                found["Could not be tested"].append(name)
            else:
                verdict = "An effect" if test.p_value <= 0.05 else "No clear effect"
                found[f"{verdict} at the 5% level"].append(f"{name} (p = {test.p_value:.2g})")
        return {
            "answer": lines(*(f"{k}: {listed(found[k], 8)}." for k in sorted(found))),
            "parameters": Table(_HEADER, self._rows()).without(_HEADER[-1]),
            "notes": lines(self._formula(), provenance(self.data), *map(allowance, self.notes)),
        }

    def _sections(self) -> Sections:
        tests = [
            (name, number(test.statistic, ".2f"), number(test.p_value, ".3g"), test.method)
            for name, test in self.tests.items()
        ]
        fit = f"log-likelihood {self.loglik:,.2f}, AIC {self.aic:,.2f}, BIC {self.bic:,.2f}"
        return {
            "model": lines(self.data.full(), self._formula()),
            "parameters": Table(_HEADER, self._rows()),
            "tests": Table(("score test of no effect", "F", "p", ""), tests),
            "notes": lines(fit, *self.notes, _CONDITIONAL if self.names else None),
        }


def covariates_of(fit: Regression) -> dict[str, Covariate]:
    """Those of the mean and of κ, in the rows that were fitted."""
    return fit._mean.covariates | fit._spread.covariates


def fitted_rows(fit: Regression) -> tuple[Floats, Floats, Floats]:
    """The angles as the model sees them, less any offset, and x and z."""
    theta = fit.data.angles - (0 if fit._offset is None else fit._offset)
    return Terms.of(fit.data).fold * theta, fit._mean.matrix, fit._spread.matrix


@resampling.register(Regression)
def _resampling(fit: Regression, independent: bool) -> Resampling:
    """Rows are drawn with their covariates, so the errors need not be von Mises."""
    units, dependence, fold = fit._uncertainty.units, fit.dependence, Terms.of(fit.data).fold
    if independent:
        units = IndependentRows.of(units.counts[np.argsort(units.positions)])
        dependence = assumed_independent(fit.n, "as asked")
    domains = regression_domains(len(fit.names), len(fit.kappa_names))[0]
    entries = {"start": fit._point, "known": np.where(fit._held, fit._point, np.nan)}
    rules = {"size": len(fit.names), "width": float(fit.data.resolution * fold) or None}
    refitter, rows = Refitter(refit_regression, entries | rules), np.column_stack(fitted_rows(fit))
    errors = fit._named(fit._errors) | {"kappa": fit._intercepts()["kappa_error"]}
    errors = errors if dependence.dependent else {}
    model = fit._parameters, domains, refitter
    return Resampling(*model, (rows, units), fit.n, dependence, fold, errors)


def inflation(fit: Regression) -> float:
    """The most by which a variance exceeds that for independent von Mises rows."""
    return float(np.fmax.reduce(fit._errors**2 / fit._uncertainty.model_variances, initial=1))
