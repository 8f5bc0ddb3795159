"""Order 0, which every model on the circle needs, from rational fits.

They are as exact as the general formulas and several times quicker to compile and to run.
"""

import jax.numpy as jnp
from jax import Array, lax

from circjax.special import _circle_tables as tables


def _rational(table: tuple[tuple[float, float], ...], t: Array, rest: Array) -> Array:
    """P/Q in the basis t^k rest^(n-k), where rest = 1 - t is given with its own precision."""
    top, bottom = (jnp.full_like(t, c) for c in table[-1])
    # `lax` traces several times faster than operators, and this is traced often.
    power, number = rest, t.dtype.type
    for p, q in table[-2::-1]:
        top = lax.add(lax.mul(top, t), lax.mul(number(p), power))
        bottom = lax.add(lax.mul(bottom, t), lax.mul(number(q), power))
        power = lax.mul(power, rest)
    return top / bottom


def offset(x: Array) -> Array:
    """x/A(x) - x."""
    inverse = 1 / (x + tables.SCALE)
    return _rational(tables.OFFSET, x * inverse, tables.SCALE * inverse)


def log_i0e(x: Array) -> Array:
    """log I0(x) - x."""
    inverse = 1 / (x + tables.SCALE)
    rest = tables.SCALE * inverse
    return jnp.log(_rational(tables.SCALED_I0, x * inverse, rest) * jnp.sqrt(rest))


def offset_guess(r: Array, variance: Array) -> Array:
    """The offset at the x with A(x) = r = 1 - variance, near enough for one Newton step."""
    return _rational(tables.INVERSE_OFFSET, r, variance)
