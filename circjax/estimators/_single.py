"""The tuned fit of a family with one loc and one concentration."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import mean_and_variance, wrap
from circjax._shared.arrays import as_floats, is_double
from circjax._shared.trig import half_sine
from circjax.distributions.internal import Family, from_free
from circjax.estimators._newton import Ascent, Local, maximise

# Once sigma is a sixteenth of a bin, a narrower density gives the bins the same probabilities.
SHARPEST = 256.0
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


def prepared(theta: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """Angles and weights as floats of one shape; an angle of weight 0 may be NaN."""
    (theta,) = as_floats(theta)
    if theta.ndim != 1:
        raise ValueError(f"angles must have shape (n,), not {theta.shape}; use vmap for batches")
    weights = jnp.broadcast_to(
        jnp.asarray(1 if weights is None else weights, theta.dtype), theta.shape
    )
    return jnp.where(weights == 0, 0, theta), weights


def is_exact(resolution: ArrayLike) -> bool:
    """Whether the resolution is a plain 0. A traced one must be positive."""
    return not isinstance(resolution, jax.core.Tracer) and bool(resolution == 0)


def ascend(
    solver: Solver, theta: Array, weights: Array, width: Array | None, thorough: ArrayLike = True
) -> tuple[Ascent, Array]:
    """The best ascent over (loc, coordinate), and whether it ended at the upper bound.

    Unless `thorough`, only the start at the moment estimates is tried.
    """
    shares, eps = weights / weights.sum(), jnp.finfo(theta.dtype).eps

    def objective(point: Array) -> Array:
        parameters = from_free(solver.family.parameters, list(point)).values()
        if width is None:
            return jnp.sum(shares * solver.family.logpdf(theta, *parameters))
        return jnp.sum(shares * solver.family.log_bin(theta, width, *parameters))

    def evaluate(point: Array) -> Local:
        # Differences give eight digits, and compile in a fifth of the time that autodiff takes.
        spread = jnp.minimum(solver.spread(point[1]) + (0 if width is None else width / 4), 1)
        h = (1e-4 if is_double(theta) else 2e-2) * jnp.stack([spread, jnp.ones_like(spread)])
        values = jax.vmap(objective)(point + h * _STENCIL.astype(h.dtype))
        value, up, down = values[0], values[1:4], values[4:]
        bends = 2 * value - up - down
        cross = (bends[2] - bends[0] - bends[1]) / 2
        information = jnp.array([[bends[0], cross], [cross, bends[1]]]) / jnp.outer(h, h)
        gradient = (up - down)[:2] / (2 * h)
        metric = jnp.abs(jnp.diag(information)) + jnp.abs(gradient) + 1e3 * eps
        return Local(value, gradient, information, metric, point * jnp.nan)

    loc, variance = mean_and_variance(theta, weights, half_sine)
    loc = jnp.nan_to_num(loc)
    least = jnp.maximum(0 if width is None else solver.least_variance(width), 4 * eps).astype(
        loc.dtype
    )
    variances = jnp.stack([jnp.clip(variance, least, 1 - 1e-9), least, 1 - 4 * eps, 0.6]).astype(
        loc.dtype
    )
    moment, upper, lower, broad = solver.coordinate(variances)
    turns = jnp.arange(solver.starts, dtype=loc.dtype)
    starts = jnp.stack([loc + turns * math.pi / 2, jnp.where(turns == 0, moment, broad)], axis=1)
    found = jax.lax.map(
        lambda start_and_steps: maximise(
            evaluate,
            start_and_steps[0],
            lower=jnp.array([-jnp.inf, lower], loc.dtype),
            upper=jnp.array([jnp.inf, upper], loc.dtype),
            radius=jnp.array([1, 3], loc.dtype),
            max_steps=start_and_steps[1],
        ),
        (starts, jnp.where((turns == 0) | thorough, 100, 0)),
    )
    index = jnp.argmax(found.value + 1e-11 * found.converged)
    best = jax.tree.map(lambda v: v[index], found)
    return best, best.point[1] >= upper


ascend_tuned = jax.jit(ascend, static_argnums=0)


def fit(
    solver: Solver, theta: ArrayLike, weights: ArrayLike | None, resolution: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """loc, concentration, log-likelihood, and whether a finite maximum was reached."""
    theta, weights = prepared(theta, weights)
    width = None if is_exact(resolution) else jnp.asarray(resolution, theta.dtype)
    best, at_bound = ascend_tuned(solver, theta, weights, width)
    loglik = best.value * weights.sum()
    loc, concentration = from_free(solver.family.parameters, list(best.point)).values()
    return wrap(loc), concentration, loglik, best.converged & ~at_bound


def logit_rho(variance: Array) -> Array:
    """The coordinate of a family whose parameter is its mean resultant length."""
    return jnp.log((1 - variance) / variance)
