"""Mixtures of von Mises-Fisher distributions: their fit by EM, and the posterior on their size."""

from __future__ import annotations

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import centre, mean_and_variance, wrap
from circjax._shared.arrays import as_floats, full_products
from circjax._shared.philox import quick_key
from circjax.distributions import vmf, von_mises
from circjax.estimators import family
from circjax.estimators._circle import climber as circle_climber
from circjax.estimators._concentration import circle_bound, node_count
from circjax.estimators._model import Fixed, Model
from circjax.estimators._single import prepared
from circjax.estimators._sizes import SizeProbabilities, size_probabilities
from circjax.estimators._sphere import climber as sphere_climber
from circjax.estimators._sphere import em
from circjax.estimators._sphere.rows import UnitRows, rows_of_angles

__all__ = ["MixtureEstimate", "SizeProbabilities", "fit", "size_probabilities"]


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

    @property
    def locs(self) -> Array:
        """The (H,) mean directions as angles in [0, 2π). Only a fit on the circle has them."""
        if self.means.shape[-1] != 2:
            raise AttributeError(f"a fit in {self.means.shape[-1]} dimensions has means, not locs")
        return wrap(jnp.arctan2(self.means[..., 1], self.means[..., 0]))

    @property
    def background(self) -> Array:
        """The weight of the uniform component, which is what the others leave."""
        return jnp.maximum(1 - self.weights.sum(-1), 0)


def _by_weight(estimate: MixtureEstimate) -> MixtureEstimate:
    order = jnp.argsort(-estimate.weights)
    return estimate._replace(**{k: getattr(estimate, k)[order] for k in em.Mixture._fields})


def _of_angles(
    options: _StaticOptions, key: Array, theta: Array, weights: Array, nodes: int, bound: Array
) -> MixtureEstimate:
    # Angles keep most digits near 0.
    origin = jnp.nan_to_num(mean_and_variance(theta, weights)[0])
    # The search draws its candidates from the rows before the last that has a weight.
    order = jnp.argsort(weights == 0, stable=True)
    columns = centre(theta - origin)[order, None], weights[order, None]
    seed, effort = jax.random.bits(key, (), jnp.uint32), circle_climber.effort_named(options.effort)
    fits = circle_climber.fit_sizes(
        *columns, options.width, nodes, bound[None], options.components, False, seed, effort
    )
    (log_weights, locs, log_kappas), value, converged = (v[..., -1, 0] for v in fits)
    means = jnp.stack([jnp.cos(locs + origin), jnp.sin(locs + origin)], -1)
    at_bound = jnp.any(log_kappas > jnp.log(bound) - 1e-5)
    parameters = jnp.exp(log_weights), means, jnp.exp(log_kappas)
    return MixtureEstimate(*parameters, value * weights.sum(), converged, at_bound)


def _by_newton(
    key: Array, x: Array, weights: ArrayLike | None, model: Model, width: float, bound: Array | None
) -> MixtureEstimate:
    """EM's own steps know neither a background nor fixed values."""
    x, weights = prepared(x, weights, x.ndim - 1)
    if model.dim > 2:
        x /= jnp.linalg.norm(x, axis=1, keepdims=True)
    elif x.ndim == 2:
        x = jnp.arctan2(x[:, 1], x[:, 0])
    found = family.fit_model(model, not width, key, x, weights, width, bound, {})
    shares, means, kappas = (found.parameters[k] for k in ("weights", *model.family.parameters))
    means = means if model.dim > 2 else jnp.stack([jnp.cos(means), jnp.sin(means)], -1)
    return MixtureEstimate(shares, means, kappas, *found[2:])


class _StaticOptions(NamedTuple):
    """What decides the program."""

    components: int
    starts: int
    assignment: em.Assignment
    concentration: str  # "free", "common", or "fixed" at one value or "listed" for each component
    width: float
    effort: str


