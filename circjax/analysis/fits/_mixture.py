"""`fit_mixture`: check the options, and fit one mixture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Resolution, Sample, Vectors, observed
from circjax.analysis.fits._components import FamilyMixtureFit, MixtureFit
from circjax.analysis.fits._models import model_for
from circjax.analysis.fits._results import as_fit
from circjax.analysis.fits._settings import Settings
from circjax.analysis.fits._sphere import SphereFit, SphereMixtureFit
from circjax.analysis.fits._torus import TorusFit
from circjax.distributions.internal import Family
from circjax.estimators.internal import Fixed, em
from circjax.records import Record


def _fixed_kappas(concentration: ArrayLike, components: int) -> Floats | None:
    if isinstance(concentration, str):
        return None
    values = np.asarray(concentration, float)
    if values.shape not in ((), (components,)) or not np.all(np.isfinite(values) & (values >= 0)):
        raise DataError(f"a fixed concentration is 1 or {components} finite numbers, none negative")
    return np.broadcast_to(values, components)


class _MixtureOptions(TypedDict, total=False):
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
    **options: Unpack[_MixtureOptions],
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
    **options: Unpack[_MixtureOptions],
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
    **options: Unpack[_MixtureOptions],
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
    **options: Unpack[_MixtureOptions],
) -> MixtureFit | FamilyMixtureFit | SphereFit | TorusFit: ...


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
) -> MixtureFit | FamilyMixtureFit | SphereFit | TorusFit:
    """Fit a mixture of von Mises-Fisher distributions, or of any other family.

        f(x) = Σₕ wₕ c_d(κₕ) exp(κₕ μₕ·x)

    On the circle, μₕ·x is cos(θ − locₕ). The likelihood is maximised from many starting values.

    Args:
        data: a `Record`, (n,) angles in radians, or (n, d) vectors, which are scaled to unit
            length. Vectors may be dense, SciPy sparse, a memory map, a list of chunks, or a
            function that yields the chunks at each call. `vectors` makes axes, or reads degrees.
            `torus` makes pairs of angles.
        components: the number of components, H.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows. For angles rounded to a step w it is
            at most 256/w², beyond which κ no longer changes the bins' probabilities.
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
            200,000 numbers. It costs about H/2 times as much.
        chunk_size: read this many vectors at a time.
        family: that of the components, as a `Family` or a built-in one's name. The default stands
            for "vmf" on vectors, "watson" on axes and "sine" on the torus.
        background: add a uniform component, which `components` does not count.
        distributed: the vectors are this process's part of the rows. Every process of the
            `jax.distributed` job makes the call, and gets the fit to all parts.
        fixed: parameters to hold at known values, by name, such as `{"loc": 0.0}`. A list has a
            value or None for each component, and the components then keep that order. "weights" and
            "background" may be fixed too.

    Returns:
        For angles or a plain (n, 2) array a `MixtureFit`, and for other vectors a
            `SphereMixtureFit`. With another family, a background or fixed values, a
            `FamilyMixtureFit` or a `SphereFit`. For pairs of angles, a `TorusFit`.

    Examples:
        >>> import numpy as np, circjax
        >>> theta = np.random.default_rng(0).vonmises(np.repeat([1.0, 4.0], [700, 300]), 20.0)
        >>> fit = circjax.fit_mixture(theta, 2)
        >>> fit.weights.round(2), fit.locs.round(1)
        (array([0.7, 0.3]), array([1., 4.]))
    """
    em.check_options(assignment, concentration)
    components = whole_number(components, "the number of components")
    settings = replace(
        Settings.checked(max_concentration, seed),
        assignment=assignment,
        common=isinstance(concentration, str) and concentration == "common",
        kappas=_fixed_kappas(concentration, components),
        starts=whole_number(starts, "starts"),
        max_iterations=whole_number(max_iterations, "max_iterations"),
        nested=nested,
    )
    chunk_size = None if chunk_size is None else whole_number(chunk_size, "chunk_size")
    sample = observed(data, weights, resolution, independent, seed, chunk_size, distributed)
    model = model_for(sample, family, components, background, fixed)
    return as_fit(model.fit(sample, settings), warn=True)
