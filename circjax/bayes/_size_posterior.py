"""The result that holds the posterior on a model's size."""

from __future__ import annotations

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
    """The posterior distribution of a model's size: its number of components, or its NNTS order.

    If the rows are autocorrelated, the likelihood is adjusted for that at each angular scale, and
    `loo` leaves out blocks of time.

    Attributes:
        family: the model's name, such as "mixture" or "nnts".
        data: the `Record`, or for vectors an account of what was read.
        components: a dict for each `size`, with its `probability`, `log_evidence` (the log marginal
            likelihood), the Monte Carlo error `log_evidence_se`, and `loo`. Its `method` is "smc",
            for sequential Monte Carlo, or "bound" if the evidence is only a lower bound.
        mode_probabilities: the probability of each number of modes, averaged over the sizes. It is
            empty for vectors.
        best: the `Posterior` of the most probable size.
        check: that model's `PredictiveCheck`.
        dependence: the rows' `autocorrelation_time` and `effective_rows`.
        independent_size: the size that BIC would choose, treating the rows as independent.
        notes: remarks on the data and the computation, as sentences.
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
        """The `draws` of the most probable size, for ArviZ."""
        return self.best.draws

    def add_predictive(self, seed: int = 0) -> Any:
        """Add `posterior_predictive` and `observed_data` to `draws`, as `best` does.

        Args:
            seed: the random seed.

        Returns:
            `draws`, with the two new groups.
        """
        return self.best.add_predictive(seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `draws` as NetCDF, with this whole result among the attributes.

        Args:
            path: the file to write.
        """
        self.best._save(path, self)

    def _with_edge(self) -> SizePosterior:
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
