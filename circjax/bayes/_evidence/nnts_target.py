"""An NNTS density as a target of tempering.

A point is the coefficient vector, at the length of a standard normal one, and 0 past its order.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.arrays import Leaf, total
from circjax.bayes._likelihoods import nnts_coefficients
from circjax.distributions import vmf
from circjax.estimators.internal import Likelihood, Luck, Particles, Tempered, nnts_forms, normal


class SeriesProblem(NamedTuple):
    likelihood: Likelihood
    design: Leaf  # (terms, N)
    concentration: Leaf  # of the prior, or None if that is uniform


@dataclass(frozen=True)
class SeriesTarget:
    slots: int

    def _used(self, sizes: Array) -> Array:
        return sizes >= np.r_[: self.slots + 1, 1 : self.slots + 1][:, None]

    def draw(self, problem: SeriesProblem, luck: Luck, sizes: Array) -> Array:
        used = self._used(sizes)
        points = normal(luck.uniform(len(used))).astype(problem.design.dtype) * used
        if problem.concentration is None:
            return points
        # Only the cosine with the uniform density's coefficients has another law.
        cosines = jnp.zeros_like(points[0])
        for order in range(1, self.slots + 1):
            pole, key = np.eye(1, 2 * order + 1)[0], luck.at(order).key()
            own = vmf.sample(key, pole, problem.concentration, sizes.shape)[:, 0]
            cosines = jnp.where(sizes == order, own.astype(points.dtype), cosines)
        rest = points[1:] * jnp.sqrt((1 - cosines**2) / total(points[1:] ** 2))
        return jnp.concatenate([cosines[None], rest]) * jnp.sqrt(total(points**2))

    def sweep(
        self, problem: SeriesProblem, beta: Array, bias: Array, luck: Luck, particles: Particles
    ) -> tuple[Particles, Array]:
        return particles, jax.nn.one_hot(particles.sizes - 1, self.slots, dtype=bias.dtype, axis=0)

    def _log_prior(self, problem: SeriesProblem, points: Array) -> Array:
        square, pull = total(points**2), problem.concentration
        return (0 if pull is None else pull * points[0] / jnp.sqrt(square)) - square / 2

    def terms(self, problem: SeriesProblem, beta: Array, sizes: Array, points: Array) -> Tempered:
        (likelihood, design, _), used = problem, self._used(sizes).astype(points.dtype)
        prior, pullback = jax.vjp(partial(self._log_prior, problem), points)
        half = jnp.tensordot(jnp.asarray(nnts_forms(self.slots), points.dtype), points, 1) * used
        half, square = jnp.tensordot(design.T, half, 1), total(points**2)
        density = jnp.maximum(total((half * points).swapaxes(0, 1)), 1e-30)
        logs = jnp.log(density / square / TWO_PI)
        gradient, information = likelihood.slopes(
            logs, 2 * (half / density[:, None] - points / square)
        )
        # The length changes nothing, and steps along it would only disturb the metric.
        information += jnp.trace(information) / total(used) * points * points[:, None] / square
        metric = beta * information + jnp.eye(len(points), dtype=points.dtype)[..., None]
        gradient = beta * gradient + pullback(jnp.ones_like(prior))[0]
        return Tempered(prior, likelihood.value(logs), gradient, metric, used)

    def densities(self, problem: SeriesProblem, points: Array) -> Array:
        """The (2, lanes) log prior and log-likelihood."""
        return jnp.stack(self.terms(problem, points[0, 0], jnp.array([self.slots]), points)[:2])

    def parameters(self, problem: SeriesProblem, points: Floats) -> tuple[Floats, ...]:
        """The coefficients, padded to the slots."""
        return (np.asarray(nnts_coefficients(points.T)),)
