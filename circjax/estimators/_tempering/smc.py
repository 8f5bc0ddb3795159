"""One population of particles, of all sizes, that is carried from the prior to the posterior.

Each size is given a bias that keeps its share of the particles, however unlikely it is. Where
particles can jump between sizes, that evens out the errors of their evidences. Islands share the
schedule but resample apart, so their spread gives the standard errors.
"""

import math
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from numpy.typing import DTypeLike

from circjax._shared.arrays import Leaf, total
from circjax.estimators._tempering.lanes import marks, of_size, running
from circjax.estimators._tempering.langevin import Tempered, moved
from circjax.estimators._tempering.luck import Luck

_MOST_STAGES, _KEPT_SWEEPS = 500, 2
# A posterior from so few independent rows is loose, and a mixture's own moves explore it best.
FEW_ROWS = 500
# So many particles keep a move's arrays in a core's cache, without and with Langevin steps.
_CPU_LANES = 256, 128
Problem = TypeVar("Problem", contravariant=True)


class Particles(NamedTuple):
    """The lanes are on the last axis."""

    sizes: Leaf
    points: Leaf
    loglik: Leaf


class Target(Protocol[Problem]):
    """What decides a program. The problem, which is traced, holds the data and the prior."""

    def draw(self, problem: Problem, luck: Luck, sizes: Array) -> Array:
        """(k, lanes) points from the prior."""

    def terms(self, problem: Problem, beta: Array, sizes: Array, points: Array) -> Tempered:
        """What Langevin steps need."""

    def sweep(
        self, problem: Problem, beta: Array, bias: Array, luck: Luck, particles: Particles
    ) -> tuple[Particles, Array]:
        """After its own moves, if it has any, and the (sizes, lanes) share of time at each size."""


class Population(NamedTuple):
    """The shape of a run."""

    islands: int
    particles: int  # on each
    langevin: int  # steps at each stage


class Temperatures(NamedTuple):
    """Each stage's temperature and log evidences. What is NaN is found from the particles.

    That costs a bias of about 30/particles in a log evidence, so later runs follow the first's.
    """

    betas: Leaf
    log_evidences: Leaf

    @classmethod
    def open(cls, sizes: int, dtype: DTypeLike) -> "Temperatures":
        return cls(
            np.full(_MOST_STAGES, np.nan, dtype), np.full((_MOST_STAGES, sizes), np.nan, dtype)
        )


class Allocation(NamedTuple):
    """For sizes 1, 2 and so on. The run is in the type of the shares."""

    log_priors: Leaf
    shares: Leaf  # of the particles
    sweeps: Leaf  # stages at the posterior, which are averaged; at least as many as are kept
    schedule: Temperatures
    kept: Leaf = 0.8  # the share of the effective particles that a rise in temperature leaves


class Run(NamedTuple):
    log_evidences: Leaf  # (islands, sizes)
    draws: Particles  # of the last sweeps, each (sweeps, ..., lanes), island after island
    log_weights: Leaf  # (sweeps, lanes): a size's add up to an island's estimate of its evidence
    schedule: Temperatures
    finished: Leaf


def _next_temperature(beta: Array, loglik: Array, members: Array, least: Leaf) -> Array:
    """The highest that keeps the `least` share of the effective particles, size by size."""
    tops = jnp.where(members, loglik, -jnp.inf).max(1, keepdims=True)
    loglik, members = loglik - total(jnp.where(members, tops, 0)), members.astype(beta.dtype)

    def narrow(k: Array, log_step: Array) -> Array:
        trial = log_step + 32 * 0.5 ** k.astype(beta.dtype)
        weights = jnp.exp(jnp.exp(trial) * loglik)
        kept = jnp.sum((members @ weights) ** 2 / (members @ weights**2 + 1e-30)) / len(loglik)
        return jnp.where(kept >= least, trial, log_step)

    return jnp.minimum(beta + jnp.exp(jax.lax.fori_loop(0, 11, narrow, 0 * beta - 60)), 1)


def resampled(offsets: Array, log_weights: Array, count: int | None = None) -> Array:
    """Systematic resampling within each row, from a uniform number for each."""
    count, dtype = count or log_weights.shape[1], log_weights.dtype
    places = (jnp.arange(count, dtype=dtype) + offsets[:, None].astype(dtype)) / count
    totals = jnp.cumsum(jax.nn.softmax(log_weights, axis=1), axis=1)
    found = jax.vmap(jnp.searchsorted)(totals, places * totals[:, -1:])
    return jnp.minimum(found, log_weights.shape[1] - 1)


class _State(NamedTuple):
    stages: Array
    sweeps: Array
    beta: Array
    bias: Array  # (sizes,) added to the log-density
    scale: Array  # (sizes,) of the Langevin steps
    log_totals: Array  # (islands,) each one's estimate of the biased density's integral
    particles: Particles
    time: Array  # (sizes, lanes): the sweeps spent at each size
    draws: Particles
    schedule: Temperatures


