"""Maximum likelihood for a family with one loc and one concentration."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._arrays import as_floats
from circjax._trig import centre, cos_sin, versine, wrap
from circjax.estimators._newton import Ascent, Local, maximise

# Once sigma is a sixteenth of a bin, a narrower density gives the bins the same probabilities.
SHARPEST = 256.0


class Family(NamedTuple):
    """A family whose concentration is searched on an unbounded scale."""

    distribution: ModuleType
    parameter: Callable[[Array], Array]  # the concentration at a place on that scale
    place: Callable[[Array], Array]  # the place at which 1 - (mean resultant length) is a given gap
    least_gap: Callable[[Array], Array]  # the gap past which bins of a width tell nothing more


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
    weights = jnp.broadcast_to(jnp.asarray(1 if weights is None else weights, theta.dtype), theta.shape)
    return jnp.where(weights == 0, 0, theta), weights


def is_exact(resolution: ArrayLike) -> bool:
    """Whether the resolution is a plain 0. A traced one must be positive."""
    return not isinstance(resolution, jax.core.Tracer) and bool(resolution == 0)


def mean_and_gap(theta: Array, weights: Array) -> tuple[Array, Array]:
    """The mean direction and 1 - (mean resultant length), which keeps its digits near 0."""
    cos, sin = cos_sin(theta)
    loc = jnp.arctan2(jnp.sum(weights * sin), jnp.sum(weights * cos))
    return loc, jnp.minimum(jnp.sum(weights * versine(centre(theta - loc))) / weights.sum(), 1)


def ascend(family: Family, theta: Array, weights: Array, width: Array | None) -> tuple[Ascent, Array]:
    """The best of four ascents over (loc, place), and whether it ended at the upper bound."""
    shares, eps = weights / weights.sum(), jnp.finfo(theta.dtype).eps

    def objective(point: Array) -> Array:
        parameters = point[0], family.parameter(point[1])
        if width is None:
            return jnp.sum(shares * family.distribution.logpdf(theta, *parameters))
        return jnp.sum(shares * family.distribution._log_bin(theta, width, *parameters))

    def evaluate(point: Array) -> Local:
        def first(at: Array) -> tuple[Array, tuple[Array, Array]]:
            gradient, value = jax.jacfwd(lambda p: (objective(p),) * 2, has_aux=True)(at)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(first, has_aux=True)(point)
        metric = jnp.abs(jnp.diag(hessian)) + jnp.abs(gradient) + eps
        return Local(value, gradient, -hessian, metric, point * jnp.nan)

    loc, gap = mean_and_gap(theta, weights)
    least = jnp.maximum(0 if width is None else family.least_gap(width), 4 * eps).astype(loc.dtype)
    gaps = jnp.stack([jnp.clip(gap, least, 1 - 1e-6), least, 1 - 4 * eps, 0.6]).astype(loc.dtype)
    moment, upper, lower, broad = family.place(gaps)
    # On data with several modes, the moment estimate may lie by a lesser maximum.
    turns = jnp.arange(4, dtype=loc.dtype)
    starts = jnp.stack([loc + turns * math.pi / 2, jnp.where(turns == 0, moment, broad)], axis=1)
    found = jax.lax.map(
        lambda start: maximise(
            evaluate,
            start,
            lower=jnp.array([-jnp.inf, lower], loc.dtype),
            upper=jnp.array([jnp.inf, upper], loc.dtype),
            radius=jnp.array([1, 3], loc.dtype),
            max_steps=100,
        ),
        starts,
    )
    index = jnp.argmax(found.value + 1e-11 * found.converged)
    best = jax.tree.map(lambda v: v[index], found)
    return best, best.point[1] >= upper


_ascend = jax.jit(ascend, static_argnums=0)


def fit(
    family: Family, theta: ArrayLike, weights: ArrayLike | None, resolution: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """loc, concentration, log-likelihood, and whether a finite maximum was reached."""
    theta, weights = prepared(theta, weights)
    width = None if is_exact(resolution) else jnp.asarray(resolution, theta.dtype)
    best, at_bound = _ascend(family, theta, weights, width)
    loglik = best.value * weights.sum()
    return wrap(best.point[0]), family.parameter(best.point[1]), loglik, best.converged & ~at_bound


def rho_family(distribution: ModuleType, least_gap: Callable[[Array], Array]) -> Family:
    """A family whose parameter is its mean resultant length, searched on the logit scale."""
    return Family(distribution, jax.nn.sigmoid, lambda gap: jnp.log((1 - gap) / gap), least_gap)
