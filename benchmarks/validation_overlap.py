"""Coverage of the overlap's 95% interval.

    python benchmarks/validation_overlap.py [SAMPLES] [ONLY]

Each cell has the coverage, the statistic's bias and the interval's mean width.
"""

import sys
import warnings

import common  # noqa: F401
import numpy as np
import processes
from scipy import stats

import circjax

# Mixtures of von Mises laws: weights, hours of the day and concentrations.
NIGHT, DAWN_AND_DUSK = ([1], [0], [2]), ([0.5, 0.5], [6, 18], [8, 8])
PAIRS = {
    "night and day": (([1], [0], [4]), ([1], [12], [4])),
    "dawn and dusk against day": (DAWN_AND_DUSK, ([1], [13], [1.5])),
    "narrow and broad": (([1], [0], [12]), ([1], [0], [0.7])),
    "night, shifted": (NIGHT, ([1], [1.5], [2])),
    "dawn or dusk preferred": (([0.7, 0.3], [6, 18], [8, 8]), DAWN_AND_DUSK),
    "night, nearly alike": (NIGHT, ([1], [0.5], [2])),
    "night, alike": (NIGHT, NIGHT),
    "dawn and dusk, alike": (DAWN_AND_DUSK, DAWN_AND_DUSK),
}
GRID, SITE_SPREAD = np.linspace(0, 2 * np.pi, 1440, endpoint=False), 0.4


def draw(rng, law, n):
    weights, hours, kappas = map(np.array, law)
    own = rng.choice(len(weights), n, p=weights)
    return rng.vonmises(hours[own] * np.pi / 12, kappas[own])


def truth(laws, spread):
    """Of the laws, each turned by a normal angle with this standard deviation."""
    damping = np.exp(-((np.arange(len(GRID) // 2 + 1) * spread) ** 2) / 2)
    densities = [
        sum(w * stats.vonmises.pdf(GRID, k, h * np.pi / 12) for w, h, k in zip(*law, strict=True))
        for law in laws
    ]
    return np.fft.irfft(np.fft.rfft(densities) * damping).min(0).mean() * 2 * np.pi


def rows(*sizes):
    return lambda rng, laws: [draw(rng, law, n) for law, n in zip(laws, sizes, strict=True)], 0


def sites(count, shared):
    """Each site has 5 to 25 rows of a species, all turned by the site's own angle."""

    def both(rng, laws):
        turns = rng.normal(0, SITE_SPREAD, 2 * count)
        for first, law in zip((0, 0 if shared else count), laws, strict=True):
            site = first + np.arange(count).repeat(rng.integers(5, 26, count))
            theta = draw(rng, law, len(site)) + turns[site]
            yield circjax.Record.from_angles(theta, resolution=0, subjects=site)

    return both, SITE_SPREAD


def months(rng, laws):
    """Hourly rows, turned by an AR(1) series with a memory of a day."""
    times = np.arange(processes.MONTH).astype("M8[h]")
    for law in laws:
        turns = SITE_SPREAD * processes.weather(rng, processes.MONTH, 0.96).real
        yield circjax.Record.from_angles(draw(rng, law, len(times)) + turns, times, resolution=0)


DESIGNS = {
    "25 rows": rows(25, 25),
    "200 rows": rows(200, 200),
    "25 and 500 rows": rows(25, 500),
    "12 sites each": sites(12, False),
    "12 shared sites": sites(12, True),
    "a month of hours": (months, SITE_SPREAD),
}


def coverage(samples=200, only=""):
    for name, (both, spread) in DESIGNS.items():
        for pair, laws in PAIRS.items() if only in name else ():
            rng, true = np.random.default_rng(0), truth(laws, spread)
            found = [
                circjax.overlap(*both(rng, laws), resolution=0, simulations=199, seed=seed)
                for seed in range(samples)
            ]
            low, high = np.transpose([own.interval for own in found])
            covered = np.mean((low <= true) & (true <= high + 1e-9))
            bias = np.mean([own.statistic for own in found]) - true
            figures = f"{covered:.1%}, {bias:+.3f}, {np.mean(high - low):.2f}"
            print(f"{name}; {pair}, {true:.2f}: {figures}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    coverage(*map(int, sys.argv[1:2]), *sys.argv[2:])
