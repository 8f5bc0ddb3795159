"""Winds with a known truth, and what the real records are scored against."""

from dataclasses import replace

import numpy as np
from scipy import signal, special, stats
from support import LAWS, STEP, TWO_PI, hourly_winds

import circjax
from circjax.records import USED

CHICAGO = [f"725300-94846-{year}.gz" for year in (2016, 2017, 2018)]
MAST, VANES = "mast_campbell_toa5.csv.gz", ("Dir78mS", "Dir58mS", "Dir38mS")
SAND_POINT = "tmy3_sandpoint_703165TY.csv.gz"
KNOT = 1852 / 3600
START = np.datetime64("2021-01-01", "ms")
# Of log scale and log shape, on 1, cos θ, sin θ, cos 2θ and sin 2θ.
TRUTH = np.array([[1.9, -0.15, -0.2, 0.1, 0.0], [0.75, 0.0, -0.1, 0.0, 0.08]])


def true_weibull(theta):
    terms = [np.ones_like(theta), *(f(k * theta) for k in (1, 2) for f in (np.cos, np.sin))]
    return np.exp(TRUTH @ terms)


def memory(rng, n, keep):
    """A standard normal AR(1) series."""
    shocks = rng.normal(size=n + 500) * np.sqrt(1 - keep**2)
    return signal.lfilter([1], [1, -keep], shocks)[500:]


def in_metres(theta, speeds, minutes=60):
    times = START + np.arange(len(theta)) * np.timedelta64(minutes, "m")
    return replace(circjax.Record.from_angles(theta, times, speeds), speed_unit="m/s")


def seasonal(n, size):
    return 1 + size * np.cos(TWO_PI * np.arange(n) / 8766)


def winds(rng, n=8760, keep=0.95, season=0.0, knots=False):
    """Hourly rows. With `knots` they are rounded as at an airport, and under 3 knots are calm."""
    theta = hourly_winds(rng, LAWS[1], n, STEP * knots, keep)
    scale, shape = true_weibull(theta)
    speeds = scale * (-special.log_ndtr(memory(rng, n, keep))) ** (1 / shape) * seasonal(n, season)
    if knots:
        whole = np.round(speeds / KNOT)
        speeds = np.where(whole < 3, 0, (whole * KNOT).round(1))
    return in_metres(theta, speeds)


def true_energy(n, season, sectors=12):
    """Each sector's part of the power density of `winds`, by quadrature."""
    theta = (np.arange(3600) + 0.5) * TWO_PI / 3600 - np.pi / sectors
    weights, degrees, kappas = LAWS[1]
    masses = stats.vonmises.pdf(theta[:, None], kappas, np.radians(degrees)) @ weights
    scale, shape = true_weibull(theta)
    cubes = masses / masses.sum() * scale**3 * special.gamma(1 + 3 / shape)
    return 1.225 / 2 * cubes.reshape(sectors, -1).sum(1) * np.mean(seasonal(n, season) ** 3)


def table_loglik(climate, theta, speeds, floor=0.0):
    """The mean log-density of the sector table. With a floor, it wastes no mass on calms."""
    count = len(climate.sectors)
    share, scale, shape = np.array([s[1:4] for s in climate.sectors]).T
    index = np.floor(theta * count / TWO_PI + 0.5 + 1e-9).astype(int) % count
    law = stats.weibull_min(shape[index], scale=scale[index])
    return np.mean(np.log(share[index] * count / TWO_PI) + law.logpdf(speeds) - law.logsf(floor))


def with_rows(record, **columns):
    return replace(record, table=record.table._replace(**columns))


def turned(record, degrees):
    """The record with each row's direction turned by so much."""
    return with_rows(record, angles=(record.table.angles + np.radians(degrees)) % TWO_PI)


def frozen(record, rng, start, rows, jitter=0.0):
    """The record with its vane held still for a while."""
    angles, used = record.table.angles.copy(), record.table.status == USED
    held = angles[start:][used[start:]][0] + np.radians(jitter) * rng.normal(size=rows)
    angles[start : start + rows] = np.where(used[start : start + rows], held % TWO_PI, np.nan)
    return with_rows(record, angles=angles)


def two_vanes(rng, days=60):
    """Ten-minute rows, with a rotation of 5° that varies by 6° with direction, and wanders."""
    n = days * 144
    x = hourly_winds(rng, LAWS[1], n, 0, 0.997)
    offset = 5 + 6 * np.sin(x + 1) + 3 * np.cos(2 * x) + memory(rng, n, 0.98) + rng.normal(0, 2, n)
    speeds = np.full(n, 8.0)
    return in_metres(x, speeds, 10), in_metres(x + np.radians(offset), speeds, 10)
