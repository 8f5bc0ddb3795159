"""The von Mises-Fisher distribution on the unit sphere in d >= 2 dimensions.

The density per unit of surface is c_d(kappa) exp(kappa mean.x). Vectors lie on the last axis.

>>> import jax.numpy as jnp
>>> from circjax.distributions import vmf
>>> pole = jnp.zeros(1000).at[0].set(1)
>>> round(float(vmf.logpdf(pole, pole, 5.0)), 1)
2037.0
"""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats
from circjax.distributions._common import Shape, checked_length, sample_shape, widened
from circjax.distributions._family import TunedFamily
from circjax.distributions._gamma_draws import GammaSampler
from circjax.distributions._vmf_draws import polar_angles
from circjax.distributions.von_mises import _checked as _checked_kappa
from circjax.special.internal import Order, checked_dim, complement, log_peak, ratio

__all__ = ["entropy", "kl_divergence", "logpdf", "mean", "pdf", "sample"]


def _checked(mean: Array, kappa: Array) -> tuple[Order, Array, Array]:
    if mean.ndim == 0 or mean.shape[-1] < 2:
        raise ValueError(f"the mean needs 2 or more coordinates on its last axis: {mean.shape}")
    order, kappa = checked_dim(mean.shape[-1], _checked_kappa(kappa))
    return order, mean / checked_length(mean), kappa


def _gap(x: Array, y: Array) -> Array:
    """1 - x.y for unit vectors, from their distance, which keeps its digits when they are close."""
    if x.shape[-1:] != y.shape[-1:]:
        raise ValueError(f"vectors of shapes {x.shape} and {y.shape} differ in dimension")
    return jnp.sum((x - y) ** 2, axis=-1) / 2


@jax.jit
def logpdf(x: ArrayLike, mean: ArrayLike, kappa: ArrayLike) -> Array:
    """The log-density per unit of surface.

        log f(x) = log c_d(κ) + κ μ·x

    `special.vmf_log_normalizer` gives log c_d. In x, only the gradient along the sphere is
    meaningful.

    Args:
        x: (..., d) unit vectors.
        mean: (..., d) mean directions μ, as unit vectors.
        kappa: (...) concentrations κ ≥ 0.

    Returns:
        log f(x), of the shape that the leading axes broadcast to.
    """
    x, mean, kappa = as_floats(widened(x), mean, kappa)
    order, mean, kappa = _checked(mean, kappa)
    return log_peak(order, kappa) - kappa * _gap(x, mean)


def pdf(x: ArrayLike, mean: ArrayLike, kappa: ArrayLike) -> Array:
    """The density per unit of surface. In many dimensions it overflows, so prefer `logpdf`.

    Args:
        x: (..., d) unit vectors.
        mean: (..., d) mean directions μ, as unit vectors.
        kappa: (...) concentrations κ ≥ 0.

    Returns:
        f(x), of the shape that the leading axes broadcast to.
    """
    return jnp.exp(logpdf(x, mean, kappa))


@jax.jit
def mean(mean: ArrayLike, kappa: ArrayLike) -> Array:
    """The expected vector, A_d(κ) μ, where A_d is `special.bessel_ratio`.

    Args:
        mean: (..., d) mean directions μ, as unit vectors.
        kappa: (...) concentrations κ ≥ 0.

    Returns:
        Vectors of shape (..., d), which are shorter than 1.
    """
    order, mean, kappa = _checked(*as_floats(mean, kappa))
    return ratio(order, kappa)[..., None] * mean


@jax.jit
def entropy(mean: ArrayLike, kappa: ArrayLike) -> Array:
    """The differential entropy, −log c_d(κ) − κ A_d(κ).

    Args:
        mean: (..., d) mean directions μ, as unit vectors.
        kappa: (...) concentrations κ ≥ 0.

    Returns:
        The entropy in nats, of the shape that the leading axes broadcast to.
    """
    order, mean, kappa = _checked(*as_floats(mean, kappa))
    # The last term gives the result the mean's batch shape, and its NaN if it is not a unit vector.
    return kappa * complement(order, kappa) - log_peak(order, kappa) + 0 * mean[..., 0]


