"""High-precision Bessel values, and the kernels' errors against them."""

from functools import cache

import jax
import mpmath as mp
import numpy as np

from circjax import special

DIMS = (2, 2.5, 3, 5, 12, 19.9, 20.1, 40, 51.9, 52.1, 100, 768, 1000, 10_000, 100_000)
KAPPAS = (
    *(1e-300, 1e-30, 1e-8, 1e-3, 0.1, 0.99, 1.01, 2.5, 5, 8.99, 9.01, 12, 15, 18, 22),
    *(24.99, 25.01, 35, 60, 200, 700, 3e3, 3.3e4, 2e5, 1e7, 1e9, 1e12),
)


def _by_quadrature(v, x):
    """log I_v(x) and I_{v+1}/I_v from Poisson's integral, where mpmath's series stall."""
    a = v - mp.mpf(1) / 2
    peak = x / (a + mp.hypot(a, x))
    width = (1 - peak**2) / mp.sqrt(2 * a * (1 + peak**2))
    top = x * peak + a * mp.log(1 - peak**2)
    # The trapezoid rule is exact to 40 digits on so smooth and so compact a bump.
    points = [t for k in range(-72, 73) if abs(t := peak + k * width / 3) < 1]
    values = [mp.exp(x * t + a * mp.log(1 - t * t) - top) for t in points]
    mass = mp.fsum(values)
    log_iv = top + mp.log(mass * width / 3) + v * mp.log(x / 2) - mp.loggamma(v + 0.5)
    return log_iv - mp.log(mp.pi) / 2, mp.fdot(values, points) / mass


@cache
def exact(dim, kappa):
    with mp.workdps(70):
        v, x = mp.mpf(dim) / 2 - 1, mp.mpf(kappa)
        if v > 1000 and x > 1000:
            log_iv, a = _by_quadrature(v, x)
        else:
            lower, upper = (mp.besseli(n, x, maxterms=10**6) for n in (v, v + 1))
            log_iv, a = mp.log(lower), upper / lower
        slope = 1 - a * a - (dim - mp.mpf(1)) * a / x
        values = {
            "ratio": a,
            "slope": slope,
            "curvature": -2 * a * slope - (dim - mp.mpf(1)) * (slope - a / x) / x,
            "log_iv": log_iv,
            "log_ive": log_iv - x,
            "log_normalizer": v * mp.log(x) - (v + 1) * mp.log(2 * mp.pi) - log_iv,
            "log_iv_slope": a + v / x,
            "log_ive_slope": a + v / x - 1,
        }
        return {name: float(value) for name, value in values.items()}


def errors(dtype, static_circle=False):
    """The largest error of each kernel on the grid, in the units that the manual gives."""
    kappas = [k for k in KAPPAS if k >= 1e-30 or dtype == np.float64]
    dims = (2,) if static_circle else DIMS
    d, k = (a.ravel().astype(dtype) for a in np.meshgrid(dims, kappas))
    rows = [exact(float(a), float(b)) for a, b in zip(d, k, strict=True)]
    truth = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    dim, order = (2 if static_circle else d), d / 2 - 1

    def slope(function):
        return jax.grad(lambda x: function(x).sum())(k)

    def relative(value, name):
        assert value.dtype == dtype
        return np.max(np.abs(np.asarray(value, float) / truth[name] - 1))

    def logarithmic(value, name, condition):
        # A logarithm near 0 cannot be known better than a rounding of its argument allows.
        scale = np.maximum(np.maximum(1, np.abs(truth[name])), np.abs(condition) / 100)
        return np.max(np.abs(np.asarray(value, float) - truth[name]) / scale)

    r = truth["ratio"].astype(dtype)
    condition = truth["ratio"] / (k * truth["slope"])
    solvable = condition * np.finfo(dtype).eps < 1e-2
    inverse = np.asarray(special.inverse_bessel_ratio(r, dim), float)
    return {
        "bessel_ratio": relative(special.bessel_ratio(k, dim), "ratio"),
        "log_iv": logarithmic(special.log_iv(order, k), "log_iv", k * truth["log_iv_slope"]),
        "log_ive": logarithmic(special.log_ive(order, k), "log_ive", 0),
        "vmf_log_normalizer": logarithmic(
            special.vmf_log_normalizer(k, dim), "log_normalizer", k * truth["ratio"]
        ),
        "inverse_bessel_ratio": np.max((np.abs(inverse / k - 1) / condition)[solvable]),
        "d bessel_ratio": relative(slope(lambda x: special.bessel_ratio(x, dim)), "slope"),
        "d log_iv": relative(slope(lambda x: special.log_iv(order, x)), "log_iv_slope"),
        "d log_ive": relative(slope(lambda x: special.log_ive(order, x)), "log_ive_slope"),
        "d vmf_log_normalizer": relative(
            slope(lambda x: -special.vmf_log_normalizer(x, dim)), "ratio"
        ),
    }
