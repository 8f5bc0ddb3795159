"""The projected normal distribution: the direction of a normal vector with unit covariance.

    f(θ) = φ(s) (φ(t) + t Φ(t)), with t = length cos(θ − loc) and s = length sin(θ − loc)

`loc` is the direction of the mean vector in radians, and `length` its length. φ and Φ are the
standard normal density and distribution function.

`logpdf`, `pdf`, `cdf`, `ppf` and `sample` are the methods of a `circjax.Family`, called as
`pdf(theta, loc, length)`.
"""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from circjax._shared.angles import TWO_PI
from circjax._shared.trig import cos_sin
from circjax.distributions._family import Family

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


_LOG_ROOT = math.log(TWO_PI) / 2


def _logpdf(theta: Array, loc: Array, length: Array) -> Array:
    # With (t, s) the mean along and across theta, the density is φ(s) (φ(t) + t Φ(t)).
    t, s = (length * part for part in cos_sin(theta - loc))
    far = t < -4
    x, near = jnp.where(far, -t, 4), jnp.where(far, 0, t)
    # Far behind the mean the sum cancels, and the continued fraction for Mills' ratio does not.
    tail = x
    for k in range(24, 1, -1):
        tail = x + k / tail
    behind = -x * x / 2 - _LOG_ROOT - jnp.log1p(x * tail)
    ahead = jnp.log(jnp.exp(-near * near / 2 - _LOG_ROOT) + near * ndtr(near))
    return jnp.where(far, behind, ahead) - s * s / 2 - _LOG_ROOT


FAMILY = Family(
    "projected_normal",
    _logpdf,
    {"loc": "angle", "length": "positive"},
    title="projected normal",
    check=False,
)
logpdf, pdf, cdf, ppf, sample = FAMILY._kernels
