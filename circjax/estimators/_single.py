"""The tuned fit of a family with one loc and one concentration."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import mean_and_variance, with_namespace, wrap
from circjax._shared.arrays import EitherArray, as_floats, is_double
from circjax._shared.tolerances import CONVERGED
from circjax._shared.trig import half_sine
from circjax.distributions.internal import Family, from_free
from circjax.estimators._newton import Ascent, Local, maximise

_STENCIL = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [-1, 0], [0, -1], [-1, -1]])


class Solver(NamedTuple):
    """What the tuned fit needs to know of a family, on its concentration's unbounded scale."""

    family: Family
    # The coordinate at which the circular variance is the one given.
    coordinate: Callable[[Array], Array]
    # The circular variance below which bins of a given width tell nothing more.
    least_variance: Callable[[Array], Array]
    spread: Callable[[Array], Array]  # about the width of the peak at a coordinate
    starts: int = 1  # a quarter turn apart, for a likelihood that may have several maxima


TUNED: dict[Family, tuple[Solver, Callable[..., Any]]] = {}
"""Each family that overrides the general fit enters its solver here, with its jittable `fit`."""


class RhoFit(NamedTuple):
    loc: Array
    rho: Array
    loglik: Array
    converged: Array


def prepared(points: ArrayLike, weights: ArrayLike | None, ndim: int = 0) -> tuple[Array, Array]:
    """Points of `ndim` axes each and their weights, as floats. A point of weight 0 may be NaN."""
    (points,) = as_floats(points)
    if points.ndim != 1 + ndim:
        kind = ("angles must have shape (n,)", "vectors must have shape (n, d)")[ndim]
        raise ValueError(f"{kind}, not {points.shape}; use vmap for batches")
    weights = jnp.broadcast_to(
        jnp.asarray(1 if weights is None else weights, points.dtype), len(points)
    )
    spare = points.shape[-1] ** -0.5 if ndim else 0
    return jnp.where(weights == 0, spare, points.T).T, weights


def is_exact(resolution: ArrayLike) -> bool:
    """Whether the resolution is a plain 0. A traced one must be positive."""
    return not isinstance(resolution, jax.core.Tracer) and bool(resolution == 0)


def log_terms(family: Family, arguments: Sequence[Array], theta: Array, width: Any) -> Array:
    """The log-likelihoods of angles, which are exact if the width is None."""
    if width is None:
        return family.logpdf(theta, *arguments)
    return family.log_bin(theta, width, *arguments)


def ascend_tuned(
    solver: Solver,
    theta: EitherArray,
    weights: EitherArray,
    width: Any,
    thorough: bool = True,
    terms: Callable[..., EitherArray] = log_terms,
) -> tuple[Ascent, Any]:
    """The best ascent over (loc, coordinate), and whether it ended at the upper bound.

    Unless `thorough`, only the start at the moment estimates is tried. With NumPy angles only
    `terms` runs in JAX.
    """
    xp, dtype = with_namespace(theta)[1], theta.dtype
    shares, eps = weights / weights.sum(), xp.finfo(dtype).eps

    def evaluate(point: Array) -> Local:
        # Differences give eight digits, and compile in a fifth of the time that autodiff takes.
        spread = xp.minimum(solver.spread(point[1]) + (0 if width is None else width / 4), 1)
        h = (1e-4 if is_double(theta) else 2e-2) * xp.stack([spread, xp.ones_like(spread)])
        near = (point + h * _STENCIL.astype(dtype)).T[..., None]
        arguments = list(from_free(solver.family.parameters, list(near)).values())
        values = (shares * terms(solver.family, arguments, theta, width)).sum(-1)
        value, up, down = values[0], values[1:4], values[4:]
        bends = 2 * value - up - down
        cross = (bends[2] - bends[0] - bends[1]) / 2
        information = xp.array([[bends[0], cross], [cross, bends[1]]]) / xp.outer(h, h)
        gradient = (up - down)[:2] / (2 * h)
        metric = xp.abs(xp.diag(information)) + xp.abs(gradient) + 1e3 * eps
        return Local(value, gradient, information, metric, point * np.nan)

    loc, variance = mean_and_variance(theta, weights, None if xp is np else half_sine)
    least = xp.maximum(0 if width is None else solver.least_variance(width), 4 * eps)
    variances = xp.array([xp.clip(variance, least, 1 - 1e-9), least, 1 - 4 * eps, 0.6], dtype)
    moment, upper, lower, broad = solver.coordinate(variances)
    turns = xp.arange(solver.starts if thorough else 1, dtype=dtype)
    starts = xp.stack(
        [xp.nan_to_num(loc) + turns * math.pi / 2, xp.where(turns == 0, moment, broad)], 1
    )
    limits = {"lower": [-np.inf, lower], "upper": [np.inf, upper], "radius": [1, 3]}
    run = partial(
        maximise, evaluate, max_steps=100, **{k: xp.array(v, dtype) for k, v in limits.items()}
    )
    found = (
        Ascent(*map(np.array, zip(*map(run, starts), strict=True)))
        if xp is np
        else jax.lax.map(run, starts)
    )
    index = xp.argmax(found.value + CONVERGED * found.converged)
    best = Ascent(*(values[index] for values in found))
    return best, best.point[1] >= upper


_ascend = jax.jit(ascend_tuned, static_argnums=0)


def fit(
    solver: Solver, theta: ArrayLike, weights: ArrayLike | None, resolution: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """loc, concentration, log-likelihood, and whether a finite maximum was reached."""
    theta, weights = prepared(theta, weights)
    width = None if is_exact(resolution) else jnp.asarray(resolution, theta.dtype)
    best, at_bound = _ascend(solver, theta, weights, width)
    loglik = best.value * weights.sum()
    loc, concentration = from_free(solver.family.parameters, list(best.point)).values()
    return wrap(loc), concentration, loglik, best.converged & ~at_bound


def logit_rho(variance: Array) -> Array:
    """The coordinate of a family whose parameter is its mean resultant length."""
    return with_namespace(variance)[1].log((1 - variance) / variance)
