"""The angle between a von Mises-Fisher draw and its mean, with its derivative in kappa."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from circjax._shared.trig import versine
from circjax.distributions import _symmetric
from circjax.distributions._gamma_draws import GammaSampler
from circjax.distributions.von_mises import centred_sample
from circjax.special.internal import checked_dim, complement


def _wood(key: Array, kappa: Array, dim: int, shape: tuple[int, ...], gamma: GammaSampler) -> Array:
    """Wood's (1994) rejection sampler, rewritten so that no step subtracts near-equal numbers."""
    half = (dim - 1) / 2
    b = half / (kappa + jnp.hypot(kappa, half))

    def propose(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, angle = state
        key, first, second = jax.random.split(key, 3)
        g, h = gamma(first, half, (2, *shape), kappa.dtype)
        # tan^2(angle/2) = b g/h, and the log acceptance ratio is (d - 1)(log(1 + e) - e).
        e = (1 - b) * (g - h) / (2 * (h + b * g))
        threshold = -jax.random.exponential(second, shape, kappa.dtype)
        rejected = 2 * half * (jnp.log1p(e) - e) < threshold
        proposal = 2 * jnp.arctan2(jnp.sqrt(b * g), jnp.sqrt(h))
        return key, jnp.where(jnp.isinf(angle) & ~rejected, proposal, angle)

    start = (key, jnp.full(shape, jnp.inf, kappa.dtype))
    return jax.lax.while_loop(lambda state: jnp.any(jnp.isinf(state[1])), propose, start)[1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _follow_kappa(dim: int, angle: Array, kappa: Array) -> Array:
    """A drawn angle, made to move with kappa so that its quantile stays put."""
    return angle


@_follow_kappa.defjvp
def _follow_kappa_jvp(
    dim: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """-(dF/dkappa)/f, integrated from the draw away from the mode of sin^(d-2) exp(kappa cos)."""
    angle, kappa = _follow_kappa(dim, *primals), primals[1]
    a = jnp.clip(angle, 1e-30, math.pi * (1 - jnp.finfo(angle.dtype).eps))
    cotangent = 1 / jnp.tan(a)
    outward = (dim - 2) * cotangent < kappa * jnp.sin(a)
    sign, room = jnp.where(outward, 1, -1), jnp.where(outward, math.pi - a, a)

    def fall(t: Array) -> Array:
        return 2 * jnp.sin(sign * t / 2) * jnp.sin(a + sign * t / 2)

    def drop(t: Array) -> Array:
        growth = jnp.maximum(sign * cotangent * jnp.sin(t) - versine(t), -1)
        return (dim - 2) * jnp.log1p(growth) - kappa * fall(t)

    # Bisect on a log scale for the distance at which the density has become negligible.
    def narrow(k: Array, log_share: Array) -> Array:
        trial = log_share - 32 * 0.5 ** k.astype(a.dtype)
        return jnp.where(drop(room * jnp.exp(trial)) < -_symmetric.e_folds(a), trial, log_share)

    log_share = jax.lax.fori_loop(jnp.int32(0), jnp.int32(10), narrow, jnp.zeros_like(a))
    length = room * jnp.exp(jax.lax.stop_gradient(log_share))
    score = complement(*checked_dim(dim, kappa)) - versine(a)
    mean = _symmetric.average(lambda t: (score - fall(t)) * jnp.exp(drop(t)), length)
    return angle, sign * length * mean * tangents[1]


def polar_angles(
    key: Array,
    kappa: Array,
    dim: int,
    shape: tuple[int, ...],
    gamma: GammaSampler = jax.random.gamma,
) -> Array:
    """Angles from the mean: signed on the circle, in [0, π] on higher spheres."""
    if dim == 2:
        return centred_sample(key, kappa, shape)
    return _follow_kappa(dim, _wood(key, jax.lax.stop_gradient(kappa), dim, shape, gamma), kappa)
