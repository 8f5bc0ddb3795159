"""Moves of one of a mixture's components at a time: random walks, births and deaths.

The density of the others is summed once for each visit to a slot, so that a move costs one
component's density and one logarithm at each point, and a death nothing.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, centre
from circjax._shared.arrays import computed_once, total
from circjax.estimators._tempering.lanes import log_sum, marks, of_size
from circjax.estimators._tempering.luck import Luck, normal
from circjax.estimators._tempering.smc import Particles

if TYPE_CHECKING:
    from circjax.estimators._tempering.mixture import MixtureProblem, MixtureTarget

EMPTY = -1e30
_TRIES = 6


def summed(
    target: MixtureTarget, problem: MixtureProblem, table: Array, rest: Array
) -> tuple[Array, Array]:
    """The logs of the (N, lanes) densities times their variates, and of the variates' sum."""
    terms = [term for each in target.heights(problem.nodes, table) for term in each]
    logs = log_sum(terms if target.flat is None else [*terms, rest[0] + target.flat])
    return logs, computed_once(log_sum([*table[0], *rest]))


class _Proposals(NamedTuple):
    """For a slot's (1 + k, lanes) values, beside other slots whose variates add up to `others`."""

    target: MixtureTarget
    problem: MixtureProblem
    rows: Array  # that the tempered likelihood is worth
    others: Array  # in logarithms
    spreads: Array | None = None  # of the births around each hint

    def precisions(self, log_odds: Array, free: Array) -> Array:
        target, share = self.target, jax.nn.sigmoid(log_odds)
        pairs = zip(
            [self.problem.alpha, *target.precisions],
            [1 - share, *target.information(free)],
            strict=True,
        )
        return jnp.stack([floor + self.rows * share * each for floor, each in pairs])

    def walked(self, own: Array, u: Array, noise: Array) -> tuple[Array, Array]:
        """A step of about the conditional posterior's width, and the log odds of the way back."""
        before = self.precisions(own[0] - self.others, own[1:])
        length = 1.25 * jnp.exp(2.0 * (u - 0.5))
        new = own + length * noise * jax.lax.rsqrt(before)
        ratios = self.precisions(new[0] - self.others, new[1:]) / before
        return new, total(jnp.log(ratios) + noise**2 * (1 - ratios)) / 2

    @property
    def _logistic(self) -> tuple[Array, Array]:
        """The centre and scale of a newborn's variate. The more rows, the lighter it must be."""
        alpha = self.problem.alpha
        return jnp.log(alpha) - 0.2 * jnp.log1p(self.rows / 4), jnp.maximum(1, 1 / alpha)

    def with_hints(self) -> _Proposals:
        if (hints := self.problem.hints) is None:
            return self
        # The hints that matter are narrow peaks, which are better known than the rest.
        precisions = 4 * self.precisions(hints[0], hints[1:])
        return self._replace(spreads=computed_once(jax.lax.rsqrt(precisions)))

    def born(self, luck: Luck, u: Array, noise: Array) -> Array:
        """From the prior, or half of the time near a hint."""
        (middle, scale), problem = self._logistic, self.problem
        gamma = middle + scale * jnp.log(u[1] / (1 - u[1]))
        new = jnp.concatenate([gamma[None], self.target.components(problem.prior, luck, u[2:])])
        if (hints := problem.hints) is None or self.spreads is None:
            return new
        pick = (computed_once(u[0] * 2 * hints.shape[1])).astype(jnp.int32) + 1
        centres, spreads = computed_once(of_size(jnp.stack([hints, self.spreads]), pick))
        near = (centres + spreads * noise).at[0].add(self.others)
        return jnp.where(pick <= hints.shape[1], near, computed_once(new))

    def log_birth(self, own: Array) -> Array:
        """The log-density of `born`."""
        (middle, scale), target, problem = self._logistic, self.target, self.problem
        t = jnp.abs(own[0] - middle) / scale
        logs = target.log_prior(problem.prior, own[1:]).astype(own.dtype)
        logs -= t + jnp.log(scale * (1 + jnp.exp(-t)) ** 2)
        if self.spreads is None:
            return logs
        near = -computed_once(total(jnp.log(self.spreads * math.sqrt(TWO_PI))))[:, None]
        rows = own[0] - self.others, *own[1:]
        parts = rows, problem.hints, 1 / self.spreads, [False, *target.angles]
        for row, centres, scales, angle in zip(*parts, strict=True):
            gaps = row - centres[:, None]
            near -= ((centre(gaps) if angle else gaps) * scales[:, None]) ** 2 / 2
        near = computed_once(jnp.log(total(jnp.exp(near)) / len(near)))
        return jnp.logaddexp(logs, near) - math.log(2)


