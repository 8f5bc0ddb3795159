"""Maximum likelihood for any `Family`, from many starts."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import mean_and_variance, with_namespace, wrap
from circjax._shared.arrays import full_products
from circjax.distributions.internal import Family, as_family, from_free, wrapped
from circjax.estimators._concentration import guard_concentration
from circjax.estimators._family_likelihood import (
    ADAPTIVE,
    Counted,
    ascend_family,
    at_edge,
    candidates,
    ceiling_of,
)
from circjax.estimators._single import is_exact, prepared

__all__ = ["FamilyEstimate", "fit"]

STARTS, SEARCH_STEPS, FINAL_STEPS = 16, 40, 1500


class FamilyEstimate(NamedTuple):
    """The maximum-likelihood fit of a family.

    Attributes:
        parameters: each parameter's estimate, by name. Angles are in radians.
        standard_errors: by name, from the observed information, for independent rows. It is NaN for
            a parameter at an end of its domain.
        loglik: the maximised log-likelihood.
        converged: whether the optimiser reached a maximum.
        at_bound: whether a parameter is at an end of its domain, or the density has collapsed onto
            a few rows.
    """

    parameters: dict[str, Array]
    standard_errors: dict[str, Array]
    loglik: Array
    converged: Array
    at_bound: Array


def alone(free: Any) -> tuple[Any, Any]:
    """The slots in use, and the point, of one component with no background."""
    free, xp = with_namespace(free)
    return xp.array([True, False]), xp.pad(free[None], [(0, 1), (1, 0)])


def best_of_each_group(free: Any, merits: Any, groups: int) -> Any:
    """Varied starts: the best candidates overall would all lead to one local maximum."""
    index = merits.reshape(groups, -1).argmax(1)
    return free.reshape(groups, -1, free.shape[1])[with_namespace(free)[1].arange(groups), index]


def search_ceiling(data: Counted, nodes: int) -> Counted:
    """The data, with the ceiling lowered to what so many nodes across a bin can follow."""
    xp = with_namespace(data.width)[1]
    most = ceiling_of((nodes / 2 / data.width) ** 2, xp.log) if nodes > 1 else data.ceiling
    return data._replace(ceiling=xp.minimum(data.ceiling, most))


@partial(jax.jit, static_argnums=(0, 1))
@full_products
def _fit(family: Family, exact: bool, theta: Array, weights: Array, width: Array) -> FamilyEstimate:
    order, rows = jnp.argsort(wrap(theta)), weights.sum()
    theta, weights = wrap(theta)[order], weights[order]
    kappa = guard_concentration(theta, weights, rows, width, mean_and_variance(theta, weights)[1])
    data, nodes = (
        Counted(theta, weights / rows, width, ceiling_of(kappa, jnp.log)),
        1 if exact else 8,
    )
    rough = search_ceiling(data, nodes)
    free, logs = candidates(family, nodes, rough, jax.random.key(0))
    found, spiked = jax.lax.map(
        lambda start: ascend_family(family, nodes, rough, *alone(start), SEARCH_STEPS),
        best_of_each_group(free, logs @ data.shares, STARTS),
    )
    merits = jnp.nan_to_num(found.value, nan=-jnp.inf) - 1e3 * (spiked & exact)
    start = alone(found.point[jnp.argmax(merits), 0, 1:])
    best, spiked = ascend_family(family, 1 if exact else ADAPTIVE, data, *start, FINAL_STEPS)

    free, k = best.point[0, 1:], len(family.parameters)
    held = at_edge(family, free)
    information = jnp.where(
        held | held[:, None], jnp.eye(k), best.information[1 : k + 1, 1 : k + 1]
    )
    slopes = jax.jacfwd(lambda z: from_free(family.parameters, list(z)))(free)
    errors = {
        name: jnp.sqrt((row * ~held) @ jnp.linalg.solve(information, row * ~held) / rows)
        for name, row in slopes.items()
    }
    return FamilyEstimate(
        wrapped(family.parameters, from_free(family.parameters, list(free))),
        {
            name: jnp.where(held[i], jnp.nan, errors[name])
            for i, name in enumerate(family.parameters)
        },
        best.value * rows,
        best.converged,
        spiked | held.any(),
    )


def fit(
    family: Family | str,
    theta: ArrayLike,
    weights: ArrayLike | None = None,
    resolution: ArrayLike = 0.0,
) -> FamilyEstimate:
    """Fit any family by maximum likelihood, from 16 starting values.

    Args:
        family: a `Family`, or the name of a built-in one. It is static under `jit`.
        theta: (n,) angles in radians.
        weights: (n,) frequency weights; by default all 1. An angle of weight 0 may be NaN.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. It must
            be positive if it is traced.

    Returns:
        A `FamilyEstimate`, whose `parameters` and `standard_errors` are dicts by name.
    """
    theta, weights = prepared(theta, weights)
    width = jnp.asarray(resolution, theta.dtype)
    return _fit(as_family(family), is_exact(resolution), theta, weights, width)
