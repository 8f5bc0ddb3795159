"""The linear functional relationship model for angles.

x_ij = X_i + von Mises(0, kappa) and y_ik = X_i + alpha + von Mises(0, nu), with an unknown true
direction X_i for each group. The likelihood needs only each group's sums of cosines and sines.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._arrays import as_floats, is_double
from circjax._trig import cos_sin, wrap
from circjax.estimators._concentration import concentration
from circjax.special._logarithm import log_peak
from circjax.special._ratio import complement, curvature, ratio, slope

__all__ = ["LFRMEstimate", "fit"]


class LFRMEstimate(NamedTuple):
    alpha: Array
    kappa: Array
    nu: Array
    loglik: Array
    converged: Array
    kappa_corrected: Array  # less the bias that estimating each group's direction brings
    nu_corrected: Array
    variances: Array  # of (alpha, kappa, nu), from the Fisher information; they are uncorrelated


class _Sums(NamedTuple):
    """Each field has shape (2, groups): x, then y. A group may be empty."""

    cos: Array
    sin: Array
    count: Array


class _State(NamedTuple):
    turn: Array  # (cos alpha, sin alpha)
    kappas: Array  # (kappa, nu)
    gaps: Array  # 1 - (mean cosine of the residuals), for x and y
    change: Array
    steps: Array


def _common_concentration(gaps: Array, rows: Array, lam: Array) -> Array:
    """(kappa, lam kappa) at the maximum, by Newton's method in 1/kappa."""
    multiples = jnp.stack([jnp.ones_like(lam), lam])
    target = jnp.sum(rows * multiples * gaps)

    def step(_: int, kappa: Array) -> Array:
        excess = jnp.sum(rows * multiples * complement(None, multiples * kappa)) - target
        rate = jnp.sum(rows * multiples**2 * slope(None, multiples * kappa))
        return kappa / jnp.clip(1 - excess / (rate * kappa), 0.25, 4)

    return multiples * jax.lax.fori_loop(0, 12, step, rows.sum() / (2 * target))


def _solve(sums: _Sums, start: Array | None = None, lam: Array | None = None) -> _State:
    """Alternate a Newton step in alpha, with the X_i profiled out, and the exact kappas.

    `start` is (rotation of the first guess at alpha, nu/kappa); `lam` holds nu/kappa fixed.
    """
    (cx, cy), (sx, sy) = sums.cos, sums.sin
    real, imag = cx * cy + sx * sy, cx * sy - sx * cy
    squares, rows = sums.cos**2 + sums.sin**2, sums.count.sum(-1)
    tiny, double = jnp.finfo(real.dtype).tiny, is_double(real)

    def turned(turn: Array, along: Array, across: Array) -> Array:
        new = jnp.stack([turn[0] * along - turn[1] * across, turn[1] * along + turn[0] * across])
        return jnp.where(jnp.all(new == 0), turn, new / jnp.sqrt(jnp.sum(new**2) + tiny))

    def step(state: _State) -> _State:
        share = state.kappas[0] / (state.kappas[0] + state.kappas[1])
        a = jnp.where(jnp.isnan(share), 0.5, share)
        b = 1 - a
        along = real * state.turn[0] + imag * state.turn[1]
        across = imag * state.turn[0] - real * state.turn[1]
        inverse = 1 / jnp.sqrt(jnp.maximum(a * a * squares[0] + b * b * squares[1] + 2 * a * b * along, 1e-24))
        pull = jnp.sum(across * inverse)
        stiffness = jnp.sum((along + a * b * (across * inverse) ** 2) * inverse)
        projected = jnp.stack([a * squares[0] + b * along, b * squares[1] + a * along]) * inverse
        gaps = jnp.sum(sums.count - projected, axis=-1) / rows
        # What is left at this level is rounding: the replicates agree exactly.
        gaps = jnp.where(gaps < 8 * jnp.finfo(gaps.dtype).eps, 0, gaps)
        kappas = concentration(None, gaps) if lam is None else _common_concentration(gaps, rows, lam)
        moved = jnp.abs(pull) / (jnp.abs(stiffness) + tiny)
        change = jnp.maximum(moved, jnp.max(jnp.abs(gaps - state.gaps) / (gaps + (1e-4 if double else 0.1))))
        return _State(turned(state.turn, stiffness, pull), kappas, gaps, change, state.steps + 1)

    turn = turned(jnp.array([1, 0], real.dtype), real.sum(), imag.sum())
    if start is None:
        # The scatter within the groups gives nu/kappa nearly.
        within = jnp.sum(sums.count - jnp.sqrt(squares), -1) / jnp.sum(jnp.maximum(sums.count - 1, 0), -1)
        kappas = jnp.where(jnp.all(within > 0), 1 / within, 1)
    else:
        turn, kappas = turned(turn, *cos_sin(start[0])), start.at[0].set(1)
    kappas = kappas if lam is None else jnp.stack([jnp.ones_like(lam), lam])
    state = _State(turn, kappas, jnp.full_like(rows, 2), jnp.ones_like(rows[0]), jnp.int32(0))
    return jax.lax.while_loop(lambda s: (s.change > _tolerance(real)) & (s.steps < 500), step, state)


