"""The generalised von Mises distribution of order 2, which may be skewed or have two modes.

    f(θ) ∝ exp(κ₁ cos(θ − loc₁) + κ₂ cos 2(θ − loc₂))

The locs are in radians, and the kappas are at least 0. Adding π to `loc2` changes nothing.

`logpdf`, `pdf`, `cdf`, `ppf` and `sample` are the methods of a `circjax.Family`, called as
`pdf(theta, loc1, loc2, kappa1, kappa2)`.
"""

from jax import Array

from circjax._shared.angles import centre
from circjax._shared.trig import versine
from circjax.distributions._family import Family

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def _logpdf(theta: Array, loc1: Array, loc2: Array, kappa1: Array, kappa2: Array) -> Array:
    return -kappa1 * versine(centre(theta - loc1)) - kappa2 * versine(centre(2 * (theta - loc2)))


FAMILY = Family(
    "generalised_von_mises",
    _logpdf,
    {"loc1": "angle", "loc2": "angle", "kappa1": "positive", "kappa2": "positive"},
    normalised=False,
    title="generalised von Mises",
    check=False,
)
logpdf, pdf, cdf, ppf, sample = FAMILY._kernels
