"""A mixture of any family as a target of tempering.

A point holds a row of slots for log-gamma variates, whose softmax is Dirichlet, a row for each of
the components' unbounded coordinates, and last any background's log-gamma variate. Any of the slots
may be empty, which its variate marks.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from circjax._shared.angles import with_namespace
from circjax._shared.arrays import Leaf, SameArray, computed_once, total
from circjax.estimators._tempering.lanes import products
from circjax.estimators._tempering.langevin import Tempered
from circjax.estimators._tempering.luck import Luck, log_gamma
from circjax.estimators._tempering.slots import EMPTY, summed, sweep
from circjax.estimators._tempering.smc import Particles


def log_prior_at(law: Any, value: Array) -> Array:
    """A NumPyro distribution's log-density. Its own `log_prob` may ignore its support."""
    return jnp.where(law.support(value), law.log_prob(value), -jnp.inf)


class Likelihood(Protocol):
    """Of N points, from their (N, lanes) log-densities."""

    @property
    def rows(self) -> Leaf:
        """About how many independent rows it is worth."""

    def value(self, logs: Array) -> Array:
        """The log-likelihood, up to a constant."""

    def slopes(self, logs: Array, scores: Array) -> tuple[Array, Array]:
        """Its gradient and Fisher information, from the (N, k, lanes) gradient of the logs."""


class Independent(NamedTuple):
    """The likelihood of independent rows."""

    counts: Leaf

    @property
    def rows(self) -> Leaf:
        return self.counts.sum()

    def value(self, logs: Array) -> Array:
        return self.counts @ logs

    def slopes(self, logs: Array, scores: Array) -> tuple[Array, Array]:
        scaled = scores * jnp.sqrt(self.counts)[:, None, None]
        return jnp.tensordot(self.counts, scores, 1), products(scaled)


class MixtureProblem(NamedTuple):
    likelihood: Likelihood
    alpha: Leaf  # of the weights' Dirichlet prior
    prior: Any  # of a component
    nodes: Any  # where the components' densities are wanted
    # (1 + k, slots) components that births are also drawn near, with the log odds of their weights
    hints: Leaf = None


