"""Abe and Pewsey's sine-skewed von Mises distribution.

    f(θ) = (1 + λ sin(θ − loc)) exp(κ cos(θ − loc)) / (2π I₀(κ))

`loc` is in radians, `kappa` is the concentration κ ≥ 0, and `skewness` is λ, in [−1, 1].

`logpdf`, `pdf`, `cdf`, `ppf` and `sample` are the methods of a `circjax.Family`, called as
`pdf(theta, loc, kappa, skewness)`.
"""

import jax.numpy as jnp
from jax import Array

from circjax._shared.trig import cos_sin
from circjax.distributions import von_mises
from circjax.distributions._family import Family

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def _logpdf(theta: Array, loc: Array, kappa: Array, skewness: Array) -> Array:
    tilt = jnp.maximum(skewness * cos_sin(theta - loc)[1], -1)
    return von_mises.logpdf(theta, loc, kappa) + jnp.log1p(tilt)


FAMILY = Family(
    "sine_skewed_von_mises",
    _logpdf,
    {"loc": "angle", "kappa": "positive", "skewness": (-1, 1)},
    title="sine-skewed von Mises",
    check=False,
)
logpdf, pdf, cdf, ppf, sample = FAMILY._kernels
