"""The package's own analyses, as compiled methods for `run`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import centre, mean_and_variance
from circjax._shared.arrays import as_floats, full_products
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Observations, independent_variance, mean_reach
from circjax.analysis.fits import (
    NNTS,
    EMMixture,
    Fit,
    Fittable,
    Series,
    Solution,
    TracedRows,
    estimate_of,
    imitation_of,
    model_for,
)
from circjax.analysis.ranking import USUAL_SIZES, checked_sizes, traced_choice
from circjax.distributions.internal import Domain, Family, as_family, space_of
from circjax.estimators.internal import Fixed, Parameters, real_parts
from circjax.records import checked_resolution
from circjax.spaces import AXES, CIRCLE, SPHERE, TORUS, Space
from circjax.study._returns import Cell, Choice, Interval
from circjax.study._settings import Z_95

Method = Callable[[Any, Cell], dict[str, Any]]
Subjects = ArrayLike | Callable[[int], Any] | None


@dataclass(frozen=True, eq=False)
class _Asked:
    """A model and a kind of rows. Their space is known only once there are some."""

    model: Fittable | tuple[Family, int | None, bool, Fixed | None]
    resolution: float
    axial: bool
    truth: Parameters

    @classmethod
    def of(
        cls,
        family: Family | str | Fit,
        size: int | None,
        resolution: float | None,
        axial: bool,
        background: bool,
        fixed: Fixed | None = None,
    ) -> _Asked:
        step = None if resolution is None else checked_resolution(resolution)
        if isinstance(family, Fit):
            if size is not None or axial or background or fixed:
                raise DataError(
                    "a fit brings its own components, background, fixed values and axes"
                )
            model, sample = (estimate := estimate_of(family)).model, estimate.sample
            if isinstance(model, EMMixture) and model.kappas != "free":
                raise DataError(f"a mixture with a {model.kappas} concentration has no such method")
            step = sample.resolution / sample.fold if step is None else step
            return cls(model, step, sample.account.axial, real_parts(family.parameters))
        if family == "nnts":
            if background or fixed:
                raise DataError("an NNTS has neither a background nor fixed values")
            order = whole_number(size, "the order of an NNTS, as components,", 1, NNTS.largest)
            return cls(NNTS.of_size(order), step or 0.0, bool(axial), {})
        if size is not None:
            whole_number(size, "the number of components")
        elif background:
            raise DataError("a background belongs to a mixture: give components=1 too")
        options = as_family(family), size, bool(background), deepcopy(fixed)
        return cls(options, step or 0.0, bool(axial), {})

    def met(self, data: ArrayLike) -> tuple[Fittable, Array, Space, float, int]:
        """The model; the rows, their space and their rounding in its terms; and their fold."""
        family = self.model[0] if isinstance(self.model, tuple) else self.model.family
        rows = _rows(data, paired := space_of(family) == TORUS)
        space = CIRCLE if rows.ndim == 1 else TORUS if paired else AXES if self.axial else SPHERE
        if rows.ndim > 1 and self.resolution:
            raise DataError("resolution applies to angles, not to vectors on a sphere")
        fold, dim = 2 if self.axial and space == CIRCLE else 1, (*rows.shape, 2)[1]
        model = self.model
        if isinstance(model, tuple):
            model = model_for(cast(Observations, _Kind(space, dim, fold)), *model)
        elif model.dim != dim:
            raise DataError(f"{model.name} is a model in {model.dim} dimensions, not in {dim}")
        if not model.family.parameters:
            raise DataError(f"{model.family.name} has no parameters to estimate")
        return model, rows * fold, space, self.resolution * fold, fold


@dataclass(frozen=True)
class _Kind:
    space: Space
    dim: int
    fold: int


def _rows(data: Any, paired: bool = False) -> Array:
    """(n,) angles, vectors in 3 dimensions or more, or if `paired` (n, 2) angles."""
    if isinstance(data, tuple | dict) or np.ndim(data) not in (1, 2) or np.shape(data)[1:] == (1,):
        got = np.shape(data) if hasattr(data, "shape") else f"a {type(data).__name__}"
        raise DataError(f"this method takes (n,) angles or (n, d) vectors, not {got}")
    (rows,) = as_floats(data)
    planar = rows.shape[1:] == (2,) and not paired
    return jnp.arctan2(rows[:, 1], rows[:, 0]) if planar else rows


# A study traces its methods several times, and `jit` keeps the first trace.
@partial(jax.jit, static_argnums=(0, 2, 3, 4))
@full_products
def _solved(model: Fittable, data: Array, space: Space, width: float, errors: bool) -> Solution:
    rows = TracedRows.of(data, space, width)
    if obstacle := model.obstacle(cast(Observations, rows)):
        raise DataError(obstacle)
    size = 1 if model.size is None else model.size
    return model.traced_path(rows, [size], model.traced_bound(rows), errors=errors)[0]


def _matched(model: Fittable, rows: Array, found: Parameters, truth: Parameters) -> Array:
    """For each true component, the fitted one that claims most nearly the same rows."""

    def claims(values: Parameters) -> Array:
        weights, *own = (values[k] for k, d in model.law.parameters.items() if d.vector)
        shares = jax.nn.softmax(jnp.log(weights)[None] + model.family.logpdf(rows[:, None], *own))
        return jnp.nan_to_num(shares / jnp.linalg.norm(shares, axis=0, keepdims=True))

    likeness, order = claims(truth).T @ claims(found), jnp.zeros(model.size or 1, int)
    for _ in range(len(order)):
        true, own = jnp.unravel_index(likeness.argmax(), likeness.shape)
        order, likeness = order.at[true].set(own), likeness.at[true].set(-1).at[:, own].set(-1)
    return order


def _as_reported(domain: Domain, value: Array, truth: Array | None, fold: int) -> Array:
    """An axis, alone or in a frame, has two ends, of which this is the nearer to any truth."""
    if domain.unit == "axis":
        side = value[..., -1:] if truth is None else jnp.sum(value * truth, -1, keepdims=True)
        return jnp.where(side < 0, -value, value)
    if domain.unit == "frame" and truth is not None:
        opposed = jnp.sum(value * truth, -2, keepdims=True) < 0
        return jnp.where(opposed & np.asarray(domain.signless(value.shape[-2])), -value, value)
    if fold == 1 or not domain.direction:
        return value
    return (value if truth is None else truth + centre(value - truth)) / fold


def _fitted(asked: _Asked, with_errors: bool, data: ArrayLike, cell: Cell) -> dict[str, Any]:
    model, rows, space, width, fold = asked.met(data)
    solution = _solved(model, rows, space, width, with_errors)
    values = real_parts({name: solution.parameters[name] for name in model.law.parameters})
    domains = {name: model.law.parameters.get(name, Domain()) for name in values}
    errors, given = solution.errors or values, {**asked.truth, **cell}
    truth = {
        name: jnp.broadcast_to(jnp.asarray(given[name], rows.dtype), value.shape)
        * fold ** domains[name].direction
        for name, value in values.items()
        if name in given and np.shape(given[name]) in ((), value.shape)
    }
    listed = {name for name, domain in domains.items() if domain.vector}
    if model.mixed and model.size != 1 and model.exchangeable and listed <= truth.keys():
        order = _matched(model, rows, values, truth)
        values, errors = ({**v, **{k: v[k][order] for k in listed}} for v in (values, errors))

    found: dict[str, Any] = {}
    for name, domain in domains.items():
        held = np.asarray(model.held.get(name, name == "weights" and model.used.sum() == 1))
        if held.all():
            continue
        found[name] = value = _as_reported(domain, values[name], truth.get(name), fold)
        if with_errors:
            error = jnp.where(held, 0, errors[name].T).T / fold**domain.direction
            ends: Any = domain.given(values)
            low, high = (-1, 1) if domain.unit else (ends.low, ends.high)
            reach = (jnp.clip(value + side * Z_95 * error, low, high) for side in (-1, 1))
            found |= {name: Interval(value, *reach), f"{name}_se": error}
    return found | {"converged": solution.converged}


def fitted(
    family: Family | str | Fit = "von_mises",
    components: int | None = None,
    *,
    resolution: float | None = None,
    axial: bool = False,
    background: bool = False,
    fixed: Fixed | None = None,
    errors: bool = True,
) -> Method:
    """A method for `run` that fits a model as `fit_family`, `fit_mixture` or `fit_nnts` does.

    The standard errors are those for independent rows, and an interval is the estimate ± 1.96 of
    them, within the parameter's domain. Components are matched to the true ones if the fit or the
    cell has their parameters, and are otherwise in order of falling weight.

    Args:
        family: a `Family`, a built-in one's name, or "nnts". Or a fit, whose model, rounding and
            kind of data are then taken.
        components: their number, for a mixture; the order, for an NNTS.
        resolution: the step in radians that the angles were rounded to. It is not detected: by
            default it is the fit's, or else 0.
        axial: whether the rows are axes.
        background: add a uniform component to the mixture.
        fixed: parameters to hold at known values, as for `fit_mixture`.
        errors: False for the estimates alone. Otherwise a replicate fails if an error is undefined,
            as it is for a κ at its bound. For vectors in many dimensions, the errors are slow.

    Returns:
        JAX code `(rows, cell) -> dict`, for (n,) radians or (n, d) vectors. It gives an `Interval`
            and `NAME_se` for each free parameter, named as in the fit's `parameters`, and
            "converged". An NNTS has "real" and "imag".
    """
    asked = _Asked.of(family, components, resolution, axial, background, fixed)
    return partial(_fitted, asked, bool(errors))


@partial(jax.jit, static_argnums=(0, 2, 3, 4))
@full_products
def _choice(
    model: Fittable, data: Array, space: Space, width: float, rule: tuple[Any, ...]
) -> tuple[Array, Array]:
    sizes, usual, time, subjects = rule
    rows, labels = TracedRows.of(data, space, width), subjects and np.array(subjects)
    return traced_choice(model, rows, list(sizes), usual, time, labels)


def _chosen(
    asked: _Asked,
    sizes: tuple[int, ...],
    usual: bool,
    time: float,
    subjects: Subjects,
    data: ArrayLike,
    cell: Cell,
) -> dict[str, Any]:
    model, rows, space, width, _ = asked.met(data)
    labels = subjects(len(rows)) if callable(subjects) else subjects
    if labels is not None:
        if np.shape(labels) != (len(rows),):
            raise DataError(f"there are {len(rows)} rows, but subjects of shape {np.shape(labels)}")
        labels = tuple(np.unique(labels, return_inverse=True)[1].tolist())
    elif time > 1 and space != CIRCLE:
        raise DataError("autocorrelation_time is for angles: vectors can have only subjects")
    size, converged = _choice(model.of_size(1), rows, space, width, (sizes, usual, time, labels))
    return {"components": Choice(size, sizes), "converged": converged}


def chosen_size(
    components: int | Iterable[int] = USUAL_SIZES,
    family: Family | str | Fit = "von_mises",
    *,
    resolution: float | None = None,
    axial: bool = False,
    background: bool = False,
    autocorrelation_time: float | None = None,
    subjects: ArrayLike | Callable[[int], Any] | None = None,
) -> Method:
    """A method for `run` that chooses the number of components as `compare` does.

    Dependent rows are scored by cross-validation, and independent ones by BIC with its correction
    for few rows. A fit with a component on a few rows or on one favoured reading is passed over.
    Vectors in over 10 dimensions are always cross-validated. Unlike `compare`, the method is told
    of the rows' dependence, and does not look for it.

    Args:
        components: the numbers of components to try.
        family: that of the components. Or a fit, whose family, background, rounding, kind of data
            and dependence are then taken, as its `simulator()` has them.
        resolution: the step in radians that the angles were rounded to; by default the fit's, or 0.
        axial: whether the rows are axes.
        background: give each mixture a uniform component too.
        autocorrelation_time: above 1, the rows are a series, and blocks of time are held out.
        subjects: each row's subject, or a function of the number of rows that gives them. Subjects
            are then held out. This or the last option takes the place of a fit's dependence.

    Returns:
        JAX code `(rows, cell) -> dict`, for (n,) radians or (n, d) vectors. It gives a `Choice`
            named "components", and "converged".
    """
    given = isinstance(family, Fit)
    asked = _Asked.of(family, None if given else 1, resolution, axial, background)
    model = asked.model
    if isinstance(model, Fittable) and (model.fixed or isinstance(model, Series)):
        raise DataError("compare chooses among mixtures, and those without fixed values")
    if not (sizes := tuple(checked_sizes(Fittable(NNTS.family), components))):
        raise DataError("there must be at least one number of components to try")
    time = 1.0 if autocorrelation_time is None else autocorrelation_time
    if not (isinstance(time, int | float) and 1 <= time < math.inf):
        raise DataError(f"the autocorrelation time must be at least 1, not {time!r}")
    if isinstance(family, Fit) and isinstance(model, Fittable):
        options = model.family, 1, model.background, None
        asked = _Asked(options, asked.resolution, asked.axial, {})
        if autocorrelation_time is None and subjects is None:
            like = imitation_of(estimate_of(family))
            time, subjects = like.time, like.subjects
    return partial(_chosen, asked, sizes, components is USUAL_SIZES, float(time), subjects)


def _mean_direction(resolution: float, data: ArrayLike, cell: Cell) -> dict[str, Any]:
    theta = _rows(data)
    if theta.ndim > 1 or len(theta) < 3:
        raise DataError(f"the interval of the mean needs 3 angles or more, not {theta.shape}")
    mean, ones = mean_and_variance(theta)[0], np.ones(len(theta), theta.dtype)
    variance = independent_variance(ones, len(theta), jnp.sin(theta - mean))
    reach = mean_reach(
        jnp.cos(theta - mean).sum(), variance, len(theta) - 1, len(theta), resolution
    )
    reach = jnp.nan_to_num(reach, nan=math.pi * (1 + 1e-6))
    return {"mean": Interval(mean, mean - reach, mean + reach)}


def mean_direction(*, resolution: float = 0.0) -> Method:
    """A method for `run` that gives the mean direction and its 95% interval, as `describe` does.

    The interval assumes no family, and is the one for independent rows. Where the data do not
    bound the mean, it is the whole circle.

    Args:
        resolution: the step in radians that the angles were rounded to; 0 for exact angles.

    Returns:
        JAX code `(theta, cell) -> dict`, for (n,) radians. It gives an `Interval` named "mean".
    """
    return partial(_mean_direction, checked_resolution(resolution))
