"""Mixtures of several sizes for vectors: which predicts best, and how stable its clusters are."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.compute import Progress, in_float64, pad
from circjax._shared.errors import DataError
from circjax._shared.results import number, plain, table
from circjax.analysis.data import Dependence, VectorAccount, Vectors, VectorSample
from circjax.analysis.fits import (
    Settings,
    SphereFit,
    carried_sizes,
    fit_path,
    fit_single,
    is_tuned,
    memberships_of,
    model_path,
    sphere_path,
)
from circjax.analysis.ranking._plan import Choices, carried_families, carried_mixture
from circjax.analysis.ranking._ranking import Ranking, best_first, unconverged
from circjax.analysis.ranking._scores import Score, bic_score, passed_over, row_by_row_error
from circjax.estimators.internal import Model, UnitRows

_FOLDS, _STABLE = 4, 0.8
# With more dimensions than this, BIC's penalty hides real clusters of a modest size.
_FEW_DIMENSIONS = 10


@dataclass(frozen=True, repr=False)
class SphereComparison(Ranking[SphereFit]):
    """Mixtures of several sizes, and any single families, as `compare` ranks them for vectors.

    Attributes:
        data: the number of rows, their dimension and their source.
        models: the fits: each family's mixtures in rising size, and then the single families.
        scores: by each model's name, the score that ranks it, with its standard error.
        held_out: by name, the mean log-density of rows that the fit has not seen.
        stability: by name, the adjusted Rand index between those rows' labels under that fit and
            under the fit to all rows: 1 if they agree, and 0 by chance.
        ranked_by: "bic" or "cross_validation".
        dependence: the assumption about the rows, which are taken as independent.
        notes: cautions, such as sizes that were left out.
    """

    data: VectorAccount
    models: list[SphereFit]
    scores: dict[str, Score]
    held_out: dict[str, float]
    stability: dict[str, float]
    ranked_by: str
    dependence: Dependence
    notes: list[str]

    @property
    def _order(self) -> list[int]:
        values, _, reasons = zip(*(self.scores[fit.name] for fit in self.models), strict=True)
        return best_first(values, reasons)

    @property
    def _like_the_best(self) -> list[SphereFit]:
        return [fit for fit in self.models if fit.family == self.best.family]

    @property
    def most_stable(self) -> SphereFit | None:
        """Of 2 components up to the best size, the largest within 0.02 of the highest stability."""
        fits = [fit for fit in self._like_the_best if 1 < (fit.size or 1) <= (self.best.size or 1)]
        top = np.fmax.reduce([self.stability[fit.name] for fit in fits], initial=-np.inf)
        return next((fit for fit in fits[::-1] if self.stability[fit.name] >= top - 0.02), None)

    def _model_dict(self, fit: SphereFit) -> dict[str, Any]:
        own = {"held_out": self.held_out[fit.name], "stability": self.stability[fit.name]}
        return super()._model_dict(fit) | plain(own)

    def to_dict(self) -> dict[str, Any]:
        return {
            "data": self.data.to_dict(),
            **self._model_dicts(),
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
        if len(self._like_the_best) > 1 and best is self._like_the_best[-1]:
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


class _Ladder(NamedTuple):
    """Models that are fitted together."""

    fits: Iterator[SphereFit]
    judge: Callable[[Any], tuple[Floats, NDArray[np.intp]]]  # a fit's logs and labels of the pool
    refits: Callable[[Floats, int], Iterator[Any]]  # to the pool with these weights, by this seed


def _by_em(
    data: Vectors, pool: UnitRows, count: int, sizes: list[int], settings: Settings
) -> _Ladder:
    def judge(fit: Any) -> tuple[Floats, NDArray[np.intp]]:
        logs, shares = memberships_of(pool, fit)
        return logs[:count], shares[:count].argmax(1)

    def refits(weights: Floats, seed: int) -> Iterator[Any]:
        rest = pool._replace(weights=pad(weights, len(pool.weights)))
        return fit_path(rest, None, replace(settings, seed=seed), sizes, 2)

    return _Ladder(sphere_path(data, pool, sizes, settings), judge, refits)


def _by_newton(
    sample: VectorSample, x: Floats, model: Model, sizes: list[int], settings: Settings
) -> _Ladder:
    def path(rows: VectorSample, seed: int, rounds: int) -> Iterator[SphereFit]:
        if model.size is None:
            return iter([fit_single(rows, model.family)])
        fits = model_path(rows, model, sample.bound(settings.max_concentration), seed, rounds)
        return (fit for fit in fits if fit.size in sizes)

    def judge(fit: Any) -> tuple[Floats, NDArray[np.intp]]:
        return fit.logpdf(x), fit.predict(x) if fit.size else np.zeros(len(x), int)

    def refits(weights: Floats, seed: int) -> Iterator[SphereFit]:
        return path(replace(sample, points=x, weights=weights), seed, 1)

    return _Ladder(path(sample, settings.seed, 1000), judge, refits)


def _ladders(
    data: Vectors, pool: UnitRows, count: int, choices: Choices, lenient: bool, settings: Settings
) -> tuple[list[_Ladder], int, list[str]]:
    """The ladders, the number of models on them, and notes on any that were left out."""
    ladders, notes, total = list[_Ladder](), list[str](), 0
    if choices.components and any(map(is_tuned, choices.mixtures)):
        sizes, notes = carried_sizes(data, pool, count, choices.components, settings, lenient)
        ladders, total = [_by_em(data, pool, count, sizes, settings)], len(sizes)
    if (others := [m for m in choices.mixtures if not is_tuned(m)]) or choices.families:
        if settings.common:
            raise DataError("concentration applies only to the plain von Mises-Fisher mixture")
        sample, x = VectorSample.of(data), np.asarray(pool.take(np.arange(count)))
        sample.require_spread()
        alone = [
            (Model(f, dim=data.dim), [0]) for f in carried_families(sample, choices.families, notes)
        ]
        for model, sizes in [
            carried_mixture(sample, m, choices.components, lenient, notes) for m in others
        ] + alone:
            ladders += [_by_newton(sample, x, model, sizes, settings)] if sizes else []
            total += len(sizes)
    if not total:
        raise DataError(" ".join(["there is no size to fit.", *notes]))
    return ladders, total, notes


@in_float64
def compare_vectors(
    data: Vectors, choices: Choices, lenient: bool, settings: Settings, progress: Progress
) -> SphereComparison:
    """`lenient` leaves out the sizes that the data cannot carry."""
    pool, count = data.survey(settings.seed)
    ladders, total, notes = _ladders(data, pool, count, choices, lenient, settings)
    weights, steps = np.asarray(pool.weights)[:count], itertools.count()
    folds = _folds(weights, settings.seed) if count >= 2 * _FOLDS else []

    def told(items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            yield item
            progress("fitting", next(steps), (1 + len(folds)) * total)

    progress("fitting", next(steps), (1 + len(folds)) * total)
    judged = list(told((fit, *own.judge(fit)) for own in ladders for fit in own.fits))
    models, fitted, labels = map(list, zip(*judged, strict=True))
    logs = np.full((total, count), 0.0 if len(folds) else np.nan)
    agreement = np.zeros((total, len(folds)))
    # Each fold has searches of its own, which have not seen its rows.
    for k, held in enumerate(folds):
        refits = (
            own.judge(fit)
            for own in ladders
            for fit in own.refits(weights - held, settings.seed + 1 + k)
        )
        for i, (own, label) in enumerate(told(refits)):
            logs[i] += own * held / weights
            agreement[i, k] = _adjusted_rand(labels[i], label, held)
    with np.errstate(invalid="ignore"):
        stability = np.nansum(agreement, 1) / np.sum(~np.isnan(agreement), 1)

    if sampled := weights.sum() < data.n * (1 - 1e-9):
        notes.append(f"Held-out figures and stability are from a random {count:,} of the rows.")
    by_folds = data.dim > _FEW_DIMENSIONS and not sampled and len(folds) > 0
    rows, names = max(data.n, data.count if data.n < count else 0), [fit.name for fit in models]
    if by_folds:
        values = [
            float(own @ weights) - fit.parameter_count
            for fit, own in zip(models, logs, strict=True)
        ]
    else:
        values = [
            bic_score(fit, rows) if data.dim <= _FEW_DIMENSIONS else -fit.bic / 2 for fit in models
        ]
    reasons, terms = [passed_over(fit, rows) for fit in models], logs if by_folds else fitted
    best = terms[best_first(values, reasons)[0]]
    errors = [row_by_row_error(own - best, weights * data.n / weights.sum()) for own in terms]
    return SphereComparison(
        data.account,
        models,
        dict(zip(names, map(Score, values, errors, reasons), strict=True)),
        dict(zip(names, (logs @ weights / weights.sum()).tolist(), strict=True)),
        dict(zip(names, stability.tolist(), strict=True)),
        "cross_validation" if by_folds else "bic",
        Dependence(1.0, data.n, "Rows were treated as independent."),
        notes + unconverged(models),
    )
