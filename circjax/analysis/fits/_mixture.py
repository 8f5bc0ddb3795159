"""`fit_mixture`: check the options, and choose the search that suits the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import wrap
from circjax._shared.compute import in_float64, whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import (
    Resolution,
    Sample,
    Vectors,
    as_sample,
    concentration_bound,
    node_count,
    on_circle_or_sphere,
    require_plain,
)
from circjax.analysis.fits._axial import in_own_terms
from circjax.analysis.fits._circle_mixture import (
    LARGEST_MIXTURE,
    MixtureFit,
    mixture_paths,
    size_obstacle,
)
from circjax.analysis.fits._components import FamilyMixtureFit, family_mixture_path
from circjax.analysis.fits._families import require_spread
from circjax.analysis.fits._general_em import Settings, fit_rows
from circjax.analysis.fits._sphere_mixture import SphereMixtureFit, carried_sizes
from circjax.distributions import von_mises
from circjax.distributions.internal import Family, as_family
from circjax.estimators.internal import em, rows_of_angles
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


def _on_circle(
    sample: Sample, settings: Settings, family: Family, background: bool
) -> MixtureFit | FamilyMixtureFit:
    size = whole_number(settings.components, "components on the circle", 1, LARGEST_MIXTURE)
    if settings.max_concentration is None and settings.fixed is None:
        require_spread(sample)
    if obstacle := size_obstacle(sample, size, len(family.parameters)):
        raise DataError(f"the data cannot carry so many components: {obstacle}")
    plain = settings.assignment == "soft" and not settings.common and settings.fixed is None
    search = settings.max_concentration, settings.seed
    if background or family is not von_mises.FAMILY:
        if not family.parameters:
            raise DataError(
                f"{family.name} has no parameters: for a flat part, use background=True"
            )
        if not plain:
            raise DataError(
                "assignment and concentration apply only to the plain von Mises mixture"
            )
        return list(family_mixture_path(family, sample, size, background, *search))[-1]
    if plain:
        # The fit of one component fewer is a floor for this one.
        return list(mixture_paths([sample], size, *search, max(size - 1, 1)))[-1][0]

    bound = concentration_bound(sample, settings.max_concentration)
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
    **options: Unpack[_Options],
) -> MixtureFit | FamilyMixtureFit | SphereMixtureFit: ...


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
) -> MixtureFit | FamilyMixtureFit | SphereMixtureFit:
    """Fit a mixture of von Mises-Fisher distributions, or on the circle of any family.

        f(x) = Σₕ wₕ c_d(κₕ) exp(κₕ μₕ·x)

    On the circle, μₕ·x is cos(θ − locₕ). The likelihood is maximised from many starting values.

    Args:
        data: a `Record`, (n,) angles in radians, or (n, d) vectors, which are scaled to unit
            length. Vectors may be dense, SciPy sparse, a memory map, a list of chunks, or a
            function that yields the chunks at each call.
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
        family: that of the components on the circle, as a `Family` or a built-in one's name.
        background: add a uniform component on the circle, which `components` does not count.
        distributed: the vectors are this process's part of the rows. Every process of the
            `jax.distributed` job makes the call, and gets the fit to all parts.

    Returns:
        For angles or a plain (n, 2) array a `MixtureFit`, or with another family or a background a
            `FamilyMixtureFit`. For other vectors, a `SphereMixtureFit`.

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
    data, weights = on_circle_or_sphere(data, weights, chunk_size, distributed)
    fit: MixtureFit | FamilyMixtureFit | SphereMixtureFit
    component = as_family(family)
    if isinstance(data, Vectors):
        require_plain(
            family=component is not von_mises.FAMILY,
            background=background,
            resolution=resolution not in ("auto", None, 0),
        )
        fit = _on_sphere(data, settings)
    else:
        sample = as_sample(data, weights, resolution, independent)
        fit = _on_circle(sample, settings, component, bool(background))
    fit._warn()
    return in_own_terms(fit)
