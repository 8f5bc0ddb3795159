"""The posterior on a model's size, and what goes into it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy.special import softmax

from circjax._shared.angles import Floats
from circjax._shared.results import Result, Sections, Table, Values, how_many, number, sections
from circjax.analysis.data import Dependence, Observations, VectorAccount
from circjax.analysis.fits import Estimate, Fittable, Settings
from circjax.bayes import _checks
from circjax.bayes._of_estimate import Prior
from circjax.bayes._posterior import Posterior
from circjax.records import Record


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

    def _values(self) -> Values:
        fields, peaks = super()._values(), self.mode_probabilities.items()
        del fields["mode_probabilities"]
        return fields | {"modes": [{"count": count, "probability": p} for count, p in peaks]}

    def _sections(self) -> Sections:
        size = self.best.size or 0
        what = f"order {size}" if self.family == "nnts" else how_many(size, "component")
        finding = f"The data supports {what}, with probability {self.probabilities[size]:.2f}"
        if peaks := self.mode_probabilities:
            modes = max(peaks, key=peaks.__getitem__)
            finding += f", and {how_many(modes, 'mode')}, with probability {peaks[modes]:.2f}"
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
        if self.dependence.dependent:
            dependence += (
                " The posterior allows for that. With independent rows, BIC would choose "
                f"{self.independent_size}."
            )
        return {
            "data": str(self.data),
            "finding": f"{finding}.",
            "sizes": Table(("size", "probability", "log evidence", "LOO elpd", "p_loo"), rows),
            "modes": Table(("modes", "probability"), [(k, f"{p:.3f}") for k, p in peaks.items()]),
            "dependence": dependence,
            "parameters": sections(self.best)["parameters"],
            "check": str(self.check),
            "notes": self.notes,
            "warnings": sections(self.best)["warnings"],
        }


class Weight(NamedTuple):
    """What a method found for one size."""

    log_evidence: float
    log_evidence_se: float
    method: str
    loo: dict[str, Any] | None = None


class Weighed(NamedTuple):
    """What it found for them all."""

    weights: list[Weight]
    estimates: list[Estimate]
    best: Posterior
    modes: dict[int, float]
    notes: list[str]
    cautions: list[str]


class Ladder(NamedTuple):
    """The sizes of one model that are to be weighed, and how."""

    sample: Observations
    model: Fittable
    sizes: list[int]
    log_priors: Floats
    prior: Prior
    seed: int
    precision: float
    tell: Callable[[], None]  # to call when a size is done

    def estimates(self) -> list[Estimate]:
        return list(
            self.model.path(self.sample, self.sizes, Settings(seed=self.seed, nested=False))
        )

    def chances(self, log_evidences: Iterable[float]) -> Floats:
        return softmax(self.log_priors + list(log_evidences))
