"""A mixture as a target of tempering, from its prior or from a Gaussian around its best fit.

A point holds log-gamma variates, whose softmax is Dirichlet, then locs and log-kappas. Sizes up to
a number of slots share one program, and the unused slots just follow the prior.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats, centre, wrap
from circjax._shared.arrays import Leaf, total
from circjax._shared.programs import program
from circjax.analysis.data import Sample
from circjax.analysis.fits import Estimate
from circjax.bayes._evidence import weights
from circjax.bayes._evidence.smc import Target, Tempered
from circjax.bayes._likelihoods import (
    Counts,
    counts_of,
    loglik_and_slopes,
    mixture_terms,
)


class Anchor(NamedTuple):
    """A Gaussian on the slots in use: `root @ (point - centre)` is standard normal."""

    centre: Leaf
    root: Leaf
    log_peak: Leaf
    cut: Leaf  # locs must rise clockwise from here, which picks one of the H! labellings
    log_scale: Leaf  # restores the other labellings, and the constant that the prior omits


class MixtureProblem(NamedTuple):
    counts: Counts
    size: Leaf
    prior: Any
    anchor: Anchor
    anchored: Leaf  # a traced flag, so that both starts share one program


def problem(sample: Sample, size: int, slots: int, prior: Any) -> MixtureProblem:
    """Tempering from the prior."""
    blank = Anchor(np.zeros(3 * slots), np.zeros((3 * slots,) * 2), *np.zeros(3))
    whole, short = counts_of(sample)
    return MixtureProblem(short or whole, size, prior._filled(), blank, False)


def _blocks(points: Array) -> Array:
    return points.reshape(3, -1, points.shape[-1])


def _in_use(points: Array, size: Leaf) -> Array:
    return jnp.arange(len(points) // 3)[:, None] < size


def _log_prior(prior: Any, points: Array) -> Array:
    """The log prior density of each slot."""
    gammas, locs, log_kappas = _blocks(points)
    logs = prior.weights * gammas - jnp.exp(gammas) + log_kappas
    for law, value in (prior.loc, wrap(locs)), (prior.kappa, jnp.exp(log_kappas)):
        logs += jnp.where(law.support(value), law.log_prob(value), -jnp.inf)
    return logs


def _prior_precision(prior: Any, slots: int) -> Array:
    """The diagonal of the prior's precision, roughly."""
    return jnp.repeat(jnp.array([prior.weights, 0.7, 0.7]), slots)


def _likelihood(counts: Counts, size: Leaf, points: Array) -> tuple[Array, Array, Array]:
    """The log-likelihood, its gradient and its Fisher information, in the type of the bins."""
    bins, (gammas, locs, log_kappas) = counts.bins, _blocks(points)
    near = jnp.concatenate([gammas, centre(locs), log_kappas]).astype(bins.shares.dtype)

    def one(point: Array) -> tuple[Array, Array, Array]:
        logs, scores = mixture_terms(counts, point, size)
        return loglik_and_slopes(counts, logs, jnp.concatenate(scores), points.dtype)

    return jax.vmap(one, -1, -1)(near)


def _terms(problem: MixtureProblem, beta: Array, points: Array) -> Tempered:
    counts, size, prior, anchor, anchored = problem
    value, gradient, information = _likelihood(counts, size, points)
    log_prior, pullback = jax.vjp(partial(_log_prior, prior), points)
    (pull,), used = pullback(jnp.ones_like(log_prior)), _in_use(points, size)

    y = anchor.root @ (points - anchor.centre[:, None])
    # The log of the start over the prior, and the share of it that is left at this temperature.
    excess = anchor.log_peak - total(y * y) / 2 - total(jnp.where(used, log_prior, 0))
    excess, left = jnp.where(anchored, excess, 0), anchored * (1 - beta)
    locs = jnp.where(used, _blocks(points)[1] - anchor.cut, TWO_PI)
    ordered = jnp.all(jnp.diff(locs, axis=0, prepend=0, append=TWO_PI) >= 0, axis=0)
    rise = jnp.where(ordered | ~anchored, value - excess + anchor.log_scale, -jnp.inf)

    kept = 1 - left * jnp.tile(used[:, 0], 3)
    pull = kept[:, None] * pull - left * anchor.root.T @ y
    precision = jnp.diag(kept * _prior_precision(prior, len(used)))
    precision += left * anchor.root.T @ anchor.root
    dtype = information.dtype
    return Tempered(
        total(log_prior) + excess,
        rise,
        value,
        (beta * gradient + pull).astype(dtype),
        jnp.asarray(beta, dtype) * information + precision.astype(dtype)[..., None],
    )