@dataclass(frozen=True)
class MixtureTarget(ABC):
    """A subclass states the components. Their k coordinates come on a first axis."""

    slots: int
    flat: float | None = None  # the background's log-density, if there is one

    @property
    @abstractmethod
    def angles(self) -> list[bool]:
        """Which coordinates are angles."""

    @property
    def precisions(self) -> list[float]:
        """Those of the coordinates' prior, roughly."""
        return [0.7] * len(self.angles)

    def information(self, free: Array) -> list[Array | float]:
        """What one of a component's rows adds to them, roughly."""
        return [1.0] * len(self.angles)

    @abstractmethod
    def components(self, prior: Any, luck: Luck, u: Array) -> Array:
        """Coordinates from the prior, in the shape of the uniform numbers, which it may use."""

    @abstractmethod
    def log_prior(self, prior: Any, free: Array) -> Array:
        """Each component's log prior density, per unit of its coordinates."""

    @abstractmethod
    def heights(self, nodes: Any, table: Array) -> list[list[Array]]:
        """For each slot, (N, lanes) logs of terms that sum to its variate times its density."""

    @abstractmethod
    def scores(self, nodes: Any, table: Array) -> tuple[Array, list[Array]]:
        """The same terms as (Q, N, slots, lanes), and their slopes in each coordinate."""

    @abstractmethod
    def values(self, nodes: Any, free: SameArray) -> list[SameArray]:
        """The family's parameters at these coordinates."""

    def parts(self, points: SameArray) -> tuple[SameArray, SameArray]:
        """The (1 + k, slots, ...) table, and the background's row, which may be empty."""
        end = (1 + len(self.angles)) * self.slots
        return points[:end].reshape(-1, self.slots, *points.shape[1:]), points[end:]

    def joined(self, table: Array, rest: Array) -> Array:
        """The inverse of `parts`."""
        return jnp.concatenate([table.reshape(-1, table.shape[-1]), rest])

    def parameters(self, problem: MixtureProblem, points: Leaf) -> tuple[Leaf, ...]:
        """The mixture's, from (k, draws) points, with the heaviest component first."""
        (table, rest), xp = self.parts(points), with_namespace(points)[1]
        table = xp.take_along_axis(table, xp.argsort(-table[:1], axis=1), axis=1)
        gammas = xp.concatenate([table[0], rest])
        weights = xp.exp(gammas - gammas.max(0))
        weights /= weights.sum(0)
        own = self.values(problem.nodes, table[1:].mT)
        return weights[: self.slots].T, *own, *weights[self.slots :]

    def slot_prior(self, problem: MixtureProblem, own: Array) -> Array:
        """The log prior density of a slot's variate and coordinates, or 0 if it is empty."""
        gamma, alpha = jnp.where(filled := own[0] > EMPTY, own[0], 0), problem.alpha
        logs = self.log_prior(problem.prior, own[1:]).astype(own.dtype)
        return jnp.where(filled, logs + alpha * gamma - jnp.exp(gamma) - gammaln(alpha), 0)

    def draw(self, problem: MixtureProblem, luck: Luck, sizes: Array) -> Array:
        count, own = self.slots + (self.flat is not None), []
        u = luck.uniform(10 + len(self.angles), count).astype(problem.alpha.dtype)
        gammas = log_gamma(problem.alpha, u[:9])
        for slot in range(self.slots):
            filled = u[9, slot] * (self.slots - slot) < sizes
            own.append(jnp.where(filled, gammas[slot], EMPTY))
            sizes -= filled
        free = self.components(problem.prior, luck, u[10:, : self.slots])
        return self.joined(jnp.concatenate([jnp.stack(own)[None], free]), gammas[self.slots :])

    def sweep(
        self, problem: MixtureProblem, beta: Array, bias: Array, luck: Luck, particles: Particles
    ) -> tuple[Particles, Array]:
        return sweep(self, problem, beta, bias, luck, particles)

    def _log_prior(self, problem: MixtureProblem, points: Array) -> Array:
        (table, rest), alpha = self.parts(points), problem.alpha
        flat = alpha * rest - jnp.exp(rest) - gammaln(alpha)
        return total(jnp.concatenate([self.slot_prior(problem, table), flat]))

    def densities(self, problem: MixtureProblem, points: Array) -> Array:
        """The (2, lanes) log prior and log-likelihood."""
        logs, whole = summed(self, problem, *self.parts(points))
        return jnp.stack([self._log_prior(problem, points), problem.likelihood.value(logs - whole)])

    def terms(self, problem: MixtureProblem, beta: Array, sizes: Array, points: Array) -> Tempered:
        (table, rest), slots = self.parts(points), self.slots
        log_weights = computed_once(jax.nn.log_softmax(jnp.concatenate([table[0], rest]), 0))
        heights, slopes = self.scores(problem.nodes, table.at[0].set(log_weights[:slots]))
        flat = [] if self.flat is None else [log_weights[slots] + self.flat]
        top = computed_once(
            reduce(jnp.maximum, [*jnp.unstack(reduce(jnp.maximum, heights), axis=1), *flat])
        )
        joint, flat = jnp.exp(heights - top[:, None]), [jnp.exp(own - top) for own in flat]
        density = reduce(jnp.add, [*jnp.unstack(members := total(joint), axis=1), *flat])
        inverse, weights, logs = 1 / density[:, None], jnp.exp(log_weights), jnp.log(density) + top
        scores = [
            members * inverse - weights[:slots],
            *(total(joint * own) * inverse for own in slopes),
            *(own[:, None] * inverse - weights[slots:] for own in flat),
        ]
        gradient, information = problem.likelihood.slopes(logs, jnp.concatenate(scores, 1))
        prior, pullback = jax.vjp(partial(self._log_prior, problem), points)
        used = self.joined(jnp.broadcast_to(table[0] > EMPTY, table.shape), jnp.isfinite(rest))
        floor = jnp.array([problem.alpha, *self.precisions], points.dtype).repeat(slots)
        floor = jnp.diag(jnp.concatenate([floor, floor[: len(rest)]]))
        return Tempered(
            prior,
            problem.likelihood.value(logs),
            jnp.where(used, beta * gradient + pullback(jnp.ones_like(prior))[0], 0),
            beta * information + floor[..., None],
            used.astype(points.dtype),
        )
