"""Watson's distribution of axes in d >= 2 dimensions.

    f(x) = exp(κ (axis·x)²) / (|S| M(1/2, d/2, κ))

|S| is the area of the whole sphere, and M is Kummer's function. For κ > 0 the axes cluster round
`axis`, and for κ < 0 they lie in a girdle at right angles to it.

`logpdf`, `pdf` and `sample` are the methods of a `circjax.Family`, called as `pdf(x, axis, kappa)`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax.distributions._domains import Domain
from circjax.distributions._family import Family
from circjax.spaces import SPHERE, gauss_nodes, log_mean

__all__ = ["logpdf", "pdf", "sample"]

# The panels' edges on either side of the mode, in widths of the peak. Beyond them lies e^-60.
_EDGES = np.array([0, 1, 2.2, 3.6, 5.5, 8.5, 14, 26, 64])


def _log_total(kappa: Array, dim: int) -> Array:
    """The log of the integral of exp(κ (axis·x)² − max(κ, 0)), over the angle from the axis.

    For a girdle the angle is measured from the equator, where it keeps its digits.
    """
    size, cluster, power = jax.lax.stop_gradient(jnp.abs(kappa)), kappa >= 0, dim - 2
    height = jnp.minimum(power / (2 * size + 1e-30), 1)
    mode = jnp.where(cluster, jnp.arcsin(jnp.sqrt(height)), 0)
    # The curvature at the mode, and a term for where the top is flat and falls as a fourth power.
    bend = jnp.where(
        cluster,
        jnp.where(height < 1, (4 - 2 * (dim == 2)) * size * (1 - height), power - 2 * size),
        2 * size + power,
    )
    width = (bend + math.sqrt(dim)) ** -0.5
    edges = jnp.clip(
        mode + width * np.r_[-_EDGES[:0:-1], _EDGES].astype(size.dtype), 0, math.pi / 2
    )
    angles, rule = gauss_nodes(edges[:-1], jnp.diff(edges), 12)
    rings = power * jnp.log(
        jnp.maximum(jnp.where(cluster, jnp.sin(angles), jnp.cos(angles)), 1e-30)
    )
    logs = rings - jnp.where(cluster, kappa, -kappa) * jnp.sin(angles) ** 2
    areas = 2 * jnp.diff(edges)[:, None] * rule
    return SPHERE.log_area(dim - 1) + log_mean(logs.ravel(), areas.ravel())


def _logpdf(x: Array, axis: Array, kappa: Array) -> Array:
    cosine = jnp.sum(x * axis)
    # From the part of x across the axis, a tight cluster's exponent keeps its digits.
    exponent = jnp.where(kappa >= 0, -jnp.sum((x - cosine * axis) ** 2), cosine**2)
    return kappa * exponent - _log_total(kappa, len(x))


FAMILY = Family(
    "watson",
    _logpdf,
    {"axis": "axis", "kappa": Domain(signed=True)},
    space="axes",
    title="Watson",
    check=False,
)
logpdf, pdf, sample = FAMILY.logpdf, FAMILY.pdf, FAMILY.sample