@jax.jit
def kl_divergence(
    mean: ArrayLike, kappa: ArrayLike, other_mean: ArrayLike, other_kappa: ArrayLike
) -> Array:
    """The Kullback-Leibler divergence KL(p ‖ q) between two von Mises-Fisher distributions.

        KL = log c_d(κ) − log c_d(κ′) + A_d(κ) (κ − κ′ μ·μ′)

    Args:
        mean: (..., d) mean directions μ of p, as unit vectors.
        kappa: (...) concentrations κ of p.
        other_mean: (..., d) mean directions μ′ of q.
        other_kappa: (...) concentrations κ′ of q; 0 is the uniform distribution.

    Returns:
        The divergence in nats, of the shape that the leading axes broadcast to.
    """
    mean, kappa, other_mean, other_kappa = as_floats(mean, kappa, other_mean, other_kappa)
    order, mean, kappa = _checked(mean, kappa)
    _, other_mean, other_kappa = _checked(other_mean, other_kappa)
    return (
        (log_peak(order, kappa) - log_peak(order, other_kappa))
        + (other_kappa - kappa) * complement(order, kappa)
        + other_kappa * ratio(order, kappa) * _gap(mean, other_mean)
    )


def _tangents(key: Array, mean: Array, shape: tuple[int, ...]) -> Array:
    """Uniform unit vectors at right angles to the mean, by a reflection from the first axis.

    Projecting noise would be simpler, but its gradient has infinite variance in 3 dimensions.
    """
    noise = jax.random.normal(key, (*shape, mean.shape[-1]), mean.dtype).at[..., 0].set(0)
    noise /= jnp.linalg.norm(noise, axis=-1, keepdims=True)
    # Of the two mirrors that take the axis to +mean or -mean, use the well-conditioned one.
    normal = mean.at[..., 0].add(jnp.where(mean[..., 0] < 0, -1, 1))
    normal /= jnp.linalg.norm(normal, axis=-1, keepdims=True)
    return noise - 2 * jnp.sum(noise * normal, axis=-1, keepdims=True) * normal


@partial(jax.jit, static_argnames=("shape", "gamma"))
def _sample(
    key: Array,
    mean: Array,
    kappa: Array,
    shape: tuple[int, ...],
    gamma: GammaSampler = jax.random.gamma,
) -> Array:
    _, mean, kappa = _checked(mean, kappa)
    dim = mean.shape[-1]
    along, across = jax.random.split(key)
    angle = polar_angles(along, kappa, dim, shape, gamma)[..., None]
    if dim == 2:
        tangent = jnp.stack([-mean[..., 1], mean[..., 0]], axis=-1)
    else:
        tangent = _tangents(across, mean, shape)
    return jnp.cos(angle) * mean + jnp.sin(angle) * tangent


def sample(key: Array, mean: ArrayLike, kappa: ArrayLike, shape: Shape = None) -> Array:
    """Exact random draws, with unbiased gradients in the mean and kappa.

    Args:
        key: a JAX random key.
        mean: (..., d) mean directions μ, as unit vectors.
        kappa: (...) concentrations κ ≥ 0.
        shape: the leading shape of the sample, to which the parameters' leading axes must
            broadcast. By default, the shape that those have together.

    Returns:
        Unit vectors, of shape (*shape, d).
    """
    mean, kappa = as_floats(mean, kappa)
    return _sample(key, mean, kappa, sample_shape(shape, mean.shape[:-1], kappa.shape))


FAMILY = TunedFamily(
    "vmf",
    {"mean": "direction", "kappa": "positive"},
    "von Mises-Fisher",
    "sphere",
    logpdf=logpdf,
    sample=sample,
)
