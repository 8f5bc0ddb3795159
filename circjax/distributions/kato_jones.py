"""Kato and Jones' (2015) unimodal family, with free skewness and kurtosis.

    f(θ) = (1 + 2γ (cos δ − ρ cos λ) / (1 + ρ² − 2ρ cos(δ − λ))) / 2π, with δ = θ − loc

`loc` is the mean direction in radians, and `gamma` the mean resultant length γ, which is at most
(1 − ρ²) / (2 (1 − ρ cos λ)). `rho`, in [0, 1), and the angle `lam` set the shape.

`logpdf`, `pdf`, `cdf`, `ppf` and `sample` are the methods of a `circjax.Family`, called as
`pdf(theta, loc, gamma, rho, lam)`.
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
