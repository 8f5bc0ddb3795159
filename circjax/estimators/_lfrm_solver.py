"""Maximise the LFRM likelihood from group sums.

With the X_i profiled out, two numbers are left: alpha, and x's share kappa/(kappa + nu) of the
precision, which is a fixed point. Each takes Newton steps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.arrays import Leaf, computed_once, is_double, total
from circjax._shared.trig import cos_sin
from circjax.estimators._concentration import concentration
from circjax.special.internal import complement, slope


class Sums(NamedTuple):
    """Each field has shape (2, groups): x, then y. A group may be empty."""

    cos: Leaf
    sin: Leaf
    rows: Leaf


class Solution(NamedTuple):
    cos: Array  # of alpha
    sin: Array
    kappas: Array  # (kappa, nu)
    variances: Array  # 1 - (mean cosine of the residuals), for x and y
    converged: Array


class _State(NamedTuple):
    solution: Solution
    share: Array


def _common_concentration(variances: Array, rows: Array, lam: Array) -> Array:
    """(kappa, lam kappa) at the maximum, by Newton's method in 1/kappa."""
    multiples = jnp.stack([jnp.ones_like(lam), lam])
    target = total(rows * multiples * variances)

    def step(_: int, kappa: Array) -> Array:
        excess = total(rows * multiples * complement(None, multiples * kappa[None])) - target
        rate = total(rows * multiples**2 * slope(None, multiples * kappa[None]))
        return kappa / jnp.clip(1 - excess / (rate * kappa), 0.25, 4)

    return multiples * jax.lax.fori_loop(0, 12, step, total(rows) / (2 * target))[None]


def _turned(cos: Array, sin: Array, along: Array, across: Array) -> tuple[Array, Array]:
    """A unit vector, rotated by the angle of (along, across), if that has one."""
    along = jnp.where((along == 0) & (across == 0), 1, along)
    cos, sin = cos * along - sin * across, sin * along + cos * across
    length = jnp.sqrt(cos * cos + sin * sin)
    return cos / length, sin / length


def _products(sums: Sums) -> Array:
    """(groups, 4, ...): the squared lengths of x's sum and of y's, and their dot and cross."""
    (cx, cy), (sx, sy) = sums.cos[:, :, None], sums.sin[:, :, None]
    # XLA would store the parts of a stack, and then copy them.
    kind = np.arange(4).reshape(4, *[1] * (cx.ndim - 2))
    squares = jnp.where(kind == 0, cx * cx + sx * sx, cy * cy + sy * sy)
    mixed = jnp.where(kind == 2, cx * cy + sx * sy, cx * sy - sx * cy)
    return computed_once(jnp.where(kind < 2, squares, mixed))


