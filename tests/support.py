"""Data and tools that several test files use."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import signal, special, stats

REFERENCE = Path(__file__).parent / "reference"
TWO_PI, STEP = 2 * np.pi, np.radians(10)


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def counted(name):
    """One of the reference sets, with its angles and counts."""
    found = reference("optima")["sets"][name]
    return found, np.radians(found["degrees"]), np.array(found["counts"], float)


def arc(a, b):
    return np.abs((np.asarray(a) - b + np.pi) % TWO_PI - np.pi)


def rounded(theta, step=STEP):
    return np.round(theta / step) * step % TWO_PI


def two_winds(rng, n, locs=(1.0, 4.0), kappas=(8.0, 4.0), weight=0.6):
    first = rng.random(n) < weight
    return rng.vonmises(np.where(first, *locs), np.where(first, *kappas)) % TWO_PI


def dependent_winds(rng, n=8760, memory=0.972):
    """`two_winds` in law, through a Gaussian copula with an autocorrelation time near 50."""
    noise = rng.normal(size=n + 1000) * np.sqrt(1 - memory**2)
    levels = special.ndtr(signal.lfilter([1], [1, -memory], noise)[1000:])
    grid = np.linspace(-0.6, TWO_PI - 0.6, 4001)
    mass = np.cumsum(0.6 * stats.vonmises.pdf(grid, 8, 1) + 0.4 * stats.vonmises.pdf(grid, 4, 4))
    return np.interp(levels, mass / mass[-1], grid) % TWO_PI


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    # In CI the smoke tests run at a low priority, beside all the others.
    return subprocess.run(command, capture_output=True, text=True, timeout=4000, **options)


def free_address():
    """For the coordinator of several processes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def unit(vectors):
    return vectors / (vectors**2).sum(-1, keepdims=True) ** 0.5


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def assert_one_screen(text):
    """At most 35 lines as a terminal of 100 columns wraps them, with no sentence cut off."""
    assert sum(max(1, -(-len(line) // 100)) for line in text.splitlines()) <= 35, text
    assert "which may include warnings" not in text, text


def as_released(row):
    """A study's row without the figures that a checkpoint of version 1 has no sums for."""
    return {
        name: value for name, value in row.items() if not name.startswith(("power", "se_ratio"))
    }


def assert_same_row(first, second):
    """Two rows of a study's table, to rounding."""
    assert first.keys() == second.keys()
    for name, value in first.items():
        if isinstance(value, float):
            np.testing.assert_allclose(value, second[name], rtol=1e-9, atol=1e-12, err_msg=name)
        else:
            assert value == second[name], name


# Weights, directions in degrees and concentrations.
LAWS = [
    ([1.0], [250], [1.2]),
    ([0.6, 0.4], [40, 230], [4, 6]),
    ([0.45, 0.35, 0.2], [200, 250, 40], [8, 10, 3]),
    ([0.4, 0.25, 0.25, 0.1], [270, 200, 40, 100], [3, 12, 4, 40]),
]
UNIFORM = [1.0], [0], [1e-9]


def hourly_winds(rng, law=UNIFORM, n=8760, step=STEP, memory=0.97):
    """A series with the law's marginal, which forgets fine detail sooner than its direction.

    The angle of two noisy AR(1) series is uniform, and goes through the law's quantile function.
    """
    shocks = rng.normal(size=(2, n + 500)) * np.sqrt(1 - memory**2)
    x, y = signal.lfilter([1], [1, -memory], shocks)[:, 500:] + rng.normal(0, 0.2, (2, n))
    grid, (weights, degrees, kappas) = np.linspace(0, TWO_PI, 7201), law
    density = stats.vonmises.pdf(
        (grid[1:, None] + grid[:-1, None]) / 2, kappas, np.radians(degrees)
    )
    mass = np.r_[0, np.cumsum(density @ weights)]
    theta = np.interp(np.arctan2(y, x) / TWO_PI % 1, mass / mass[-1], grid)
    return rounded(theta, step) if step else theta
