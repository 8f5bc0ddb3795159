"""Mixtures of vectors or pairs of angles: which predicts best, and how stable its clusters are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.results import Sections, Table, Values, lines, number, plain, sections
from circjax.analysis.data import Dependence, VectorAccount, VectorSample, allowance
from circjax.analysis.fits import PointsFit, as_fit
from circjax.analysis.ranking._cross_validation import Validated
from circjax.analysis.ranking._ranking import Ranking, unconverged
from circjax.analysis.ranking._scores import FEW_DIMENSIONS, Score, verdicts, with_errors
from circjax.spaces import TORUS

_STABLE = 0.8


@dataclass(frozen=True, repr=False)
class SphereComparison(Ranking[Any]):
    """Mixtures and other models, as `compare` ranks them for vectors, axes or pairs of angles.

    Attributes:
        data: the number of rows, their dimension and their source.
        models: the fits: each family's mixtures in rising size, and then the single families.
        scores: by each model's name, the score that ranks it, with its standard error.
        held_out: by name, the mean log-density of rows that the fit has not seen.
        stability: by name, the adjusted Rand index between those rows' labels under that fit and
            under the fit to all rows: 1 if they agree, and 0 by chance.
        ranked_by: "bic" or "cross_validation".
        dependence: whether the rows or their subjects were taken as independent.
        notes: cautions, such as sizes that were left out.
    """

    data: VectorAccount
    models: list[PointsFit]
    scores: dict[str, Score]
    held_out: dict[str, float]
    stability: dict[str, float]
    ranked_by: str
    dependence: Dependence
    notes: list[str]

    @property
    def _like_the_best(self) -> list[PointsFit]:
        return [fit for fit in self.models if fit.family == self.best.family]

    @property
    def most_stable(self) -> PointsFit | None:
        """Of 2 components up to the best size, the largest within 0.02 of the highest stability."""
        fits = [fit for fit in self._like_the_best if 1 < (fit.size or 1) <= (self.best.size or 1)]
        top = np.fmax.reduce([self.stability[fit.name] for fit in fits], initial=-np.inf)
        return next((fit for fit in fits[::-1] if self.stability[fit.name] >= top - 0.02), None)

    def _model_dict(self, fit: PointsFit) -> Values:
        own = {"held_out": self.held_out[fit.name], "stability": self.stability[fit.name]}
        return super()._model_dict(fit) | plain(own)

    def _values(self) -> Values:
        return {
            "data": self.data,
            **self._model_dicts(),
            "most_stable_size": getattr(self.most_stable, "size", None),
            "ranked_by": self.ranked_by,
            "dependence": self.dependence,
            "notes": self.notes,
        }

    def _ranking_table(self) -> Table:
        rows, best = [], self.best
        for fit in self.models:
            score = self.scores[fit.name]
            rows.append(
                [
                    fit.name,
                    f"{score.value - self.scores[best.name].value:z.1f}",
                    "" if fit is best else number(score.standard_error, ".1f"),
                    number(self.held_out[fit.name], ".3f"),
                    number(self.stability[fit.name], ".2f"),
                    *(f"{v:.2f}" for v in (fit.loglik, fit.aic, fit.bic)),
                    "best" if fit is best else score.passed_over or "",
                ]
            )
        header = "model", "score", "±", "held out", "stability", "loglik", "AIC", "BIC", ""
        return Table(header, rows)

    def _finding(self) -> list[str]:
        best, stable = self.best, self.most_stable
        texts = [f"Best model: {best.name}. Plain BIC would choose {self.best_independent.name}."]
        if len(self._like_the_best) > 1 and best is self._like_the_best[-1]:
            shape = (
                "of this shape"
                if self.data.space == TORUS
                else "von Mises-Fisher, as with embeddings"
            )
            texts.append(
                f"The best size is merely the largest tried. Where clusters are not {shape}, the "
                "score may never stop rising, and is no count of the groups."
            )
        if stable and (own := self.stability[best.name]) < _STABLE:
            texts.append(f"Its clusters change from sample to sample (stability {own:.2f}).")
            if stable is not best:
                texts.append(
                    f"The most stable is {stable.name} ({self.stability[stable.name]:.2f})."
                )
        return texts

    def _choice(self) -> list[str]:
        score = "-BIC/2, corrected for few rows"
        if self.ranked_by == "cross_validation":
            score = "the held-out log-likelihood, less 1 for each parameter"
        held = "Subjects were" if self.dependence.subjects else "Each quarter of the rows was"
        return [
            f"The score is {score}, as a difference from the best ± one standard error. {held} "
            "held out in turn. 'Held out' is their mean log-density, and "
            f"stability the adjusted Rand index of their labels. {self.dependence}",
            *self.notes,
            *self._untried(),
        ]

    def _untried(self) -> list[str]:
        """Kent's family is left to be asked for, since it compiles for longer than all the rest."""
        tried = any(fit.family.startswith("kent") for fit in self.models)
        if tried or self.data.dim != 3 or self.data.axial:
            return []
        return ["For oval clusters, try mixtures of 'kent' (mixtures_of=, or --mixtures-of)."]

    def _brief(self) -> Sections:
        own = sections(self.best)
        notes = dict.fromkeys([*self.notes, *map(str, own["notes"])])
        return {
            "answer": lines(" ".join(self._finding()), *self._rivals(), *own["cautions"]),
            **{name: own[name] for name in ("parameters", "shape")},
            "ranking": self._leaders(),
            "notes": lines(
                str(self.data),
                allowance(self.dependence),
                *(note for note in notes if note != str(self.dependence)),
            ),
        }

    def _sections(self) -> Sections:
        own = sections(self.best)
        return {
            "data": str(self.data),
            "finding": " ".join(self._finding()),
            "ranking": self._ranking_table(),
            "choice": self._choice(),
            **own,
            "notes": [note for note in own["notes"] if note != str(self.dependence)],
        }