@partial(jax.jit, static_argnums=0)
@full_products
def _fit(
    options: _StaticOptions,
    key: Array,
    x: Array,
    weights: Array,
    fixed: Array,
    bound: Array | None,
    max_steps: Array,
) -> MixtureEstimate:
    (size, starts, assignment, concentration, width, _), key = options, quick_key(key)
    x = jnp.where(weights == 0, 1, x.T).T
    if x.ndim == 1 or x.shape[1] == 2:
        theta = wrap(x if x.ndim == 1 else jnp.arctan2(x[:, 1], x[:, 0]))
        order, count = jnp.argsort(theta), jnp.sum(weights > 0)
        # A bound of the caller's may let a component be much narrower than a bin.
        usual = bound is None and concentration in ("free", "common")
        nodes = node_count(width, (12 if usual else 256) / width**2) if width else 1
        bound = circle_bound(
            theta[order],
            weights[order],
            jnp.maximum(weights.sum(), count),
            width,
            mean_and_variance(theta, weights)[1],
            bound,
        )
        if (assignment, concentration) == ("soft", "free"):
            return _by_weight(_of_angles(options, key, theta, weights, nodes, bound))
        rows = rows_of_angles(theta, weights, width, nodes)
    else:
        rows = UnitRows(
            x / jnp.linalg.norm(x, axis=1, keepdims=True), weights, jnp.zeros(1, x.dtype)
        )

    nested = assignment == "soft" and concentration != "listed"
    nested &= sphere_climber.nested_by_default(size, len(x) * rows.dim)
    sizes = np.arange(1 if nested else size, size + 1)
    rules = bound, concentration == "common", fixed
    path = sphere_climber.path(key, rows, *rules, sizes, starts, max_steps, assignment)
    state, limit = jax.tree.map(lambda v: v[-1], path)
    weights, means, kappas = state.best
    at_bound = jnp.any((kappas >= limit * (1 - 1e-6)) & jnp.isnan(fixed))
    return _by_weight(
        MixtureEstimate(weights, means, kappas, state.loglik, em.succeeded(state), at_bound)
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
    resolution: float = 0.0,
    effort: Literal["thorough", "quick"] = "thorough",
    background: bool = False,
    fixed: Fixed | None = None,
) -> MixtureEstimate:
    """Fit a mixture of von Mises-Fisher distributions by EM, from several starting values.

    The search and the bound on κ are those of `circjax.fit_mixture`.

    Args:
        key: a JAX random key, for the starting values.
        x: (n,) angles in radians, or (n, d) vectors, which are scaled to unit length.
        components: the number of components. It is static under `jit`.
        weights: (n,) frequency weights; by default all 1.
        assignment: "soft", "hard" or "stochastic" EM. It is static.
        concentration: "free" for a κ for each component, "common" for one shared κ, or the value or
            values at which to fix them.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        starts: the number of starting values that are run together. It is static. On the circle,
            soft EM with free concentrations ignores this and `max_iterations`.
        max_iterations: the most iterations of EM for the best start.
        resolution: the step in radians that angles were rounded to; 0 for exact ones. It is static.
        effort: that of soft EM with free concentrations on the circle. "quick" finds components
            that the data supports, but may miss the best place for a spare one. It is static.
        background: add a uniform component, which `components` does not count. It is static.
        fixed: parameters to hold at known values, as for `circjax.fit_mixture`. They are static.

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
    if x.ndim != 1 and (x.ndim != 2 or x.shape[1] < 2):
        raise ValueError(f"x must have shape (n,), or (n, d) with d >= 2, not {x.shape}")
    if resolution and x.shape[1:] > (2,):
        raise ValueError("resolution applies to angles, not to vectors on a sphere")
    if not 1 <= components <= len(x):
        raise ValueError(f"cannot fit {components} components to {len(x)} rows")
    em.check_options(assignment, concentration)
    circle_climber.effort_named(effort)
    named = isinstance(concentration, str)
    kappas = jnp.asarray(jnp.nan if named else concentration, x.dtype)
    rule = str(concentration) if named else "listed" if kappas.ndim else "fixed"
    bound = None if max_concentration is None else jnp.asarray(max_concentration, x.dtype)
    if background or fixed:
        if (assignment, rule) != ("soft", "free"):
            raise ValueError("assignment and concentration apply only to the plain mixture")
        dim = (*x.shape, 2)[1]
        model = Model((vmf if dim > 2 else von_mises).FAMILY, components, background, dim)
        return _by_newton(key, x, weights, model.holding(fixed), float(resolution), bound)
    return _fit(
        _StaticOptions(components, starts, assignment, rule, float(resolution), effort),
        key,
        x,
        jnp.broadcast_to(jnp.asarray(1 if weights is None else weights, x.dtype), len(x)),
        jnp.broadcast_to(kappas, components),
        bound,
        max_iterations,
    )
