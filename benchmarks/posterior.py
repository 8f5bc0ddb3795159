"""The posterior on the number of components, against NumPy's Gibbs sampler and release f7b1b4e."""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import HERE, clock, peak_mb, row
from released import both_versions

RELEASE, YEARS = "f7b1b4e", (2016, 2017, 2018)


def samples(count):
    """100 angles each, from mixtures of 1 to 3 components that are drawn from the default prior."""
    rng, found = np.random.default_rng(0), []
    for size in np.arange(count) % 3 + 1:
        labels = rng.choice(size, 100, p=rng.dirichlet(np.ones(size)))
        locs, kappas = rng.uniform(0, 2 * np.pi, size), rng.lognormal(np.log(5), 1.5, size)
        found.append(rng.vonmises(locs[labels], kappas[labels]))
    return np.array(found)


def _errors(first, second):
    """From two runs, that of a sample's worst probability: its root mean square, and its median."""
    gaps = np.abs(first - second).max(1) / np.sqrt(2)
    return np.array([np.sqrt(np.mean(gaps**2)), np.median(gaps) / 0.6745])


def batch():
    """Both sides have every core. The peer's time is scaled to our error, as 1/error².

    A few samples that the peer mixes slowly on can inflate its error, so the lower ratio counts.
    """
    import telescoping

    import circjax

    theta, cores = samples(200), os.cpu_count()
    ours = partial(circjax.bayes.components_many, independent=True, precision=0.015, resolution=0)
    first = clock(lambda: ours(theta[:1]))[0]
    mine = [clock(partial(ours, theta, seed=seed)) for seed in range(2)]
    with ProcessPoolExecutor(cores, get_context("spawn")) as pool:

        def peer(sweeps, seed):
            run = partial(telescoping.probabilities, largest=4, sweeps=sweeps, seed=seed)
            return np.concatenate(list(pool.map(run, np.array_split(theta, cores))))

        peer(10, 0)
        theirs = [clock(partial(peer, 30_000, seed)) for seed in range(2)]
    found, expected = [many.probabilities for _, many in mine], [own for _, own in theirs]
    errors, peer_errors, seconds = _errors(*found), _errors(*expected), min(t for t, _ in theirs)
    stated = np.sqrt(np.mean(mine[0][1].errors.max(1) ** 2))
    bias = np.abs(np.mean(found, (0, 1)) - np.mean(expected, (0, 1))).max()
    quality = (
        f"r.m.s. and typical errors {errors.round(4)}, stated {stated:.4f}; the peer's "
        f"{peer_errors.round(4)} in {seconds:.1f} s; the means differ by at most {bias:.4f}"
    )
    work, scaled = "posterior on H, 200 samples of 100", seconds * min(peer_errors / errors) ** 2
    return [row(work, min(t for t, _ in mine), "NumPy Gibbs", scaled, quality, first, peak_mb())]


def serve():
    """Time the printed posterior of each sample's number or file that is named on the input."""
    import circjax

    for line in map(str.strip, sys.stdin):
        given = (samples(6)[int(line)], range(1, 5)) if line.isdigit() else (circjax.read(line),)
        print(clock(lambda own=given: str(circjax.bayes.components(*own)))[0], flush=True)


def single():
    """The versions take turns, since a shared machine's speed drifts."""
    command = [sys.executable, "-W", "ignore", "-c", "import posterior; posterior.serve()"]
    with both_versions(RELEASE) as versions, ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        paths = [os.environ | v | {"PYTHONPATH": f"{v['PYTHONPATH']}:{HERE}"} for v in versions]
        servers = [stack.enter_context(subprocess.Popen(command, env=e, **pipes)) for e in paths]

        def timed(name):
            for server in servers:
                print(name, file=server.stdin, flush=True)
                yield float(server.stdout.readline())

        first = list(timed(1))
        # The second of two calls, since the first may compile for its sample's likeliest size.
        each = np.array([[list(timed(number)) for _ in range(2)][1] for number in range(6)])
        spread = "ratios " + ", ".join(f"{theirs / ours:.1f}" for ours, theirs in each)
        rows = [
            row("the first posterior on H ever", first[0], RELEASE, first[1]),
            row(
                "one of those samples, mean of six",
                each[:, 0].mean(),
                RELEASE,
                each[:, 1].mean(),
                spread,
            ),
        ]
        for year in YEARS if (folder := os.environ.get("CIRCJAX_STATION_FILES")) else ():
            cold, (ours, theirs) = (
                list(timed(Path(folder, f"725300-94846-{year}.gz"))) for _ in range(2)
            )
            rows.append(row(f"posterior on H, Chicago {year}", ours, RELEASE, theirs, "", cold[0]))
    return rows


BENCHMARKS = [batch, single]
