"""The scaled forward and backward passes, on stretches of time that run side by side.

One row at a time leaves a processor nearly idle. So the rows are cut into stretches, which lie on
the last axis. Each stretch's product of matrices comes first, and chaining those gives the exact
vectors with which both passes enter it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from circjax._shared.arrays import computed_once, total


def stretched(values: Array, fill: ArrayLike) -> Array:
    """From (rows, ...) to (steps, ..., stretches), with `fill` after the last row."""
    count = min(8 * math.ceil(math.sqrt(len(values)) / 8), 168)
    spare = jnp.full((-len(values) % count, *values.shape[1:]), fill, values.dtype)
    return jnp.moveaxis(
        jnp.concatenate([values, spare]).reshape(count, -1, *spare.shape[1:]), 0, -1
    )


def in_order(values: Array, rows: int) -> Array:
    """The inverse of `stretched`."""
    return jnp.moveaxis(values, -1, 0).reshape(-1, *values.shape[1:-1])[:rows]


class Passes(NamedTuple):
    """The first three are `stretched`. The others are the log-likelihood's slopes."""

    terms: Array  # each row's log-likelihood, given the earlier rows
    predicted: Array  # its state, given the same
    probabilities: Array  # its state, given all the rows
    by_initial: Array
    by_transition: Array


def _entries(products: Array) -> tuple[Array, Array]:
    """From (to, from, stretches) products, the forward and the backward vector into each."""
    forward = jnp.moveaxis(products / total(total(products)), -1, 0)

    def step(vectors: Array, matrices: Array) -> tuple[Array, Array]:
        moved = (matrices * vectors[:, None]).sum(-1)
        return moved / moved.sum(-1, keepdims=True), vectors

    both = jnp.stack([forward, forward[::-1].mT], 1)
    vectors = lax.scan(step, jnp.ones_like(both[0, :, 0]), both)[1]
    return vectors[:, 0].T, vectors[::-1, 1].T


def scaled(logs: Array, axis: int = 1) -> tuple[Array, Array]:
    """The densities over the largest of any state, and the log of that."""
    top = lax.stop_gradient(logs.max(axis, keepdims=True))
    return jnp.exp(logs - top), top.squeeze(axis)


def passes(
    densities: Array,
    top: Array,
    initial: Array,
    transition: Array,
    starts: Array,
    moves: Array,
    log: Callable[[Array], Array] = jnp.log,
) -> Passes:
    """The first two are `scaled`. All are `stretched`, but for `initial` and a single matrix."""
    # With no chance below this, a product of two cannot underflow, whatever the rows are.
    least = float(jnp.finfo(top.dtype).tiny) ** 0.45
    initial, transition = jnp.maximum(initial, least), jnp.maximum(transition, least)
    Step = tuple[Array, Array, Array | None]
    single = transition.ndim == 2
    steps: Step = densities, starts, None if single else transition

    def unpacked(step: Step) -> tuple[Array, Array]:
        density, start, own = step
        usual = transition[..., None] if own is None else own
        return density, jnp.where(start[None, None], initial[None, :, None], usual)

    def multiply(product: Array, step: Step) -> tuple[Array, None]:
        density, matrix = unpacked(step)
        moved = total(product[:, None] * matrix[:, :, None])
        return moved * (density / total(total(product))[None])[:, None], None

    def forward(joint: Array, step: Step) -> tuple[Array, Array]:
        density, matrix = unpacked(step)
        before = joint / total(joint)[None]
        return total(before[:, None] * matrix) * density, before

    def backward(state: Any, row: tuple[Step, Array, Array]) -> tuple[Any, Any]:
        (later, by_initial, by_transition), (step, move, before) = state, row
        density, matrix = unpacked(step)
        predicted, ahead = computed_once(total(before[:, None] * matrix)), density * later
        ratios = ahead / total(predicted * ahead)[None]
        pairs = jnp.where(move[None, None], before[:, None] * ratios[None], 0)
        # Sums that are kept here stay in the cache.
        sums = by_initial + jnp.where(step[1][None], ratios, 0), by_transition + pairs
        later = total(ratios[:, None] * matrix.swapaxes(0, 1))
        return (later, *sums), (
            total(predicted * density),
            predicted,
            predicted * ratios,
            None if single else pairs,
        )

    zeros = 0 * densities[0][None] * densities[0][:, None]
    identity = zeros + jnp.eye(len(initial), dtype=top.dtype)[..., None]
    first, last = _entries(lax.scan(multiply, identity, steps)[0])
    before = lax.scan(forward, first, steps)[1]
    sums, rows = lax.scan(backward, (last, zeros[0], zeros), (steps, moves, before), reverse=True)
    by_transition = sums[2].sum(-1) if single else rows[3]
    return Passes(top + log(rows[0]), rows[1], rows[2], sums[1].sum(-1), by_transition)
