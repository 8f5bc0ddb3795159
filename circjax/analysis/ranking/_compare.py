"""Fit many models to one sample, and rank them."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from typing import Any, Literal, TypedDict, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.compute import Progress, as_progress, whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import (
    Resolution,
    Sample,
    Vectors,
    observed,
    require_plain,
)
from circjax.analysis.fits import (
    CircularFit,
    MixtureFit,
    Parameters,
    Settings,
    checked_bound,
    fit_order,
    fit_single,
    fold_mixtures,
    in_own_terms,
    mixture_paths,
)
from circjax.analysis.ranking._comparison import Comparison
from circjax.analysis.ranking._cross_validation import Scored, held_out, make_folds, scored_path
from circjax.analysis.ranking._plan import (
    USUAL_SIZES,
    Families,
    Plan,
    Sizes,
    checked_choices,
    plan_for,
)
from circjax.analysis.ranking._prevailing import short_record_note
from circjax.analysis.ranking._ranking import unconverged
from circjax.analysis.ranking._scores import passed_over
from circjax.analysis.ranking._sphere import SphereComparison, compare_vectors
from circjax.records import Record

Fitted = TypeVar("Fitted", bound=CircularFit)


def _comparison(plan: Plan, scored: list[Scored]) -> Comparison:
    sample, notes = plan.sample, list(plan.notes)
    scored = sorted(
        scored,
        key=lambda pair: (
            pair[0].size is not None,
            pair[0].family == "nnts",
            pair[0].family != "mixture",
        ),
    )
    models, held = [fit for fit, _ in scored], [part for _, part in scored if part is not None]
    # A mixture of one is the von Mises distribution, and only rounding could set them apart.
    first = len(plan.families)
    if held and 1 in plan.components and abs(models[first].loglik - models[1].loglik) < 1e-3:
        held[first] = held[1]
    notes += filter(None, [short_record_note(sample)])
    bins = round(2 * np.pi / sample.resolution) if sample.resolution else np.inf
    if any(fit.parameter_count >= bins for fit in models):
        notes.append(f"{bins} sectors cannot determine a model of {bins} parameters or more.")
    if any(fit.at_bound and not passed_over(fit, sample.capacity) for fit in models):
        notes.append(
            "'At bound' marks a fit with a concentration or another parameter at its limit."
        )
    notes += unconverged(models)
    return Comparison(
        sample.record,
        list(map(in_own_terms, models)),
        sample.dependence,
        notes,
        _held_out=held or None,
    )


def _printable(fit: Fitted) -> Fitted:
    """Printing needs the density, so compile that now, beside the other programs."""
    fit.logpdf(0.0)
    return fit


def carry_out(
    plans: list[Plan], max_concentration: float | None, seed: int, progress: Progress | bool
) -> list[Comparison]:
    """Fit and score the models of every plan."""
    bound, seed = checked_bound(max_concentration), whole_number(seed, "the seed", 0)
    tell = as_progress(progress)
    folds = [make_folds(plan.sample) for plan in plans]
    models: list[list[Scored]] = [[] for _ in plans]
    mixtures: list[list[MixtureFit]] = [[] for _ in plans]
    done = count(1)
    total = sum(len(plan.families) + len(plan.components) + len(plan.orders) for plan in plans)
    total += sum(len(sizes) for plan in plans for _, sizes in plan.mixtures)

    def scored(index: int, fit: CircularFit, refits: list[Parameters] | None = None) -> Scored:
        return fit, held_out(fit, folds[index], refits)

    def fitted(index: int, fit: Callable[[Sample, Any], CircularFit], kind: Any) -> Scored:
        return scored(index, _printable(fit(plans[index].sample, kind)))

    def add(models: list[Any], found: Any) -> None:
        models.append(found)
        tell("fitting", next(done), total)

    tell("fitting", 0, total)
    # Compiling is most of a first call, and the other models can use a second core meanwhile.
    pool = ThreadPoolExecutor(1)
    try:
        largest = max((size for plan in plans for size in plan.components), default=0)
        jobs: list[tuple[int, Future[Scored]]] = []
        for i, plan in enumerate(plans):
            jobs += [(i, pool.submit(fitted, i, fit_single, f)) for f in plan.families]
            jobs += [(i, pool.submit(fitted, i, fit_order, order)) for order in plan.orders]
        folded = {i: plan.sample for i, plan in enumerate(plans) if folds[i]}
        searches = pool.submit(fold_mixtures, list(folded.values()), largest, bound, seed)
        for fits in mixture_paths([plan.sample for plan in plans], largest, bound, seed):
            for i, fit in enumerate(fits):
                if fit.size in plans[i].components:
                    add(mixtures[i], _printable(fit))
        refits = dict(zip(folded, searches.result(), strict=True))
        for i, path in enumerate(mixtures):
            models[i] += [scored(i, f, refits[i][f.size - 1] if folds[i] else None) for f in path]
        for i, plan in enumerate(plans):
            for model, sizes in plan.mixtures:
                for found in scored_path(plan.sample, model, sizes, bound, seed):
                    add(models[i], found)
        for i, job in jobs:
            add(models[i], job.result())
    finally:
        pool.shutdown(cancel_futures=True)
    return list(map(_comparison, plans, models))


class _Options(TypedDict, total=False):
    """The keywords of `compare`, for its overloads."""

    weights: ArrayLike | None
    independent: bool
    progress: Progress | bool
    families: Families
    concentration: Literal["free", "common"]
    mixtures_of: Families
    background: bool


@overload
def compare(
    data: Record | Sample,
    components: Sizes = ...,
    orders: Sizes = ...,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    **options: Unpack[_Options],
) -> Comparison: ...


@overload
def compare(
    data: Vectors | Callable[[], Any],
    components: Sizes = ...,
    orders: Sizes = ...,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    **options: Unpack[_Options],
) -> SphereComparison: ...


@overload
def compare(
    data: Any,
    components: Sizes = ...,
    orders: Sizes = ...,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    **options: Unpack[_Options],
) -> Comparison | SphereComparison: ...


def compare(
    data: Any,
    components: Sizes = USUAL_SIZES,
    orders: Sizes = USUAL_SIZES,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    seed: int = 0,
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    progress: Progress | bool = False,
    families: Families = (),
    concentration: Literal["free", "common"] = "free",
    mixtures_of: Families = "von_mises",
    background: bool = False,
) -> Comparison | SphereComparison:
    """Fit many models to one sample, rank them, and find the prevailing directions.

    The uniform, von Mises, wrapped normal and wrapped Cauchy distributions are always fitted to
    angles. Autocorrelated angles are ranked by cross-validation over blocks of time, and
    independent ones by BIC. If there are too few rows for a default size, it is left out with a
    note; for a size that was asked for, that is an error.

    Args:
        data: a `Record`, (n,) angles in radians, or (n, d) vectors in any form that `fit_mixture`
            takes.
        components: the numbers of mixture components to try; () for no mixture.
        orders: the orders of nonnegative trigonometric sum (NNTS) to try; () for none.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        seed: the random seed of the starting values.
        weights: (n,) frequency weights: each row counts that many times.
        independent: treat the rows as independent, even if they are autocorrelated.
        progress: True for a line on standard error, or a function of (task, done, total).
        families: more families to fit, each a `Family` or a name; "all" for every built-in one.
        concentration: for vectors, "free" for a κ for each component, or "common" for one shared κ.
        mixtures_of: the families whose mixtures to fit. The default stands for "vmf" on vectors,
            and for "watson" on axes.
        background: give each mixture a uniform component too.

    Returns:
        A `Comparison`, or for vectors in 3 dimensions or more a `SphereComparison`.

    Examples:
        >>> import numpy as np, circjax
        >>> rng = np.random.default_rng(0)
        >>> theta = rng.vonmises(rng.choice([1.0, 4.0], 500), 20.0)
        >>> circjax.compare(theta, components=[1, 2, 3], orders=()).best.name
        'mixture 2'
    """
    rows = observed(data, weights, resolution, independent)
    usual = (components is USUAL_SIZES, orders is USUAL_SIZES)
    choices = checked_choices(rows.space, components, orders, families, mixtures_of, background)
    if isinstance(rows, Vectors):
        require_plain(orders=bool(choices.orders) and not usual[1])
        settings = Settings.for_path(concentration, checked_bound(max_concentration), seed)
        return compare_vectors(rows, choices, usual[0], settings, as_progress(progress))
    if concentration != "free":
        raise DataError("concentration is for vectors; for angles, fit_mixture takes it")
    return carry_out([plan_for(rows, choices, *usual)], max_concentration, seed, progress)[0]
