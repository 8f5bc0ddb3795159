"""Predictive checks on the sphere: whether clusters are round, and have the right tails."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.compute import in_float64, seed_key
from circjax._shared.programs import program
from circjax.bayes._checks import PredictiveCheck, thinned
from circjax.bayes._replicates import rows_by_weight
from circjax.distributions import vmf_mixture
from circjax.estimators.internal import UnitRows, em

_MOST_ROWS, _DRAWS = 512, 200


def _discrepancies(x: Array, mixture: em.Mixture) -> dict[str, Array]:
    logs, shares = em.posterior(UnitRows(x, jnp.ones(len(x)), jnp.zeros(1)), mixture)
    labels = shares[:, 0].argmax(1)
    across = x - jnp.sum(x * mixture.means[labels], 1, keepdims=True) * mixture.means[labels]
    across /= jnp.linalg.norm(across, axis=1, keepdims=True) + 1e-300
    # Bingham's statistic within each cluster: do its rows leave the mean along one axis?
    pairs = (labels[:, None] == labels) & ~jnp.eye(len(x), dtype=bool)
    elongation = jnp.sum(pairs * (across @ across.T) ** 2) / jnp.maximum(pairs.sum(), 1)
    return {"elongation": elongation * (x.shape[1] - 1), "tails": logs.std()}


@program
def _at_each_draw(key: Array, x: Array, mixtures: em.Mixture) -> Any:
    def both(own: tuple[Array, em.Mixture]) -> Any:
        drawn = vmf_mixture.sample(own[0], *own[1], len(x))
        return jax.vmap(_discrepancies, (0, None))(jnp.stack([x, drawn]), own[1])

    return jax.lax.map(both, (jax.random.split(key, len(mixtures.weights)), mixtures))


@in_float64
def predictive_check(
    x: Any, weights: Any, parameters: tuple[Any, ...], seed: int
) -> PredictiveCheck:
    """Each discrepancy depends on the draw, so the data has one value for each draw too."""
    order = np.random.default_rng(seed).permutation(len(x))
    seen = x[order[rows_by_weight(weights[order], _MOST_ROWS)]]
    found = _at_each_draw(seed_key(seed), seen, em.Mixture(*thinned(parameters, _DRAWS)))
    observed, replicated = ({name: v[:, side] for name, v in found.items()} for side in (0, 1))
    p_values = {name: float(np.mean(replicated[name] >= observed[name])) for name in found}
    return PredictiveCheck(observed, replicated, p_values)
