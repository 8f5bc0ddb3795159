"""A mixture of any family as a target of tempering.

A point holds log-gamma variates, whose softmax is Dirichlet, and then each parameter's unbounded
coordinates, for a number of slots. Tempering sees the rows counted in cells, and normalises each
component on those cells' own nodes. That is cheap, and no narrow peak gains by falling on a node.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.compute import pad
from circjax._shared.programs import program
from circjax.analysis.data import Sample, search_type
from circjax.bayes._evidence import weights
from circjax.bayes._evidence.smc import Target, Tempered
from circjax.bayes._likelihoods import Counts, FamilyLogs, cell_counts, cells_of, loglik_and_slopes
from circjax.bayes._priors import FamilyPrior, laws_in_order
from circjax.distributions.internal import (
    Family,
    from_free,
    gauss_nodes,
    log_mean,
    mixture_of,
    to_free,
    wrapped,
)


class Problem(NamedTuple):
    counts: Counts
    widths: Any  # of the cells; 0 for padding
    size: Any
    unused: Any  # (slots,) zeros: carries the number of slots in its shape
    prior: FamilyPrior


@dataclass(frozen=True)
class FamilyTarget:
    """What `mixture_target` is to the von Mises mixture, for another family."""

    family: Family

    @property
    def TARGET(self) -> Target:
        return Target(_Bound(_terms, self.family), _Bound(_jump, self.family))

    @property
    def LOGS(self) -> FamilyLogs:
        return FamilyLogs(mixture_of(self.family, False))

    def problem(self, sample: Sample, size: int, slots: int, prior: FamilyPrior) -> Problem:
        """Tempering from the prior."""
        counts = cell_counts(sample)
        widths = pad(cells_of(sample).widths, len(counts.bins.angles))
        # float32 is several times quicker, and the particles are reweighted in float64.
        dtype = search_type(counts.bins.rows, widths[widths > 0].min() ** -2)
        counts, widths = jax.tree.map(lambda v: np.asarray(v, dtype), (counts, widths))
        return Problem(counts, widths, size, np.zeros(slots), prior)

    def draws(
        self, problem: Problem, key: Array, rng: np.random.Generator, shape: tuple[int, ...]
    ) -> Any:
        """Points from the prior."""
        each = (*shape, len(problem.unused))
        gammas = weights.log_gammas(rng, problem.prior.get("weights", 1.0), each)
        return np.concatenate(
            [gammas, *program(_components, 0, 3)(self.family, problem.prior, key, each)], -1
        )

    def parameters(self, points: Any, size: int) -> tuple[Any, ...]:
        """The weights and each of the family's parameters, padded to the slots."""
        domains = self.family.parameters
        gammas, *free = np.moveaxis(points.reshape(len(points), 1 + len(domains), -1), 1, 0)
        return weights.normalised(gammas, size), *from_free(domains, free).values()


@dataclass(frozen=True)
class _Bound:
    """A function with its family filled in. Unlike a `partial`, equal ones share a program."""

    function: Any
    family: Family

    def __call__(self, *arguments: Any) -> Any:
        return self.function(self.family, *arguments)


def _components(family: Family, prior: FamilyPrior, key: Array, shape: tuple[int, ...]) -> Any:
    values: dict[str, Any] = {}
    for index, (name, law) in enumerate(laws_in_order(family, prior, values)):
        values[name] = law.expand(shape).sample(jax.random.fold_in(key, index))
    return to_free(family.parameters, values)


def _log_prior(family: Family, prior: FamilyPrior, points: Array) -> Array:
    """The log prior density of each slot, per unit of its coordinates."""
    gammas, *free = points.reshape(1 + len(family.parameters), -1, points.shape[-1])
    values = wrapped(family.parameters, from_free(family.parameters, free))
    coordinates = dict(zip(values, free, strict=True))
    logs = prior.get("weights", 1.0) * gammas - jnp.exp(gammas)
    for name, law in laws_in_order(family, prior, values):
        logs += jnp.where(law.support(values[name]), law.log_prob(values[name]), -jnp.inf)
        logs += family.parameters[name].given(values).log_slope(coordinates[name])
    return logs


def _likelihood(family: Family, problem: Problem, point: Array) -> tuple[Array, Array, Array]:
    bins, widths = problem.counts.bins, problem.widths
    nodes, rule = gauss_nodes(bins.angles - widths / 2, widths, bins.rule.shape[1] * 2 // 3)

    def component(free: Array) -> tuple[Array, Array]:
        values = from_free(family.parameters, list(free)).values()
        logs = log_mean(family._unnormalised(nodes, *values), rule)
        return (jnp.maximum(logs - log_mean(logs, widths), -700),) * 2

    table = point.reshape(1 + len(family.parameters), -1).astype(widths.dtype)
    slopes, own = jax.vmap(jax.jacfwd(component, has_aux=True), 1)(table[1:])
    log_weights = jax.nn.log_softmax(table[0], where=jnp.arange(len(own)) < problem.size)[:, None]
    logs = jax.nn.logsumexp(log_weights + own, 0)
    members = jnp.exp(log_weights + own - logs)
    by_free = members * jnp.nan_to_num(jnp.moveaxis(slopes, -1, 0), posinf=0, neginf=0)
    scores = jnp.concatenate([members - jnp.exp(log_weights), *by_free])
    return loglik_and_slopes(problem.counts, logs, scores, point.dtype)


def _terms(family: Family, problem: Problem, beta: Array, points: Array) -> Tempered:
    value, gradient, information = jax.vmap(partial(_likelihood, family, problem), -1, -1)(points)
    log_prior, pullback = jax.vjp(partial(_log_prior, family, problem.prior), points)
    gradient = beta * gradient + pullback(jnp.ones_like(log_prior))[0]
    metric = beta * information + 0.7 * jnp.eye(len(points))[..., None]
    slopes = (v.astype(information.dtype) for v in (gradient, metric))
    return Tempered(log_prior.sum(0), value, value, *slopes)


def _jump(family: Family, problem: Problem, points: Array, key: Array) -> tuple[Array, Array]:
    return weights.redrawn(
        points.reshape(1 + len(family.parameters), -1, points.shape[-1]),
        problem.size,
        key,
        partial(_components, family, problem.prior),
        partial(_log_prior, family, problem.prior),
    )
