"""Fitted models side by side: which is best, and what the data says whichever is."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from circjax._shared.results import number, plain, table
from circjax.analysis.data import Dependence, Sample
from circjax.analysis.fits import CircularFit
from circjax.analysis.ranking import _prevailing, _scores
from circjax.analysis.ranking._cross_validation import HeldOut
from circjax.analysis.ranking._prevailing import Peak
from circjax.analysis.ranking._ranking import Ranking, best_first
from circjax.analysis.ranking._scores import Score
from circjax.records import Record


@dataclass(frozen=True, repr=False)
class Comparison(Ranking[CircularFit]):
    """Models fitted to one sample of angles, and their ranking, from `compare`.

    Attributes:
        data: the `Record` that was fitted.
        models: the single families, then the mixtures, then the NNTS orders.
        dependence: the rows' `autocorrelation_time` and `effective_rows`.
        notes: remarks on the data and the fits, as sentences.
    """

    data: Record
    models: list[CircularFit]
    dependence: Dependence
    notes: list[str]
    _held_out: list[HeldOut] | None = field(default=None, kw_only=True)

    @property
    def _sample(self) -> Sample:
        return self.models[0]._sample

    @cached_property
    def _values(self) -> list[float]:
        held: Any = self._held_out or [None] * len(self.models)
        return list(map(_scores.score_of, self.models, held))

    @cached_property
    def _passed_over(self) -> list[str | None]:
        reasons = [_scores.passed_over(fit._unfolded, self._sample.capacity) for fit in self.models]
        first = best_first(self._values, reasons)[0]
        if not self.models[first].parameters and _prevailing.prevailing(self.models[first]):
            reasons[first] = "the rows have a clear peak"
        return reasons

    @property
    def _order(self) -> list[int]:
        return best_first(self._values, self._passed_over)

    @cached_property
    def scores(self) -> dict[str, Score]:  # type: ignore[override]
        """Each model's score, by its name. Higher is better.

        A score's `value` is the cross-validated log-likelihood less 1 for each parameter, or for
        independent rows −BIC/2 with a small-sample correction. Its `standard_error` is that of the
        difference from the best model's. `passed_over` says why the model may not be chosen, or is
        None.
        """
        errors = _scores.standard_errors(
            [fit._unfolded for fit in self.models], self._held_out, self.models.index(self.best)
        )
        scores = map(Score, self._values, errors, self._passed_over)
        return {fit.name: score for fit, score in zip(self.models, scores, strict=True)}

    @cached_property
    def prevailing(self) -> list[Peak]:
        """The peaks that stand out from sampling error, strongest first.

        Each has a `direction` in radians, the `share` of the rows within 45° of it, and its
        `support`: 1 less the probability that sampling error alone would raise such a peak.
        """
        return _prevailing.prevailing(self.best)

    def to_dict(self) -> dict[str, Any]:
        return {
            "data": self.data.to_dict(),
            "prevailing": [peak.to_dict() for peak in self.prevailing],
            **self._model_dicts(),
            "ranked_by": "bic" if self._held_out is None else "cross_validation",
            "dependence": self.dependence.to_dict(),
            "notes": plain(self.notes),
        }

    def _prevailing_rows(self) -> tuple[list[str], list[Any]]:
        terms = self._sample.terms
        rows = [
            (terms.angle(peak.direction), f"{peak.share:.0%}", f"{min(peak.support, 0.99):.2f}")
            for peak in self.prevailing
        ]
        return [f"prevailing {terms.noun}", f"rows within {terms.near}", "support"], rows

    def _ranking_rows(self) -> tuple[list[str], list[list[str]]]:
        header = "model,k,score,±,loglik,AIC,BIC,R²,chord,distance,MAPE,error,".split(",")  # noqa: SIM905
        rows, best = [], self.best
        for fit in self.ranking:
            g, score = fit.goodness(), self.scores[fit.name]
            remark = "passed over" if score.passed_over else "at bound" if fit.at_bound else ""
            rows.append(
                [
                    fit.name,
                    str(fit.parameter_count),
                    f"{score.value - self.scores[best.name].value:z.1f}",
                    "" if fit is best else f"{score.standard_error:.1f}",
                    *(f"{v:.1f}" for v in (fit.loglik, fit.aic, fit.bic)),
                    number(g["r2"], ".5f"),
                    f"{g['chord']:.4f}",
                    f"{g['distance']:.5f}",
                    f"{g['mape']:.1f}%",
                    self._sample.terms.arc(g["angular_error"]),
                    remark if fit.converged else "NOT CONVERGED",
                ]
            )
        return header, rows

    def _choice(self) -> list[str]:
        """How the best model was chosen, in sentences."""
        relative = "It is shown as the difference from the best model's, ± one standard error."
        if self._held_out is None:
            texts = [f"{self.dependence} The score is -BIC/2, corrected for few rows. {relative}"]
        else:
            texts = [
                f"{self.dependence} The score is the log-likelihood of "
                f"{len(self._held_out[0].rows)} blocks of time that were held out in turn, less 1 "
                f"for each parameter. {relative} Plain BIC, which treats rows as independent, "
                f"would choose {self.best_independent.name}."
            ]
        by_reason: dict[str, list[str]] = {}
        for fit in self.models:
            if fit.converged and (reason := self.scores[fit.name].passed_over):
                by_reason.setdefault(reason, []).append(fit.name)
        return texts + [f"Passed over, as {why}: {', '.join(v)}." for why, v in by_reason.items()]

    def __str__(self) -> str:
        best, short = self.best, _prevailing.short_record_note(self._sample)
        finding = (
            table(*self._prevailing_rows())
            if self.prevailing
            else _prevailing.none_found(self._sample)
        )
        parts = [str(self.data), finding, *filter(None, [short]), table(*self._ranking_rows())]
        parts += [*self._choice(), *(note for note in self.notes if note != short)]
        parts += [f"Best model: {best.name}" + " (± one standard error)" * bool(best.parameters)]
        parts += [table(*best._parameter_rows())] if best.parameters else []
        return "\n\n".join([*parts, *best._error_notes()])
