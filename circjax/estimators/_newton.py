"""Damped Newton ascent, shared by every likelihood on the circle."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.typing import ArrayLike

from circjax._shared.arrays import Leaf, is_double


class Local(NamedTuple):
    """A mean log-likelihood around a point."""

    value: Array
    gradient: Array
    information: Array  # minus the Hessian
    metric: Array  # a positive diagonal, of the information's size, that scales the damping
    safe: Array  # a point that is no worse, such as an EM update; NaN if there is none


class Ascent(NamedTuple):
    point: Leaf
    value: Leaf
    information: Leaf
    converged: Leaf


class _State(NamedTuple):
    point: Array
    local: Local
    trial: Array
    promise: Array  # the gain that the quadratic model expects of the trial; 0 for a safe step
    damping: Array
    converged: Array
    steps: Array


def maximise(
    evaluate: Callable[[Array], Local],
    start: Array,
    *,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    radius: ArrayLike = 1.0,
    max_steps: ArrayLike = 200,
    safe_steps: ArrayLike = 0,
    tolerance: ArrayLike = 1e-13,
    damping: ArrayLike = 1e-2,
) -> Ascent:
    """Levenberg-Marquardt within bounds; the value never falls by more than rounding.

    The first `safe_steps` steps, and any after a failed one, go to `Local.safe`. No coordinate
    moves further than `radius` in a step. It has converged when the next step promises less than
    `tolerance`. Each pass of the loop evaluates once, which keeps compilation short.
    """
    rounding = 16 * jnp.finfo(start.dtype).eps
    tolerance = jnp.maximum(tolerance, 0 if is_double(start) else 1e-7)

    def step(state: _State) -> _State:
        fresh = evaluate(state.trial)
        gain = fresh.value - state.local.value
        accepted = gain >= -rounding * (1 + jnp.abs(fresh.value))
        point, local = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old),
            (state.trial, fresh),
            (state.point, state.local),
        )
        change = jnp.where(gain > 0.7 * state.promise, 0.2, jnp.where(accepted, 1.0, 5.0))
        damping = jnp.clip(state.damping * jnp.where(state.promise > 0, change, 1), 1e-10, 1e10)

        held = (point <= lower) & (local.gradient <= 0) | (point >= upper) & (local.gradient >= 0)
        scale = jnp.where(held, 0, jax.lax.rsqrt(local.metric))
        gradient = scale * local.gradient
        matrix = scale[:, None] * local.information * scale + jnp.diag(damping + held)
        # LAPACK reads columns, so the transpose of a symmetric matrix saves it a copy.
        root = jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)
        solved = cho_solve((root, True), gradient)
        move, decrement = scale * solved, gradient @ solved
        share = 1 / jnp.maximum(1, jnp.max(jnp.abs(move) / radius))
        indefinite = ~(decrement >= 0)

        safe = jnp.isfinite(local.safe[0]) & (indefinite | (state.steps < safe_steps))
        trial = jnp.where(safe, local.safe, jnp.where(indefinite, point, point + share * move))
        promise = jnp.where(safe | indefinite, 0, decrement * share * (1 - share / 2))
        steepest = gradient @ gradient
        converged = (steepest < tolerance) & (indefinite | (decrement < tolerance))
        return _State(
            point,
            local,
            jnp.clip(trial, lower, upper),
            promise,
            jnp.where(
                indefinite & (state.steps >= safe_steps), jnp.maximum(4 * damping, 1e-4), damping
            ),
            converged & jnp.isfinite(local.value),
            state.steps + 1,
        )

    start = jnp.clip(start, lower, upper)
    zero, blank = jnp.zeros((), start.dtype), jnp.zeros_like(start)
    nowhere = Local(zero - jnp.inf, blank, jnp.outer(blank, blank), blank + 1, start)
    state = _State(start, nowhere, start, zero, zero + damping, jnp.array(False), jnp.int32(0))
    state = jax.lax.while_loop(lambda s: ~s.converged & (s.steps < max_steps), step, state)
    return Ascent(state.point, state.local.value, state.local.information, state.converged)
