"""The Jones-Pewsey family, which is symmetric, with tails from heavy to light.

    f(θ) ∝ (cosh κψ + sinh κψ cos(θ − loc))^(1/ψ)

`loc` is the mean direction in radians, `kappa` the concentration κ ≥ 0, and `psi` the shape ψ. A ψ
of −1, 0 or 1 gives the wrapped Cauchy, the von Mises or the cardioid.

`logpdf`, `pdf`, `cdf`, `ppf` and `sample` are the methods of a `circjax.Family`, called as
`pdf(theta, loc, kappa, psi)`.
"""

import math

import jax.numpy as jnp
from jax import Array

from circjax._shared.angles import centre
from circjax._shared.arrays import horner
from circjax._shared.trig import half_sine, magnitude
from circjax.distributions._family import Family

__all__ = ["cdf", "logpdf", "pdf", "ppf", "sample"]


_EXPM1 = tuple(1 / math.factorial(k + 1) for k in range(8))
_LOG1P = tuple((-1) ** k / (k + 1) for k in range(10))


def _logpdf(theta: Array, loc: Array, kappa: Array, psi: Array) -> Array:
    # Less its peak, it is log(cos² + exp(a) sin²) / psi, of half the angle from loc.
    delta, a = magnitude(centre(theta - loc)), -2 * kappa * psi
    sine, cosine = half_sine(delta) ** 2, half_sine(math.pi - delta) ** 2
    near, tiny = jnp.abs(a) < 0.02, jnp.finfo(a.dtype).tiny ** 0.25
    exact = jnp.logaddexp(jnp.log(cosine + tiny), a + jnp.log(sine + tiny)) / jnp.where(
        near, 1, psi
    )
    # That is 0/0 at psi = 0, so expm1(x)/x and log1p(x)/x are taken from their series there.
    small = jnp.where(near, a, 0)
    growth = sine * horner(_EXPM1, small)
    return jnp.where(near, -2 * kappa * growth * horner(_LOG1P, small * growth), exact)


FAMILY = Family(
    "jones_pewsey",
    _logpdf,
    {"loc": "angle", "kappa": "positive", "psi": "real"},
    normalised=False,
    title="Jones-Pewsey",
    check=False,
)
logpdf, pdf, cdf, ppf, sample = FAMILY._kernels
