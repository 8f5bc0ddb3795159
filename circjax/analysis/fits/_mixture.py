"""`fit_mixture`: check the options, and choose the search that suits the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import wrap
from circjax._shared.compute import in_float64, whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import (
    Observations,
    Resolution,
    Sample,
    Vectors,
    in_memory,
    node_count,
    observed,
)
from circjax.analysis.fits._axial import in_own_terms
from circjax.analysis.fits._circle_mixture import (
    LARGEST_MIXTURE,
    MixtureFit,
    mixture_paths,
)
from circjax.analysis.fits._components import FamilyMixtureFit
from circjax.analysis.fits._families import model_obstacle, model_path
from circjax.analysis.fits._general_em import Settings, fit_rows
from circjax.analysis.fits._sphere import SphereFit
from circjax.analysis.fits._sphere_mixture import SphereMixtureFit, carried_sizes
from circjax.distributions import vmf, von_mises
from circjax.distributions.internal import Family, as_family
from circjax.estimators.internal import Fixed, Model, em, rows_of_angles
from circjax.records import Record


def checked_bound(max_concentration: float | None) -> float | None:
    """A plain bound on kappa, if one is given."""
    if max_concentration is None:
        return None
    if not max_concentration > 0:
        raise DataError(f"the maximum concentration must be positive, not {max_concentration}")
    return min(float(max_concentration), 1e15)


def _fixed_kappas(concentration: Any, components: int) -> Any:
    if isinstance(concentration, str):
        return None
    values = np.asarray(concentration, float)
    if values.shape not in ((), (components,)) or not np.all(np.isfinite(values) & (values >= 0)):
        raise DataError(f"a fixed concentration is 1 or {components} finite numbers, none negative")
    return np.broadcast_to(values, components)


def is_tuned(model: Model) -> bool:
    """Whether EM's own steps serve: they do for a plain von Mises or von Mises-Fisher mixture."""
    return model.family in (von_mises.FAMILY, vmf.FAMILY) and not (model.background or model.fixed)


def _by_newton(sample: Observations, model: Model, settings: Settings) -> Any:
    if not settings.plain:
        raise DataError("assignment and concentration apply only to the plain von Mises mixture")
    return list(model_path(sample, model, settings.max_concentration, settings.seed))[-1]


def _require_room(sample: Observations, model: Model, settings: Settings) -> None:
    whole_number(model.size, "the number of components", 1, LARGEST_MIXTURE)
    if settings.max_concentration is None and settings.fixed is None and not model.fixed:
        sample.require_spread()
    if obstacle := model_obstacle(sample, model):
        raise DataError(f"the data cannot carry so many components: {obstacle}")


def _on_circle(sample: Sample, settings: Settings) -> MixtureFit:
    size, search = settings.components, (settings.max_concentration, settings.seed)
    if settings.plain:
        # The fit of one component fewer is a floor for this one.
        return list(mixture_paths([sample], size, *search, max(size - 1, 1)))[-1][0]

    bound = sample.bound(settings.max_concentration)
    sharpest = bound if settings.fixed is None else settings.fixed.max()
    nodes = node_count(sample.resolution, sharpest)
    rows = rows_of_angles(*sample.padded, sample.resolution, nodes)
    found = fit_rows(rows, None, replace(settings, max_concentration=bound))
    locs = wrap(np.arctan2(found.means[:, 1], found.means[:, 0]))
    parameters = {"weights": found.weights, "locs": locs, "kappas": found.kappas}
    fit = MixtureFit(sample, parameters, None, found.converged, found.at_bound)
    fit.max_concentration, fit._free_kappas = bound, settings.free_kappas
    return fit


@in_float64
def _on_sphere(data: Vectors, settings: Settings) -> SphereMixtureFit:
    pool, count = data.survey(settings.seed)
    carried_sizes(data, pool, count, [settings.components], settings, False)
    return SphereMixtureFit(fit_rows(pool, data, settings), data.n, settings.free_kappas, data)


class _Options(TypedDict, total=False):
    """The keywords of `fit_mixture` that its overloads share."""

    weights: ArrayLike | None
    assignment: em.Assignment
    concentration: Literal["free", "common"] | ArrayLike
    independent: bool
    starts: int
    max_iterations: int
    nested: bool | None
    chunk_size: int | None
    distributed: bool


# An array's type does not show whether it holds angles or vectors.
@overload
def fit_mixture(
    data: Record | Sample,
    components: int,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    *,
    family: Literal["von_mises"] = ...,
    background: Literal[False] = ...,
    **options: Unpack[_Options],
) -> MixtureFit: ...


@overload
def fit_mixture(
    data: Vectors | Callable[[], Any],
    components: int,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    *,
    family: Literal["von_mises"] = ...,
    background: Literal[False] = ...,
    **options: Unpack[_Options],
) -> SphereMixtureFit: ...


