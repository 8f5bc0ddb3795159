"""What every model fitted by maximum likelihood has, on the circle or the sphere."""

from __future__ import annotations

import json
import math
import os
import warnings
from pathlib import Path
from typing import Any

from circjax._shared.errors import FitWarning
from circjax._shared.results import Result, plain
from circjax.analysis.fits._uncertainty import Parameters

FORMAT, VERSION = "circjax-fit", 2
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
        loglik: the maximised log-likelihood.
        n: the number of rows, or the sum of their weights.
        converged: whether the optimiser reached a maximum.
        at_bound: whether a parameter is at an end of its domain, or a concentration at its upper
            bound.
    """

    family: str
    size: int | None = None
    parameter_count: int
    parameters: Parameters
    loglik: float
    n: float
    converged: bool
    at_bound: bool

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
        return content | {"parameters": self.parameters}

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
