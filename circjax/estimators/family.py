"""Maximum likelihood for any `Family`, from many starts."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import mean_and_variance, wrap
from circjax._shared.arrays import full_products
from circjax.distributions.internal import Family, as_family, gathered, listed, space_of, wrapped
from circjax.estimators._concentration import guard_concentration
from circjax.estimators._family_climber import FINAL_STEPS, search
from circjax.estimators._family_likelihood import (
    ADAPTIVE,
    Counted,
    ascend_family,
    at_edge,
    ceiling_of,
)
from circjax.estimators._model import Fixed, Model
from circjax.estimators._single import is_exact, prepared
from circjax.estimators._sphere.climber import guard_of_points

__all__ = ["FamilyEstimate", "fit"]


class FamilyEstimate(NamedTuple):
    """The maximum-likelihood fit of a family.

    Attributes:
        parameters: each parameter's estimate, by name. Angles are in radians.
        standard_errors: by name, from the observed information, for independent rows. It is NaN for
            a parameter that is fixed, or at an end of its domain.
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


@partial(jax.jit, static_argnums=(0, 1))
@full_products
def _fit(
    family: Family,
    exact: bool,
    points: Array,
    weights: Array,
    width: Array,
    fixed: dict[str, Array],
) -> FamilyEstimate:
    rows, nodes, domains = weights.sum(), 1 if exact else 8, family.parameters
    if points.ndim == 1:
        order = jnp.argsort(wrap(points))
        points, weights = wrap(points)[order], weights[order]
        kappa = guard_concentration(
            points, weights, rows, width, mean_and_variance(points, weights)[1]
        )
    else:
        kappa = guard_of_points(space_of(family), points, weights)
    data = Counted(points, weights / rows, width, kappa, fixed)
    data, model = (
        data._replace(ceiling=ceiling_of(kappa, data.dim)),
        Model(family, dim=data.dim, fixed=fixed),
    )
    (start,) = search(model, nodes, data.for_nodes(nodes), rows, jax.random.key(0), 0, exact)
    best, spiked = ascend_family(
        family, 1 if exact else ADAPTIVE, data, jnp.asarray(model.used), start, FINAL_STEPS
    )

    free, k = best.point[0, 1:], len(model.coordinates)
    known = {
        name: ~jnp.isnan(fixed[name][0]) if name in fixed else np.zeros(d.shape(data.dim))
        for name, d in domains.items()
    }
    edge = at_edge(model.coordinates, free) & (jnp.stack(listed(domains, known)) == 0)
    held = edge | (jnp.stack(listed(domains, known)) > 0)
    information = jnp.where(
        held | held[:, None], jnp.eye(k), best.information[1 : k + 1, 1 : k + 1]
    )
    slopes = (
        jax.jacfwd(
            lambda z: jnp.stack(listed(domains, model.parameters(best.point.at[0, 1:].set(z))))
        )(free)
        * ~held
    )
    variances = jnp.sum(slopes.T * jnp.linalg.solve(information, slopes.T), 0) / rows
    return FamilyEstimate(
        wrapped(domains, model.parameters(best.point)),
        gathered(domains, list(jnp.where(held, jnp.nan, jnp.sqrt(variances)))),
        best.value * rows,
        best.converged,
        spiked | edge.any(),
    )


def fit(
    family: Family | str,
    theta: ArrayLike,
    weights: ArrayLike | None = None,
    resolution: ArrayLike = 0.0,
    *,
    fixed: Fixed | None = None,
) -> FamilyEstimate:
    """Fit any family by maximum likelihood, from 16 starting values.

    Args:
        family: a `Family`, or the name of a built-in one. It is static under `jit`.
        theta: (n,) angles in radians, or for a family on a sphere (n, d) unit vectors.
        weights: (n,) frequency weights; by default all 1. An angle of weight 0 may be NaN.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. It must
            be positive if it is traced.
        fixed: parameters to hold at known values, by name. The values may be traced.

    Returns:
        A `FamilyEstimate`, whose `parameters` and `standard_errors` are dicts by name.
    """
    family = as_family(family)
    theta, weights = prepared(theta, weights, space_of(family).ndim)
    if unknown := (fixed or {}).keys() - family.parameters.keys():
        raise ValueError(f"{family.name} has no parameter {unknown.pop()!r} to fix")
    if theta.ndim > 1 and not is_exact(resolution):
        raise ValueError("resolution applies to angles, not to vectors on a sphere")
    held = {name: jnp.asarray(value, theta.dtype)[None] for name, value in (fixed or {}).items()}
    return _fit(
        family, is_exact(resolution), theta, weights, jnp.asarray(resolution, theta.dtype), held
    )
