"""`fit_mixture`: check the options, and choose the search that suits the data."""

from dataclasses import replace
from typing import Any, Literal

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
from circjax.analysis.fits._components import family_mixture_path
from circjax.analysis.fits._families import require_spread
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._general_em import Settings, fit_rows
from circjax.analysis.fits._sphere_mixture import SphereMixtureFit, carried_sizes
from circjax.distributions import von_mises
from circjax.distributions.internal import Family, as_family
from circjax.estimators.internal import em, rows_of_angles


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


def _on_circle(sample: Sample, settings: Settings, family: Family, background: bool) -> Fit:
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
        return list(mixture_paths([sample], size, *search))[-1][0]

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
) -> Any:
    """Fit a mixture of von Mises-Fisher distributions, or on the circle of any family.

    Args:
        data: a record, angles in radians, or (n, d) vectors. Vectors may be dense, SciPy sparse,
            a memory map, a list of chunks, or a function that yields the chunks at each call.
        components: the number of components.
        resolution: the step in radians that angles were rounded to; 0 for exact ones.
        max_concentration: a plain bound on kappa, in place of the guard against collapse.
        seed: of the starts.
        weights: one a row; they count as repeated rows.
        assignment: "soft", "hard" or "stochastic" EM.
        concentration: "free", "common", or the kappa or kappas to hold fixed.
        independent: give standard errors that ignore serial dependence.
        starts: starts in each batch. Soft EM with free kappas on the circle sets its own.
        max_iterations: of the last run of EM, with the same exception.
        nested: fit every smaller size on the way, so that the log-likelihood cannot fall as
            `components` grows. By default, up to 8 components or 200,000 numbers.
        chunk_size: read this many rows of vectors at a time.
        family: that of the components on the circle, as a `Family` or a built-in one's name.
        background: add a uniform component on the circle, which `components` does not count.
        distributed: the vectors are this process's part of the rows. Every process of the
            `jax.distributed` job makes the call, and gets the fit to all parts.

    Returns:
        A `MixtureFit` on the circle, or with another family or a background a `FamilyMixtureFit`.
        In more dimensions, a `SphereMixtureFit`.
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
    fit: Fit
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
