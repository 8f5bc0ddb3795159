"""Nonnegative trigonometric sums at the global maximum of the likelihood.

The log-likelihood is concave in the matrix c c^H. Adding a log |c_0|^2 term keeps it so and acts
as a barrier, whose maximum is the minimum-phase vector. Newton's method follows that maximum as
the barrier is lowered. Concavity then bounds what any other vector could still gain.
"""

from __future__ import annotations

import math
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import TWO_PI
from circjax._shared.arrays import EitherArray, full_products, is_double
from circjax._shared.trig import cos_sin
from circjax.estimators._newton import Ascent, Local, maximise
from circjax.estimators._single import prepared

__all__ = ["NNTSEstimate", "fit"]


class NNTSEstimate(NamedTuple):
    """The maximum-likelihood fit of a nonnegative trigonometric sum of order M.

    Attributes:
        coefficients: (M + 1,) complex cₖ. Several vectors give the same density; this is the
            minimum-phase one, with c₀ real and positive.
        loglik: the maximised log-likelihood.
        gap: no coefficients of this order have a log-likelihood above `loglik + gap`.
        converged: whether the gap is negligible.
    """

    coefficients: Array
    loglik: Array
    gap: Array
    converged: Array


@cache
def nnts_forms(slots: int) -> np.ndarray:
    """Quadratic forms from a point (Re c_0..c_M, Im c_1..c_M) to its Fourier coefficients."""
    shifts = [np.eye(slots + 1, k=k) for k in range(slots + 1)]
    hermitian = [(s + s.T) / 2 + 0j for s in shifts] + [(s - s.T) / 2j for s in shifts[1:]]
    forms = np.array([np.block([[h.real, -h.imag], [h.imag, h.real]]) for h in hermitian])
    return np.delete(np.delete(forms, slots + 1, axis=1), slots + 1, axis=2)


def nnts_design(theta: Array, width: ArrayLike, slots: int) -> Array:
    """(2M + 1, N): 2π times each bin's mean density, per unit of each Fourier coefficient."""
    k = jnp.arange(1, slots + 1, dtype=theta.dtype)[:, None]
    cos, sin = cos_sin(k * theta)
    damping = 2 * jnp.sinc(k * width / TWO_PI)
    return jnp.concatenate([jnp.ones_like(theta)[None], damping * cos, -damping * sin])


def as_complex(point: EitherArray) -> Any:
    """The coefficients at a NumPy or JAX point."""
    slots = point.shape[-1] // 2
    return point[..., : slots + 1] + 1j * point[..., slots:] * (np.arange(slots + 1) > 0)


@partial(jax.jit, static_argnames="slots")
@full_products
def solve_nnts(
    theta: Array, weights: Array, width: ArrayLike, order: ArrayLike, slots: int
) -> tuple[Ascent, NNTSEstimate]:
    """One program serves every order up to `slots`."""
    rows = weights.sum()
    shares, design = weights / rows, nnts_design(theta, width, slots)
    harmonic = np.r_[0 : slots + 1, 1 : slots + 1]
    used = harmonic <= order
    forms = jnp.asarray(nnts_forms(slots), theta.dtype) * (used[:, None] & used)
    first = jnp.asarray(harmonic == 0, theta.dtype)

    def likelihood(point: Array) -> tuple[Array, Array, Array, Array]:
        half_jacobian = forms @ point
        density = jnp.where(shares > 0, (half_jacobian @ point) @ design, 1)
        return half_jacobian, density, design @ (shares / density), shares @ jnp.log(density)

    def evaluate(point: Array, barrier: Array) -> Local:
        half_jacobian, density, pull, value = likelihood(point)
        fisher = (design * (shares / density**2)) @ design.T
        # Subtracting |c|^2 in place of a constraint holds the norm at 1 at any optimum.
        form = jnp.tensordot(pull, forms, 1) - (1 + barrier) * jnp.eye(len(point), dtype=pull.dtype)
        curvature = 4 * half_jacobian.T @ fisher @ half_jacobian
        return Local(
            value + 2 * barrier * jnp.log(point[0]) - (1 + barrier) * (point @ point - 1),
            2 * form @ point + 2 * barrier / point[0] * first,
            curvature - 2 * form + jnp.diag(2 * barrier / point[0] ** 2 * first),
            jnp.full_like(point, 4),
            point * jnp.nan,
        )

    def lower_barrier(point: Array, barrier: Array) -> tuple[Array, Ascent]:
        found = maximise(
            partial(evaluate, barrier=barrier),
            point,
            radius=0.3,
            max_steps=60,
            tolerance=jnp.maximum(1e-3 * barrier**2, 1e-22),
            damping=barrier,
        )
        return found.point, found

    barriers = 0.1 ** np.arange(0, 12 if is_double(theta) else 6, dtype=theta.dtype)
    point, path = jax.lax.scan(lower_barrier, first, jnp.asarray(barriers))
    point = point / jnp.linalg.norm(point)
    _, _, pull, value = likelihood(point)

    # The gradient in c c^H is a Toeplitz matrix; its top eigenvalue bounds the gain.
    column = as_complex(pull) * jnp.where(first[: slots + 1] > 0, 1, 0.5)
    lag = np.subtract.outer(np.arange(slots + 1), np.arange(slots + 1))
    toeplitz = jnp.where(lag >= 0, column[abs(lag)], jnp.conj(column[abs(lag)]))
    toeplitz *= used[: slots + 1, None] & used[: slots + 1]
    gap = jnp.maximum(jnp.log(jnp.linalg.eigvalsh(toeplitz)[-1]), 0)
    estimate = NNTSEstimate(
        as_complex(point) / math.sqrt(TWO_PI),
        rows * (value - math.log(TWO_PI)),
        rows * gap,
        gap < (1e-7 if is_double(theta) else 1e-2),
    )
    return jax.tree.map(lambda v: v[-1], path), estimate


def fit(
    theta: ArrayLike, order: int, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> NNTSEstimate:
    """Fit the density |Σₖ cₖ exp(ikθ)|² at the global maximum of its likelihood.

    Args:
        theta: (n,) angles in radians.
        order: the highest harmonic M. It is static under `jit`.
        weights: (n,) frequency weights; by default all 1. An angle of weight 0 may be NaN.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles.

    Returns:
        An `NNTSEstimate`.
    """
    return solve_nnts(*prepared(theta, weights), resolution, order, order)[1]
