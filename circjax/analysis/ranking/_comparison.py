"""Fitted models side by side: which is best, and what the data says whichever is."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from circjax._shared.angles import TWO_PI
from circjax._shared.results import Sections, Table, Values, lines, number, sections
from circjax.analysis.data import Dependence, Sample, allowance, block_noun, interval_text
from circjax.analysis.fits import CircleEstimate, CircularFit, as_fit, estimate_of, parameters_of
from circjax.analysis.ranking import _prevailing
from circjax.analysis.ranking._cross_validation import Contributions, Validated
from circjax.analysis.ranking._prevailing import Peak
from circjax.analysis.ranking._ranking import Ranking, unconverged
from circjax.analysis.ranking._scores import Score, best_first, passed_over, verdicts, with_errors
from circjax.records import Record, Terms, provenance

AT_BOUND = "'At bound' marks a fit with a concentration or another parameter at its limit."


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
    _held_out: list[Contributions] | None = field(default=None, kw_only=True)

    @property
    def _estimates(self) -> list[CircleEstimate]:
        return list(map(estimate_of, self.models))

    @property
    def _sample(self) -> Sample:
        return self._estimates[0].sample

    @cached_property
    def _verdicts(self) -> tuple[list[float], list[str | None]]:
        values, reasons = verdicts(self._estimates, self._held_out)
        first = best_first(values, reasons)[0]
        if not self.models[first].parameters and _prevailing.prevailing(self._estimates[first]):
            reasons[first] = "the rows have a clear peak"
        return values, reasons

    @property
    def _order(self) -> list[int]:
        """Without the standard errors, which only `scores` needs."""
        return best_first(*self._verdicts)

    @cached_property
    def scores(self) -> dict[str, Score]:  # type: ignore[override]
        """Each model's score, by its name. Higher is better.

        A score's `value` is the cross-validated log-likelihood less 1 for each parameter, or for
        independent rows −BIC/2 with a small-sample correction. Its `standard_error` is that of the
        difference from the best model's. `passed_over` says why the model may not be chosen, or is
        None.
        """
        return with_errors(self._estimates, self._held_out, *self._verdicts)

    @cached_property
    def prevailing(self) -> list[Peak]:
        """The peaks that stand out from sampling error, strongest first.

        Each has a `direction` in radians with its 95% `interval`, the `share` of the rows within
        45° of it, and its `support`: 1 less the probability that sampling error alone would raise
        such a peak.
        """
        return _prevailing.prevailing(estimate_of(self.best))

    def _values(self) -> Values:
        return {
            "data": self.data,
            "prevailing": [peak.to_dict() for peak in self.prevailing],
            **self._model_dicts(),
            "ranked_by": "bic" if self._held_out is None else "cross_validation",
            "dependence": self.dependence,
            "notes": self.notes,
        }

    def _prevailing_table(self) -> Table:
        terms = self._sample.terms
        rows = [
            (
                terms.angle(peak.direction),
                interval_text(terms, peak.interval),
                f"{peak.share:.0%}",
                f"{min(peak.support, 0.99):.2f}",
            )
            for peak in self.prevailing
        ]
        header = f"prevailing {terms.noun}", "95% interval", f"rows within {terms.near}", "support"
        return Table(header, rows)

    def _ranking_table(self) -> Table:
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
        return Table(header, rows)

    def _choice(self) -> list[str]:
        """How the best model was chosen, in sentences."""
        relative = "It is shown as the difference from the best model's, ± one standard error."
        if self._held_out is None:
            texts = [f"{self.dependence} The score is -BIC/2, corrected for few rows. {relative}"]
        else:
            texts = [
                f"{self.dependence} The score is the log-likelihood of "
                f"{len(self._held_out[0].rows)} {block_noun(self.dependence)} that were held out "
                f"in turn, less 1 for each parameter. {relative} Plain BIC, which treats rows as "
                f"independent, would choose {self.best_independent.name}."
            ]
        by_reason: dict[str, list[str]] = {}
        for fit in self.models:
            if fit.converged and (reason := self.scores[fit.name].passed_over):
                by_reason.setdefault(reason, []).append(fit.name)
        return texts + [f"Passed over, as {why}: {', '.join(v)}." for why, v in by_reason.items()]

    def _sections(self) -> Sections:
        best, short = self.best, _prevailing.short_record_note(self._sample)
        chosen, errors = sections(best), " (± one standard error)" if best.parameters else ""
        return {
            "data": self.data.full(),
            "prevailing": self._prevailing_table() or _prevailing.none_found(self._sample),
            "short_record": short,
            "ranking": self._ranking_table(),
            "choice": self._choice(),
            "remarks": [note for note in self.notes if note != short],
            "best": f"Best model: {best.name}{errors}",
            **{name: chosen[name] for name in ("parameters", "notes")},
        }

    def _brief(self) -> Sections:
        best, title = self.best, "The best model's parameters, ± one standard error"
        table, caveats, cautions = parameters_of(best)
        opening = where_they_gather(self, shares=False)
        chosen = f"Best model: {best.name}, of {len(self.models)} tried."
        return {
            "answer": lines(
                opening[0].upper() + opening[1:],
                " ".join([chosen, *self._rivals()]),
                *cautions,
            ),
            "prevailing": self._prevailing_table(),
            "parameters": replace(table, title=title),
            "caveats": lines(*(text.split(". ")[0].rstrip(".") + "." for text in caveats)),
            "ranking": self._leaders(),
            "notes": lines(
                provenance(self.data),
                allowance(self.dependence),
                *(note for note in self.notes if note != AT_BOUND),
            ),
        }


def where_they_gather(comparison: Comparison, shares: bool = True) -> str:
    """The prevailing directions, as a sentence that starts in lower case."""
    terms = Terms.of(comparison.data)
    peaks = [
        terms.angle(p.direction) + f" ({p.share:.0%} of rows within {terms.near})" * shares
        for p in comparison.prevailing
    ]
    if not peaks:
        return _prevailing.none_found(comparison._sample).lower()
    if terms.kind != "wind" or terms.axial:
        return f"the {terms.nouns} gather round {', then round '.join(peaks)}."
    if len(peaks) == 1:
        return f"the wind has one prevailing direction, from {peaks[0]}."
    return f"the wind blows mainly from {peaks[0]}, then from {' and '.join(peaks[1:])}."


def on_circle(sample: Sample, found: list[Validated], notes: list[str]) -> Comparison:
    estimates, held = [v.estimate for v in found], [v.held_out for v in found if v.held_out]
    names = [estimate.model.name for estimate in estimates]
    # A mixture of one is the von Mises distribution, and only rounding could set them apart.
    if held and "mixture 1" in names:
        one, alone = names.index("mixture 1"), names.index("von_mises")
        if abs(estimates[one].loglik - estimates[alone].loglik) < 1e-3:
            held[one] = held[alone]
    notes = [*notes, *filter(None, [_prevailing.short_record_note(sample)])]
    bins = round(TWO_PI / sample.resolution) if sample.resolution else math.inf
    if any(estimate.model.parameter_count >= bins for estimate in estimates):
        notes.append(f"{bins} sectors cannot determine a model of {bins} parameters or more.")
    if any(estimate.at_bound and not passed_over(estimate) for estimate in estimates):
        notes.append(AT_BOUND)
    models = list(map(as_fit, estimates))
    notes += unconverged(models)
    return Comparison(sample.record, models, sample.dependence, notes, _held_out=held or None)
