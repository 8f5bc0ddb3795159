"""What every comparison of fitted models offers, on any space."""

import warnings
from collections.abc import Sequence
from typing import Generic, TypeVar

from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import Result, Table, Values, listed, number
from circjax.analysis.fits import Fit, Simulator
from circjax.analysis.ranking._scores import Score, best_first, score_values

Fitted = TypeVar("Fitted", bound=Fit)
_LEADERS = 4


def unconverged(models: Sequence[Fit]) -> list[str]:
    """A note on the fits that did not converge, which is also given as a warning."""
    if not (failed := [fit.name for fit in models if not fit.converged]):
        return []
    note = f"These did not converge, and are ranked last: {', '.join(failed)}."
    warnings.warn(note, FitWarning, stacklevel=4)
    return [note]


class Ranking(Result, Generic[Fitted]):
    models: list[Fitted]
    scores: dict[str, Score]

    @property
    def _order(self) -> list[int]:
        values, _, reasons = zip(*(self.scores[fit.name] for fit in self.models), strict=True)
        return best_first(values, reasons)

    @property
    def ranking(self) -> list[Fitted]:
        """The models, best first. Those that did not converge or are degenerate come last."""
        return [self.models[index] for index in self._order]

    @property
    def best(self) -> Fitted:
        """The model expected to predict unseen data best."""
        return self.ranking[0]

    @property
    def best_independent(self) -> Fitted:
        """The model of lowest plain BIC, which treats rows as independent."""
        return min(self.models, key=lambda fit: (not fit.converged, round(fit.bic, 3)))

    def model(self, family: str, size: int | None = None) -> Fitted:
        """Pick one of the fitted models, as in `model("mixture", 3)`.

        Args:
            family: a family's name, "nnts", "mixture", or such as "wrapped_cauchy_mixture".
            size: the number of components, or the NNTS order; None for a single family.

        Returns:
            That model's fit.
        """
        for fit in self.models:
            if (fit.family, fit.size) == (family, size):
                return fit
        raise DataError(f"there is no such model among: {', '.join(m.name for m in self.models)}")

    def simulator(self, *, independent: bool = False, exact: bool = False) -> Simulator:
        """A simulator for `study.run`, from the best model.

        Args:
            independent: draw independent rows, even if the data has subjects or is autocorrelated.
            exact: leave the angles unrounded.

        Returns:
            That of `best`.
        """
        return self.best.simulator(independent=independent, exact=exact)

    def _leaders(self) -> Table:
        """The top of the ranking, for the short form."""
        ranking, rows = self.ranking, list[list[object]]()
        for fit in ranking[:_LEADERS]:
            score = self.scores[fit.name]
            remark = "passed over" if score.passed_over else "at bound" * fit.at_bound
            rows.append(
                [
                    fit.name,
                    fit.parameter_count,
                    f"{score.value - self.scores[ranking[0].name].value:z.1f}",
                    number(score.standard_error, ".1f") if rows else "",
                    *(f"{value:.1f}" for value in (fit.aic, fit.bic)),
                    remark if fit.converged else "NOT CONVERGED",
                ]
            )
        header = "model", "parameters", "score against the best", "±", "AIC", "BIC", ""
        return Table(header, rows, more=len(ranking) - len(rows))

    def _rivals(self) -> list[str]:
        """Sentences on the models that score as well as the best, or better."""
        best, *others = ((fit.name, self.scores[fit.name]) for fit in self.ranking)
        # A mixture of one is its family under another name.
        gaps = [(name, s, best[1].value - s.value) for name, s in others]
        tied = [n for n, s, gap in gaps if not s.passed_over and 1e-3 < gap <= s.standard_error]
        better = [n for n, s, gap in gaps if s.passed_over and gap < 0]
        texts = [f"Tied with it, within one standard error: {listed(tied)}."] * bool(tied)
        if better:
            why = self.scores[better[0]].passed_over
            texts.append(f"Passed over despite a higher score: {listed(better)} ({why}).")
        return texts

    def _model_dict(self, fit: Fitted) -> Values:
        return fit.to_dict() | score_values(self.scores[fit.name])

    def _model_dicts(self) -> Values:
        models = list(map(self._model_dict, self.models))
        chosen = {"best": self.best, "best_independent": self.best_independent}
        return {"models": models} | {k: models[self.models.index(fit)] for k, fit in chosen.items()}
