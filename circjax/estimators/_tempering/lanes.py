"""Small linear algebra on many problems at once, with the batch on the last axis.

A CPU vectorises only the last axis, which `vmap` leaves to the short vectors themselves. LAPACK is
slower on 32 or more matrices this small, and jaxlib's batched calls to it can deadlock when two
programs run at once.
"""

import math
from functools import reduce
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polyfit

from circjax._shared.arrays import computed_once, horner, is_double, total

# Within 1e-6: exp(-x) as the 16th power of one polynomial, and log(1 + x)/x up to 1 as another.
_FALL, _X = 16.0, np.linspace(1e-9, 1, 400)
_ROOT = tuple(polyfit(_FALL * _X, np.exp(-_X), 4, w=np.exp(-15 * _X) + 1e-6))
_LOG1P = tuple(polyfit(_X, np.log1p(_X) / _X, 6, w=_X))


def _fallen(x: Array) -> Array:
    """exp(-x), for a sum that is at least 1. In float32 it takes a third of the usual time."""
    if is_double(x):
        return jnp.exp(-x)
    return jax.lax.integer_pow(horner(_ROOT, jnp.minimum(x, _FALL)), 16)


def log_sum(logs: list[Array]) -> Array:
    """The log of the sum of the exponentials, as one fusable expression without a gradient."""
    top = reduce(jnp.maximum, logs)
    if len(logs) == 2 and not is_double(top):
        less = _fallen(jnp.abs(logs[0] - logs[1]))
        return top + less * horner(_LOG1P, less)
    return top + jnp.log(reduce(jnp.add, [_fallen(top - own) for own in logs]))


def factorised(augmented: Array) -> tuple[Array, Array]:
    """From [A | b], the upper Cholesky factor U of A and the solution of U^T x = b."""
    size = len(augmented)
    later = jnp.arange(size + 1, dtype=jnp.uint32)[:, None]

    def add_row(k: Array, rows: Array) -> Array:
        column = rows[:, k]
        row = computed_once(augmented[k] - sum(column[j] * rows[j] for j in range(size - 1)))
        row = jnp.where(later >= k, row, 0) * jax.lax.rsqrt(row[k])
        return jax.lax.dynamic_update_index_in_dim(rows, row, k, 0)

    rows = jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(size), add_row, jnp.zeros_like(augmented))
    return rows[:, :size], rows[:, size]


def back_substituted(root: Array, vector: Array) -> Array:
    """The solution of U x = vector."""

    def solve(rest: Array, k: Array) -> tuple[Array, Array]:
        value = rest[k] / root[k, k]
        return rest - root[:, k] * value, value

    return jax.lax.scan(solve, vector, jnp.arange(len(vector), dtype=jnp.uint32), reverse=True)[1]


def times(matrix: Array, vector: Array) -> Array:
    """The product of a (k, k, lanes) matrix and a (k, lanes) vector."""
    return reduce(jax.lax.add, map(jnp.multiply, jnp.unstack(matrix, axis=1), vector))


def diagonal(matrix: Array) -> Array:
    """The diagonal of a (k, k, lanes) matrix. A slice vectorises, and a gather does not."""
    return jax.lax.slice_in_dim(matrix.reshape(-1, matrix.shape[-1]), 0, None, len(matrix) + 1)


def products(rows: Array) -> Array:
    """The (k, k, lanes) sum of the outer products of (n, k, lanes) rows."""
    step = math.gcd(len(rows), 8)

    def add(sums: Array, some: Array) -> tuple[Array, None]:
        return sums + total(some[:, :, None] * some[:, None]), None

    zero = jnp.zeros((rows.shape[1], *rows.shape[1:]), rows.dtype)
    return jax.lax.scan(add, zero, rows.reshape(-1, step, *rows.shape[1:]))[0]


def running(values: Array) -> Array:
    """The cumulative sum over a short first axis."""
    return jnp.stack(list(accumulate(jnp.unstack(values))))


def marks(count: int, sizes: Array) -> Array:
    """A (count, lanes) mask of each lane's size, from 1."""
    return jnp.arange(1, count + 1, dtype=sizes.dtype)[:, None] == sizes


def of_size(values: Array, sizes: Array) -> Array:
    """Each lane's entry of a short list on the last axis, from 1, and 0 past its ends."""
    each = enumerate(jnp.unstack(values[..., None], axis=-2), 1)
    return reduce(jnp.add, [jnp.where(sizes == size, own, 0) for size, own in each])
