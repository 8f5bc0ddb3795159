"""Kato and Jones' (2015) unimodal family, with free skewness and kurtosis.

With d = theta - loc, its density is
(1 + 2 gamma (cos d - rho cos lam) / (1 + rho^2 - 2 rho cos(d - lam))) / 2π. Its kernels take
(loc, gamma, rho, lam). The mean direction is loc and the mean resultant length gamma, which is at
most (1 - rho^2) / (2 (1 - rho cos lam)).
"""

import jax.numpy as jnp
from jax import Array

from circjax._shared.angles import TWO_PI, centre, with_namespace
from circjax._shared.trig import versine
from circjax.distributions._family import Family

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


def _largest_gamma(others: dict[str, Array]) -> Array:
    rho, lam = others["rho"], others["lam"]
    bend = 2 * with_namespace(lam)[1].sin(lam / 2) ** 2
    return (1 - rho) * (1 + rho) / (2 * (1 - rho + rho * bend))


def _logpdf(theta: Array, loc: Array, gamma: Array, rho: Array, lam: Array) -> Array:
    delta = centre(theta - loc)
    above = 1 - rho + rho * versine(centre(lam)) - versine(delta)
    below = (1 - rho) ** 2 + 2 * rho * versine(centre(delta - lam))
    # At the largest gamma the density touches 0, and rounding may take it below.
    return jnp.log(jnp.maximum(1 + 2 * gamma * above / below, 1e-30) / TWO_PI)


FAMILY = Family(
    "kato_jones",
    _logpdf,
    {"loc": "angle", "gamma": (0, _largest_gamma), "rho": (0, 1), "lam": "phase"},
    title="Kato-Jones",
    check=False,
)
logpdf, pdf, cdf, ppf, sample = FAMILY._kernels