def _reweighted(state: _State, plan: Allocation, luck: Luck) -> _State:
    """At the next temperature, with each size brought back to its share."""
    (sizes, _, loglik), islands = state.particles, len(state.log_totals)
    members, count = marks(len(plan.shares), sizes), len(sizes) // islands
    loglik = jnp.where(jnp.isnan(loglik), -1e30, jnp.maximum(loglik, -1e30))
    beta, masses = (v[state.stages] for v in plan.schedule)
    beta = jax.lax.cond(
        jnp.isnan(beta),
        lambda: _next_temperature(state.beta, loglik, members, plan.kept),
        lambda: beta,
    )
    log_weights = (beta - state.beta) * loglik
    own = logsumexp(log_weights + state.log_totals.repeat(count), 1, where=members) - state.bias
    masses = jnp.where(plan.shares > 0, jnp.where(jnp.isnan(masses), own, masses), -jnp.inf)
    # At the posterior, most go where they decide the probabilities.
    shares = plan.shares + (beta == 1) * jax.nn.softmax(plan.log_priors + masses)
    change = jnp.log(shares) - masses - state.bias
    known = jnp.isfinite(change)
    change = jnp.where(known, change - change.max(where=known, initial=-jnp.inf), 0)
    log_weights = (log_weights + of_size(change, sizes)).reshape(islands, count)
    chosen = resampled(luck.uniform()[:islands], log_weights) + count * np.arange(islands)[:, None]
    return state._replace(
        beta=beta,
        bias=state.bias + change,
        log_totals=state.log_totals + logsumexp(log_weights, axis=1) - math.log(count),
        particles=jax.tree.map(lambda v: v[..., chosen.ravel()], state.particles),
        schedule=jax.tree.map(
            lambda v, new: v.at[state.stages].set(new), state.schedule, Temperatures(beta, masses)
        ),
    )


def temper(
    target: Target[Problem], population: Population, problem: Problem, plan: Allocation, key: Array
) -> Run:
    """One run, from the prior to the posterior and some sweeps there."""
    (islands, count, langevin), dtype = population, plan.shares.dtype
    everyone, largest = islands * count, len(plan.shares)
    luck, on_cpu = Luck.of(key, everyone), jax.default_backend() == "cpu"
    lanes = math.gcd(_CPU_LANES[langevin > 0], everyone) if on_cpu else everyone

    def stage(state: _State) -> _State:
        now = luck.at(state.stages + 1)
        # The first stage stays at the prior, and finds the likelihoods.
        rising = (state.stages > 0) & (state.sweeps == 0)
        state = jax.lax.cond(rising, lambda: _reweighted(state, plan, now), lambda: state)

        def block(given: tuple[Luck, Particles]) -> tuple[Particles, Array, Array]:
            own, beta = given[0], state.beta
            new, time = target.sweep(problem, beta, state.bias, own.at(0), given[1])
            if not langevin:
                return new, time, 0 * time[0]
            terms, scale = (
                partial(target.terms, problem, beta, new.sizes),
                of_size(state.scale, new.sizes),
            )
            *rest, rate = moved(terms, beta, scale, own.at(1), new.points, langevin)
            return Particles(new.sizes, *rest), time, rate

        blocks = jax.tree.map(
            lambda v: jnp.moveaxis(v.reshape(*v.shape[:-1], -1, lanes), -2, 0),
            (now, state.particles),
        )
        new, time, rate = jax.tree.map(
            lambda v: jnp.moveaxis(v, 0, -2).reshape(*v.shape[1:-1], -1), jax.lax.map(block, blocks)
        )
        members = marks(largest, new.sizes).astype(dtype)
        excess = members @ (rate - 0.5) / (members.sum(1) + 4)
        place = state.sweeps % _KEPT_SWEEPS
        return state._replace(
            stages=state.stages + 1,
            sweeps=state.sweeps + (state.beta == 1),
            scale=jnp.minimum(state.scale * jnp.exp(1.5 * excess), 2),
            particles=new,
            time=state.time + (state.beta == 1) * time,
            draws=jax.tree.map(lambda kept, v: kept.at[place].set(v), state.draws, new),
        )

    places = (jnp.arange(count, dtype=dtype) + luck.uniform()[:islands, None]) / count
    sizes = 1 + total(
        (running(plan.shares)[:, None] < places.ravel() * plan.shares.sum()).astype(jnp.int32)
    )
    sizes = jnp.minimum(sizes, largest - jnp.argmax(plan.shares[::-1] > 0)).astype(jnp.int32)
    first = Particles(sizes, target.draw(problem, luck.at(0), sizes), jnp.zeros(everyone, dtype))
    state = _State(
        stages=jnp.int32(0),
        sweeps=jnp.int32(0),
        beta=jnp.zeros((), dtype),
        bias=jnp.log(plan.shares / plan.shares.sum()),
        scale=jnp.ones(largest, dtype),
        log_totals=jnp.zeros(islands, dtype),
        particles=first,
        time=jnp.zeros((largest, everyone), dtype),
        draws=jax.tree.map(lambda v: jnp.zeros((_KEPT_SWEEPS, *v.shape), v.dtype), first),
        schedule=plan.schedule,
    )
    state = jax.lax.while_loop(
        lambda s: (s.sweeps < plan.sweeps) & (s.stages - s.sweeps < _MOST_STAGES), stage, state
    )
    logs = jnp.where(plan.shares > 0, state.log_totals[:, None] - state.bias, -jnp.inf)
    time = state.time.reshape(largest, islands, count).mean(2).T / jnp.maximum(state.sweeps, 1)
    own = logs[np.arange(islands).repeat(count), state.draws.sizes - 1]
    return Run(
        logs + jnp.log(time),
        state.draws,
        own - math.log(count * _KEPT_SWEEPS),
        state.schedule,
        state.beta == 1,
    )
