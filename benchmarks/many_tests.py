"""Ten thousand tests at once.

    python benchmarks/many_tests.py [SERIES]

prints how often the screen for serial dependence clears a series that the single test does not.
"""

import sys
import warnings

import common
import numpy as np
import processes

import circjax

SERIES, ROWS, LOOPED = 10_000, 100, 40


def _phases(seed=0, rows=ROWS):
    """One series in ten has a preferred phase."""
    kappas = np.where(np.arange(SERIES) % 10, 0, 1.0)
    return np.random.default_rng(seed).vonmises(0, kappas[:, None], (SERIES, rows))


def _zar(theta):
    n, length = theta.shape[1], np.hypot(np.cos(theta).sum(1), np.sin(theta).sum(1))
    return np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - length**2)) - 1 - 2 * n)


def rayleigh():
    def one(theta):
        def quality(found, approximate):
            exact = [circjax.rayleigh_test(own, independent=True).p_value for own in theta[:200]]
            ours, theirs = (np.abs(p[:200] / exact - 1).max() for p in (found.p_value, approximate))
            return f"p is within {ours:.0e} of exact, relatively; NumPy's within {theirs:.0e}"

        return common.race(
            f"10,000 Rayleigh tests of {theta.shape[1]:,} rows",
            lambda: circjax.rayleigh_test(theta, axis=-1),
            "vectorised NumPy",
            lambda: _zar(theta),
            quality,
            repeats=9,
            peer_repeats=9,
        )

    return [one(_phases(rows=rows)) for rows in (ROWS, 1000, 30)]


def _against_loop(work, test, *samples):
    test(*(own[0] for own in samples))
    ours, found = common.clock(lambda: test(*samples, axis=-1))
    parts = list(zip(*(own[:LOOPED] for own in samples), strict=True))
    seconds, looped = common.clock(lambda: [test(*own).p_value for own in parts])
    gap = np.abs(found.p_value[:LOOPED] - looped).max()
    quality = f"p differs by at most {gap:.1g}; the loop is scaled from {LOOPED} series"
    return common.row(
        f"10,000 {work}", ours, "a loop of the test", seconds * SERIES / LOOPED, quality
    )


def _wheeler(*groups, **options):
    return circjax.mardia_watson_wheeler_test(groups, **options)


def resampled():
    a, b, step = _phases(), _phases(1), np.radians(10)
    rounded = np.round(a / step) * step
    return [
        _against_loop("of Rao's tests, 100 rows", circjax.rao_spacing_test, a),
        _against_loop("Hodges-Ajne tests", circjax.hodges_ajne_test, a),
        _against_loop("of Watson's two-sample tests", circjax.watson_two_sample_test, a, b),
        _against_loop("Mardia-Watson-Wheeler tests", _wheeler, a, b),
        _against_loop("of Rao's tests, in steps of 10°", circjax.rao_spacing_test, rounded),
        _against_loop("of Kuiper's tests, in steps of 10°", circjax.kuiper_test, rounded),
    ]


BENCHMARKS = [rayleigh, resampled]


def disagreement(count=300):
    """Each kind of series is tested by itself, and ten at a time among 10,000 independent ones."""
    kinds = {
        "independent": lambda rng, n: rng.uniform(-np.pi, np.pi, n),
        "independent, κ = 4": lambda rng, n: rng.vonmises(0, 4, n),
        "AR(1) of 0.3": lambda rng, n: processes.ar1(rng, n, 0, 0.3).angles,
        "AR(1) of 0.7": lambda rng, n: processes.ar1(rng, n, 0, 0.7).angles,
        "regimes": lambda rng, n: processes.regimes(rng, n, 0, 20).angles,
        "a drift under noise": lambda rng, n: np.angle(
            0.3 * processes.weather(rng, n) + processes.weather(rng, n, 0)
        ),
    }
    rng = np.random.default_rng(0)
    for rows in (ROWS, 1000):
        crowd = rng.uniform(-np.pi, np.pi, (SERIES, rows))
        for name, draw in kinds.items():
            theta = np.array([draw(rng, rows) for _ in range(count)])
            single = np.array([circjax.rayleigh_test(own).p_value for own in theta])
            figures, rare = [], []
            for part in np.split(theta, count // 10):
                crowd[:10] = part
                rare += [*circjax.rayleigh_test(crowd, axis=-1).p_value[:10]]
            for p in (circjax.rayleigh_test(theta, axis=-1).p_value, np.array(rare)):
                differ, flips = np.abs(p / single - 1) > 1e-3, (p <= 0.05) != (single <= 0.05)
                figures.append(f"{differ.mean():.1%} differ, {flips.mean():.1%} across 5%")
            print(f"{rows} rows, {name}: {'; '.join(figures)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    disagreement(*map(int, sys.argv[1:]))
