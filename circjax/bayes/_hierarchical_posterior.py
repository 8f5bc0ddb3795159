"""The posterior of a model whose parameters vary by subject and by condition."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.results import Sections, Values, how_many, in_degrees, lines
from circjax.bayes._arviz import Label
from circjax.bayes._posterior import Posterior
from circjax.estimators.internal import Parameters

_FEW_SUBJECTS = 5
_SCALES = {0: "inverse sinh", 1: "log", 2: "logit"}  # by a domain's number of ends


class HierarchicalPosterior(Posterior):
    """A `Posterior` of a population, and of its subjects.

    `values`, `summary` and `draws` have these for each parameter, such as "kappa":

    - "kappa": that of the typical subject, by condition.
    - "subject_kappa": each subject's, by condition. For a condition that a subject lacks, it is
      predicted.
    - "spread_kappa": the standard deviation between subjects within a condition. It is of the log
      of a positive parameter, of the logit of a bounded one, and for an angle in radians.
    - "correlation_kappa": that between one subject's departures from the population in two
      conditions, if any subject was seen in two.

    Several components are on a last axis.

    Attributes:
        conditions: their names, in the order of their axis; empty without `by`.
        subject_names: likewise.
        rows: the (subjects, conditions) numbers of rows, or the sums of their weights.
    """

    rows: NDArray[np.float64]
    _title: str
    _held: Parameters  # masks of the fixed values

    @property
    def conditions(self) -> list[Label]:
        """Their names, in the order of their axis; empty without `by`."""
        return self._labels.get("condition", [])

    @property
    def subject_names(self) -> list[Label]:
        """Their names, in the order of their axis."""
        return self._labels["subject"]

    def _named(self, prefix: str = "") -> list[str]:
        names = (prefix + name for name in self.values if f"subject_{name}" in self.values)
        return [name for name in names if name in self.values]

    def _medians(self, prefix: str, *index: int) -> Parameters:
        return {
            k.removeprefix(prefix): self.summary[k]["median"][index] for k in self._named(prefix)
        }

    def _by_condition(self, prefix: str, *subject: int) -> dict[Any, Any]:
        if not self.conditions:
            return self._medians(prefix, *subject)
        seen = (c for c in enumerate(self.conditions) if self.rows[subject][..., c[0]].any())
        return {name: self._medians(prefix, *subject, place) for place, name in seen}

    @property
    def population(self) -> dict[Any, Any]:
        """The typical subject's posterior medians, by any condition and then by parameter."""
        return self._by_condition("")

    @property
    def subjects(self) -> dict[Any, Any]:
        """The same for each subject, in the conditions in which it has rows."""
        return {
            name: self._by_condition("subject_", i) for i, name in enumerate(self.subject_names)
        }

    @property
    def spread(self) -> Parameters:
        """Each free parameter's standard deviation between subjects, as a posterior median."""
        return self._medians("spread_")

    def _values(self) -> Values:
        def plain(own: dict[Any, Any], depth: int) -> Values:
            if depth:
                return {str(name): plain(v, depth - 1) for name, v in own.items()}
            return in_degrees(own, self._angles)

        depth = int(bool(self.conditions))
        return super()._values() | {
            "conditions": self.conditions,
            "subject_names": self.subject_names,
            "rows": self.rows,
            "population": plain(self.population, depth),
            "subjects": plain(self.subjects, depth + 1),
            "spread": plain(self.spread, 0),
        }

    def _entries(self, name: str) -> list[tuple[int, ...]]:
        """Not the fixed ones, which have a spread of 0."""
        free = self.values[name].any((0, 1)) & np.logical_not(self._held.get(name, False))
        return [index for index in np.ndindex(np.shape(free)) if free[index]]

    def _scale(self, name: str) -> str:
        if name == "weights":
            return "weights' log odds against the last"
        domain = self._sites[name].domain
        return name if domain.angle else f"{_SCALES[sum(domain.bounded)]} {name}"

    def _sections(self) -> Sections:
        size = how_many(len(self.rows), "subject")
        size += f" in {how_many(len(self.conditions), 'condition')}" if self.conditions else ""
        scales = ", ".join(map(self._scale, self.spread))
        held = f", with fixed {' and '.join(self._held)}" if self._held else ""
        few = len(self.rows) < _FEW_SUBJECTS
        return super()._sections() | {
            "headline": lines(
                f"Hierarchical model: {self._title}{held}, by {self.method.upper()}.",
                f"{size}, with {self.rows.sum():,.10g} rows. {self.dependence}",
                "With so few subjects, the spreads rest largely on their prior." * few,
            ),
            "parameters": [
                self._table(self._named(), "The typical subject"),
                self._table(
                    self._named("spread_"), f"Standard deviation between subjects of {scales}"
                ),
                self._table(self._named("correlation_"), "A subject's likeness across conditions"),
                "Each subject's parameters are in .subjects, and plot.subjects draws them.",
            ],
        }
