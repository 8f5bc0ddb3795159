"""Damped Newton ascent, shared by every likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.typing import ArrayLike
from numpy.typing import NDArray

from circjax._shared.angles import with_namespace
from circjax._shared.arrays import EitherArray, Leaf, full_products, is_double, repeat_while
from circjax._shared.tolerances import POLISHED, SINGLE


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


class _AscentState(NamedTuple):
    point: Array
    local: Local
    trial: Array
    promise: Array  # the gain that the quadratic model expects of the trial; 0 for a safe step
    damping: Array
    converged: Array
    steps: Array


def _solved(matrix: EitherArray, vector: EitherArray) -> Array | NDArray[np.floating]:
    """By Cholesky's factor, and so NaN unless the symmetric matrix is positive definite."""
    if isinstance(matrix, np.ndarray):
        definite = np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 0
        return np.linalg.solve(matrix, vector) if definite else vector * np.nan
    # LAPACK reads columns, so the transpose of a symmetric matrix saves it a copy.
    return cho_solve((jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False), True), vector)


@full_products
def maximise(
    evaluate: Callable[[Array], Local],
    start: Array,
    *,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    radius: ArrayLike = 1.0,
    max_steps: ArrayLike = 200,
    safe_steps: ArrayLike = 0,
    tolerance: ArrayLike = POLISHED,
    damping: ArrayLike = 1e-2,
) -> Ascent:
    """Levenberg-Marquardt within bounds; the value never falls by more than rounding.

    The first `safe_steps` steps, and any after a failed one, go to `Local.safe`. No coordinate
    moves further than `radius` in a step. It has converged when the next step promises less than
    `tolerance`. Each pass of the loop evaluates once, which keeps compilation short. From a NumPy
    start the loop runs in Python, and only `evaluate` need be compiled.
    """
    xp = with_namespace(start)[1]
    rounding, identity = 16 * xp.finfo(start.dtype).eps, np.eye(len(start), dtype=start.dtype)
    tolerance = xp.maximum(tolerance, 0 if is_double(start) else SINGLE)

    def step(state: _AscentState) -> _AscentState:
        fresh = evaluate(state.trial)
        gain = fresh.value - state.local.value
        accepted = gain >= -rounding * (1 + xp.abs(fresh.value))
        point, local = jax.tree.map(
            lambda new, old: xp.where(accepted, new, old),
            (state.trial, fresh),
            (state.point, state.local),
        )
        change = xp.where(gain > 0.7 * state.promise, 0.2, xp.where(accepted, 1.0, 5.0))
        damping = xp.clip(state.damping * xp.where(state.promise > 0, change, 1), 1e-10, 1e10)

        held = (point <= lower) & (local.gradient <= 0) | (point >= upper) & (local.gradient >= 0)
        scale = xp.where(held, 0, local.metric**-0.5)
        gradient = scale * local.gradient
        matrix = scale[:, None] * local.information * scale + identity * (damping + held)
        solved = _solved(matrix, gradient)
        move, decrement = scale * solved, gradient @ solved
        share = 1 / xp.maximum(1, xp.max(xp.abs(move) / radius))
        indefinite = ~(decrement >= 0)

        safe = xp.isfinite(local.safe[0]) & (indefinite | (state.steps < safe_steps))
        trial = xp.where(safe, local.safe, xp.where(indefinite, point, point + share * move))
        promise = xp.where(safe | indefinite, 0, decrement * share * (1 - share / 2))
        steepest = gradient @ gradient
        converged = (steepest < tolerance) & (indefinite | (decrement < tolerance))
        return _AscentState(
            point,
            local,
            xp.clip(trial, lower, upper),
            promise,
            xp.where(
                indefinite & (state.steps >= safe_steps), xp.maximum(4 * damping, 1e-4), damping
            ),
            converged & xp.isfinite(local.value),
            state.steps + 1,
        )

    start = xp.clip(start, lower, upper)
    zero, blank = xp.zeros((), start.dtype), xp.zeros_like(start)
    nowhere = Local(zero - xp.inf, blank, xp.outer(blank, blank), blank + 1, start)
    state = _AscentState(start, nowhere, start, zero, zero + damping, xp.array(False), xp.int32(0))

    state = repeat_while(lambda s: ~s.converged & (s.steps < max_steps), step, state)
    return Ascent(state.point, state.local.value, state.local.information, state.converged)
