"""Mixtures and NNTS on the circle."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, best, chicago, clock, process, race, row
from scipy import stats

import circjax
from circjax.analysis.data._sample import as_sample
from circjax.analysis.fits._circle_mixture import mixture_paths


def mixtures(theta, resolution="auto"):
    """The fits of 1 to 8 that `compare` makes, counting included."""
    return [fits[0] for fits in mixture_paths([as_sample(theta, None, resolution)], 8, None, 0)]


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

    main = race(
        "mixtures of 1 to 8, Chicago",
        lambda: mixtures(theta),
        "pycircstat2",
        lambda: peer(theta),
        shortfall,
        peer_repeats=2,
    )
    first, sums = clock(lambda: [circjax.fit_nnts(theta, order) for order in range(1, 9)])
    nnts = best(lambda: [circjax.fit_nnts(theta, order) for order in range(1, 9)])
    gap, tenfold = (
        f"certified within {max(fit.optimality_gap for fit in sums):.0e}",
        np.tile(theta, 10),
    )
    counting = f"counting takes {1000 * best(lambda: as_sample(tenfold)):.0f} ms of it"
    return [
        main,
        row(
            "NNTS of order 1 to 8, Chicago", nnts, "our mixtures", main["ours_seconds"], gap, first
        ),
        row(
            "mixtures of 1 to 8, ten times the rows",
            best(lambda: mixtures(tenfold)),
            "the rows once",
            best(lambda: mixtures(theta)),
            counting,
        ),
    ]


def exact():
    rng = np.random.default_rng(0)
    theta = (chicago()[0][:10_000] + np.radians(rng.uniform(-5, 5, 10_000))) % (2 * np.pi)

    def lead(ours, theirs):
        return f"{ours[-1].loglik - peer_loglik(theirs[-1], theta, 0):.0f} above the peer at H = 8"

    return [
        race(
            "mixtures of 1 to 8, 10,000 unrounded",
            lambda: mixtures(theta),
            "pycircstat2",
            lambda: peer(theta),
            lead,
            3,
            2,
        )
    ]


def command():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chicago.txt")
        np.savetxt(path, np.degrees(chicago()[0]), "%.0f")
        first, *later = (
            process("-m", "circjax", "fit", path, CIRCJAX_CACHE_DIR=folder) for _ in range(3)
        )
        theirs = process(HERE / "peer_mixtures.py", path)
        rows = [
            row(
                "`circjax fit`, whole process, second run",
                min(later),
                "pycircstat2 script",
                theirs,
                "20 models against 8",
                first,
            )
        ]
        if shutil.which("Rscript"):
            code = (
                f"suppressMessages(library(circular)); x <- circular(scan('{path}', "
                "quiet=TRUE) * pi / 180); "
            )
            code += "cat(system.time({mean(x); sd(x); median(x); mle.vonmises(x)})[[3]])"
            result, theta = (
                subprocess.run(["Rscript", "-e", code], capture_output=True, text=True),
                chicago()[0],
            )
            if result.returncode == 0:
                first = clock(lambda: circjax.describe(theta))[0]
                ours = best(lambda: circjax.describe(theta))
                rows.append(
                    row(
                        "mean, spread, median and κ, Chicago",
                        ours,
                        "R circular",
                        float(result.stdout),
                        "R's time is nearly all the median",
                        first,
                    )
                )
    return rows


BENCHMARKS = [rounded, exact, command]
