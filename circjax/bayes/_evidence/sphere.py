"""Gibbs sampling of a von Mises-Fisher mixture, and two ways to its evidence.

Given the labels, a uniform mean integrates out exactly, which leaves one integral over each kappa.
Sequential Monte Carlo adds rows, and does not raise the likelihood to a power, so that every move
is still a Gibbs sweep.
"""

import math
from functools import partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution
from scipy.spatial import KDTree
from scipy.special import gammaln, logsumexp, xlogy

from circjax._shared.angles import Floats
from circjax._shared.arrays import Leaf, computed_once, total
from circjax._shared.compute import pad, padded_length, round_up, seed_key
from circjax._shared.programs import program
from circjax._shared.trig import positive_log
from circjax.distributions.internal import quick_gamma, quick_vmf
from circjax.estimators.internal import em, resampled
from circjax.special.internal import checked_dim, log_peak

ISLANDS, _SWEEPS, _BLOCK = 8, 2, 128
_GOLDEN = (5**0.5 - 1) / 2


class GibbsProblem(NamedTuple):
    blocks: Leaf  # (blocks, rows, d)
    rows: Leaf  # how many of them the posterior is given
    size: Leaf
    alpha: Leaf  # of the weights' Dirichlet prior
    kappa_prior: Distribution

    @classmethod
    def of(cls, x: Floats, size: int, prior: Any) -> "GibbsProblem":
        length = padded_length(len(x))
        blocks = pad(x, length, "edge").reshape(-1, min(length, _BLOCK), x.shape[1])
        return cls(blocks, len(x), size, float(prior.weights), prior.kappa)


def slots_for(size: int) -> int:
    return round_up(size, 4)


