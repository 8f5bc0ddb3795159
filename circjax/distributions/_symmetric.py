"""The CDF and bin probabilities of a family that is symmetric about its single mode.

A family supplies the log of its mass on [a, a + length] within [0, π], measured from the mode.
Building on tails keeps small probabilities exact to their last digits.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, centre
from circjax._shared.arrays import is_double
from circjax._shared.trig import magnitude

LogMean = Callable[[Array, Array], Array]
"""(a, length) -> log of the mean density on [a, a + length], which is finite at length 0."""


def e_folds(like: Array) -> float:
    """How far a log-density must fall before the rest of a tail is lost in rounding."""
    return 38.0 if is_double(like) else 18.0


def average(function: Callable[[Array], Array], length: Array) -> Array:
    """The mean of a function on [0, length], over which it falls by at most `e_folds`.

    Gauss-Legendre nodes are laid on a new first axis.
    """
    points, rule = np.polynomial.legendre.leggauss(32 if is_double(length) else 16)
    shape = (-1,) + (1,) * length.ndim
    nodes, weights = (
        jnp.asarray(v, length.dtype).reshape(shape) for v in ((points + 1) / 2, rule / 2)
    )
    return jnp.sum(weights * function(nodes * length), axis=0)


def log_average(drop: Callable[[Array], Array], length: Array, reach: Array) -> Array:
    """log of the mean of exp(drop) on [0, length], where it is negligible beyond `reach`."""
    reach = jax.lax.stop_gradient(reach)
    cut = reach < length
    share = jnp.where(cut, reach, 1) / jnp.where(cut, length, 1)
    return jnp.log(share * average(lambda t: jnp.exp(drop(t)), jnp.where(cut, reach, length)))


def cdf(log_mean: LogMean, theta: Array, loc: Array) -> Array:
    """The mass from 0 to theta."""

    def primitive(angle: Array) -> tuple[Array, Array]:
        # Whole turns and the tail stay apart, so that the turns cancel exactly.
        delta = centre(angle - loc)
        a = magnitude(delta)
        tail = (math.pi - a) * jnp.exp(log_mean(a, math.pi - a))
        turns = jnp.round((angle - loc - delta) / TWO_PI)
        return turns + (delta >= 0), jnp.where(delta < 0, tail, -tail)

    loc = centre(loc)
    laps = jnp.floor(theta / TWO_PI)
    rest = theta - TWO_PI * laps
    (turns, tail), (turns_at_0, tail_at_0) = primitive(rest), primitive(jnp.zeros((), loc.dtype))
    mass = (turns - turns_at_0) + (tail - tail_at_0)
    # Rounding may leave the mass a hair outside [0, 1]; mend the value and keep the slope.
    exact = jnp.where(rest == 0, 0 * mass, jnp.clip(mass, 0, 1))
    return laps + (jax.lax.stop_gradient(exact) + (mass - jax.lax.stop_gradient(mass)))


def log_bin(log_mean: LogMean, theta: Array, loc: Array, width: Array) -> Array:
    """log of the mean density over the bin of a positive width, at most π, around theta."""
    middle = magnitude(centre(theta - loc))
    low, high = middle - width / 2, middle + width / 2
    # A bin that holds the mode or its opposite folds over into a second piece.
    below, above = low < 0, high > math.pi
    folded = jnp.where(below, -low, jnp.where(above, high - math.pi, 0))
    starts = jnp.stack([jnp.where(below, 0, low), jnp.where(below, 0, math.pi - folded)])
    lengths = jnp.stack([width - folded, folded])
    main, extra = log_mean(starts, lengths)
    # The folded piece is never the denser by more than the ratio of the lengths.
    extra = jnp.exp(jnp.where(folded > 0, extra - main, 0))
    return main + jnp.log((lengths[0] + lengths[1] * extra) / width)
