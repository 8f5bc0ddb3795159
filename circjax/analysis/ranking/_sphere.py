"""Mixtures of several sizes for vectors: which predicts best, and how stable its clusters are."""

import itertools
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import Progress, in_float64, pad
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import Result, number, plain, table
from circjax.analysis.data import Dependence, VectorAccount, Vectors
from circjax.analysis.fits import (
    Settings,
    SphereMixtureFit,
    carried_sizes,
    fit_path,
    memberships_of,
    sphere_path,
)
from circjax.analysis.ranking._scores import FEWEST_ROWS, Score, bic_score, row_by_row_error
from circjax.estimators.internal import UnitRows

_FOLDS, _STABLE = 4, 0.8
# With more dimensions than this, BIC's penalty hides real clusters of a modest size.
_FEW_DIMENSIONS = 10


@dataclass(frozen=True, repr=False)
class SphereComparison(Result):
    """Von Mises-Fisher mixtures of several sizes, as `compare` ranks them for vectors.

    Attributes:
        data: the number of rows, their dimension and their source.
        models: the fits, in rising size.
        scores: by each model's name, the score that ranks it, with its standard error.
        held_out: by name, the mean log-density of rows that the fit has not seen.
        stability: by name, the adjusted Rand index between those rows' labels under that fit and
            under the fit to all rows: 1 if they agree, and 0 by chance.
        ranked_by: "bic" or "cross_validation".
        dependence: the assumption about the rows, which are taken as independent.
        notes: cautions, such as sizes that were left out.
    """

    data: VectorAccount
    models: list[SphereMixtureFit]
    scores: dict[str, Score]
    held_out: dict[str, float]
    stability: dict[str, float]
    ranked_by: str
    dependence: Dependence
    notes: list[str]

    @property
    def ranking(self) -> list[SphereMixtureFit]:
        """The models by falling score. Those that are passed over come last."""
        return _ranked(self.models, self.scores)

    @property
    def best(self) -> SphereMixtureFit:
        """The model expected to predict unseen data best."""
        return self.ranking[0]

    @property
    def best_independent(self) -> SphereMixtureFit:
        """The model of lowest plain BIC."""
        return min(self.models, key=lambda fit: (not fit.converged, round(fit.bic, 3)))

    @property
    def most_stable(self) -> SphereMixtureFit | None:
        """Of 2 components up to the best size, the largest within 0.02 of the highest stability."""
        fits = [fit for fit in self.models if 1 < fit.size <= self.best.size]
        top = np.fmax.reduce([self.stability[fit.name] for fit in fits], initial=-np.inf)
        return next((fit for fit in fits[::-1] if self.stability[fit.name] >= top - 0.02), None)

    def model(self, family: str, size: int | None = None) -> SphereMixtureFit:
        """One of the fitted models.

        Args:
            family: "mixture", the only one for vectors.
            size: the number of components.

        Returns:
            That fit.
        """
        for fit in self.models:
            if (fit.family, fit.size) == (family, size):
                return fit
        raise DataError(f"there is no such model among: {', '.join(m.name for m in self.models)}")

    def _model_dict(self, fit: SphereMixtureFit) -> dict[str, Any]:
        own = dict(zip(("score", "score_se", "passed_over"), self.scores[fit.name], strict=True))
        own |= {"held_out": self.held_out[fit.name], "stability": self.stability[fit.name]}
        return fit.to_dict() | plain(own)

    def to_dict(self) -> dict[str, Any]:
        models = {fit.size: self._model_dict(fit) for fit in self.models}
        return {
            "data": self.data.to_dict(),
            "models": list(models.values()),
            "best": models[self.best.size],
            "best_independent": models[self.best_independent.size],
            "most_stable_size": getattr(self.most_stable, "size", None),
            "ranked_by": self.ranked_by,
            "dependence": self.dependence.to_dict(),
            "notes": list(self.notes),
        }

    def _ranking_rows(self) -> tuple[list[str], list[list[str]]]:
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
        return ["model", "score", "±", "held out", "stability", "loglik", "AIC", "BIC", ""], rows

    def _finding(self) -> list[str]:
        best, stable = self.best, self.most_stable
        texts = [f"Best model: {best.name}. Plain BIC would choose {self.best_independent.name}."]
        if len(self.models) > 1 and best is self.models[-1]:
            texts.append(
                "The best size is merely the largest tried. Where clusters are not von "
                "Mises-Fisher, as with embeddings, the score may never stop rising, and is no "
                "count of the groups."
            )
        if stable and (own := self.stability[best.name]) < _STABLE:
            texts.append(
                f"Its clusters change from sample to sample (stability {own:.2f})."
                + f" The most stable is {stable.name} ({self.stability[stable.name]:.2f})."
                * (stable is not best)
            )
        return texts

    def _choice(self) -> list[str]:
        score = "-BIC/2, corrected for few rows"
        if self.ranked_by == "cross_validation":
            score = "the held-out log-likelihood, less 1 for each parameter"
        return [
            f"The score is {score}, as a difference from the best ± one standard error. Each "
            "quarter of the rows was held out in turn. 'Held out' is their mean log-density, and "
            f"stability the adjusted Rand index of their labels. {self.dependence}",
            *self.notes,
        ]

    def __str__(self) -> str:
        parts = [str(self.data), " ".join(self._finding()), table(*self._ranking_rows())]
        return "\n\n".join([*parts, *self._choice(), str(self.best)])