def _summed(problem: GibbsProblem, start: Any, mixture: em.Mixture, term: Any, zero: Any) -> Any:
    """The sum over the blocks from row `start` of term(block's number, x, joint logs, mask)."""
    _, length, dim = problem.blocks.shape
    peaks = computed_once(jnp.log(mixture.weights) + log_peak(*checked_dim(dim, mixture.kappas)))

    def add(block: Array, sums: Any) -> Any:
        x, rows = problem.blocks[block], block * length + jnp.arange(length)
        logs = peaks[:, None] + mixture.kappas[:, None] * (mixture.means @ x.T - 1)
        return jax.tree.map(
            jnp.add, sums, term(block, x, logs, (rows >= start) & (rows < problem.rows))
        )

    return jax.lax.fori_loop(start // length, -(-problem.rows // length), add, zero)


def _kappa_logs(
    prior: Distribution, dim: int, count: Array, length: Array, log_kappa: Array
) -> Array:
    """The joint log-density of log kappa and of rows with this count and resultant length."""
    kappa = jnp.exp(log_kappa)
    peaks = log_peak(*checked_dim(dim, jnp.stack([kappa, kappa * length, 0 * kappa])))
    logs = log_kappa + count * peaks[0] - peaks[1] + peaks[2] - kappa * (count - length)
    return jnp.where(prior.support(kappa), logs + prior.log_prob(kappa), -jnp.inf)


def _sweep(problem: GibbsProblem, key: Array, mixture: em.Mixture) -> em.Mixture:
    keys, (slots, dim) = jax.random.split(key, 5), mixture.means.shape

    def labelled(block: Array, x: Array, logs: Array, mask: Array) -> tuple[Array, Array]:
        totals = list(accumulate(jnp.exp(logs - reduce(jnp.maximum, logs))))
        luck = jax.random.uniform(jax.random.fold_in(keys[0], block), mask.shape, jnp.float32)
        passed = mask & (jnp.stack(totals) > computed_once(totals[-1] * luck))
        members = jnp.diff(passed * 1.0, axis=0, prepend=0)
        return members.sum(1), members @ x

    counts, resultants = _summed(
        problem, 0, mixture, labelled, (jnp.zeros(slots), jnp.zeros((slots, dim)))
    )
    lengths = jnp.linalg.norm(resultants, axis=1)

    # Metropolis steps of several lengths, of which the first only finds the present density.
    noise = jax.random.normal(keys[1], (4, slots))
    stretch, luck = jax.random.uniform(keys[2], (2, 4, slots))
    steps = noise.at[0].set(0) * 1.5 * jnp.exp(1.5 * stretch) / jnp.sqrt(1 + counts * (dim - 1) / 2)

    def metropolis(old: tuple[Array, Array], move: tuple[Array, Array]) -> tuple[Any, None]:
        trial = old[0] + move[0]
        new = trial, _kappa_logs(problem.kappa_prior, dim, counts, lengths, trial)
        accepted = new[1] - old[1] > jnp.log(move[1])
        return jax.tree.map(partial(jnp.where, accepted), new, old), None

    start = jnp.log(mixture.kappas), jnp.full(slots, -jnp.inf)
    kappas = jnp.exp(jax.lax.scan(metropolis, start, (steps, luck))[0][0])
    towards = jnp.where(lengths[:, None] > 1e-100, resultants / lengths[:, None], mixture.means)
    weights = quick_gamma(keys[3], problem.alpha + counts, (slots,), counts.dtype) + 1e-300
    weights *= jnp.arange(slots) < problem.size
    return em.Mixture(
        weights / weights.sum(), quick_vmf(keys[4], towards, kappas * lengths), kappas
    )


def _chain(problem: GibbsProblem, key: Array, start: em.Mixture, steps: int) -> em.Mixture:
    def step(mixture: em.Mixture, own: Array) -> tuple[em.Mixture, em.Mixture]:
        return (new := _sweep(problem, own, mixture)), new

    return jax.lax.scan(step, start, jax.random.split(key, steps))[1]


chain = program(_chain, 3)


def _stage(
    problem: GibbsProblem, start: Array, key: Array, particles: em.Mixture
) -> tuple[Array, em.Mixture]:
    """Weight (islands, particles, ...) draws by the rows from `start`, resample and move them."""
    shape, (first, second) = particles.kappas.shape[:2], jax.random.split(key)

    def each(function: Any, *values: Any) -> Any:
        return jax.lax.map(lambda island: jax.vmap(function)(*island), values)

    def loglik(_: Array, x: Array, logs: Array, mask: Array) -> Array:
        top = computed_once(reduce(jnp.maximum, logs))
        return jnp.sum(mask * (top + positive_log(total(jnp.exp(logs - top)))))

    def moved(key: Array, mixture: em.Mixture) -> em.Mixture:
        return jax.lax.fori_loop(
            0, _SWEEPS, lambda i, own: _sweep(problem, jax.random.fold_in(key, i), own), mixture
        )

    log_weights = each(
        lambda mixture: _summed(problem, start, mixture, loglik, jnp.zeros(())), particles
    )
    chosen = resampled(jax.random.uniform(first, shape[:1]), log_weights)
    particles = jax.tree.map(lambda v: jax.vmap(lambda own, i: own[i])(v, chosen), particles)
    gain = jax.nn.logsumexp(log_weights, 1) - math.log(shape[1])
    return gain, each(moved, jax.random.split(second, shape), particles)


def _prior_kappas(prior: Distribution, key: Array, shape: tuple[int, ...]) -> Array:
    return prior.sample(key, shape)


def sequential(
    x: Floats, size: int, prior: Any, count: int, seed: int, batch: int
) -> tuple[Floats, em.Mixture]:
    """Each island's log evidence, and the draws at the end."""
    rng = np.random.default_rng([seed, size, batch])
    # In this order the first rows are always like the whole, so the posterior only narrows.
    turns = (np.arange(len(x)) * _GOLDEN + rng.random()) % 1
    problem = GibbsProblem.of(x[KDTree(x, 1).indices[np.argsort(turns)]], size, prior)
    shape = ISLANDS, count, slots_for(size)
    weights = np.pad(
        rng.dirichlet(np.full(size, problem.alpha), shape[:2]),
        [(0, 0), (0, 0), (0, shape[2] - size)],
    )
    means = rng.normal(size=(*shape, x.shape[1]))
    kappas = program(_prior_kappas, 2)(problem.kappa_prior, seed_key(seed, size, batch), shape)
    particles = em.Mixture(weights, means / np.linalg.norm(means, axis=-1, keepdims=True), kappas)
    rows, growth, logs = 0, 0.4 / math.sqrt(size * (x.shape[1] + 1)), np.zeros(ISLANDS)
    while rows < len(x):
        start, rows = rows, min(rows + max(int(growth * rows), 1), len(x))
        key, given = seed_key(seed, size, batch, rows), problem._replace(rows=rows)
        gain, particles = program(_stage)(given, start, key, particles)
        logs += np.asarray(gain)
    return logs, em.Mixture(*(v.reshape(-1, *v.shape[2:])[:, :size] for v in particles))


def _log_marginals(prior: Distribution, dim: int, counts: Floats, lengths: Floats) -> Floats:
    """The evidence of each component's rows, on a grid of log kappa that closes in on its peak."""
    slots = round_up(len(counts), 32)
    own = [pad(v, slots)[:, None] for v in (counts, lengths)]
    low, high = np.full(slots, -20.0), np.full(slots, 40.0)
    for _ in range(5):
        grid = np.linspace(low, high, 256, axis=1)
        logs = np.asarray(program(_kappa_logs, 1)(prior, dim, *own, grid))
        step, near = (high - low) / 255, logs > logs.max(1, keepdims=True) - 30
        low = grid.min(1, where=near, initial=np.inf) - step
        high = grid.max(1, where=near, initial=-np.inf) + step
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
