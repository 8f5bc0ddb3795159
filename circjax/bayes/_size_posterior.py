"""The result that holds the posterior on a model's size."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from circjax._shared.errors import DataError
from circjax._shared.results import Result, number, plain, table
from circjax.analysis.data import Dependence, VectorAccount
from circjax.bayes import _checks
from circjax.bayes._posterior import Posterior
from circjax.records import Record

SizePrior = Callable[[int], float]


@dataclass(frozen=True, repr=False)
class SizePosterior(Result):
    """`components` has a dict for each size, and `best` is the posterior of the likeliest.

    For dependent rows, log evidences are those of a likelihood that allows for the dependence at
    each angular scale, and `loo` leaves out blocks of time.
    `independent_size` is what plain BIC, which treats rows as independent, would choose.
    A size's "method" is "smc", or "bound" if its log evidence is only a lower bound.
    """

    family: str
    data: Record | VectorAccount
    components: list[dict[str, Any]]
    mode_probabilities: dict[int, float]
    best: Posterior
    check: _checks.PredictiveCheck
    dependence: Dependence
    independent_size: int
    notes: list[str]

    @property
    def probabilities(self) -> dict[int, float]:
        """The posterior probability of each size."""
        return {row["size"]: row["probability"] for row in self.components}

    @property
    def draws(self) -> Any:
        """The best size's draws, in ArviZ's container."""
        return self.best.draws

    def add_predictive(self, seed: int = 0) -> Any:
        """Add a `posterior_predictive` group to `draws`, and return them, as `best` does."""
        return self.best.add_predictive(seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the best size's draws as NetCDF, with this whole result among the attributes."""
        self.best._save(path, self)

    def _with_edge(self) -> "SizePosterior":
        if len(self.components) == 1 or self.best.size != self.components[-1]["size"]:
            return self
        edge = "The largest size tried is the likeliest: a larger one may be likelier still."
        return replace(self, notes=[*self.notes, edge])

    def to_dict(self) -> dict[str, Any]:
        modes = [{"count": count, "probability": p} for count, p in self.mode_probabilities.items()]
        fields = {name: value for name, value in vars(self).items() if name != "mode_probabilities"}
        return plain(fields | {"data": self.data.to_dict(), "modes": modes})

    def __str__(self) -> str:
        size = self.best.size or 0
        what = f"order {size}" if self.family == "nnts" else f"{size} component{'s' * (size > 1)}"
        finding = f"The data supports {what}, with probability {self.probabilities[size]:.2f}"
        if peaks := self.mode_probabilities:
            modes = max(peaks, key=peaks.__getitem__)
            finding += (
                f", and {modes} mode{'s' * (modes != 1)}, with probability {peaks[modes]:.2f}"
            )
        rows = [
            (
                r["size"],
                f"{r['probability']:.3f}",
                f"≥ {r['log_evidence']:.2f}"
                if r["method"] == "bound"
                else f"{r['log_evidence']:.2f} ± {r['log_evidence_se']:.2f}",
                *(number((r["loo"] or {}).get(key), ".1f") for key in ("elpd", "p_loo")),
            )
            for r in self.components
        ]
        dependence = str(self.dependence)
        if self.dependence.autocorrelation_time > 1:
            dependence += (
                " The posterior allows for that at each angular scale, and LOO leaves out blocks "
                f"of time. With independent rows, BIC would choose {self.independent_size}."
            )
        parts = [
            str(self.data),
            f"{finding}.",
            table(("size", "probability", "log evidence", "LOO elpd", "p_loo"), rows),
            *[table(("modes", "probability"), [(k, f"{p:.3f}") for k, p in peaks.items()])]
            * bool(peaks),
            dependence,
            self.best._table(),
            str(self.check),
        ]
        return "\n\n".join(
            [*parts, *self.notes, *(f"Warning: {text}" for text in self.best.warnings)]
        )


def prior_weights(size_prior: SizePrior, sizes: list[int], precision: float) -> Any:
    """Each size's weight beforehand, once the options have been checked."""
    if not callable(size_prior):
        raise DataError("size_prior must be a function of the size, such as lambda size: 1")
    priors = np.array([size_prior(size) for size in sizes], float)
    if not (np.all(np.isfinite(priors) & (priors > 0)) and precision > 0):
        raise DataError("the prior of every size, and the precision, must be positive")
    return priors
