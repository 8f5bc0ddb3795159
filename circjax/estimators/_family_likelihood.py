"""The likelihood of a mixture of any family, or of one alone, with derivatives by autodiff.

A point is a (slots + 1, 1 + k) table: each component's log-weight and its k unbounded coordinates,
and last the uniform background's. As for the von Mises mixture, the weights are left free and their
sum is subtracted from the mean log-likelihood, which holds it at 1 at any optimum.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import TWO_PI
from circjax._shared.arrays import Leaf, full_products, is_double
from circjax.distributions.internal import Domain, Family, from_free, gauss_nodes, log_mean
from circjax.estimators._newton import Ascent, Local, maximise

ADAPTIVE = 0
"""In place of a number of nodes across a bin: the family's `log_bin`, for any sharpness."""
_CANDIDATES, _LEAST_LOG_WEIGHT, _EDGE = 1024, -30.0, 11.0


class Counted(NamedTuple):
    """Angles rounded to `width`, with their shares of the rows."""

    angles: Leaf
    shares: Leaf
    width: Leaf
    # No component's log-density may pass this at the data, or it could collapse onto one angle.
    ceiling: Leaf


def ceiling_of(kappa: Any, log: Any = math.log) -> Any:
    """The peak of a von Mises log-density this concentrated, and a little more."""
    return log((kappa + 1) / TWO_PI) / 2 + 0.05


def component_terms(family: Family, nodes: int, data: Counted, free: Array) -> tuple[Array, Array]:
    """One component's log-likelihood of each angle, and its penalty for passing the ceiling."""
    values, angles = from_free(family.parameters, list(free)).values(), data.angles
    if nodes == ADAPTIVE:
        logs = heights = family.log_bin(angles, data.width, *values)
    elif nodes == 1:
        logs = heights = family.logpdf(angles, *values)
    else:
        points, rule = gauss_nodes(angles - data.width / 2, data.width, nodes)
        heights = family.logpdf(points, *values)
        logs, heights = log_mean(heights, rule), heights.T
    excess = jnp.where((data.shares > 0) & (heights > data.ceiling), heights - data.ceiling, 0)
    return logs, 50 * jnp.sum(excess**2)


def _evaluate(family: Family, nodes: int, data: Counted, used: Array, flat: Array) -> Local:
    point = flat.reshape(len(used), -1)

    def terms(free: Array) -> tuple[Array, Array]:
        return (jnp.append(*component_terms(family, nodes, data, free)),) * 2

    def slopes(free: Array) -> tuple[Array, tuple[Array, Array]]:
        first, value = jax.jacfwd(terms, has_aux=True)(free)
        return first, (first, value)

    second, (first, value) = jax.vmap(jax.jacfwd(slopes, has_aux=True))(point[:-1, 1:])
    # Where a density is 0 its log has no slope. A weight's slope is 1; the background is flat.
    first, second = (jnp.where(jnp.isfinite(v), v, 0) for v in (first, second))
    first = jnp.pad(first, [(0, 1), (0, 0), (1, 0)]).at[:, :-1, 0].set(1)
    second = jnp.pad(second, [(0, 1), (0, 0), (1, 0), (1, 0)])
    own = jnp.pad(value[:, :-1], [(0, 1), (0, 0)], constant_values=-math.log(TWO_PI))
    joint = jnp.where(used[:, None], point[:, :1] + jnp.maximum(own, -1e30), -jnp.inf)
    logs, weights = jax.nn.logsumexp(joint, 0), jnp.exp(point[:, 0]) * used
    members = jnp.exp(joint - logs)

    # The Hessian is a block for each slot, less the scores' second moment (Louis, 1982).
    scores = members[..., None] * first[:, :-1]
    amounts = jnp.concatenate([members * data.shares, -used[:, None].astype(flat.dtype)], 1)
    corner = jnp.zeros_like(point).at[:, 0].set(weights)
    gradient = (jnp.einsum("hn,hni->hi", amounts, first) - corner).ravel()
    blocks = jnp.einsum("hn,hnij->hij", amounts, second)
    blocks += jnp.einsum("n,hni,hnj->hij", data.shares, scores, first[:, :-1])
    scores = scores.swapaxes(0, 1).reshape(len(logs), -1)
    spare = jnp.ones_like(point).at[:-1].set(0).at[:, 0].set(0) + ~used[:, None]
    information = (scores.T * data.shares) @ scores - jax.scipy.linalg.block_diag(*blocks)
    information += jnp.diag((corner + spare).ravel())
    penalty = jnp.sum(jnp.where(used[:-1], value[:, -1], 0))
    least = 1e-7 * jnp.repeat(weights + 1e-7, point.shape[1])
    return Local(
        data.shares @ logs - weights.sum() + 1 - penalty,
        gradient,
        information,
        jnp.abs(jnp.diag(information)) + jnp.abs(gradient) + least,
        flat * jnp.nan,
    )


