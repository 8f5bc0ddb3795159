"""Fit many models to one sample, and rank them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain, count
from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.compute import Progress, as_progress
from circjax._shared.errors import DataError
from circjax.analysis.data import Resolution, Sample, Vectors, observed, require_plain
from circjax.analysis.fits import (
    NNTS,
    CircleEstimate,
    Estimate,
    Fittable,
    Settings,
    SphereMixture,
    Task,
)
from circjax.analysis.ranking._comparison import Comparison, on_circle
from circjax.analysis.ranking._cross_validation import Validated, cross_validated
from circjax.analysis.ranking._plan import (
    USUAL_SIZES,
    Families,
    Plan,
    Sizes,
    checked_ladders,
    plan_for,
)
from circjax.analysis.ranking._sphere import SphereComparison, on_sphere
from circjax.records import Record


def carry_out(
    plans: list[Plan], settings: Settings, progress: Progress | bool
) -> list[list[Validated]]:
    """Fit and cross-validate the models of every plan."""
    tell, done, tasks = as_progress(progress), count(), dict[Fittable, list[Task]]()
    for plan in plans:
        for model, sizes in plan.ladders.items():
            tasks.setdefault(model, []).append((plan.sample, sizes))
    total = sum(len(sizes) for own in tasks.values() for _, sizes in own)

    def paths(model: Fittable) -> Iterator[tuple[int, Estimate]]:
        for place, (index, found) in enumerate(model.paths(tasks[model], settings)):
            if not place and isinstance(found, CircleEstimate):
                # Printing needs the density, so compile that now, beside the other programs.
                found.logpdf(np.zeros(1))
            if model.mixed:
                tell("fitting", next(done), total)
            yield index, found

    tell("fitting", next(done), total)
    # Compiling is most of a first call, so all but the mixtures' own fits go to a second core.
    pool, _ = ThreadPoolExecutor(1), jax.devices()  # the threads would race to start them
    try:
        refits = {model: partial(model.refits, own, settings) for model, own in tasks.items()}
        aside = {
            model: pool.submit(cross_validated, own, paths(model), refits[model])
            for model, own in tasks.items()
            if not model.mixed
        }
        later = {model: pool.submit(refits[model]).result for model in tasks if model.mixed}
        found = {m: cross_validated(tasks[m], paths(m), wait) for m, wait in later.items()}
        for model, job in aside.items():
            found[model] = job.result()
            for _ in chain(*found[model]):
                tell("fitting", next(done), total)
    finally:
        pool.shutdown(cancel_futures=True)
    return [[own for model in plan.ladders for own in found[model].pop(0)] for plan in plans]


class _CompareOptions(TypedDict, total=False):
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
    **options: Unpack[_CompareOptions],
) -> Comparison: ...


@overload
def compare(
    data: Vectors | Callable[[], Any],
    components: Sizes = ...,
    orders: Sizes = ...,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    **options: Unpack[_CompareOptions],
) -> SphereComparison: ...


@overload
def compare(
    data: Any,
    components: Sizes = ...,
    orders: Sizes = ...,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    **options: Unpack[_CompareOptions],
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
    angles, and Bingham's to axes in 3 or 4 dimensions. Autocorrelated angles are ranked by
    cross-validation over blocks of time, and independent ones by BIC. If there are too few rows for
    a default size, it is left out with a note; for a size that was asked for, that is an error.

    Args:
        data: a `Record`, (n,) angles in radians, the result of `torus`, or (n, d) vectors in any
            form that `fit_mixture` takes.
        components: the numbers of mixture components to try; () for no mixture.
        orders: the orders of nonnegative trigonometric sum (NNTS) to try; () for none. On the
            torus, each serves both angles, and the default stops at 4.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        seed: the random seed of the starting values.
        weights: (n,) frequency weights: each row counts that many times.
        independent: ignore subjects and serial dependence.
        progress: True for a line on standard error, or a function of (task, done, total).
        families: more families to fit, each a `Family` or a name; "all" for every built-in one.
        concentration: for vectors, "free" for a κ for each component, or "common" for one shared κ.
        mixtures_of: the families whose mixtures to fit. The default stands for "vmf" on vectors,
            "watson" on axes and "sine" on the torus.
        background: give each mixture a uniform component too.

    Returns:
        A `Comparison`, or for pairs and for vectors in 3 dimensions or more a `SphereComparison`.

    Examples:
        >>> import numpy as np, circjax
        >>> rng = np.random.default_rng(0)
        >>> theta = rng.vonmises(rng.choice([1.0, 4.0], 500), 20.0)
        >>> circjax.compare(theta, components=[1, 2, 3], orders=()).best.name
        'mixture 2'
    """
    if concentration not in ("free", "common"):
        raise DataError(f"concentration must be 'free' or 'common', not {concentration!r}")
    settings = replace(
        Settings.checked(max_concentration, seed), common=concentration == "common", nested=False
    )
    sample = observed(data, weights, resolution, independent, seed)
    options = components, orders, families, mixtures_of, background
    ladders = checked_ladders(sample.space, sample.dim, *options)
    if not isinstance(sample, Sample):
        require_plain(orders=bool(ladders.pop(NNTS, ())) and orders is not USUAL_SIZES)
    elif settings.common:
        raise DataError("concentration is for vectors; for angles, fit_mixture takes it")
    if isinstance(sample, Sample) or not max_concentration:
        sample.require_spread()
    plan = plan_for(sample, ladders, components is USUAL_SIZES, orders is USUAL_SIZES)
    if not all(isinstance(model, SphereMixture) for model in plan.ladders):
        # Read the rows now, so that two threads never pass over a user's chunks at once.
        _ = sample.points
    (found,) = carry_out([plan], settings, progress)
    if isinstance(sample, Sample):
        return on_circle(sample, found, plan.notes)
    return on_sphere(sample, found, plan.notes)
