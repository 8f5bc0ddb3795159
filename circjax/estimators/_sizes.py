"""The posterior on the number of components of a von Mises mixture, as a pure function."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats, full_products, nan_unless
from circjax._shared.compute import round_up, whole_number
from circjax._shared.philox import quick_key
from circjax.estimators._concentration import SHARPEST_SAMPLED
from circjax.estimators._tempering.mixture import Independent, MixtureProblem
from circjax.estimators._tempering.pooling import pooled, sweeps_for
from circjax.estimators._tempering.smc import (
    FEW_ROWS,
    Allocation,
    Population,
    Run,
    Temperatures,
    resampled,
    temper,
)
from circjax.estimators._tempering.von_mises import VonMisesNodes, VonMisesTarget

_MOST_RUNS, _DRAWS = 16, 256


class SizeProbabilities(NamedTuple):
    """The posterior of a von Mises mixture of 1 to H components.

    Attributes:
        probabilities: (H,) that of each size.
        errors: (H,) their Monte Carlo standard errors.
        log_evidences: (H,) the log marginal likelihoods, with densities per radian. They may be
            low by up to 0.1, alike for all sizes, which `circjax.bayes.components` corrects.
        log_evidence_errors: (H,) their standard errors.
        converged: whether every probability has the precision that was asked for.
        sizes: (256,) the sizes of some equally weighted draws from the posterior.
        weights: (256, H) their components' weights, largest first, and 0 past each draw's size.
        locs: (256, H) their mean directions, in radians.
        kappas: (256, H) their concentrations.
    """

    probabilities: Array
    errors: Array
    log_evidences: Array
    log_evidence_errors: Array
    converged: Array
    sizes: Array
    weights: Array
    locs: Array
    kappas: Array


def _weighed(
    population: Population, key: Array, problem: MixtureProblem, log_priors: Array, precision: Array
) -> SizeProbabilities:
    target, dtype, key = VonMisesTarget(len(log_priors)), log_priors.dtype, quick_key(key)
    schedule = Temperatures.open(target.slots, dtype)
    plan = Allocation(
        log_priors, jnp.ones_like(log_priors) / target.slots, sweeps_for(precision), schedule
    )

    def errors(count: Array, islands: Array) -> Array:
        return pooled(
            islands.reshape(-1, target.slots), log_priors, count * population.islands
        ).errors

    def again(state: tuple[Array, Array, Array, Run]) -> tuple[Array, Array, Array, Run]:
        count, _, islands, last = state
        own = plan._replace(schedule=last.schedule)
        run = temper(target, population, problem, own, jax.random.fold_in(key, count))
        islands = islands.at[count].set(run.log_evidences)
        return count + 1, errors(count + 1, islands).max(), islands, run

    like = jax.eval_shape(partial(temper, target, population), problem, plan, key)
    blank = jax.tree.map(jnp.zeros_like, like)._replace(schedule=schedule)
    islands = jnp.zeros((_MOST_RUNS, *like.log_evidences.shape), dtype)
    count, worst, islands, run = jax.lax.while_loop(
        lambda state: (state[1] > precision) & (state[0] < _MOST_RUNS),
        again,
        (jnp.int32(0), jnp.array(jnp.inf, dtype), islands, blank),
    )
    log_weights = (run.log_weights + log_priors[run.draws.sizes - 1]).reshape(1, -1)
    chosen = resampled(jnp.full(1, 0.5), log_weights, _DRAWS)[0]
    points = jnp.moveaxis(run.draws.points, 1, 0).reshape(-1, log_weights.size)[:, chosen]
    return SizeProbabilities(
        *pooled(islands.reshape(-1, target.slots), log_priors, count * population.islands),
        run.finished & (worst <= precision),
        run.draws.sizes.ravel()[chosen],
        *target.parameters(problem, points),
    )


@partial(jax.jit, static_argnums=0)
@full_products
def _of_angles(
    width: float,
    key: Array,
    theta: Array,
    weights: Array | None,
    prior: tuple[ArrayLike, Any, Any],
    size_prior: Array,
    precision: ArrayLike,
) -> SizeProbabilities:
    few = weights is None and len(theta) <= FEW_ROWS
    # So few rows' log-likelihood has digits to spare in float32, which is twice as quick.
    dtype, spare = jnp.float32 if few else theta.dtype, round_up(len(theta), 8) - len(theta)
    counts = jnp.pad(jnp.ones_like(theta) if weights is None else weights, (0, spare))
    angles = jnp.where(counts == 0, 0, jnp.pad(theta, (0, spare)))
    valid = jnp.all(jnp.isfinite(angles + counts) & (counts >= 0)) & jnp.all(size_prior > 0)
    angles, counts = (jnp.where(valid, v, 0) for v in (angles, counts))
    bound = SHARPEST_SAMPLED / width**2 if width else math.inf
    nodes = VonMisesNodes.of(angles, width, 10 if width else 1, [bound], dtype)
    problem = MixtureProblem(
        Independent(counts.astype(dtype)), jnp.asarray(prior[0], dtype), prior[1:], nodes
    )
    weighed = partial(_weighed, Population(8, 64, 0) if few else Population(8, 128, 3))
    if jax.default_backend() == "cpu":
        # One sample's particles fill a core, and none then waits for another's.
        weighed = jax.custom_batching.sequential_vmap(weighed)
    found = weighed(key, problem, jnp.log(size_prior).astype(dtype), jnp.asarray(precision, dtype))
    return found._replace(
        converged=found.converged & valid,
        **{
            name: nan_unless(valid, value).astype(theta.dtype)
            for name, value in found._asdict().items()
            if name not in ("converged", "sizes")
        },
    )


def size_probabilities(
    key: Array,
    theta: ArrayLike,
    largest: int,
    weights: ArrayLike | None = None,
    *,
    resolution: float = 0.0,
    prior: Any = None,
    size_prior: ArrayLike | None = None,
    precision: ArrayLike = 0.03,
) -> SizeProbabilities:
    """The posterior probability of each number of components of a von Mises mixture.

    The sampler is that of `circjax.bayes.components`, for independent rows. That one also takes
    hints from a maximum-likelihood fit, without which a light and very narrow peak among thousands
    of rows can be missed. Up to 500 unweighted rows are sampled in float32, where κ ends at 10¹⁰.

    Args:
        key: a JAX random key.
        theta: (n,) angles in radians. The result is NaN if one that has a weight is not finite.
        largest: the most components, H. It is static under `jit`.
        weights: (n,) frequency weights; by default all 1.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones. It is
            static.
        prior: a `circjax.bayes.MixturePrior`; by default that class's own.
        size_prior: (H,) the prior of the sizes 1 to H, up to a constant; by default 1/size!.
        precision: the Monte Carlo standard error wanted in each probability. Particles are added,
            up to a limit, until it is reached.

    Returns:
        A `SizeProbabilities`.

    Examples:
        >>> import jax, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> theta = rng.vonmises(rng.choice([1.0, 4.0], 60), 20.0)
        >>> round(float(size_probabilities(jax.random.key(0), theta, 2).probabilities[1]), 2)
        1.0
    """
    (theta,), largest = as_floats(theta), whole_number(largest, "largest", 1, 30)
    if theta.ndim != 1 or not len(theta):
        raise ValueError(f"theta must have shape (n,), not {theta.shape}")
    usual = 1 / np.arange(1.0, largest + 1).cumprod()
    size_prior = jnp.asarray(usual if size_prior is None else size_prior, theta.dtype)
    if size_prior.shape != (largest,):
        raise ValueError(f"size_prior must have shape ({largest},), not {size_prior.shape}")
    if weights is not None:
        weights = jnp.broadcast_to(jnp.asarray(weights, theta.dtype), len(theta))
    parts = (1.0, None, None) if prior is None else (prior.weights, prior.loc, prior.kappa)
    return _of_angles(float(resolution), key, theta, weights, parts, size_prior, precision)
