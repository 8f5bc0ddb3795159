"""The von Mises-Fisher distribution on the unit sphere in d >= 2 dimensions.

The density per unit of surface is c_d(kappa) exp(kappa mean.x). Vectors lie on the last axis.

>>> import jax.numpy as jnp
>>> from circjax.distributions import vmf
>>> pole = jnp.zeros(1000).at[0].set(1)
>>> round(float(vmf.logpdf(pole, pole, 5.0)), 1)
2037.0
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats
from circjax._shared.sharding import over_batch
from circjax.distributions._common import Shape, checked_length, sample_shape, widened
from circjax.distributions._family import TunedFamily
from circjax.distributions._pairwise import dots, exact_gaps, in_place
from circjax.distributions._vmf_draws import polar_angles, quick_angles, tangents
from circjax.distributions.von_mises import _checked as _checked_kappa
from circjax.special.internal import Order, checked_dim, complement, log_peak, ratio

__all__ = ["entropy", "kl_divergence", "logpdf", "mean", "pairwise_logpdf", "pdf", "sample"]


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
        mean: (..., d) mean directions μ, as unit vectors. Any other length gives NaN.
        kappa: (...) concentrations κ ≥ 0.

    Returns:
        log f(x), of the shape that the leading axes broadcast to.
    """
    x, mean, kappa = as_floats(widened(x), mean, kappa)
    order, mean, kappa = _checked(mean, kappa)
    return log_peak(order, kappa) - kappa * _gap(x, mean)


@partial(jax.jit, static_argnames="exact")
def pairwise_logpdf(
    x: ArrayLike, means: ArrayLike, kappas: ArrayLike, *, exact: bool = False
) -> Array:
    """The log-density of every point under every mean, by a matrix product.

    It equals `logpdf(x[:, None], means, kappas)`, whose gradient holds all n H d differences in
    memory. One product errs by a few κ eps, which in float32 is 0.001 at κ = 5,000.

    Args:
        x: (n, d) unit vectors, or any (..., d).
        means: (H, d) mean directions μ, as unit vectors.
        kappas: (H,) concentrations κ ≥ 0, or one for all.
        exact: take two more products, and be as accurate as `logpdf` at any κ.

    Returns:
        log f(x), of shape (n, H) or (..., H).

    Examples:
        >>> import jax.numpy as jnp
        >>> pairwise_logpdf(jnp.eye(8), jnp.eye(8)[:2], 5.0).shape
        (8, 2)
    """
    x, means, kappas = as_floats(widened(x), means, kappas)
    if means.ndim != 2 or kappas.ndim > 1 or x.shape[-1:] != means.shape[-1:]:
        raise ValueError(
            "the points, means and kappas must have shapes (n, d), (H, d) and (H,), not "
            f"{x.shape}, {means.shape} and {kappas.shape}"
        )
    if exact and x.shape[-1] <= 4:  # too short for three products to pay
        return logpdf(x[..., None, :], means, kappas)
    order, means, kappas = _checked(means, kappas)
    if exact:
        return log_peak(order, kappas) - kappas * exact_gaps(x, means)
    return in_place(dots(x, kappas[..., None] * means) + (log_peak(order, kappas) - kappas))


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


@partial(jax.jit, static_argnames=("shape", "angles"))
def _sample(
    key: Array,
    mean: Array,
    kappa: Array,
    shape: tuple[int, ...],
    angles: Callable[[Array, Array, int, tuple[int, ...]], Array] = polar_angles,
) -> Array:
    def draw(key: Array, mean: Array, kappa: Array) -> Array:
        _, mean, kappa = _checked(mean, kappa)
        dim = mean.shape[-1]
        along, across = jax.random.split(key)
        angle = angles(along, kappa, dim, shape)[..., None]
        if dim == 2:
            tangent = jnp.stack([-mean[..., 1], mean[..., 0]], axis=-1)
        else:
            tangent = tangents(across, mean, shape)
        return jnp.cos(angle) * mean + jnp.sin(angle) * tangent

    return over_batch(draw, shape, (mean, 1), (kappa, 0))(key, mean, kappa)


def sample(
    key: Array, mean: ArrayLike, kappa: ArrayLike, shape: Shape = None, *, quick: bool = False
) -> Array:
    """Exact random draws, with unbiased gradients in the mean and kappa.

    Args:
        key: a JAX random key.
        mean: (..., d) mean directions μ, as unit vectors.
        kappa: (...) concentrations κ ≥ 0.
        shape: the leading shape of the sample, to which the parameters' leading axes must
            broadcast. By default, the shape that those have together.
        quick: use a sampler that is as exact and several times faster on a CPU, but gives other
            draws for the same key. The default keeps the draws that stored studies rest on.

    Returns:
        Unit vectors, of shape (*shape, d).
    """
    mean, kappa = as_floats(mean, kappa)
    shape = sample_shape(shape, mean.shape[:-1], kappa.shape)
    if quick:
        return _sample(key, mean, kappa, shape, quick_angles)
    return _sample(key, mean, kappa, shape)


FAMILY = TunedFamily(
    "vmf",
    {"mean": "direction", "kappa": "positive"},
    "von Mises-Fisher",
    "sphere",
    logpdf=logpdf,
    sample=sample,
    entropy=entropy,
)
