"""What every model fitted by maximum likelihood has, on the circle or the sphere."""

from __future__ import annotations

import json
import math
import os
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats
from circjax._shared.compute import evaluate, in_float64, seed_key, whole_number
from circjax._shared.errors import FitWarning
from circjax._shared.programs import program
from circjax._shared.results import Result, number, plain
from circjax._shared.tolerances import FINE
from circjax.analysis.data import Observations
from circjax.analysis.fits import _family_search, _uncertainty
from circjax.analysis.fits._uncertainty import Curvature
from circjax.distributions.internal import Domain, Family, built_in, wrapped
from circjax.estimators.internal import Model, Parameters, ascend_family, family_climber, singular

FORMAT, VERSION = "circjax-fit", 3
# The keys that only some kinds of fit store, with their attributes.
EXTRAS = {
    "max_concentration": "max_concentration",
    "optimality_gap": "optimality_gap",
    "free_kappas": "_free_kappas",
}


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

    family: str
    size: int | None = None
    _family: Family
    _spiked = False  # whether only the guard keeps the density from collapsing onto a few rows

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
        if family is not None:
            self._family, self.family = family, family.name
        self._sample, self._curvature, self.parameters = sample, curvature, parameters
        self.n, self.fixed = sample.n, fixed or {}
        self.converged, self.at_bound = bool(converged), bool(at_bound)
        self.loglik = float(
            sample.weights @ self._log_terms(parameters) if loglik is None else loglik
        )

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
    def _unfolded(self) -> Self:
        """The fit as the kernels know it, which for axes on the circle is to the doubled angles."""
        return vars(self).get("_doubled", self)

    @cached_property
    def _model(self) -> Model:
        return Model.at(self._family, self._unfolded.parameters, self.fixed)

    @property
    def parameter_count(self) -> int:
        """The number of free parameters."""
        return self._model.parameter_count

    def _arguments(self, parameters: Parameters) -> tuple[Any, ...]:
        """The parameters as the kernels take them."""
        return tuple(np.asarray(value) for value in parameters.values())

    def _log_terms(
        self, parameters: Parameters, rough: bool = False, points: Floats | None = None
    ) -> Floats:
        """The log-likelihood of each of the points. `rough` ignores bins under a degree wide."""
        family, arguments, sample = self._family, self._arguments(parameters), self._sample
        points = sample.points if points is None else points
        if sample.resolution > FINE * rough and arguments:
            block = 36 if len(sample.points) <= 72 else 1024
            return evaluate(family.log_bin, points, sample.resolution, *arguments, block=block)
        return evaluate(family.logpdf, points, *arguments, ndim=sample.space.ndim)

    def _nodes(self, width: float) -> int:
        """How many a refit needs across a bin."""
        return _family_search.nodes_for(width)

    def _jittable_refit(self, width: float) -> Callable[[Array, Array], Parameters]:
        """JAX code that goes from this fit to that of points of this rounding and their counts.

        It gives the parameters, and "converged".
        """
        model, nodes, sample = self._model, self._nodes(width), self._sample
        # A loaded fit of vectors has no rows to set a guard by.
        bound = getattr(self, "max_concentration", None) or (
            sample.guard if len(sample.points) else 1e15
        )
        like = _family_search.limits(sample, model, bound, width)
        start = model.point(self.parameters)

        def refit(points: Array, counts: Array) -> Parameters:
            data = like._replace(points=points, shares=counts / counts.sum()).for_nodes(nodes)
            steps = jnp.asarray(model.used), jnp.asarray(start), family_climber.FINAL_STEPS
            found = ascend_family(model.family, nodes, data, *steps)[0]
            values = wrapped(self._family.parameters, model.parameters(found.point))
            return values | {"converged": found.converged}

        return refit

    @in_float64
    def sample(self, size: int, seed: int = 0) -> Floats:
        """Draw independent, unrounded rows from the fitted distribution.

        Args:
            size: the number of draws.
            seed: the random seed.

        Returns:
            Angles in [0, 2π) of shape (size,), or unit vectors of shape (size, d).
        """
        shape, arguments = (whole_number(size, "size", 0),), self._arguments(self.parameters)
        draw = program(self._family.sample, 1 + len(arguments))
        return np.array(draw(seed_key(seed), *arguments, shape))

    @cached_property
    def standard_errors(self) -> Parameters:
        """The standard error of each of `parameters`, by name; NaN if it is fixed or undefined.

        They come from the observed information, and are widened if the rows are autocorrelated.
        """
        if self._curvature is None:
            return {name: np.full(np.shape(v), np.nan)[()] for name, v in self.parameters.items()}
        sample = self._sample.merged
        terms = partial(self._log_terms, rough=True, points=sample.points)
        errors = _uncertainty.standard_errors(sample, self._curvature, terms)
        return errors | {
            k: np.where(mask, np.nan, errors[k].T).T[()] for k, mask in self.fixed.items()
        }

    @property
    def _title(self) -> str:
        """The model's name in a sentence."""
        title = self._family.title
        return (
            title.format(size=self.size) if self.size is not None else f"the {title} distribution"
        )

    def _cell(self, domain: Domain, value: Any, error: Any) -> tuple[str, str]:
        """A value as text, and what follows it to give its error."""
        if isinstance(value, complex):
            return f"{value:.4f}", f" ± {abs(error):.4f}"
        return f"{value:.4g}", f" ± {number(error, '.2g')}"

    def _parameter_rows(self) -> tuple[list[str], list[Any]]:
        columns = []
        for name, domain in self._family.parameters.items():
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
        return list(self.parameters), list(zip_longest(*columns, fillvalue=""))

    def _error_notes(self) -> list[str]:
        """Reasons not to take the standard errors at face value."""
        return []

    @property
    def name(self) -> str:
        """The family, and the size if it has one."""
        return f"{self.family} {self.size}" if self.size else self.family

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2k − 2 log L, for k free parameters."""
        return 2 * self.parameter_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k log n − 2 log L, for k free parameters."""
        return self.parameter_count * math.log(self.n) - 2 * self.loglik

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, which `circjax.load` reads.

        Args:
            path: the file to write.
        """
        text = json.dumps(plain(self._stored()), allow_nan=False)
        Path(path).write_text(text + "\n", encoding="utf-8")

    def _stored(self) -> dict[str, Any]:
        """The content of the file, which docs/saved-files.md describes."""
        content = {"format": FORMAT, "version": VERSION, **self._criteria()}
        content |= {key: getattr(self, name) for key, name in EXTRAS.items() if hasattr(self, name)}
        component = getattr(self._family, "component", self._family)
        mixed = component is not self._family
        return content | {
            "parameters": self.parameters,
            "fixed": self.fixed,
            "component": component.name if mixed else None,
            "own_family": (mixed or self.size is None)
            and built_in().get(component.name) is not component,
            "standard_errors": self.standard_errors,
        }

    def _criteria(self) -> dict[str, Any]:
        names = "family size n parameter_count loglik aic bic converged at_bound"
        return {name: getattr(self, name) for name in names.split()}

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
