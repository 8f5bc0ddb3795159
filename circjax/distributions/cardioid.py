"""The cardioid distribution.

    f(θ) = (1 + 2ρ cos(θ − loc)) / 2π

`loc` is the mean direction in radians, and `rho` the mean resultant length ρ, in [0, 1/2].

`logpdf`, `pdf`, `cdf`, `ppf` and `sample` are the methods of a `circjax.Family`, called as
`pdf(theta, loc, rho)`.
"""

import math

import jax.numpy as jnp
from jax import Array

from circjax._shared.angles import TWO_PI, centre
from circjax._shared.trig import versine
from circjax.distributions._family import Family

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def _logpdf(theta: Array, loc: Array, rho: Array) -> Array:
    # Measured from the opposite direction, the density keeps its digits where it nears 0.
    return jnp.log((1 - 2 * rho + 2 * rho * versine(centre(theta - loc + math.pi))) / TWO_PI)


FAMILY = Family("cardioid", _logpdf, {"loc": "angle", "rho": (0, 0.5)}, check=False)
logpdf, pdf, cdf, ppf, sample = FAMILY._kernels