def _ranked(models: list[SphereMixtureFit], scores: dict[str, Score]) -> list[SphereMixtureFit]:
    return sorted(
        models, key=lambda m: (bool(scores[m.name].passed_over), -round(scores[m.name].value, 3))
    )


def _adjusted_rand(first: Any, second: Any, weights: Floats) -> float:
    """Hubert and Arabie's (1985) agreement between two labellings."""
    counts = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(counts, (first, second), weights)
    both, rows, columns, every = (
        np.sum(v * (v - 1)) for v in (counts, counts.sum(0), counts.sum(1), counts.sum())
    )
    chance = rows * columns / every if every > 0 else math.nan
    room = (rows + columns) / 2 - chance
    return float((both - chance) / room) if room > 1e-9 else math.nan


def _folds(weights: Floats, seed: int) -> Any:
    """The (folds, rows) weights that are held out. A row's repeats are dealt out apart."""
    rng = np.random.default_rng(seed)
    if weights.max() > 1 and np.all(weights % 1 == 0):
        return rng.multinomial(weights.astype(int), np.full(_FOLDS, 1 / _FOLDS)).T * 1.0
    return weights * (rng.permutation(len(weights)) % _FOLDS == np.arange(_FOLDS)[:, None])


def _cross_validated(
    pool: UnitRows, folds: Floats, models: list[SphereMixtureFit], settings: Settings, tell: Any
) -> tuple[Floats, Floats]:
    """Each model's (rows,) held-out log-densities and its stability, from searches of their own."""
    count, sizes = folds.shape[1], [fit.size for fit in models]
    labels = [memberships_of(pool, fit)[1][:count].argmax(1) for fit in models]
    logs, agreement = np.zeros((len(models), count)), np.zeros((len(models), len(folds)))
    for k, held in enumerate(folds):
        rest = pool._replace(weights=pad(folds.sum(0) - held, len(pool.weights)))
        for i, found in enumerate(
            fit_path(rest, None, replace(settings, seed=settings.seed + 1 + k), sizes, 2)
        ):
            own, shares = memberships_of(pool, found)
            logs[i] += own[:count] * held / folds.sum(0)
            agreement[i, k] = _adjusted_rand(labels[i], shares[:count].argmax(1), held)
            tell()
    known = ~np.isnan(agreement)
    with np.errstate(invalid="ignore"):
        return logs, np.nansum(agreement, 1) / known.sum(1)


def _passed_over(fit: SphereMixtureFit, rows: float) -> str | None:
    if not fit.converged:
        return "it did not converge"
    few = fit.size > 1 and fit.weights.min() * rows < FEWEST_ROWS - 1e-6
    return "a component rests on a few rows" if few else None


@in_float64
def compare_vectors(
    data: Vectors, sizes: list[int], lenient: bool, settings: Settings, progress: Progress
) -> SphereComparison:
    """`lenient` leaves out the sizes that the data cannot carry."""
    pool, count = data.survey(settings.seed)
    sizes, notes = carried_sizes(data, pool, count, sizes, settings, lenient)
    models, steps = list[SphereMixtureFit](), itertools.count()

    def tell() -> None:
        progress("fitting", next(steps), (1 + _FOLDS) * len(sizes))

    tell()
    for fit in sphere_path(data, pool, sizes, settings):
        models.append(fit)
        tell()
    weights = np.asarray(pool.weights)[:count]
    logs, stability = np.full((len(sizes), count), np.nan), np.full(len(sizes), np.nan)
    if count >= 2 * _FOLDS:
        logs, stability = _cross_validated(
            pool, _folds(weights, settings.seed), models, settings, tell
        )
    if sampled := weights.sum() < data.n * (1 - 1e-9):
        notes.append(f"Held-out figures and stability are from a random {count:,} of the rows.")
    by_folds = data.dim > _FEW_DIMENSIONS and not sampled and count >= 2 * _FOLDS
    rows, names = max(data.n, data.count if data.n < count else 0), [fit.name for fit in models]
    scores = {
        fit.name: Score(
            float(own @ weights) - fit.parameter_count
            if by_folds
            else bic_score(fit, rows)
            if data.dim <= _FEW_DIMENSIONS
            else -fit.bic / 2,
            0.0,
            _passed_over(fit, rows),
        )
        for fit, own in zip(models, logs, strict=True)
    }
    terms = logs if by_folds else [memberships_of(pool, fit)[0][:count] for fit in models]
    best = terms[models.index(_ranked(models, scores)[0])]
    for name, own in zip(names, terms, strict=True):
        error = row_by_row_error(own - best, weights * data.n / weights.sum())
        scores[name] = scores[name]._replace(standard_error=error)
    if failed := [fit.name for fit in models if not fit.converged]:
        notes.append(f"These did not converge, and are ranked last: {', '.join(failed)}.")
        warnings.warn(notes[-1], FitWarning, stacklevel=4)
    return SphereComparison(
        data.account,
        models,
        scores,
        dict(zip(names, (logs @ weights / weights.sum()).tolist(), strict=True)),
        dict(zip(names, stability.tolist(), strict=True)),
        "cross_validation" if by_folds else "bic",
        Dependence(1.0, data.n, "Rows were treated as independent."),
        notes,
    )
