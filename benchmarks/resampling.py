"""Permutation tests, and the correlation of many pairs."""

import tracemalloc

import numpy as np
from common import best, clock, race, row

import circjax

RESAMPLES = 9999


def _labels(rng, first):
    return rng.permuted(np.broadcast_to(first, (RESAMPLES, len(first))), axis=1)


def _p_value(statistic, a, b):
    """Every permutation at once, of the labels of the sorted rows."""
    first = np.argsort(np.r_[a, b] % (2 * np.pi)) < len(a)
    null = statistic(_labels(np.random.default_rng(0), first))
    return (1 + np.sum(null >= statistic(first))) / (1 + RESAMPLES)


def _watson(first):
    rows = first.shape[-1]
    expected = np.arange(1, rows + 1, dtype=np.float32) * np.float32(first.mean())
    return (first.cumsum(-1, np.int16) - expected).var(-1)


def _wheeler(first):
    ranks = 2 * np.pi * np.arange(first.shape[-1]) / first.shape[-1]
    return np.sum((first @ np.float32([np.cos(ranks), np.sin(ranks)]).T) ** 2, -1)


def permutations():
    from pycircstat2.hypothesis import angular_randomisation_test

    a, b = np.random.default_rng(0).vonmises([[0], [0.1]], 1, (2, 500))
    tests = {
        "Watson's two-sample test": (lambda: circjax.watson_two_sample_test(a, b), _watson),
        "Mardia-Watson-Wheeler": (lambda: circjax.mardia_watson_wheeler_test([a, b]), _wheeler),
    }
    rows = [
        race(
            f"{name}, 9,999 permutations of 1,000 rows",
            ours,
            "vectorised NumPy",
            lambda statistic=statistic: _p_value(statistic, a, b),
            lambda found, p: (
                f"p = {found.p_value:.3f} ± {found.p_value_error:.3f}; NumPy's {p:.3f}"
            ),
            repeats=15,
            peer_repeats=5,
        )
        for name, (ours, statistic) in tests.items()
    ]
    seconds = clock(lambda: angular_randomisation_test([a, b], 99))[0] * RESAMPLES / 99
    peer = "pycircstat2's randomisation test"
    quality = "another statistic; scaled from 99 resamples"
    return [*rows, row("Watson's again", rows[0]["ours_seconds"], peer, seconds, quality)]


def _correlation(rows):
    """Seconds, and the most bytes a row that the call held."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2 * np.pi, rows)
    y = (x + rng.vonmises(0, 2, rows)) % (2 * np.pi)
    seconds = best(lambda: circjax.correlation(x, y), 2)
    tracemalloc.start()
    circjax.correlation(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / rows


def correlation():
    (few, fewer_bytes), (many, many_bytes) = _correlation(100_000), _correlation(1_000_000)
    quality = f"{many_bytes:.0f} bytes a pair, and {fewer_bytes:.0f} for 100,000"
    return [row("correlation of a million pairs", many, "100,000 pairs", few, quality)]


BENCHMARKS = [permutations, correlation]
