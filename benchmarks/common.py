"""Timing and data for the benchmarks."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests"))


def clock(function):
    """Seconds and result of one call. JAX results are waited for."""
    start = time.perf_counter()
    result = function()
    if "jax" in sys.modules:
        sys.modules["jax"].block_until_ready(result)
    return time.perf_counter() - start, result


def best(function, repeats=5):
    return min(clock(function)[0] for _ in range(repeats))


def race(work, ours, peer_name, peer, quality, repeats=5, peer_repeats=3):
    """A row of the table: our first call apart, then the best of several calls on each side."""
    first, mine = clock(ours)
    warm, peak, runs = [clock(ours)[0]], peak_mb(), []
    # The two take turns, since a shared machine's speed drifts.
    for turn in range(max(repeats - 1, peer_repeats)):
        if turn < peer_repeats:
            runs.append(clock(peer))
        if turn < repeats - 1:
            warm.append(clock(ours)[0])
    peer_seconds, theirs = min(seconds for seconds, _ in runs), runs[0][1]
    return row(work, min(warm), peer_name, peer_seconds, quality(mine, theirs), first, peak)


def row(work, ours, peer, peer_seconds, quality="", first=None, peak=None):
    return {
        "work": work,
        "ours_seconds": ours,
        "peer": peer,
        "peer_seconds": peer_seconds,
        "quality": quality,
        "first_seconds": first,
        "peak_mb": peak,
    }


def peak_mb():
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def process(*arguments, **environment):
    """Wall seconds of a Python process, start-up included."""
    command = [sys.executable, *map(str, arguments)]
    return clock(
        lambda: subprocess.run(
            command, env=os.environ | environment, check=True, capture_output=True
        )
    )[0]


def chicago():
    """The 24,422 directions of three years at O'Hare, shuffled, and their known optima."""
    found = json.loads((HERE.parent / "tests/reference/optima.json").read_text())["sets"]["chicago"]
    return np.random.default_rng(0).permutation(
        np.radians(found["degrees"]).repeat(found["counts"])
    ), found
