"""The von Mises mixture likelihood of exact or rounded angles, with its EM update and Hessian.

A point is a flat array of log-weights, locs and log-kappas for a fixed number of slots, of which
the first `size` are in use, so that one program serves every size. Weights are left free and
their sum is subtracted from the mean log-likelihood, which holds it at 1 at any optimum.
"""

import math
from functools import reduce
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import Floats, wrap
from circjax._shared.arrays import Leaf, computed_once, total
from circjax._shared.trig import cos_sin_once
from circjax.estimators._concentration import concentration
from circjax.estimators._newton import Ascent, Local, maximise
from circjax.special.internal import complement, log_peak, slope

_LEAST_LOG_WEIGHT, _LEAST_LOG_KAPPA = -40.0, -14.0


class Bins(NamedTuple):
    """N angles with their shares of the rows, and Q quadrature nodes across a bin."""

    angles: Leaf  # (N,)
    shares: Leaf  # (N,), summing to 1; padding has share 0
    rows: Leaf
    vectors: Leaf  # (2, N)
    offsets: Leaf  # (2, Q, 1 or N): the sine s and versine v of each node's offset; Q = 1 if exact
    rule: Leaf  # (5, Q, 1 or N): Gauss-Legendre weights times 1, s, v, s v and v^2


def make_bins(
    angles: ArrayLike, weights: ArrayLike, width: float | Floats = 0.0, nodes: int = 1
) -> Bins:
    """Bins around the angles, of one width or one each. NumPy input needs no compiling."""
    xp: ModuleType = np if isinstance(angles, np.ndarray) else jnp
    points, rule = np.polynomial.legendre.leggauss(nodes)
    s, v = np.sin(np.outer(points, width) / 2), 2 * np.sin(np.outer(points, width) / 4) ** 2
    tables = np.stack([s, v]), rule[:, None] / 2 * np.stack([1 + 0 * s, s, v, s * v, v * v])
    angles = xp.asarray(angles)
    vectors = xp.stack([xp.cos(angles), xp.sin(angles)])
    rows = xp.sum(weights)
    return Bins(angles, weights / rows, rows, vectors, *(t.astype(angles.dtype) for t in tables))


@jax.jit
def _moments(bins: Bins, point: Array, used: Array) -> tuple[Array, list[Array]]:
    """Each bin's log-density, and (H, N) posterior moments 1, s, v, s v, v^2 about the locs."""
    log_weights, locs, log_kappas = point.reshape(3, -1, 1)
    kappas = jnp.exp(log_kappas)
    peak = jnp.where(used[:, None], computed_once(log_weights + log_peak(None, kappas)), -jnp.inf)
    (x, y), (cos, sin) = bins.vectors, cos_sin_once(locs)
    v, s = ((x - cos) ** 2 + (y - sin) ** 2) / 2, y * cos - x * sin
    c = 1 - v
    logs = peak - kappas * v
    if bins.rule.shape[1] == 1:
        top = computed_once(reduce(jnp.maximum, logs))
        m = jnp.exp(logs - top)
        moments = [m, m * s, m * v, m * s * v, m * v * v]
    else:
        sines, versines = bins.offsets[:, :, None]
        # The outer nodes come near enough to the largest term to keep the exponentials in range.
        top = computed_once(
            reduce(jnp.maximum, logs + kappas * (jnp.abs(s) * sines[-1] - c * versines[-1]))
        )
        joint = jnp.exp(logs - top - kappas * (s * sines + c * versines))
        m, ms, mv, msv, mvv = (total(row[:, None] * joint) for row in bins.rule)
        m, ms, mv = map(computed_once, (m, ms, mv))
        # From offsets about the bin's centre to angles about the loc.
        ds, dv, mss = c * ms - s * mv, s * ms + c * mv, 2 * mv - mvv
        moments = [
            m,
            s * m + ds,
            v * m + dv,
            s * v * m + s * dv + v * ds + s * c * (mss - mvv) + (c * c - s * s) * msv,
            v * v * m + 2 * v * dv + s * s * mss + 2 * s * c * msv + c * c * mvv,
        ]
    density = total(m)
    return jnp.log(density) + top, [moment * (1 / density) for moment in moments]


