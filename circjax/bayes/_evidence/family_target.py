"""A mixture of any family as a target of tempering.

A point holds log-gamma variates, whose softmax is Dirichlet, and then each parameter's unbounded
coordinates, for a number of slots. Tempering sees the rows counted in cells, and normalises each
component on those cells' own nodes. That is cheap, and no narrow peak gains by falling on a node.
Vectors are seen one by one. A background takes the weight of the first spare slot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.compute import pad, round_up
from circjax._shared.programs import program
from circjax.analysis.data import Observations, VectorSample, search_type
from circjax.bayes._evidence import weights
from circjax.bayes._evidence.smc import Target, Tempered
from circjax.bayes._likelihoods import (
    Counts,
    cell_counts,
    cells_of,
    counts_of,
    loglik_and_slopes,
)
from circjax.bayes._priors import FamilyPrior, laws_in_order
from circjax.distributions.internal import (
    Family,
    coordinate_domains,
    from_free,
    gathered,
    listed,
    space_of,
    unnormalised,
    wrapped,
)
from circjax.estimators.internal import Model
from circjax.spaces import gauss_nodes, log_mean

# The coordinates of a uniform unit vector have a length of their own, whose log has this spread.
_LOG_LENGTH = 0.25


class FamilyProblem(NamedTuple):
    counts: Counts
    widths: Any  # of the cells; 0 for padding. Vectors have none.
    size: Any
    unused: Any  # (slots,) zeros: carries the number of slots in its shape
    prior: FamilyPrior
    fixed: dict[str, Any]  # one value for all components


@dataclass(frozen=True)
class _Kind:
    """What decides a program."""

    family: Family
    dim: int
    background: bool

    def blocks(self, points: Any) -> Any:
        """(1 + k, slots, ...) from points on the first axis."""
        count = 1 + len(coordinate_domains(self.family.parameters, self.dim))
        return points.reshape(count, -1, *points.shape[1:])

    def components(self, prior: FamilyPrior, key: Array, shape: tuple[int, ...]) -> list[Array]:
        """Coordinates from the prior."""
        values, parts = dict[str, Any](), {}
        for index, (name, law) in enumerate(laws_in_order(self.family, prior, values, self.dim)):
            domain, own = self.family.parameters[name].given(values), jax.random.fold_in(key, index)
            if domain.unit:
                noise = jax.random.normal(own, (2, *shape, *domain.shape(self.dim)))
                vectors, logs = map(domain.columns, noise)
                vectors *= jnp.exp(_LOG_LENGTH * logs[..., :1, :]) / jnp.linalg.norm(
                    vectors, axis=-2, keepdims=True
                )
                parts[name] = vectors.reshape(noise.shape[1:])
                values[name] = domain.from_free(parts[name])
            else:
                values[name] = law.expand(shape).sample(own)
                parts[name] = domain.to_free(values[name])
        return listed(self.family.parameters, parts)

    def log_prior(self, prior: FamilyPrior, points: Array) -> Array:
        """The log prior density of each slot, per unit of its coordinates."""
        (gammas, *free), domains = self.blocks(points), self.family.parameters
        values, parts = wrapped(domains, from_free(domains, free)), gathered(domains, free)
        logs = prior.get("weights", 1.0) * gammas - jnp.exp(gammas)
        for name, law in laws_in_order(self.family, prior, values, self.dim):
            if domains[name].unit:
                lengths = jnp.log(jnp.sum(domains[name].columns(parts[name]) ** 2, -2)) / 2
                logs -= jnp.sum((lengths / _LOG_LENGTH) ** 2 / 2 + self.dim * lengths, -1)
            else:
                logs += jnp.where(law.support(values[name]), law.log_prob(values[name]), -jnp.inf)
                logs += domains[name].given(values).log_slope(parts[name])
        return logs

    def likelihood(self, problem: FamilyProblem, point: Array) -> tuple[Array, Array, Array]:
        family, bins, widths = self.family, problem.counts.bins, problem.widths

        def component(free: Array) -> tuple[Array, Array]:
            values = from_free(family.parameters, list(free), problem.fixed).values()
            if widths is None:
                return (jnp.maximum(family.logpdf(bins.angles, *values), -1e30),) * 2
            nodes, rule = gauss_nodes(bins.angles - widths / 2, widths, bins.rule.shape[1] * 2 // 3)
            logs = log_mean(unnormalised(family, nodes, *values), rule)
            return (jnp.maximum(logs - log_mean(logs, widths), -700),) * 2

        table = self.blocks(point).astype(bins.shares.dtype)
        slopes, own = jax.vmap(jax.jacfwd(component, has_aux=True), 1)(table[1:])
        slots = jnp.arange(len(own))[:, None]
        own = jnp.where(slots < problem.size, own, -space_of(family).log_area(self.dim))
        log_weights = jax.nn.log_softmax(
            table[0, :, None], 0, slots < problem.size + self.background
        )
        logs = jax.nn.logsumexp(log_weights + own, 0)
        members = jnp.exp(log_weights + own - logs)
        slopes = jnp.nan_to_num(jnp.moveaxis(slopes, -1, 0), posinf=0, neginf=0)
        scores = jnp.concatenate(
            [members - jnp.exp(log_weights), *(members * (slots < problem.size) * slopes)]
        )
        return loglik_and_slopes(problem.counts, logs, scores, point.dtype)

    def terms(self, problem: FamilyProblem, beta: Array, points: Array) -> Tempered:
        value, gradient, information = jax.vmap(partial(self.likelihood, problem), -1, -1)(points)
        log_prior, pullback = jax.vjp(partial(self.log_prior, problem.prior), points)
        gradient = beta * gradient + pullback(jnp.ones_like(log_prior))[0]
        domains = coordinate_domains(self.family.parameters, self.dim)
        floor = np.repeat(
            [0.7, *(_LOG_LENGTH**-2 / 2 if d.unit else 0.7 for d in domains)], len(problem.unused)
        )
        metric = beta * information + np.diag(floor)[..., None]
        slopes = (v.astype(information.dtype) for v in (gradient, metric))
        return Tempered(log_prior.sum(0), value, value, *slopes)

    def jump(self, problem: FamilyProblem, points: Array, key: Array) -> tuple[Array, Array]:
        draw = partial(self.components, problem.prior)
        log_prior = partial(self.log_prior, problem.prior)
        return weights.redrawn(self.blocks(points), problem.size, key, draw, log_prior)


class FamilyTarget:
    """What `mixture_target` is to the von Mises mixture, for any model of like components."""

    def __init__(self, model: Model) -> None:
        self._kind = _Kind(model.family, model.dim, model.background)
        self._fixed = {k: v[0] for k, v in model.components.items()}
        self.TARGET = Target(_Bound(_Kind.terms, self._kind), _Bound(_Kind.jump, self._kind))

    def problem(
        self, sample: Observations, size: int, slots: int, prior: FamilyPrior
    ) -> FamilyProblem:
        """Tempering from the prior."""
        unused = np.zeros(round_up(size + self._kind.background, 3))
        if isinstance(sample, VectorSample):
            return FamilyProblem(counts_of(sample)[0], None, size, unused, prior, self._fixed)
        counts = cell_counts(sample)
        widths = pad(cells_of(sample).widths, len(counts.bins.angles))
        # float32 is several times quicker, and the particles are reweighted in float64.
        dtype = search_type(counts.bins.rows, widths[widths > 0].min() ** -2)
        counts, widths = jax.tree.map(lambda v: np.asarray(v, dtype), (counts, widths))
        return FamilyProblem(counts, widths, size, unused, prior, self._fixed)

    def draws(
        self, problem: FamilyProblem, key: Array, rng: np.random.Generator, shape: tuple[int, ...]
    ) -> Any:
        """Points from the prior."""
        each = (*shape, len(problem.unused))
        gammas = weights.log_gammas(rng, problem.prior.get("weights", 1.0), each)
        return np.concatenate(
            [gammas, *program(_Kind.components, 0, 3)(self._kind, problem.prior, key, each)], -1
        )

    def parameters(self, points: Any, size: int) -> tuple[Any, ...]:
        """The parameters of the mixture, padded to the slots."""
        kind, (gammas, *free) = self._kind, self._kind.blocks(points.T).swapaxes(1, 2)
        shares = weights.normalised(gammas, size + kind.background)
        own = from_free(kind.family.parameters, free, self._fixed).values()
        return (
            np.where(np.arange(shares.shape[1]) < size, shares, 1e-300),
            *own,
            *shares.T[size : size + kind.background],
        )


@dataclass(frozen=True)
class _Bound:
    """A method with its kind filled in. Unlike bound methods, equal ones share a program."""

    function: Callable[..., Any]
    kind: _Kind

    def __call__(self, *arguments: Any) -> Any:
        return self.function(self.kind, *arguments)
