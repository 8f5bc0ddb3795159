"""Mixtures and NNTS on the circle. Each time includes printing the result and `to_dict()`."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, best, chicago, clock, peak_mb, process, race, row
from scipy import stats
from support import LAWS, hourly_winds, two_winds

import circjax


def mixtures(theta):
    """The fits of 1 to 8, as a user gets them: beside four single families, ranked and printed."""
    result = circjax.compare(theta, orders=())
    str(result), result.to_dict()
    return result.models[4:]


def peer(theta):
    from peer_mixtures import fit_all

    return fit_all(theta)


def peer_loglik(fit, theta, width):
    """On our own scale: for rounded data, bin probabilities over the width."""
    angles, counts = np.unique(theta, return_counts=True)
    nodes, rule = np.polynomial.legendre.leggauss(32 if width else 1)
    points = angles[:, None, None] + nodes[:, None] * width / 2
    return counts @ np.log(stats.vonmises.pdf(points - fit.m_, fit.kappa_) @ fit.p_ @ rule / 2)


def rounded():
    theta, optima = chicago()

    def shortfall(ours, theirs):
        mine = max(top - fit.loglik for top, fit in zip(optima["mixture"], ours, strict=True))
        return (
            f"at most {mine:.3f} under the optimum; peer "
            f"{optima['mixture'][-1] - peer_loglik(theirs[-1], theta, np.radians(10)):.0f} "
            "under at H = 8"
        )

    work = "mixtures of 1 to 8, Chicago"
    main = race(work, lambda: mixtures(theta), "pycircstat2", lambda: peer(theta), shortfall, 3, 1)
    first, sums = clock(lambda: [circjax.fit_nnts(theta, order) for order in range(1, 9)])
    nnts = best(lambda: [circjax.fit_nnts(theta, order) for order in range(1, 9)])
    gap = f"certified within {max(fit.optimality_gap for fit in sums):.0e}"
    work = "NNTS of order 1 to 8, Chicago"
    return [main, row(work, nnts, "our mixtures", main["ours_seconds"], gap, first)]


def exact():
    rng = np.random.default_rng(0)
    theta = (chicago()[0][:10_000] + np.radians(rng.uniform(-5, 5, 10_000))) % (2 * np.pi)

    def lead(ours, theirs):
        return f"{ours[-1].loglik - peer_loglik(theirs[-1], theta, 0):.0f} above the peer at H = 8"

    work = "mixtures of 1 to 8, 10,000 unrounded"
    short = race(work, lambda: mixtures(theta), "pycircstat2", lambda: peer(theta), lead, 3, 1)
    million = two_winds(rng, 10**6)
    (first, _), (seconds, fits) = (clock(lambda: mixtures(million)) for _ in range(2))
    peak, fit = peak_mb(), fits[1]

    def loss(v):
        density = stats.vonmises.pdf(million[:, None] - v[1:3], v[3:]) @ [v[0], 1 - v[0]]
        return -np.log(density).sum()

    at, errors = (
        np.hstack(list(p.values()))[np.r_[0, 2:6]] for p in (fit.parameters, fit.standard_errors)
    )
    slopes = np.array([(loss(at + step) - loss(at - step)) / 2 for step in np.diag(errors)])
    quality = (
        f"at H = 2, within {abs(fit.loglik + loss(at)):.0e} of the rows' own log-likelihood, and "
        f"about {slopes @ slopes / 2:.0e} under their optimum"
    )
    work, name = "the same, a million unrounded", "pycircstat2 on 10,000"
    return [short, row(work, seconds, name, short["peer_seconds"], quality, first, peak)]


def new_process():
    """The two scripts take turns, and each time is the median of three."""
    script = (
        "import sys, numpy as np, circjax\n"
        "print(circjax.compare(np.radians(np.loadtxt(sys.argv[1])), orders=()))"
    )
    with tempfile.TemporaryDirectory() as folder:
        path, times = Path(folder, "angles.txt"), []
        np.savetxt(path, np.degrees(two_winds(np.random.default_rng(0), 200)))
        for turn in range(3):
            cache = {"CIRCJAX_CACHE_DIR": f"{folder}/{turn}"}
            ours = [process("-c", script, path, **cache) for _ in range(2)]
            times.append([*ours, process(HERE / "peer_mixtures.py", path)])
    empty, filled, theirs = np.median(times, axis=0)
    work = "a new process, 200 angles, mixtures of 1 to 8"
    python = "Python {}.{}".format(*sys.version_info)
    return [
        row(f"{work}, cache filled", filled, "pycircstat2 script", theirs, python),
        row(
            "the same with an empty cache",
            empty,
            "pycircstat2 script",
            theirs,
            f"{empty / theirs:.1f} times as long",
        ),
    ]


def many():
    rng, sizes = np.random.default_rng(0), range(1, 5)
    series = np.array(
        [hourly_winds(rng, LAWS[i % 4], memory=0.97 * (i // 4 % 2)) for i in range(256)]
    )

    def agreement(ours, theirs):
        gap = np.array([[fit.loglik for fit in c.models[4:]] for c in theirs]) - ours.loglik
        chosen = [next(fit.size for fit in c.ranking if fit.size) for c in theirs]
        same = np.mean(chosen == ours.best_size)
        return f"at most {gap.max():.2f} under its optima; the same size in {same:.0%}"

    def loop():
        return [circjax.compare(theta, sizes, ()) for theta in series]

    for theta in series[3:5]:
        circjax.compare(theta, sizes, ())
    work = "`fit_many`, 256 rounded years, sizes 1 to 4"

    def ours():
        return circjax.fit_many(series, sizes)

    plain = race(work, ours, "a loop of `compare`", loop, agreement, 2, 1)
    os.environ["CIRCJAX_COMPILE_LOOPS"] = "1"
    first, work = clock(ours)[0], "the same with CIRCJAX_COMPILE_LOOPS=1"
    return [plain, row(work, best(ours, 2), "the same", plain["peer_seconds"], "", first)]


def ten_thousand():
    rng = np.random.default_rng(0)
    series = np.array([hourly_winds(rng, LAWS[i % 4]) for i in range(250)]).repeat(40, axis=0)
    circjax.fit_many(series[:64], [1, 2])
    few = clock(lambda: circjax.fit_many(series[::10], [1, 2]))[0]
    seconds = clock(lambda: circjax.fit_many(series, [1, 2]))[0]
    quality = f"the series themselves take {series.nbytes / 1e6:.0f} MB of the memory"
    return [
        row(
            "`fit_many`, 10,000 years, sizes 1 and 2",
            seconds,
            "1,000",
            few,
            quality,
            None,
            peak_mb(),
        )
    ]


def grid():
    """Components of the wind in a NetCDF file, laid out by time as ERA5's are."""
    import xarray

    rng, dims = np.random.default_rng(0), ("time", "latitude", "longitude")
    theta = np.float32([hourly_winds(rng, LAWS[i % 4], step=0) for i in range(2000)]).T
    times = np.datetime64("2021-01-01", "ns") + np.arange(8760) * np.timedelta64(1, "h")
    winds = {"u10": -np.sin(theta), "v10": -np.cos(theta)}
    dataset = xarray.Dataset({k: (dims, v.reshape(-1, 40, 50)) for k, v in winds.items()})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grid.nc")
        dataset.assign_coords(time=times).to_netcdf(path, engine="h5netcdf")
        del dataset, winds
        circjax.fit_many(theta.T[:32], [1, 2])
        few = clock(lambda: circjax.fit_many(theta.T[:200], [1, 2]))[0]
        seconds, found = clock(lambda: circjax.fit_many(path, [1, 2]))
    work = "a NetCDF grid of 2,000 points by 8,760 hours, sizes 1 and 2"
    return [
        row(work, seconds, "200 in memory", few, f"{len(found.failed)} failed", None, peak_mb())
    ]


BENCHMARKS = [new_process, rounded, exact, many, ten_thousand, grid]