def _components(prior: Any, key: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    first, second = jax.random.split(key)
    return prior.loc.sample(first, shape), jnp.log(prior.kappa.sample(second, shape))


def _jump(problem: MixtureProblem, points: Array, key: Array) -> tuple[Array, Array]:
    draw, log_prior = partial(_components, problem.prior), partial(_log_prior, problem.prior)
    return weights.redrawn(_blocks(points), problem.size, key, draw, log_prior)


TARGET = Target(_terms, _jump)


def draws(
    problem: MixtureProblem, key: Array, rng: np.random.Generator, shape: tuple[int, ...]
) -> Floats:
    """Points from where the tempering starts."""
    anchor, alpha = problem.anchor, float(problem.prior.weights)
    each = (*shape, len(anchor.centre) // 3)
    gammas = weights.log_gammas(rng, alpha, each)
    drawn = program(_components, 2)(problem.prior, key, each)
    points = np.concatenate([gammas, *drawn], axis=-1)
    if problem.anchored:
        used = np.flatnonzero(anchor.root.diagonal())
        axes = np.linalg.inv(anchor.root[np.ix_(used, used)])
        points[..., used] = anchor.centre[used] + rng.normal(size=(*shape, len(used))) @ axes.T
    return points


def parameters(points: Floats, size: int) -> tuple[Floats, ...]:
    """Weights, locs and kappas, padded to the slots."""
    gammas, locs, log_kappas = np.moveaxis(points.reshape(len(points), 3, -1), 1, 0)
    return weights.normalised(gammas, size), locs, np.exp(log_kappas)


@program
def _information(counts: Counts, point: Array, size: Leaf) -> Array:
    return _likelihood(counts, size, point[:, None])[2][..., 0]


def anchored_at(fit: Estimate, problem: MixtureProblem) -> MixtureProblem:
    """Tempering from Laplace's approximation at a maximum-likelihood fit."""
    counts, size, prior = problem[:3]
    shares, means, kappas = fit.parameters.values()
    slots, locs = len(problem.anchor.centre) // 3, np.sort(means)
    gaps = np.diff(locs, append=locs[0] + TWO_PI)
    cut, shares = (locs + gaps / 2)[gaps.argmax()], shares + 1 / counts.bins.rows
    kappas = np.clip(kappas, 0.3, 0.9 * counts.bounds.max())
    parts = np.array(
        [np.log(shares * size * prior.weights), cut + (means - cut) % TWO_PI, np.log(kappas)]
    )
    point = np.pad(parts[:, np.argsort(parts[1])], [(0, 0), (0, slots - size)], "edge").ravel()
    metric = np.asarray(_information(counts, point, size)) + np.diag(_prior_precision(prior, slots))
    used = np.flatnonzero(np.tile(np.arange(slots) < size, 3))
    root = np.zeros_like(metric)
    root[np.ix_(used, used)] = np.linalg.cholesky(metric[np.ix_(used, used)]).T
    log_peak = np.log(root.diagonal()[used]).sum() - len(used) * math.log(TWO_PI) / 2
    log_scale = math.lgamma(size + 1) - size * math.lgamma(prior.weights)
    anchor = Anchor(point, root, *np.array([log_peak, cut, log_scale]))
    return problem._replace(anchor=anchor, anchored=True)
