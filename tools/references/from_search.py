"""The best log-likelihoods of four real records, by SciPy. The effort scales the starts."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from from_stations import read
from recipe import Place, Recipe, Tolerance, write
from scipy import optimize, special

STARTS = 120  # for each size of mixture
CERTIFIED = 0.001
CHICAGO = [f"725300-94846-{year}.gz" for year in (2016, 2017, 2018)]
SAND_POINT, HONG_KONG = "tmy3_sandpoint_703165TY.csv.gz", "hko_daily_SC_PDIR_ALL.csv.gz"
MAST = "mast_campbell_toa5.csv.gz"
# Each set's description, files, resolution in degrees and largest mixture.
SETS = {
    "chicago": ("the three 725300-94846 files", CHICAGO, 10.0, 8),
    "sandpoint": (SAND_POINT, [SAND_POINT], 10.0, 8),
    "hongkong": (HONG_KONG, [HONG_KONG], 10.0, 8),
    "mast": (f"Dir78mS of {MAST}", [MAST], 0.0, 6),
}


class Bins(NamedTuple):
    theta: np.ndarray
    counts: np.ndarray
    width: float


def mixtures(bins: Bins, largest: int, bound: float, starts: int) -> list[float]:
    """A start is random, or the size below with one more component, or the best with one moved."""
    nodes, rule = np.polynomial.legendre.leggauss(8 if bins.width else 1)
    points = (bins.theta[:, None] + nodes * bins.width / 2).ravel()
    units, shares = np.array([np.cos(points), np.sin(points)]), bins.counts / bins.counts.sum()

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logits, locs, log_kappas = flat.reshape(3, -1)
        weights, kappas = special.softmax(logits), np.exp(log_kappas)
        c, s, scaled = np.cos(locs), np.sin(locs), special.i0e(kappas)
        waves = np.exp(np.maximum(kappas[:, None] * (np.c_[c, s] @ units - 1), -600))
        heights = weights / (2 * np.pi * scaled)
        density = (heights @ waves).reshape(len(shares), -1) @ rule / 2
        pull = np.outer(shares / density, rule / 2).ravel()
        mass, (east, north) = heights * (waves @ pull), heights * (units * pull @ waves.T)
        by_kappa = c * east + s * north - mass * special.i1e(kappas) / scaled
        slopes = np.r_[mass - weights, kappas * (c * north - s * east), kappas * by_kappa]
        return -shares @ np.log(density), -slopes

    def climb(start: np.ndarray, precision: float) -> optimize.OptimizeResult:
        size = len(start) // 3
        limits = [(-25, 25)] * size + [(None, None)] * size + [(-8, np.log(bound))] * size
        options = {"ftol": precision, "gtol": 1e-10, "maxcor": 30, "maxiter": 5000}
        return optimize.minimize(loss, start, jac=True, bounds=limits, options=options)

    rng, best, found = np.random.default_rng(0), np.empty((3, 0)), []
    for size in range(1, largest + 1):
        ends = []
        for index in range(starts):
            locs = rng.choice(bins.theta, size, p=shares if index % 2 else None)
            start = np.array([np.zeros(size), locs, rng.uniform(0, np.log(bound), size)])
            if index % 3 and size > 1:
                kept = best
                if index % 3 == 2:
                    leader = min(ends, key=lambda end: end.fun).x.reshape(3, -1)
                    kept = np.delete(leader, rng.integers(size), 1)
                start[:, :-1], start[0, -1] = kept, kept[0].max() - 3
            ends.append(climb(start.ravel(), 1e-8))
        leaders = sorted(ends, key=lambda end: end.fun)[:5]
        top = min((climb(end.x, 1e-15) for end in leaders), key=lambda end: end.fun)
        best = top.x.reshape(3, -1)
        found.append(round(-top.fun * bins.counts.sum(), 3))
    return found


def nnts(bins: Bins, order: int) -> float:
    """The likelihood is concave in the matrix cc*, so its slope there bounds what is left."""
    lags = np.subtract.outer(*[np.arange(order + 1)] * 2)
    waves = np.exp(1j * np.outer(bins.theta, np.arange(order + 1)))
    blur, rows = np.sinc(lags * bins.width / (2 * np.pi)) / (2 * np.pi), bins.counts.sum()

    def terms(flat: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        factor = flat.view(complex).reshape(order + 1, -1) / np.linalg.norm(flat)
        density = ((waves @ (blur * (factor @ factor.conj().T))) * waves.conj()).sum(1).real
        slope = blur * ((waves.conj().T * (bins.counts / density)) @ waves)
        return bins.counts @ np.log(density), slope, factor

    def rise(flat: np.ndarray) -> np.ndarray:
        _, slope, factor = terms(flat)
        return 2 * (slope @ factor - rows * factor).ravel().view(float) / np.linalg.norm(flat)

    flat = np.eye(order + 1, dtype=complex).ravel().view(float)
    flat = optimize.minimize(lambda z: -terms(z)[0], flat, jac=lambda z: -rise(z), method="BFGS").x
    # Near the top, rounding hides a rise from a line search, so these steps take none.
    for _ in range(20_000):
        loglik, slope, factor = terms(flat)
        if np.linalg.eigvalsh(slope)[-1] - rows < CERTIFIED:
            return round(loglik, 3)
        flat = (slope @ factor + rows * factor).ravel().view(float)
    raise RuntimeError(f"the NNTS fit of order {order} could not be certified")


def optima(folder: Path, effort: float) -> Tolerance:
    sets = {}
    for name, (data, files, step, largest) in SETS.items():
        degrees, counts = np.unique(np.hstack([read(f)[0] for f in files]), return_counts=True)
        bins = Bins(np.radians(degrees), counts, np.radians(step))
        # For rounded angles, a component is no narrower than a uniform law over one bin.
        bound = 12 / bins.width**2 if step else 1000.0
        sets[name] = {
            "data": data,
            "n": int(counts.sum()),
            "resolution_deg": step,
            "max_concentration": round(bound, 2),
            "mixture": mixtures(bins, largest, bound, max(round(effort * STARTS), 2)),
            "nnts": [nnts(bins, order) for order in range(1, 9)],
            "degrees": degrees.tolist(),
            "counts": counts.tolist(),
        }
    about = (
        "Log-likelihoods by size, from 1 up, per radian; for rounded data, bin probability over "
        "bin width. Mixtures are the best of many quasi-Newton starts with kappa at most "
        "max_concentration, so a higher value is possible. NNTS values are global optima, "
        f"certified to {CERTIFIED}. Pass resolution and max_concentration for the set whose "
        "resolution is 0; the others are the defaults."
    )
    write(folder / "optima.json", {"about": about, "sets": sets})

    def tolerance(place: Place, value: float) -> float:
        return 2 * CERTIFIED if place[3] in ("mixture", "nnts") else 1e-9

    return tolerance


RECIPES = {"optima": Recipe(("optima.json",), optima)}
