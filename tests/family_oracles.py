"""The families as their papers write them, in NumPy and SciPy, and a search from many starts."""

import numpy as np
from scipy import optimize, special, stats
from support import TWO_PI

import circjax

GRID = (np.arange(2048) + 0.5) * TWO_PI / 2048


def normalised(log_shape):
    def pdf(theta, *parameters):
        total = special.logsumexp(log_shape(GRID + parameters[0], *parameters))
        return np.exp(log_shape(theta, *parameters) - total) * len(GRID) / TWO_PI

    return pdf


def jones_pewsey(t, mu, k, psi):
    """log(cosh κψ + sinh κψ cos(t − μ))/ψ, written so that a large κψ does not overflow."""
    near, far = (2 * np.log(np.abs(f((t - mu) / 2)) + 1e-300) for f in (np.cos, np.sin))
    return np.logaddexp(k * psi + near, far - k * psi) / psi


def kato_jones(t, mu, gamma, rho, lam):
    ratio = (np.cos(t - mu) - rho * np.cos(lam)) / (1 + rho**2 - 2 * rho * np.cos(t - mu - lam))
    return (1 + 2 * gamma * ratio) / TWO_PI


def projected_normal(t, mu, r):
    along, across = r * np.cos(t - mu), r * np.sin(t - mu)
    return np.exp(-(r**2) / 2) / TWO_PI + along * special.ndtr(along) * stats.norm._pdf(across)


PDFS = {
    "cardioid": lambda t, mu, rho: (1 + 2 * rho * np.cos(t - mu)) / TWO_PI,
    "jones_pewsey": normalised(jones_pewsey),
    "kato_jones": kato_jones,
    "sine_skewed_von_mises": lambda t, mu, k, lam: (
        np.exp(k * (np.cos(t - mu) - 1)) / (TWO_PI * special.i0e(k)) * (1 + lam * np.sin(t - mu))
    ),
    "projected_normal": projected_normal,
    "generalised_von_mises": normalised(
        lambda t, m1, m2, k1, k2: k1 * np.cos(t - m1) + k2 * np.cos(2 * (t - m2))
    ),
}


def _kato_jones_parameters(z):
    rho = special.expit(z[2])
    return z[0], special.expit(z[1]) * (1 - rho**2) / (2 - 2 * rho * np.cos(z[3])), rho, z[3]


# From unbounded coordinates. Jones-Pewsey's are kept where its grid resolves the peak.
PARAMETERS = {
    "cardioid": lambda z: (z[0], special.expit(z[1]) / 2),
    "jones_pewsey": lambda z: (z[0], np.exp(z[1]), np.clip(z[2], -4.5, 15) / np.exp(z[1])),
    "kato_jones": _kato_jones_parameters,
    "sine_skewed_von_mises": lambda z: (z[0], np.exp(z[1]), np.tanh(z[2])),
    "projected_normal": lambda z: (z[0], np.exp(z[1])),
    "generalised_von_mises": lambda z: (z[0], z[1], np.exp(z[2]), np.exp(z[3])),
}


def samples():
    rng = np.random.default_rng(0)
    return {
        "wind": circjax.datasets.sand_point().angles,
        "skewed": (5.5 + rng.gamma(2, 0.4, 250)) % TWO_PI,
        "flat": (2 + rng.uniform(-1.8, 1.8, 250) + rng.normal(0, 0.3, 250)) % TWO_PI,
        "sharp": (1 + 0.04 * rng.standard_t(8, 250)) % TWO_PI,
        "nearly uniform": rng.vonmises(3, 0.2, 250) % TWO_PI,
    }


def best_loglik(name, theta, width, starts):
    """The highest that Nelder-Mead finds, among densities that do not spike on a few rows."""
    angles, counts = np.unique(theta, return_counts=True)
    nodes, rule = np.polynomial.legendre.leggauss(12 if width else 1)
    points, rng = angles[:, None] + nodes * width / 2, np.random.default_rng(0)
    tallest = 3 * np.histogram(theta, 360, (0, TWO_PI), density=True)[0].max()

    def loss(z):
        with np.errstate(all="ignore"):
            density = PDFS[name](points, *PARAMETERS[name](z))
            value = -counts @ np.log(density @ rule / 2)
        return value if np.isfinite(value) and density.max() < tallest else 1e12

    count, found = len(getattr(circjax.distributions, name).FAMILY.parameters), []
    for _ in range(starts):
        pool = np.c_[rng.choice(theta, 30), rng.normal(0.5, 2, (30, count - 1))]
        start = min(pool, key=loss)
        options = {"maxfev": 1200, "xatol": 1e-3, "fatol": 1e-5}
        found.append(optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun)
    return -min(found)
