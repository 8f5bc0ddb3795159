"""What every model fitted by maximum likelihood has, on any space."""

from __future__ import annotations

import os
import warnings
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any, ClassVar, Self

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.errors import FitWarning
from circjax._shared.results import Result, Table, Values, attributes, number, write_json
from circjax.analysis.data import Observations
from circjax.analysis.fits._circle_estimate import estimate_class
from circjax.analysis.fits._em_mixture import EMMixture
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._fittable import Fittable
from circjax.analysis.fits._models import fittable
from circjax.analysis.fits._series import Series
from circjax.analysis.fits._simulator import Simulator, simulator_of
from circjax.distributions.internal import Domain, Family, built_in
from circjax.estimators.internal import Curvature, Parameters, singular

FORMAT, VERSION = "circjax-fit", 3


class Fit(Result):
    """A model fitted by maximum likelihood. `loglik`, `aic` and `bic` treat rows as independent.

    Attributes:
        family: the name of the family, or "mixture" or "nnts".
        size: the number of components, or the NNTS order; None for a single family.
        parameter_count: the number of free parameters.
        parameters: the estimates by name. Angles are in radians.
        fixed: for each parameter that was held at a known value, a mask of those values.
        loglik: the maximised log-likelihood.
        n: the number of rows, or the sum of their weights.
        converged: whether the optimiser reached a maximum.
        at_bound: whether a parameter is at an end of its domain, or a concentration at its upper
            bound.
    """

    _tuned: ClassVar[Fittable | None] = None  # the model of a class that serves only one

    def __init__(
        self,
        sample: Observations,
        parameters: Parameters,
        loglik: float | None = None,
        converged: bool = True,
        at_bound: bool = False,
        curvature: Curvature | None = None,
        *,
        family: Family | None = None,
        fixed: dict[str, Any] | None = None,
    ) -> None:
        """From its parts, as a saved file has them."""
        if self._tuned:
            model, shape = self._tuned, np.shape(next(iter(parameters.values())))
            if isinstance(model, Series):
                model = model.of_order(np.squeeze(shape) - 1)
            else:
                model = model.of_size(shape[0])
        else:
            assert family
            model = Fittable.at(family, parameters, fixed or {})
            model = model if model.mixed else fittable(model)
        state = loglik, converged, at_bound, curvature
        self._hold(estimate_class(sample)(sample, model, parameters, *state))

    @classmethod
    def _of(cls, estimate: Estimate) -> Self:
        fit = cls.__new__(cls)
        fit._hold(estimate)
        return fit

    def _hold(self, estimate: Estimate) -> None:
        self._estimate, self.fixed, self.n = estimate, estimate.model.held, estimate.sample.n
        self.parameters, self.loglik = self._halved(estimate.parameters), estimate.own_loglik
        self.converged, self.at_bound = bool(estimate.converged), bool(estimate.at_bound)

    def _halved(self, values: Parameters) -> Parameters:
        """Axes on the circle were doubled to be fitted."""
        fold, domains = self._estimate.sample.fold, self._estimate.model.law.parameters
        if fold == 1:
            return values
        return {k: v / fold if domains[k].direction else v for k, v in values.items()}

    def __getattr__(self, name: str) -> Any:
        known = vars(self).get("parameters", ())
        if name in known or ("weights" in known and singular(name, known) in known):
            value = known[singular(name, known)]
            return value if np.ndim(value) else float(value)
        # A property may have raised the error, and then says why.
        return object.__getattribute__(self, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.parameters]

    @property
    def family(self) -> str:
        """The name of the family, or "mixture" or "nnts"."""
        return self._estimate.model.law.name

    @property
    def size(self) -> int | None:
        """The number of components without any background, or the NNTS order."""
        return self._estimate.model.size

    @property
    def name(self) -> str:
        """The family, and the size if it has one."""
        return self._estimate.model.name

    @property
    def parameter_count(self) -> int:
        """The number of free parameters."""
        return self._estimate.model.parameter_count

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2k − 2 log L, for k free parameters."""
        return 2 * self.parameter_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k log n − 2 log L, for k free parameters."""
        return self._estimate.bic

    def sample(self, size: int, seed: int = 0) -> Floats:
        """Draw independent, unrounded rows from the fitted distribution.

        Args:
            size: the number of draws.
            seed: the random seed.

        Returns:
            Angles in [0, 2π) of shape (size,) or (size, 2), or unit vectors of shape (size, d).
        """
        return self._estimate.draws(size, seed) / self._estimate.sample.fold

    def simulator(self, *, independent: bool = False, exact: bool = False) -> Simulator:
        """A simulator for `study.run`, of rows that are as rounded and as dependent as the data.

        Each row has the fitted distribution. A series has the data's autocorrelation time, and
        subjects have the data's sizes and design effect.

        Args:
            independent: draw independent rows, even if the data has subjects or is autocorrelated.
            exact: leave the angles unrounded.

        Returns:
            JAX code `(key, cell) -> rows`: radians or unit vectors, as `sample` gives them. A cell
                may give "n", and other values of the parameters. Its `truth` has the fitted ones.
        """
        return simulator_of(self._estimate, self.parameters, independent, exact)

    @cached_property
    def standard_errors(self) -> Parameters:
        """The standard error of each of `parameters`, by name; NaN if it is fixed or undefined.

        They come from the observed information, and are widened if the rows are autocorrelated.
        """
        return self._halved(self._estimate.standard_errors)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, which `circjax.load` reads.

        Args:
            path: the file to write.
        """
        write_json(path, self._stored())

    def _stored(self) -> Values:
        """The content of the file, which docs/saved-files.md describes."""
        estimate, model = self._estimate, self._estimate.model
        tuned = self._tuned is not None
        content = {"format": FORMAT, "version": VERSION, **self._criteria(), **self._extras()}
        if isinstance(model, EMMixture):
            content["free_kappas"] = model.free_kappas
        return content | {
            # The file is in the kernels' terms throughout.
            "loglik": estimate.loglik,
            "aic": self.aic + 2 * (self.loglik - estimate.loglik),
            "bic": self.bic + 2 * (self.loglik - estimate.loglik),
            "parameters": estimate.parameters,
            "fixed": self.fixed,
            "component": model.family.name if model.mixed and not tuned else None,
            "own_family": not tuned and built_in().get(model.family.name) is not model.family,
            "standard_errors": estimate.standard_errors,
        }

    def _criteria(self) -> Values:
        return attributes(self, "family size n parameter_count loglik aic bic converged at_bound")

    def _extras(self) -> Values:
        """The figures that only some kinds of fit have."""
        return {}

    def _cell(self, domain: Domain, value: Any, error: Any) -> tuple[str, str]:
        """A value as text, and what follows it to give its error."""
        if isinstance(value, complex):
            return f"{value:.4f}", f" ± {abs(error):.4f}"
        return f"{value:.4g}", f" ± {number(error, '.2g')}"

    def _parameter_table(self) -> Table:
        columns = []
        for name, domain in self._estimate.model.law.parameters.items():
            own = self.parameters[name], self.standard_errors[name]
            values, errors = own if domain.vector else ([v] for v in own)
            held = np.broadcast_to(self.fixed.get(name, False), len(values))
            cells = map(partial(self._cell, domain), values, errors)
            columns.append(
                [
                    a + (" (fixed)" if known else b)
                    for (a, b), known in zip(cells, held, strict=True)
                ]
            )
        return Table(list(self.parameters), list(zip_longest(*columns, fillvalue="")))

    def _error_notes(self) -> list[str]:
        """Reasons not to take the standard errors at face value."""
        return []

    def _cautions(self) -> list[str]:
        cautions = [] if self.converged else [f"{self.name} did not converge"]
        if self.at_bound:
            cautions.append(f"{self.name} has a parameter at its bound")
        return cautions

    def _warn(self) -> None:
        for caution in self._cautions():
            warnings.warn(caution, FitWarning, stacklevel=4)

    def _headline(self) -> str:
        return (
            f"{self.name} on {self.n:,} rows: log-likelihood {self.loglik:.2f}, "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )


def parameters_of(fit: Fit) -> tuple[Table, list[str], list[str]]:
    """Its table, the notes on its errors and its cautions, without the cost of its other text."""
    return fit._parameter_table(), fit._error_notes(), [f"Caution: {t}." for t in fit._cautions()]
