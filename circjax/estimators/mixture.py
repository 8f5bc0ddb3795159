"""Mixtures of von Mises-Fisher distributions by EM, from a batch of starts."""

from __future__ import annotations

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats, full_products
from circjax._shared.philox import quick_key
from circjax.estimators._sphere import em, em_search
from circjax.estimators._sphere.rows import UnitRows

__all__ = ["MixtureEstimate", "fit"]

_NESTED_UP_TO = 8


class MixtureEstimate(NamedTuple):
    """The fit of a mixture of H von Mises-Fisher distributions.

    Attributes:
        weights: (H,) component weights, largest first.
        means: (H, d) mean directions, as unit vectors.
        kappas: (H,) concentrations.
        loglik: the log-likelihood, with densities per unit of surface.
        converged: whether EM converged.
        at_bound: whether a concentration is at its upper bound.
    """

    weights: Array
    means: Array
    kappas: Array
    loglik: Array
    converged: Array
    at_bound: Array


@partial(jax.jit, static_argnames=("components", "starts", "assignment"))
@full_products
def _fit(
    key: Array,
    x: Array,
    weights: Array,
    common: ArrayLike,
    fixed: Array,
    bound: ArrayLike | None,
    max_steps: Array,
    components: int,
    starts: int,
    assignment: em.Assignment,
) -> MixtureEstimate:
    key, x = quick_key(key), jnp.where(weights[:, None] == 0, 1, x)
    rows = UnitRows(x / jnp.linalg.norm(x, axis=1, keepdims=True), weights, jnp.zeros(1, x.dtype))

    def rules_at(size: Array) -> em.Rules:
        limit = em_search.guard(rows, size) if bound is None else jnp.asarray(bound, x.dtype)
        return em.Rules(size, limit, jnp.asarray(common), fixed)

    sizes = np.arange(1 if components <= _NESTED_UP_TO else components, components + 1)
    path = em_search.path(key, rows, rules_at, sizes, starts, max_steps, assignment)
    state, limit = jax.tree.map(lambda v: v[-1], path)
    best = jax.tree.map(lambda v: v[jnp.argsort(-state.best.weights)], state.best)
    at_bound = jnp.any((state.best.kappas >= limit * (1 - 1e-6)) & jnp.isnan(fixed))
    return MixtureEstimate(
        best.weights, best.means, best.kappas, state.loglik, em.succeeded(state), at_bound
    )


def fit(
    key: Array,
    x: ArrayLike,
    components: int,
    weights: ArrayLike | None = None,
    *,
    assignment: em.Assignment = "soft",
    concentration: Literal["free", "common"] | ArrayLike = "free",
    max_concentration: ArrayLike | None = None,
    starts: int = 8,
    max_iterations: ArrayLike = 2000,
) -> MixtureEstimate:
    """Fit a mixture of von Mises-Fisher distributions by EM, from several starting values.

    Up to 8 components, each smaller mixture is fitted first, and gives starts to the next.

    Args:
        key: a JAX random key, for the starting values.
        x: (n, d) vectors, which are scaled to unit length.
        components: the number of components. It is static under `jit`.
        weights: (n,) frequency weights; by default all 1.
        assignment: "soft", "hard" or "stochastic" EM. It is static.
        concentration: "free" for a κ for each component, "common" for one shared κ, or the value or
            values at which to fix them.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        starts: the number of starting values that are run together. It is static.
        max_iterations: the most iterations of EM for the best start.

    Returns:
        A `MixtureEstimate`.

    Examples:
        >>> import jax
        >>> from circjax import estimators
        >>> from circjax.distributions import vmf
        >>> key, poles = jax.random.key(0), jax.numpy.eye(3)
        >>> x = vmf.sample(key, poles[jax.numpy.arange(300) // 200], 50.0)
        >>> [round(float(w), 2) for w in estimators.mixture.fit(key, x, 2).weights]
        [0.67, 0.33]
    """
    (x,) = as_floats(x)
    if x.ndim != 2 or x.shape[1] < 2:
        raise ValueError(f"x must have shape (n, d) with d >= 2, not {x.shape}")
    if not 1 <= components <= len(x):
        raise ValueError(f"cannot fit {components} components to {len(x)} rows")
    em.check_options(assignment, concentration)
    named = isinstance(concentration, str)
    fixed = jnp.asarray(jnp.nan if named else concentration, x.dtype)
    return _fit(
        key,
        x,
        jnp.broadcast_to(jnp.asarray(1 if weights is None else weights, x.dtype), len(x)),
        named and concentration == "common",
        jnp.broadcast_to(fixed, components),
        max_concentration,
        max_iterations,
        components,
        starts,
        assignment,
    )