def _tolerance(like: Array) -> float:
    return 1e-9 if is_double(like) else 2e-5


def _alpha_weights(count: Array, kappas: Array) -> tuple[Array, Array]:
    """Each side's share of the information on X_i, and each group's information on alpha."""
    information = count * (kappas * ratio(None, kappas))[:, None]
    shares = information / jnp.maximum(information.sum(0), jnp.finfo(kappas.dtype).tiny)
    return shares, information[0] * shares[1]


def _variances(count: Array, kappas: Array) -> Array:
    alpha = 1 / _alpha_weights(count, kappas)[1].sum()
    return jnp.concatenate([alpha[None], 1 / (count.sum(-1) * slope(None, kappas))])


def _corrected(count: Array, kappas: Array) -> Array:
    """Remove the first-order bias.

    Each fitted direction raises the sum of cosines by 1/(2 kappa), shared between x and y by
    their leverage, and the inverse of A is convex. With N = M and a large kappa, that is the
    fraction (p + 5)/2N of kappa.
    """
    shares, weights = _alpha_weights(count, kappas)
    spent = shares.sum(-1) + jnp.sum(shares[::-1] * weights, axis=-1) / weights.sum()
    rate = slope(None, kappas)
    bias = (spent / kappas - curvature(None, kappas) / rate) / (2 * count.sum(-1) * rate)
    return jnp.where(kappas > 0, jnp.maximum(kappas - bias, 0), kappas)


def _corrected_at_ratio(sums: _Sums, kappas: Array) -> Array:
    """(kappa, nu) without bias when their ratio is known.

    Unreplicated, the plain estimate tends to twice the truth, which no first-order term mends.
    There the differences y - x, whose mean resultant length is A(kappa) A(nu), are matched.
    """
    multiples, rows = kappas / kappas[0], sums.count.sum(-1)
    rates = rows * multiples**2 * slope(None, kappas)
    shrink = jnp.sum(rates * _corrected(sums.count, kappas) / kappas) / rates.sum()
    replicated = kappas * (shrink + 2 / rows.sum())

    (cx, cy), (sx, sy), pairs = sums.cos, sums.sin, sums.count.prod(0).sum()
    length = jnp.hypot(jnp.sum(cx * cy + sx * sy), jnp.sum(cx * sy - sx * cy)) / pairs
    target = 1 - (1 - length) * pairs / (pairs - 3)

    def bisect(_: int, ends: Array) -> Array:
        middle = ends.mean()
        high = ratio(None, multiples * jnp.exp(middle)).prod() > target
        return ends.at[high.astype(int)].set(middle)

    ends = jax.lax.fori_loop(0, 50, bisect, jnp.array([-30, 40], kappas.dtype))
    return jnp.where(sums.count.max() > 1, replicated, multiples * jnp.exp(ends[0]))


def _estimate(sums: _Sums, state: _State) -> LFRMEstimate:
    kappas = state.kappas
    loglik = jnp.sum(sums.count.sum(-1) * (log_peak(None, kappas) - kappas * state.gaps))
    converged = (state.change <= _tolerance(loglik)) & jnp.isfinite(loglik)
    alpha = wrap(jnp.arctan2(state.turn[1], state.turn[0]))
    return LFRMEstimate(
        alpha, *kappas, loglik, converged, *_corrected(sums.count, kappas), _variances(sums.count, kappas)
    )


def _group_sums(x: ArrayLike, y: ArrayLike) -> _Sums:
    x, y = as_floats(x, y)
    if x.ndim != 2 or y.ndim != 2 or len(x) != len(y):
        raise ValueError(
            f"x and y must be (groups, replicates) with the same groups, not {x.shape} and {y.shape}"
        )

    def sums(theta: Array) -> Array:
        present = ~jnp.isnan(theta)
        return jnp.where(present, jnp.stack([*cos_sin(theta), jnp.ones_like(theta)]), 0).sum(-1)

    return _Sums(*jnp.stack([sums(x), sums(y)], axis=1))


@jax.jit
def fit(x: ArrayLike, y: ArrayLike) -> LFRMEstimate:
    """Fit angles of shapes (groups, m) and (groups, l). NaN marks an absent replicate.

    Replicates that agree exactly give an infinite concentration and `converged=False`.
    """
    sums = _group_sums(x, y)
    return _estimate(sums, _solve(sums))
