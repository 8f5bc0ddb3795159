"""Moves of one of a mixture's components at a time: random walks, births and deaths.

The density of the others is summed once for each visit to a slot, so that a move costs one
component's density and one logarithm at each point, and a death nothing.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, centre
from circjax._shared.arrays import computed_once, horner, is_double, total
from circjax.estimators._tempering.lanes import marks, of_size
from circjax.estimators._tempering.luck import Luck, normal
from circjax.estimators._tempering.smc import E, Particles

if TYPE_CHECKING:
    from circjax.estimators._tempering.mixture import MixtureProblem, MixtureTarget

EMPTY = -1e30
_TRIES = E("T", 6)
# log(1 + x)/x from 0 to 1, to float32's precision, at a third of a logarithm's cost.
_LOG1P = tuple(
    np.polynomial.Chebyshev.interpolate(lambda x: np.log1p(x) / x, 7, [0, 1])
    .convert(kind=np.polynomial.Polynomial, domain=[-1, 1])
    .coef
)


def _log_sum(logs: list[Array]) -> Array:
    top = reduce(jnp.maximum, logs)
    if len(logs) == 2 and not is_double(top):
        less = jnp.exp(-jnp.abs(logs[0] - logs[1]))
        return top + less * horner(_LOG1P, less)
    return top + jnp.log(reduce(jnp.add, [jnp.exp(own - top) for own in logs]))


def summed(
    target: MixtureTarget, problem: MixtureProblem, table: Array, rest: Array
) -> tuple[Array, Array]:
    """The logs of the (N, lanes) densities times their variates, and of the variates' sum."""
    terms = [term for each in target.heights(problem.nodes, table) for term in each]
    logs = _log_sum(terms + [gamma + target.flat for gamma in rest])
    return logs, computed_once(_log_sum([*table[0], *rest]))


class _Proposals(NamedTuple):
    """For a slot's (1 + k, lanes) values, beside other slots whose variates add up to `others`."""

    target: MixtureTarget
    problem: MixtureProblem
    rows: Array  # that the tempered likelihood is worth
    others: Array  # in logarithms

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
        length = E("STEP", 1.4) * jnp.exp(E("RANGE", 1.5) * (u - 0.5))
        new = own + length * noise * jax.lax.rsqrt(before)
        ratios = self.precisions(new[0] - self.others, new[1:]) / before
        return new, total(jnp.log(ratios) + noise**2 * (1 - ratios)) / 2

    @property
    def _logistic(self) -> tuple[Array, Array]:
        """The centre and scale of a newborn's variate. The more rows, the lighter it must be."""
        alpha = self.problem.alpha
        return jnp.log(alpha) - E("MID", 0.2) * jnp.log1p(self.rows / 4), jnp.maximum(1, 1 / alpha)

    @property
    def _hints(self) -> tuple[Array, Array]:
        hints = self.problem.hints
        return hints, self.precisions(hints[0], hints[1:]) * E("HW", 0.5)

    def born(self, luck: Luck, u: Array, noise: Array) -> Array:
        """From the prior, or half of the time near a hint."""
        (middle, scale), problem = self._logistic, self.problem
        gamma = middle + scale * jnp.log(u[1] / (1 - u[1]))
        new = jnp.concatenate([gamma[None], self.target.components(problem.prior, luck, u[2:])])
        if problem.hints is None:
            return new
        hints, precisions = self._hints
        pick = (u[0] * 2 * hints.shape[1]).astype(jnp.int32) + 1
        near = [
            of_size(centres, pick) + of_size(jax.lax.rsqrt(own), pick) * z
            for centres, own, z in zip(hints, precisions, noise, strict=True)
        ]
        return jnp.where(pick <= hints.shape[1], jnp.stack([near[0] + self.others, *near[1:]]), new)

    def log_birth(self, own: Array) -> Array:
        """The log-density of `born`."""
        (middle, scale), target, problem = self._logistic, self.target, self.problem
        t = jnp.abs(own[0] - middle) / scale
        logs = target.log_prior(problem.prior, own[1:]).astype(own.dtype)
        logs -= t + jnp.log(scale * (1 + jnp.exp(-t)) ** 2)
        if problem.hints is None:
            return logs
        hints, precisions = (v[..., None] for v in self._hints)
        gaps = own.at[0].add(-self.others)[:, None] - hints
        gaps = jnp.where(np.array([False, *target.angles])[:, None, None], centre(gaps), gaps)
        near = total(jnp.log(precisions / TWO_PI) - precisions * gaps**2) / 2
        return _log_sum([logs, *(near - math.log(len(near)))]) - math.log(2)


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

    def visit(slot: Array, state: tuple[Particles, Array]) -> tuple[Particles, Array]:
        (sizes, table, loglik), time = state
        own = table[:, slot]
        logs, others = summed(target, problem, table.at[0, slot].set(EMPTY), rest)
        count, propose = (
            sizes - (own[0] > EMPTY),
            _Proposals(target, problem, likelihood.rows * beta, others),
        )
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
            both = _log_sum([logs, *target.heights(problem.nodes, trial[:, None])[0]])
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
