"""Gibbs sampling of a von Mises-Fisher mixture, and two ways to its evidence.

Given the labels, a uniform mean integrates out exactly, which leaves one integral over each kappa.
Tempering raises each component's density to a power, so that every step is still such a sweep.
"""

import math
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln, logsumexp, xlogy

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, padded_length, round_up, seed_key
from circjax._shared.programs import program
from circjax.bayes._evidence import smc
from circjax.distributions import vmf
from circjax.estimators.internal import em
from circjax.special.internal import checked_dim, log_peak

ISLANDS, _SWEEPS, _MOST_STEPS = 8, 3, 600


class Problem(NamedTuple):
    x: Any  # (n, d)
    present: Any  # (n,): False for padding
    size: Any
    alpha: Any  # of the weights' Dirichlet prior
    kappa_prior: Any

    @classmethod
    def of(cls, x: Floats, size: int, prior: Any) -> "Problem":
        length = padded_length(len(x))
        return cls(
            pad(x, length, "edge"),
            np.arange(length) < len(x),
            size,
            float(prior.weights),
            prior.kappa,
        )


def slots_for(size: int) -> int:
    return round_up(size, 4)


def _own_logs(problem: Problem, mixture: em.Mixture) -> Array:
    """(H, n): each component's log-density at each row."""
    peak = log_peak(*checked_dim(problem.x.shape[1], mixture.kappas))
    return peak[:, None] + mixture.kappas[:, None] * (mixture.means @ problem.x.T - 1)


def _kappa_logs(prior: Any, dim: int, count: Array, length: Array, log_kappa: Array) -> Array:
    """The joint log-density of log kappa and of rows with this count and resultant length."""
    kappa = jnp.exp(log_kappa)
    peaks = log_peak(*checked_dim(dim, jnp.stack([kappa, kappa * length, 0 * kappa])))
    logs = log_kappa + count * peaks[0] - peaks[1] + peaks[2] - kappa * (count - length)
    return jnp.where(prior.support(kappa), logs + prior.log_prob(kappa), -jnp.inf)


def _sweep(problem: Problem, beta: Any, key: Array, mixture: em.Mixture) -> em.Mixture:
    keys, (slots, dim) = jax.random.split(key, 5), mixture.means.shape
    logs = jnp.log(mixture.weights)[:, None] + beta * _own_logs(problem, mixture)
    totals = jnp.stack(list(accumulate(jnp.exp(logs - logs.max(0)))))
    passed = totals > totals[-1] * jax.random.uniform(keys[0], totals.shape[1:], jnp.float32)
    members = jnp.diff(passed * 1.0, axis=0, prepend=0) * problem.present
    counts, resultants = members.sum(1), beta * members @ problem.x
    lengths = jnp.linalg.norm(resultants, axis=1)

    # Metropolis steps of several lengths, of which the first only finds the present density.
    noise, (stretch, luck) = (
        jax.random.normal(keys[1], (4, slots)),
        jax.random.uniform(keys[2], (2, 4, slots)),
    )
    steps = (
        noise.at[0].set(0)
        * 1.5
        * jnp.exp(1.5 * stretch)
        / jnp.sqrt(1 + beta * counts * (dim - 1) / 2)
    )

    def metropolis(old: tuple[Array, Array], move: tuple[Array, Array]) -> tuple[Any, None]:
        trial = old[0] + move[0]
        new = trial, _kappa_logs(problem.kappa_prior, dim, beta * counts, lengths, trial)
        accepted = new[1] - old[1] > jnp.log(move[1])
        return jax.tree.map(partial(jnp.where, accepted), new, old), None

    start = jnp.log(mixture.kappas), jnp.full(slots, -jnp.inf)
    kappas = jnp.exp(jax.lax.scan(metropolis, start, (steps, luck))[0][0])
    towards = jnp.where(lengths[:, None] > 1e-100, resultants / lengths[:, None], mixture.means)
    weights = jax.random.gamma(keys[3], problem.alpha + counts) + 1e-300
    weights *= jnp.arange(slots) < problem.size
    return em.Mixture(
        weights / weights.sum(), vmf.sample(keys[4], towards, kappas * lengths), kappas
    )


def _chain(problem: Problem, key: Array, start: em.Mixture, steps: int) -> em.Mixture:
    def step(mixture: em.Mixture, own: Array) -> tuple[em.Mixture, em.Mixture]:
        return (new := _sweep(problem, 1.0, own, mixture)), new

    return jax.lax.scan(step, start, jax.random.split(key, steps))[1]


chain = program(_chain, 3, one_core=True)


