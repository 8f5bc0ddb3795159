"""The components of a mixture of any family, for tempering.

Tempering sees the rows counted in cells, and normalises each component on those cells' own nodes.
That is cheap, and no narrow peak gains by falling on a node. Vectors are seen one by one.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from circjax._shared.angles import TWO_PI
from circjax._shared.arrays import Leaf, computed_once
from circjax.bayes._priors import FamilyPrior, laws_in_order
from circjax.distributions.internal import (
    Family,
    Linear,
    coordinate_domains,
    from_free,
    gathered,
    listed,
    unnormalised,
    wrapped,
)
from circjax.estimators.internal import Luck, MixtureTarget, Parameters, log_prior_at
from circjax.spaces import SPHERE, gauss_nodes, log_mean

# The coordinates of a uniform unit vector have a length of their own, whose log has this spread.
_LOG_LENGTH = 0.25


class FamilyNodes(NamedTuple):
    points: Leaf
    widths: Leaf  # of the cells; 0 for padding. Vectors have none.
    fixed: Parameters  # one value for all components


@dataclass(frozen=True, kw_only=True)
class FamilyTarget(MixtureTarget):
    family: Family
    dim: int
    nodes: int  # across a cell

    @property
    def angles(self) -> list[bool]:
        return [domain.angle for domain in coordinate_domains(self.family.parameters, self.dim)]

    @property
    def precisions(self) -> list[float]:
        domains = coordinate_domains(self.family.parameters, self.dim)
        return [_LOG_LENGTH**-2 / 2 if domain.unit else 0.7 for domain in domains]

    def components(self, prior: FamilyPrior, luck: Luck, u: Array) -> Array:
        values, parts, shape = dict[str, Any](), {}, u.shape[1:]
        for index, (name, law) in enumerate(laws_in_order(self.family, prior, values, self.dim)):
            domain, key = self.family.parameters[name].given(values), luck.at(index).key()
            if domain.unit:
                noise = jax.random.normal(key, (2, *shape, *domain.shape(self.dim)), u.dtype)
                vectors, logs = map(domain.columns, noise)
                vectors *= jnp.exp(_LOG_LENGTH * logs[..., :1, :]) / jnp.linalg.norm(
                    vectors, axis=-2, keepdims=True
                )
                parts[name] = vectors.reshape(noise.shape[1:])
                values[name] = domain.from_free(parts[name])
            elif domain.relative:
                others = law.expand((*shape, self.dim - 1)).sample(key)
                values[name] = jnp.insert(others, self.dim - 1, 0, -1)
                parts[name] = domain.to_free(values[name])
            else:
                values[name] = law.expand(shape + domain.shape(self.dim)).sample(key)
                parts[name] = domain.to_free(values[name])
        return jnp.stack(listed(self.family.parameters, parts)).astype(u.dtype)

    def log_prior(self, prior: FamilyPrior, free: Array) -> Array:
        domains, logs = self.family.parameters, jnp.zeros_like(free[0])
        values, parts = (
            wrapped(domains, from_free(domains, list(free))),
            gathered(domains, list(free)),
        )
        for name, law in laws_in_order(self.family, prior, values, self.dim):
            if domains[name].unit:
                lengths = jnp.log(jnp.sum(domains[name].columns(parts[name]) ** 2, -2)) / 2
                constant = SPHERE.log_area(self.dim) + math.log(_LOG_LENGTH * math.sqrt(TWO_PI))
                logs -= jnp.sum(
                    (lengths / _LOG_LENGTH) ** 2 / 2 + self.dim * lengths + constant, -1
                )
            elif domains[name].relative:
                each = log_prior_at(law, values[name][..., :-1])
                logs += jnp.sum(each + domains[name].log_slope(parts[name]), -1)
            else:
                each = log_prior_at(law, values[name])
                each += domains[name].given(values).log_slope(parts[name])
                logs += each.sum(-1) if domains[name].pair else each
        return logs

    def _logs(self, nodes: FamilyNodes, free: Array) -> Array:
        """One component's, at each point. NaN would spoil the sum, even from an empty slot."""
        values = from_free(self.family.parameters, list(free), nodes.fixed).values()
        if (widths := nodes.widths) is None:
            logs = self.family.logpdf(nodes.points, *values)
        else:
            points, rule = gauss_nodes(nodes.points - widths / 2, widths, self.nodes)
            logs = log_mean(unnormalised(self.family, points, *values), rule)
            logs -= log_mean(logs, widths)
        return jnp.where(logs > -1e20, logs, -1e20).astype(free.dtype)

    def heights(self, nodes: FamilyNodes, table: Array) -> list[list[Array]]:
        logs = jax.vmap(jax.vmap(partial(self._logs, nodes), -1, -1), 1)(table[1:])
        return [[own] for own in logs + table[0, :, None]]

    def scores(self, nodes: FamilyNodes, table: Array) -> tuple[Array, list[Array]]:
        both = jax.jacfwd(lambda free: (self._logs(nodes, free),) * 2, has_aux=True)
        slopes, logs = jax.vmap(jax.vmap(both, -1, -1), -1, -1)(table[1:])
        slopes = jnp.nan_to_num(slopes, posinf=0, neginf=0)
        return (logs + table[0])[None], list(slopes.swapaxes(0, 1)[:, None])

    def values(self, nodes: FamilyNodes, free: Any) -> list[Any]:
        return list(from_free(self.family.parameters, list(free), nodes.fixed).values())


@dataclass(frozen=True, kw_only=True)
class LinearTarget(FamilyTarget):
    """Its nodes' points are the rows' statistics. It knows its widths, so it needs no gradients."""

    linear: Linear

    def information(self, free: Array) -> list[Array | float]:
        return self.linear.information(*from_free(self.family.parameters, list(free)).values())

    def _logs(self, nodes: FamilyNodes, free: Array) -> Array:
        return self.linear.coefficients(*self.values(nodes, free)) @ nodes.points

    def heights(self, nodes: FamilyNodes, table: Array) -> list[list[Array]]:
        """The same sums as `_logs`, written out so that they fuse."""
        each = jax.vmap(jax.vmap(self.linear.coefficients))
        terms = jnp.moveaxis(each(*self.values(nodes, table[1:])), -1, 0)
        terms = computed_once(jnp.clip(jnp.nan_to_num(terms), -1e18, 1e18))
        return [
            [
                sum(
                    row[:, None] * own
                    for row, own in zip(nodes.points, terms[:, slot], strict=True)
                )
                + gamma
            ]
            for slot, gamma in enumerate(table[0])
        ]
