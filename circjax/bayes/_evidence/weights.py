"""A mixture's weights in tempering: log-gamma variates, whose softmax is Dirichlet."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from circjax._shared.angles import Floats
from circjax._shared.arrays import total


def log_gammas(rng: np.random.Generator, alpha: float, shape: tuple[int, ...]) -> Floats:
    """In logarithms, since a gamma variate of small shape can underflow."""
    return np.log(rng.gamma(alpha + 1, size=shape)) - rng.exponential(size=shape) / alpha


def normalised(gammas: Floats, size: int) -> Floats:
    """(draws, slots) weights, which are next to 0 past the size."""
    used = np.arange(gammas.shape[1]) < size
    return np.maximum(softmax(np.where(used, gammas, -np.inf), axis=1), 1e-300)


def redrawn(
    blocks: Array,
    size: int | Array,
    key: Array,
    draw: Callable[[Array, tuple[int, ...]], Iterable[Array]],
    log_prior: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """Draw a component of low weight anew from the prior, so that it can find a peak.

    From (1 + k, slots, lanes) points, it gives proposals and the log odds of the way back.
    """
    (first, second), gammas, lanes = jax.random.split(key), blocks[0], blocks.shape[-1]
    slots = jnp.arange(len(gammas))[:, None]
    odds = jnp.cumsum(jnp.exp(gammas.min(0) - gammas) * (slots < size), axis=0)
    chosen = slots == jnp.sum(odds < odds[-1] * jax.random.uniform(first, (lanes,)), axis=0)
    fresh = map(jnp.where, [chosen] * (len(blocks) - 1), draw(second, (lanes,)), blocks[1:])
    new = jnp.concatenate([gammas, *fresh])
    return new, total(log_prior(blocks.reshape(new.shape)) - log_prior(new))