def _stage(
    problem: Problem, key: Array, beta: Array, slopes: Array, particles: em.Mixture
) -> tuple[Array, Array, Array, em.Mixture]:
    """Reweight (islands, particles, ...) draws to the next temperature, resample and move them.

    It gives that temperature, each island's log mean weight, the slopes there and the draws.
    """
    later, (first, second) = smc.next_temperature(beta, slopes), jax.random.split(key)
    # With no slopes yet, the first stage stays at the prior and only finds them.
    later = jnp.where(jnp.isnan(slopes).all(), 0, jnp.minimum(later, 2 * beta + (beta == 0)))

    def each(function: Any, *values: Any) -> Any:
        flat = jax.tree.map(lambda v: v.reshape(-1, *v.shape[2:]), values)
        found = jax.lax.map(lambda own: function(*own), flat, batch_size=32)
        return jax.tree.map(lambda v: v.reshape(*slopes.shape, *v.shape[1:]), found)

    def log_weight(mixture: em.Mixture) -> Array:
        own, log_weights = _own_logs(problem, mixture), jnp.log(mixture.weights)[:, None]
        old, new = (jax.nn.logsumexp(log_weights + power * own, 0) for power in (beta, later))
        return jnp.sum((new - old) * problem.present)

    def moved(key: Array, mixture: em.Mixture) -> tuple[Array, em.Mixture]:
        mixture = jax.lax.fori_loop(
            0, _SWEEPS, lambda i, m: _sweep(problem, later, jax.random.fold_in(key, i), m), mixture
        )
        own = _own_logs(problem, mixture)
        shares = jax.nn.softmax(jnp.log(mixture.weights)[:, None] + later * own, 0)
        return jnp.sum(shares * own * problem.present), mixture

    log_weights = each(log_weight, particles)
    chosen = smc.resampled(first, log_weights)
    particles = jax.tree.map(lambda v: jax.vmap(lambda a, i: a[i])(v, chosen), particles)
    gain = jax.nn.logsumexp(log_weights, 1) - math.log(slopes.shape[1])
    return later, gain, *each(moved, jax.random.split(second, slopes.shape), particles)


def _prior_kappas(prior: Any, key: Array, shape: tuple[int, ...]) -> Array:
    return prior.sample(key, shape)


def tempered(problem: Problem, count: int, seed: int, batch: int) -> tuple[Floats, em.Mixture]:
    """Each island's log evidence, which is NaN if the posterior was not reached, and its draws."""
    size, rng = problem.size, np.random.default_rng([seed, problem.size, batch])
    shape = ISLANDS, count, slots_for(size)
    weights = np.pad(
        rng.dirichlet(np.full(size, problem.alpha), shape[:2]),
        [(0, 0), (0, 0), (0, shape[2] - size)],
    )
    means = rng.normal(size=(*shape, problem.x.shape[1]))
    kappas = program(_prior_kappas, 2)(problem.kappa_prior, seed_key(seed, size, batch), shape)
    particles = em.Mixture(weights, means / np.linalg.norm(means, axis=-1, keepdims=True), kappas)
    beta, slopes, total = np.zeros(()), np.full(shape[:2], np.nan), np.zeros(ISLANDS)
    for step in range(_MOST_STEPS):
        key = seed_key(seed, size, batch, step)
        beta, gain, slopes, particles = jax.device_get(
            program(_stage, one_core=True)(problem, key, beta, slopes, particles)
        )
        total += gain
        if beta == 1:
            break
    draws = em.Mixture(*(v.reshape(-1, *v.shape[2:])[:, :size] for v in particles))
    return total if beta == 1 else total * np.nan, draws


def _log_marginals(prior: Any, dim: int, counts: Floats, lengths: Floats) -> Floats:
    """The evidence of each component's rows, on a grid of log kappa that closes in on its peak."""
    slots = round_up(len(counts), 32)
    own = [pad(v, slots)[:, None] for v in (counts, lengths)]
    low, high = np.full(slots, -20.0), np.full(slots, 40.0)
    for _ in range(5):
        grid = np.linspace(low, high, 256, axis=1)
        logs = np.asarray(program(_kappa_logs, 1)(prior, dim, *own, grid))
        step, near = (high - low) / 255, logs > logs.max(1, keepdims=True) - 30
        low, high = (
            grid.min(1, where=near, initial=np.inf) - step,
            grid.max(1, where=near, initial=-np.inf) + step,
        )
    return (logsumexp(logs, axis=1) + np.log(step))[: len(counts)]


def bounds(x: Floats, shares: Floats, prior: Any, sizes: list[int]) -> Floats:
    """For each size, a variational lower bound from one fit's (n, H) memberships.

    Components beyond the fit's own are empty. The bound counts each labelling of the components,
    and so holds only if they are distinct.
    """
    counts, used, alpha = shares.sum(0), shares.shape[1], float(prior.weights)
    lengths = np.minimum(np.linalg.norm(shares.T @ x, axis=1), counts)
    own = (
        _log_marginals(prior.kappa, x.shape[1], counts, lengths).sum() - xlogy(shares, shares).sum()
    )
    own += np.sum(gammaln(counts + alpha) - gammaln(alpha))
    h = np.array(sizes)
    labellings = gammaln(h + 1) - gammaln(np.maximum(h - used, 0) + 1)
    return np.where(
        h >= used, own + labellings + gammaln(h * alpha) - gammaln(h * alpha + len(x)), -np.inf
    )
