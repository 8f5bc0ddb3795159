"""The posterior on a model's size, as users get it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from circjax._shared.results import (
    Result,
    Sections,
    Table,
    Values,
    attributes,
    brief,
    how_many,
    lines,
    sections,
)
from circjax.analysis.data import Dependence, VectorAccount, allowance
from circjax.bayes import _checks
from circjax.bayes._posterior import Posterior
from circjax.records import Record, provenance

AT_THE_EDGE = "The largest size tried is the likeliest: a larger one may be likelier still."


@dataclass(frozen=True, repr=False)
class SizePosterior(Result):
    """The posterior distribution of a model's size: its number of components, or its NNTS order.

    If the rows are autocorrelated, the likelihood is adjusted for that at each angular scale, and
    `loo` leaves out blocks of time. What is not printed is computed when it is first read.

    Attributes:
        family: the model's name, such as "mixture" or "nnts".
        data: the `Record`, or for vectors an account of what was read.
        components: a dict for each `size`, with its `probability` and `log_evidence` (the log
            marginal likelihood), their Monte Carlo errors `probability_se` and `log_evidence_se`,
            and `loo`. Its `method` is "smc", for sequential Monte Carlo, or "bound" if the evidence
            is only a lower bound.
        mode_probabilities: the probability of each number of modes, averaged over the sizes. It is
            empty for vectors.
        best: the `Posterior` of the most probable size.
        check: that model's `PredictiveCheck`.
        dependence: the rows' `autocorrelation_time` and `effective_rows`.
        independent_size: the size that BIC would choose, treating the rows as independent.
        notes: remarks on the data and the computation, as sentences.
        sensitivity: for a "narrower" and a "wider" prior on the components' concentration, that
            `parameter`'s name and the probabilities of the `sizes` and the `modes`. They come from
            reweighting the draws, and so are rougher than the main answer.
        shared_directions: lists of the components of `best` that have one direction.
        rival: if one mode is plausible, and one component of another `family` explains the data as
            well as `best`, its name and its `gain` in the score of `compare`; otherwise None.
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
    sensitivity: dict[str, dict[str, Any]] = field(default_factory=dict)
    shared_directions: list[list[int]] = field(default_factory=list)
    rival: dict[str, Any] | None = None
    _rows: list[dict[str, Any]] | None = None  # `components`, without the slow `loo`

    def __getattribute__(self, name: str) -> Any:
        """A field that is given as a `partial` is computed when it is first read."""
        if isinstance(value := super().__getattribute__(name), partial):
            value = vars(self)[name] = value()
        return value

    @property
    def probabilities(self) -> dict[int, float]:
        """The posterior probability of each size."""
        return {row["size"]: row["probability"] for row in self._rows or self.components}

    @property
    def errors(self) -> dict[int, float]:
        """The Monte Carlo standard error of each of the `probabilities`."""
        return {r["size"]: r.get("probability_se", math.nan) for r in self._rows or self.components}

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
        def listed(chances: dict[int, float], key: str) -> list[Values]:
            return [{key: count, "probability": p} for count, p in chances.items()]

        names = "family data components best check dependence independent_size notes"
        priors = [
            {"prior": label, "parameter": own["parameter"]}
            | {"sizes": listed(own["sizes"], "size"), "modes": listed(own["modes"], "count")}
            for label, own in self.sensitivity.items()
        ]
        more = {"modes": listed(self.mode_probabilities, "count"), "sensitivity": priors}
        return attributes(self, f"{names} shared_directions rival") | more

    def _finding(self) -> str:
        size, chances, modes = self.best.size or 0, self.probabilities, self.mode_probabilities
        what = f"order {size}" if self.family == "nnts" else how_many(size, "component")
        what += f", with probability {chances[size]:.2f}"
        largest, texts = len(chances) > 1 and size == max(chances), []
        if modes:
            count = max(modes, key=modes.__getitem__)
            texts.append(
                f"The data supports {how_many(count, 'mode')}, with probability {modes[count]:.2f}."
            )
        if largest:
            texts.append(
                f"The likeliest size tried is the largest: {what}. A larger one may be likelier "
                "still, so try more."
            )
        elif len(chances) == 1:
            texts.append(f"Only size {size} was tried: to weigh several, give a range of them.")
        elif modes:
            texts.append(f"The likeliest size is {what}.")
        else:
            texts.append(f"The data supports {what}.")
        for *first, last in self.shared_directions:
            texts.append(
                f"Components {', '.join(map(str, first))} and {last} share one direction, so they "
                "describe the shape of one peak, and are no sign of separate groups."
            )
        if self.rival:
            texts.append(
                f"One {self.rival['family']} component explains the data at least as well as these "
                f"{size}."
            )
        return " ".join(texts)

    def _tables(self) -> tuple[Table, Table]:
        """Those of the modes and of the sizes."""

        def others(key: str, count: int) -> list[str]:
            return [f"{own[key].get(count, 0):.2f}" for own in self.sensitivity.values()]

        priors = [f"{label} {own['parameter']} prior" for label, own in self.sensitivity.items()]
        sizes = [
            (
                r["size"],
                f"{r['probability']:.3f}" + ("" if math.isnan(error) else f" ± {error:.3f}"),
                *others("sizes", r["size"]),
                f"≥ {r['log_evidence']:.2f}"
                if r["method"] == "bound"
                else f"{r['log_evidence']:.2f} ± {r['log_evidence_se']:.2f}",
            )
            for r, error in zip(self._rows or self.components, self.errors.values(), strict=True)
        ]
        modes = [(k, f"{p:.3f}", *others("modes", k)) for k, p in self.mode_probabilities.items()]
        return (
            Table(("modes", "probability", *priors), modes),
            Table(("size", "probability", *priors, "log evidence"), sizes),
        )

    def _brief(self) -> Sections:
        modes, sizes = self._tables()
        misfit = min(self.check.p_values.values(), default=1)
        check = f"A predictive check has p = {misfit:.3f}, so this model misses some of the shape."
        return {
            "answer": self._finding(),
            "modes": modes,
            "sizes": sizes.without("log evidence"),
            "parameters": brief(self.best)["parameters"],
            "notes": lines(
                provenance(self.data) if isinstance(self.data, Record) else str(self.data),
                allowance(self.dependence),
                check if misfit < 0.01 else None,
                *(note for note in self.notes if note != AT_THE_EDGE),
                *(f"Warning: {text}" for text in self.best.warnings),
            ),
        }

    def _sections(self) -> Sections:
        (modes, sizes), dependence = self._tables(), str(self.dependence)
        if self.dependence.dependent:
            dependence += (
                " The posterior allows for that. With independent rows, BIC would choose "
                f"{self.independent_size}."
            )
        best = sections(self.best)
        return {
            "data": self.data.full(),
            "finding": self._finding(),
            "modes": modes,
            "sizes": sizes,
            "dependence": dependence,
            "parameters": best["parameters"],
            "check": sections(self.check)["checks"],
            # The finding has said that one.
            "notes": [note for note in self.notes if note != AT_THE_EDGE],
            "warnings": best["warnings"],
        }