@jax.custom_batching.custom_vmap
def solve(sums: Sums, start: Array | None, lam: Array | None, known: Array | None) -> Solution:
    """`start` is (a turn of the first guess at alpha, nu/kappa); `lam` holds nu/kappa fixed.

    `known` is (alpha, kappa, nu), with NaN for those that are free. Every array may have batch axes
    at its end.
    """
    products = _products(sums)
    xx, yy, real, imag = jnp.unstack(products, axis=1)
    rows = jnp.stack([total(count) for count in sums.rows])
    is_x = jnp.arange(2).reshape(2, *[1] * (xx.ndim - 1)) == 0
    eps, tolerance = jnp.finfo(real.dtype).eps, 1e-8 if is_double(real) else 1e-5

    def step(state: _State) -> _State:
        old, a, b = state.solution, state.share[None], 1 - state.share[None]
        # Slices from outside the loop would be copies.
        xx, yy, real, imag = jnp.unstack(products, axis=1)
        along = real * old.cos[None] + imag * old.sin[None]
        across = imag * old.cos[None] - real * old.sin[None]
        square = jnp.maximum(a * a * xx + b * b * yy + 2 * a * b * along, 1e-24)
        # XLA would turn 1/sqrt into its rsqrt, which is slower in float64.
        inverse = jnp.sqrt(square) / square
        # One loop makes the four sums that the score and both variances need.
        weighted = computed_once(total(products * inverse[:, None]))
        score = weighted[3] * old.cos - weighted[2] * old.sin
        agreement = weighted[2] * old.cos + weighted[3] * old.sin
        bending = computed_once(total((across * inverse) ** 2 * inverse))
        information = agreement + (a * b)[0] * bending
        score = score if known is None else score * jnp.isnan(known[0])
        # Stacking x's and y's terms here would keep JAX 0.12 from vectorising them.
        own, other = jnp.where(is_x, a, b), jnp.where(is_x, b, a)
        variances = 1 - (own * weighted[:2] + other * agreement[None]) / rows
        # What is left at this level is rounding: the replicates agree exactly.
        variances = jnp.where(variances < 8 * eps, 0, variances)
        kappas = computed_once(
            concentration(None, variances)
            if lam is None
            else _common_concentration(variances, rows, lam)
        )
        kappas = kappas if known is None else jnp.where(jnp.isnan(known[1:]), kappas, known[1:])

        residual = kappas[0] / total(kappas) - state.share
        # How fast each log-kappa rises with its own share. Riccati's equation gives kappa A'.
        stiffness = kappas * variances * (2 - variances) + variances - 1
        rises = other * bending[None] / (rows * stiffness)
        rises = rises if known is None else jnp.where(jnp.isnan(known[1:]), rises, 0)
        rate = 1 - kappas[0] * kappas[1] / total(kappas) ** 2 * total(rises)
        leap = residual / jnp.where((rate > 0.2) & (rate < 2) & (jnp.abs(residual) < 0.05), rate, 1)
        share = jnp.clip(state.share + leap, state.share / 8, 1 - (1 - state.share) / 8)
        noise = 16 * eps * (1 + kappas[0] + kappas[1])
        moving = (jnp.abs(score) > tolerance * jnp.abs(information)) | (
            jnp.abs(residual) > (tolerance + noise) * state.share * (1 - state.share) + 4 * eps
        )
        solution = Solution(
            *_turned(old.cos, old.sin, information, score), kappas, variances, ~moving
        )
        new = _State(solution, share)
        # A finished fit stands still, so that no result depends on the rest of its batch.
        return jax.tree.map(
            lambda a, b: jnp.where(jnp.broadcast_to(old.converged, a.shape), a, b), state, new
        )

    one = jnp.ones_like(rows[0])
    turn = _turned(one, 0 * one, total(real), total(imag))
    if start is not None:
        turn, share = _turned(*turn, *cos_sin(start[0])), 1 / (1 + start[1])
    else:
        # The scatter within the groups gives the share nearly.
        x, y = (
            total(n - jnp.sqrt(s)) / total(jnp.maximum(n - 1, 0))
            for n, s in zip(sums.rows, (xx, yy), strict=True)
        )
        share = jnp.where((x > 0) & (y > 0), y / (x + y), 0.5)
    share = share if lam is None else 1 / (1 + lam)
    if known is not None:
        both = jnp.where(jnp.isnan(known[0]), jnp.stack(turn), jnp.stack(cos_sin(known[0])))
        turn = both[0], both[1]
    state = _State(Solution(*turn, rows, rows, one < 0), share)
    return jax.lax.while_loop(
        lambda s: ~jnp.all(s[1].solution.converged) & (s[0] < 500),
        lambda s: (s[0] + 1, step(s[1])),
        (0, state),
    )[1].solution


@solve.def_vmap
def _solve_batch(size: int, batched: list[object], *arguments: object) -> tuple[Solution, Solution]:
    """Put the batch last, where the CPU vectorises it; a few groups are too short for that."""

    def last(value: Array, has_batch: bool) -> Array:
        if has_batch:
            return jnp.moveaxis(value, 0, -1)
        return jnp.broadcast_to(value[..., None], (*value.shape, size))

    solution = solve(*jax.tree.map(last, list(arguments), batched))
    return jax.tree.map(lambda v: jnp.moveaxis(v, -1, 0), solution), jax.tree.map(
        lambda _: True, solution
    )
