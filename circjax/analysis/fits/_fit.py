"""What every model fitted by maximum likelihood has, on the circle or the sphere."""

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

    `at_bound` says that a parameter is at an end of its domain, or that the guard holds it.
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
        return 2 * self.parameter_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.parameter_count * math.log(self.n) - 2 * self.loglik

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `circjax.load`."""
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