def _adjusted_rand(first: NDArray[np.intp], second: NDArray[np.intp], weights: Floats) -> float:
    """Hubert and Arabie's (1985) agreement between two labellings."""
    counts = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(counts, (first, second), weights)
    both, rows, columns, every = (
        np.sum(v * (v - 1)) for v in (counts, counts.sum(0), counts.sum(1), counts.sum())
    )
    chance = rows * columns / every if every > 0 else math.nan
    room = (rows + columns) / 2 - chance
    return float((both - chance) / room) if room > 1e-9 else math.nan


def _stability(found: Validated) -> float:
    """How well the labels of held-out rows agree with those under the fit to all rows."""
    agreement = []
    for fold, refit in zip(found.estimate.sample.folds, found.refits, strict=True):
        first, second = (own.memberships(fold.points).argmax(1) for own in (found.estimate, refit))
        agreement.append(_adjusted_rand(first, second, fold.copies @ fold.counts))
    return math.nan if np.isnan(agreement).all() else float(np.nanmean(agreement))


def on_sphere(sample: VectorSample, found: list[Validated], notes: list[str]) -> SphereComparison:
    estimates, held = [v.estimate for v in found], [v.held_out for v in found if v.held_out]
    if sampled := sample.pool_weights.sum() < sample.n * (1 - 1e-9):
        count = len(sample.pool_weights)
        notes = [*notes, f"Held-out figures and stability are from a random {count:,} of the rows."]
    ranked_on = held if sample.dependent or (sample.dim > FEW_DIMENSIONS and not sampled) else None
    models = list(map(as_fit, estimates))
    return SphereComparison(
        sample.account,
        models,
        with_errors(estimates, ranked_on, *verdicts(estimates, ranked_on)),
        {v.estimate.model.name: v.held_out.mean if v.held_out else math.nan for v in found},
        {v.estimate.model.name: _stability(v) for v in found},
        "cross_validation" if ranked_on else "bic",
        sample.dependence,
        notes + unconverged(models),
    )