@overload
def fit_mixture(
    data: Any,
    components: int,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    *,
    family: Literal["von_mises"] = ...,
    background: Literal[False] = ...,
    **options: Unpack[_Options],
) -> MixtureFit | SphereMixtureFit: ...


@overload
def fit_mixture(
    data: Any,
    components: int,
    resolution: Resolution = ...,
    max_concentration: float | None = ...,
    seed: int = ...,
    *,
    family: Family | str = ...,
    background: bool = ...,
    fixed: Fixed | None = ...,
    **options: Unpack[_Options],
) -> MixtureFit | FamilyMixtureFit | SphereFit: ...


def fit_mixture(
    data: Any,
    components: int,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    seed: int = 0,
    *,
    weights: ArrayLike | None = None,
    assignment: em.Assignment = "soft",
    concentration: Literal["free", "common"] | ArrayLike = "free",
    independent: bool = False,
    starts: int = 8,
    max_iterations: int = 2000,
    nested: bool | None = None,
    chunk_size: int | None = None,
    family: Family | str = "von_mises",
    background: bool = False,
    distributed: bool = False,
    fixed: Fixed | None = None,
) -> MixtureFit | FamilyMixtureFit | SphereFit:
    """Fit a mixture of von Mises-Fisher distributions, or of any other family.

        f(x) = Σₕ wₕ c_d(κₕ) exp(κₕ μₕ·x)

    On the circle, μₕ·x is cos(θ − locₕ). The likelihood is maximised from many starting values.

    Args:
        data: a `Record`, (n,) angles in radians, or (n, d) vectors, which are scaled to unit
            length. Vectors may be dense, SciPy sparse, a memory map, a list of chunks, or a
            function that yields the chunks at each call. `vectors` makes axes, or reads degrees.
        components: the number of components, H.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        seed: the random seed of the starting values.
        weights: (n,) frequency weights: each row counts that many times.
        assignment: "soft", "hard" or "stochastic" EM.
        concentration: "free" for a κ for each component, "common" for one shared κ, or the value or
            values at which to fix them.
        independent: give standard errors that ignore autocorrelation.
        starts: the number of starting values that are run together. On the circle, soft EM with
            free concentrations ignores this and `max_iterations`.
        max_iterations: the most iterations in the last run of EM.
        nested: fit every smaller mixture first, so that the log-likelihood cannot fall as
            `components` grows. By default this is done up to 8 components, or for data of up to
            200,000 numbers.
        chunk_size: read this many vectors at a time.
        family: that of the components, as a `Family` or a built-in one's name. The default stands
            for "vmf" on vectors, and for "watson" on axes.
        background: add a uniform component, which `components` does not count.
        distributed: the vectors are this process's part of the rows. Every process of the
            `jax.distributed` job makes the call, and gets the fit to all parts.
        fixed: parameters to hold at known values, by name, such as `{"loc": 0.0}`. A list has a
            value or None for each component, and the components then keep that order.

    Returns:
        For angles or a plain (n, 2) array a `MixtureFit`, and for other vectors a
            `SphereMixtureFit`. With another family, a background or fixed values, a
            `FamilyMixtureFit` or a `SphereFit`.

    Examples:
        >>> import numpy as np, circjax
        >>> theta = np.random.default_rng(0).vonmises(np.repeat([1.0, 4.0], [700, 300]), 20.0)
        >>> fit = circjax.fit_mixture(theta, 2)
        >>> fit.weights.round(2), fit.locs.round(1)
        (array([0.7, 0.3]), array([1., 4.]))
    """
    em.check_options(assignment, concentration)
    components = whole_number(components, "the number of components")
    settings = Settings(
        components,
        assignment,
        isinstance(concentration, str) and concentration == "common",
        _fixed_kappas(concentration, components),
        checked_bound(max_concentration),
        whole_number(starts, "starts"),
        whole_number(max_iterations, "max_iterations"),
        nested,
        whole_number(seed, "the seed", 0),
    )
    chunk_size = None if chunk_size is None else whole_number(chunk_size, "chunk_size")
    rows = observed(
        data, weights, resolution, independent, chunk_size=chunk_size, distributed=distributed
    )
    model = Model(as_family(family, rows.space), components, bool(background))
    fit: MixtureFit | FamilyMixtureFit | SphereFit
    if isinstance(rows, Vectors) and is_tuned(model) and not fixed:
        fit = _on_sphere(rows, settings)
    else:
        sample = in_memory(rows)
        model = replace(model, dim=sample.dim).holding(fixed, sample.fold)
        _require_room(sample, model, settings)
        tuned = isinstance(rows, Sample) and is_tuned(model)
        fit = (
            _on_circle(cast(Sample, rows), settings)
            if tuned
            else _by_newton(sample, model, settings)
        )
    fit._warn()
    return in_own_terms(fit)
