"""Data simulated at each draw of a posterior, for ArviZ's predictive checks."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from circjax._shared.angles import Floats, wrap
from circjax.analysis.data import Sample
from circjax.bayes._checks import spaced
from circjax.distributions import von_mises
from circjax.distributions.internal import Family
from circjax.estimators.internal import Sums
from circjax.spaces import snapped

Replicates = tuple[str, Floats, Floats]
"""A variable's name, its observed values, and its (draws, ...) simulated ones."""


def rows_by_weight(weights: Floats, most: int) -> NDArray[np.intp]:
    count = max(min(round(weights.sum()), most), 1)
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())


def _at_each_draw(
    simulate: Callable[..., Array], key: Array, parameters: tuple[Floats, ...]
) -> Floats:
    keys = jax.random.split(key, len(parameters[0]))
    return np.asarray(jax.lax.map(lambda a: simulate(*a), (keys, *parameters), batch_size=20))


def on_circle(
    sample: Sample, family: Family, parameters: tuple[Floats, ...], key: Array, most: int
) -> Replicates:
    """Independent rows, rounded to the data's grid."""
    if sample.weighted:
        seen = sample.angles[rows_by_weight(sample.weights, most)]
    else:
        seen = sample.row_angles[spaced(sample.record.used, most)]
    theta = _at_each_draw(lambda k, *own: family.sample(k, *own, seen.shape), key, parameters)
    if step := sample.resolution:
        theta = wrap(snapped(theta, step, sample.origin))
    return "angles", seen / sample.terms.fold, theta / sample.terms.fold


def on_sphere(
    law: Family, x: Floats, weights: Floats, parameters: tuple[Floats, ...], key: Array, most: int
) -> Replicates:
    seen = x[rows_by_weight(weights, most // x.shape[1])]
    return (
        "x",
        seen,
        _at_each_draw(lambda k, *own: law.sample(k, *own, (len(seen),)), key, parameters),
    )


def of_lfrm(sums: Sums, parameters: tuple[Floats, ...], key: Array, most: int) -> Replicates:
    """Each group's mean direction of y less that of x, in which its true direction cancels."""
    longest, both = int(sums.rows.max()), np.flatnonzero(sums.rows.min(0) > 0)
    groups = both[spaced(len(both), most // longest)]
    vectors = (sums.cos + 1j * sums.sin)[:, groups]
    present = np.arange(longest) < sums.rows[:, groups, None]

    def simulate(key: Array, alpha: Array, kappa: Array, nu: Array) -> Array:
        errors = von_mises.sample(key, 0.0, jnp.stack([kappa, nu])[:, None, None], present.shape)
        x, y = jnp.sum(present * jnp.exp(1j * errors), axis=-1)
        return wrap(alpha + jnp.angle(y / x))

    seen = wrap(np.angle(vectors[1] * vectors[0].conj()))
    return "rotations", seen, _at_each_draw(simulate, key, parameters)