def _limits(domain: Domain, double: bool) -> tuple[float, float]:
    """How far a coordinate may go: until the parameter is at its end, but for rounding."""
    if domain.angle:
        return -math.inf, math.inf
    if sum(domain.bounded) == 1:
        return -14, 35
    reach = 18 if double and all(domain.bounded) else 12
    return -reach, reach


def at_edge(family: Family, free: Any) -> Any:
    """Which of (..., k) coordinates have, in effect, reached an end of their domain."""
    domains = list(family.parameters.values())
    low = np.array([-np.inf if d.angle else -_EDGE for d in domains])
    high = np.array([np.inf if d.angle else 34 if sum(d.bounded) == 1 else _EDGE for d in domains])
    return (free < low) | (free > high)


@partial(jax.jit, static_argnums=(0, 1))
@full_products
def ascend_family(
    family: Family, nodes: int, data: Counted, used: Array, start: Array, max_steps: ArrayLike
) -> tuple[Ascent, Array]:
    """Damped Newton steps from a point, and whether the ceiling holds a component down."""
    domains = family.parameters.values()
    ends = [(_LEAST_LOG_WEIGHT, 1), *(_limits(d, is_double(start)) for d in domains)]
    radii = [2, *(1 if d.angle else 2 for d in domains)]
    lower, upper, radius = (
        jnp.tile(jnp.array(v, start.dtype), len(used)) for v in (*zip(*ends, strict=True), radii)
    )
    found = maximise(
        partial(_evaluate, family, nodes, data, used),
        start.ravel(),
        lower=lower,
        upper=upper,
        radius=radius,
        max_steps=max_steps,
        tolerance=1e-11,
    )
    found = found._replace(point=found.point.reshape(start.shape))
    penalties = jax.vmap(partial(component_terms, family, nodes, data))(found.point[:-1, 1:])[1]
    return found, jnp.any(used[:-1] & (penalties > 0))


def _spread(domain: Domain, u: Array, v: Array, data: Counted) -> Array:
    """Coordinates across a domain, from two sets of uniform numbers."""
    sharpest, side = jnp.maximum(2 * data.ceiling + 2, 4), jnp.where(v < 0.75, 1, -1)
    if domain.direction:
        index = jnp.searchsorted(jnp.cumsum(data.shares), u)
        rows = data.angles[jnp.minimum(index, len(data.angles) - 1)]
        return jnp.where(v < 0.7, rows, TWO_PI * u)
    # A shape parameter of a sharp density may matter only very near 0.
    if domain.angle or not any(domain.bounded):
        wide = math.pi if domain.angle else 2
        return jnp.where(v < 0.5, wide * (2 * u - 1), side * jnp.exp(-u * sharpest))
    return jnp.where(v < 0.6, 5 * u - 2, 2 + u * (sharpest - 2)) - all(domain.bounded) * (v < 0.6)


@partial(jax.jit, static_argnums=(0, 1))
def candidates(family: Family, nodes: int, data: Counted, key: Array) -> tuple[Array, Array]:
    """Random coordinates for a component, and each one's (candidates, angles) log-likelihoods."""
    u = jax.random.uniform(key, (len(family.parameters), 2, _CANDIDATES), data.angles.dtype)
    pairs = zip(family.parameters.values(), u, strict=True)
    free = jnp.stack([_spread(domain, own[0], own[1], data) for domain, own in pairs], axis=1)
    logs, penalties = jax.lax.map(
        partial(component_terms, family, nodes, data), free, batch_size=64
    )
    usable = (penalties == 0)[:, None] & ~jnp.isnan(logs).any(1, keepdims=True)
    return free, jnp.where(usable, jnp.maximum(logs, -1e6), -1e6)
