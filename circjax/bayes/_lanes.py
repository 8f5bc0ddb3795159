"""Small linear algebra on many problems at once, with the batch on the last axis.

A CPU vectorises only the last axis, which `vmap` leaves to the short vectors themselves. LAPACK is
slower on 32 or more matrices this small, and jaxlib's batched calls to it can deadlock when two
programs run at once.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from circjax._shared.arrays import computed_once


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
