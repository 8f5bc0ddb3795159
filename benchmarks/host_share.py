"""How much of one `compare` runs in Python, where no accelerator can help."""

import os
from concurrent.futures import Future
from unittest.mock import patch

import jax
import numpy as np
from common import chicago, clock, row
from support import two_winds

import circjax
from circjax._shared.programs import Compiled
from circjax.analysis.fits import _circle_path
from circjax.analysis.ranking import _compare


class InTurn:
    """An executor without threads, so that no Python hides behind another thread's program."""

    def __init__(self, *_):
        pass

    def submit(self, function, *arguments):
        done = Future()
        done.set_result(function(*arguments))
        return done

    def shutdown(self, **_):
        pass


def shares(work):
    """Of the quickest of several runs: its seconds, those in programs, and the number of calls."""
    run, calls, runs = Compiled.run, [], []

    def timed(*arguments):
        seconds, results = clock(lambda: jax.block_until_ready(run(*arguments)))
        calls.append(seconds)
        return results

    with (
        patch.object(Compiled, "run", timed),
        patch.object(_compare, "ThreadPoolExecutor", InTurn),
        patch.object(_circle_path, "ThreadPoolExecutor", InTurn),
    ):
        for _ in range(8):
            calls.clear()
            runs.append((clock(work)[0], sum(calls), len(calls)))
    return min(runs)


def rows(loops):
    os.environ["CIRCJAX_COMPILE_LOOPS"] = loops
    samples = {
        "200 angles": two_winds(np.random.default_rng(0), 200),
        "Chicago": chicago()[0],
        "Sand Point": circjax.datasets.sand_point(),
    }
    for name, data in samples.items():
        first = clock(lambda data=data: str(circjax.compare(data)))[0]
        seconds, inside, calls = shares(lambda data=data: str(circjax.compare(data)))
        alone = shares(lambda data=data: circjax.compare(data))
        quality = (
            f"{1 - inside / seconds:.0%} in Python, with {calls} calls; "
            f"unprinted {1 - alone[1] / alone[0]:.0%}, with {alone[2]}"
        )
        work = f"`compare` in one thread, {name}, CIRCJAX_COMPILE_LOOPS={loops}"
        yield row(work, seconds, "its programs", inside, quality, first)


def loops_in_numpy():
    return list(rows("0"))


def loops_compiled():
    return list(rows("1"))


BENCHMARKS = [loops_in_numpy, loops_compiled]