class _Slot(NamedTuple):
    own: Array
    loglik: Array
    prior: Array
    filled: Array  # after how many tries


def sweep(
    target: MixtureTarget,
    problem: MixtureProblem,
    beta: Array,
    bias: Array,
    luck: Luck,
    particles: Particles,
) -> tuple[Particles, Array]:
    """The particles after a visit to each slot, and the share of the time spent at each size."""
    (table, rest), slots, likelihood = (
        target.parts(particles.points),
        target.slots,
        problem.likelihood,
    )
    # A size's mass is spread over the arrangements of its empty slots.
    odds = bias - np.log([float(math.comb(slots, h)) for h in range(1, slots + 1)]).astype(
        bias.dtype
    )
    gains = jnp.diff(odds, prepend=-jnp.inf)

    proposals = _Proposals(target, problem, likelihood.rows * beta, 0 * beta).with_hints()

    def visit(slot: Array, state: tuple[Particles, Array]) -> tuple[Particles, Array]:
        (sizes, table, loglik), time = state
        own = table[:, slot]
        logs, others = summed(target, problem, table.at[0, slot].set(EMPTY), rest)
        count, propose = sizes - (own[0] > EMPTY), proposals._replace(others=others)
        alone, gain = (
            jnp.where(count > 0, likelihood.value(logs - others), 0),
            of_size(gains, count + 1),
        )

        def attempt(turn: Array, old: _Slot) -> _Slot:
            """A walk and then a death if the slot is filled, and otherwise a birth."""
            now, filled = luck.at(slot * (_TRIES + 1) + turn), old.own[0] > EMPTY
            u = computed_once(now.uniform(3 + len(own)).astype(own.dtype))
            noise = computed_once(normal(u[3:]))
            walked, back = propose.walked(old.own, u[2], noise)
            # Turn 0 only finds the likelihood.
            walked = jnp.where(turn == 0, old.own, walked)
            trial = computed_once(jnp.where(filled, walked, propose.born(now, u[2:], noise)))
            both = log_sum([logs, *target.heights(problem.nodes, trial[:, None])[0]])
            value = likelihood.value(both - computed_once(jnp.logaddexp(others, trial[0])))
            new = _Slot(trial, value, target.slot_prior(problem, trial), old.filled)
            log_odds = new.prior - old.prior + beta * (value - old.loglik) + back
            kept = (turn > 0) & filled & ~(computed_once(log_odds - jnp.log(u[0])) > 0)
            new = jax.tree.map(lambda a, b: jnp.where(kept, a, b), old, new)

            log_odds = new.prior + beta * (new.loglik - alone) + gain - propose.log_birth(new.own)
            flipped = computed_once(jnp.where(filled, -log_odds, log_odds) - jnp.log(u[1])) > 0
            stays = filled != flipped
            return _Slot(
                jnp.concatenate(
                    [
                        jnp.where(stays, new.own[:1], EMPTY),
                        jnp.where(stays, new.own[1:], old.own[1:]),
                    ]
                ),
                jnp.where(stays, new.loglik, alone),
                new.prior,
                old.filled + stays * (turn > 0),
            )

        first = jnp.uint32(1) - ((beta == 0) & (slot == 0))
        start = _Slot(own, loglik, target.slot_prior(problem, own), 0 * loglik)
        own, loglik, _, filled = jax.lax.fori_loop(first, jnp.uint32(_TRIES + 1), attempt, start)
        time += marks(slots, count) * (_TRIES - filled) + marks(slots, count + 1) * filled
        return Particles(count + (own[0] > EMPTY), table.at[:, slot].set(own), loglik), time

    start = particles._replace(points=table), jnp.zeros(table.shape[1:], table.dtype)
    new, time = jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(slots), visit, start)
    return new._replace(points=target.joined(new.points, rest)), time / (slots * _TRIES)