def log_density(bins: Bins, point: Array, size: ArrayLike) -> Array:
    """The log of each bin's mean density."""
    return _moments(bins, point, jnp.arange(len(point) // 3) < size)[0]


def local_bounds(angles: Array, bounds: Array, locs: Array) -> Array:
    """For each loc, the bound on kappa at the nearest of some rising angles, or the only one."""
    if len(bounds) == 1:
        return bounds[0]
    opposite = (angles[0] + angles[-1]) / 2 - math.pi
    edges = (angles[1:] + angles[:-1]) / 2 - opposite
    return bounds[jnp.searchsorted(edges, wrap(locs - opposite))]


def _scores(moments: list[Array], kappa: Array, variance: Array) -> list[Array]:
    """The gradient of each bin's log-density, as three (H, N) blocks."""
    k, g = kappa[:, None], variance[:, None]
    return [moments[0], k * moments[1], k * (g * moments[0] - moments[2])]


def log_density_and_scores(bins: Bins, point: Array, size: ArrayLike) -> tuple[Array, list[Array]]:
    """`log_density` and its gradient in each block, at a third of the cost of autodiff."""
    kappa = jnp.exp(point.reshape(3, -1)[2])
    logs, moments = _moments(bins, point, jnp.arange(len(kappa)) < size)
    return logs, _scores(moments, kappa, computed_once(complement(None, kappa)))


@jax.jit
def evaluate(bins: Bins, point: Array, size: ArrayLike) -> Local:
    """The mean log-likelihood around a point."""
    log_weights, locs, log_kappas = point.reshape(3, -1)
    used = jnp.arange(len(locs)) < size
    weights, kappa = jnp.exp(log_weights) * used, jnp.exp(log_kappas)
    variance = complement(None, kappa)

    # E-step. Being centred on each loc, the moments keep their digits at any kappa.
    logs, in_bin = _moments(bins, point, used)
    m, ms, mv, msv, mvv = (jnp.matmul(v, bins.shares, precision="highest") for v in in_bin)
    scores = jnp.concatenate(_scores(in_bin, kappa, variance)) * jnp.sqrt(bins.shares)
    by_loc, by_kappa = kappa * ms, kappa * (variance * m - mv)

    # The Hessian is a 3 x 3 block for each slot, less the scores' second moment (Louis, 1982).
    loc_loc = kappa * (kappa * (2 * mv - mvv) - (m - mv))
    loc_kappa = by_loc + kappa**2 * (variance * ms - msv)
    kappa_information = computed_once(kappa**2 * slope(None, kappa))
    kappa_kappa = (
        by_kappa
        + kappa**2 * (variance * variance * m - 2 * variance * mv + mvv)
        - kappa_information * m
    )
    own = jnp.array(
        [
            [m - weights - ~used, by_loc, by_kappa],
            [by_loc, loc_loc - ~used, loc_kappa],
            [by_kappa, loc_kappa, kappa_kappa - ~used],
        ]
    )
    slots = np.eye(len(locs), dtype=point.dtype)[:, None, :]
    hessian = (own.transpose(0, 2, 1)[..., None] * slots).reshape(len(point), len(point))
    information = jnp.einsum("in,jn->ij", scores, scores, precision="highest") - hessian

    # M-step, in the frame of each slot's current loc.
    alive = m > 1e-30
    mass = jnp.where(alive, m, 1)
    across, short = ms / mass, mv / mass
    length = jnp.hypot(1 - short, across)
    update = [
        jnp.log(mass),
        locs + jnp.arctan2(across, 1 - short),
        jnp.log(concentration(None, (short * (2 - short) - across**2) / (1 + length))),
    ]
    size_of = jnp.where(used, jnp.maximum(m, weights) + 1e-12, 1)
    return Local(
        value=jnp.matmul(bins.shares, logs, precision="highest") - total(weights) + 1,
        gradient=jnp.concatenate([m - weights, by_loc, by_kappa]),
        information=information,
        metric=jnp.concatenate(
            [size_of, size_of * kappa * (1 - variance), size_of * kappa_information]
        )
        + 1e-14,
        safe=jnp.where(jnp.concatenate([alive] * 3), jnp.concatenate(update), point),
    )


def ascend_mixture(
    bins: Bins,
    start: Array,
    size: ArrayLike,
    bound: ArrayLike,
    em_steps: ArrayLike,
    max_steps: ArrayLike,
    tolerance: ArrayLike,
) -> Ascent:
    """EM from a start, then Newton steps, with EM again wherever the Hessian is no guide.

    `bound` is the largest kappa, for all slots or for each.
    """

    def per_block(*values: float) -> Floats:
        return np.repeat(values, len(start) // 3).astype(start.dtype)

    log_bounds = jnp.tile(jnp.broadcast_to(jnp.log(bound), len(start) // 3), 3).astype(start.dtype)
    upper = jnp.where(per_block(0, 0, 1) > 0, log_bounds, per_block(1, np.inf, 0))
    return maximise(
        lambda point: evaluate(bins, point, size),
        start,
        lower=jnp.minimum(per_block(_LEAST_LOG_WEIGHT, -np.inf, _LEAST_LOG_KAPPA), upper),
        upper=upper,
        radius=per_block(2, 1, 2),
        max_steps=max_steps,
        safe_steps=em_steps,
        tolerance=tolerance,
    )
