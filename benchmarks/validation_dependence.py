"""False alarms, coverage and power under unlike kinds of dependence.

    python benchmarks/validation_dependence.py [CHECK] [SAMPLES] [ONLY]

Rates are at the 5% level, and intervals at 95%. The processes are those of tests/processes.py.
ONLY keeps the rows whose names hold that text.
"""

import os
import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import common  # noqa: F401
import numpy as np
from processes import MONTH, YEAR, ar1, breeze, regimes, subjects, weather
from support import TWO_PI

import circjax
from circjax.analysis.data import as_sample
from circjax.analysis.ranking._prevailing import prevailing

PROCESSES = {
    f"{name}, {span}": partial(process, n=rows)
    for span, rows in (("month", MONTH), ("year", YEAR))
    for name, process in (("AR(1)", ar1), ("breeze", breeze), ("regimes", regimes))
} | {f"{count} subjects": partial(subjects, count=count) for count in (8, 12, 50)}
# With 199 resamples p <= 0.05 has a chance of exactly 5%.
FEW = {"simulations": 199}


def moved(record, angles):
    return replace(record, table=record.table._replace(angles=angles % TWO_PI))


def strength(record):
    """An effect that is to be about equally hard to find in a short sample and in a long one."""
    count = record.used // 30
    return {MONTH: 1.0, YEAR: 0.3}.get(record.used, 1.0 if count < 25 else 0.45)


def uniform(rng, process, effect):
    record = process(rng, pull=0)
    return [process(rng, pull=0.69 * strength(record)) if effect else record]


def skewed(rng, process, effect):
    record = process(rng)
    bend = effect * strength(record) * 0.95 * (1 - np.cos(record.angles))
    return [moved(record, record.angles + bend)]


def turned(rng, process, effect):
    first, second = process(rng), process(rng)
    return [first, moved(second, second.angles + effect * 1.5 * strength(first))]


def tightened(rng, process, effect):
    first, second = process(rng), process(rng)
    pulled = np.angle(np.exp(1j * second.angles) + effect * 0.95 * strength(first))
    return [first, moved(second, pulled)]


def number_beside(rng, record):
    """A number as slow as the weather, or one that is mostly each subject's own."""
    if record.subjects is None:
        return weather(rng, record.used).real
    subject = record.subjects - record.subjects.min()
    return rng.normal(size=subject.max() + 1)[subject] + 0.5 * rng.normal(size=record.used)


def with_number(rng, process, effect):
    record = process(rng)
    x = number_beside(rng, record)
    return [moved(record, record.angles + 2 * np.arctan(effect * 0.3 * strength(record) * x)), x]


def with_angle(rng, process, effect):
    record = process(rng)
    other = 0.7 + number_beside(rng, record) + 1j * number_beside(rng, record)
    pulled = np.angle(other + effect * strength(record) * np.exp(1j * record.angles))
    return [record, moved(record, pulled)]


def grouped(test):
    return lambda *groups: test(groups)


def regression(record, x):
    return circjax.regress(record, x, starts=4).tests["x"]


TESTS = {
    "Rayleigh": (circjax.rayleigh_test, uniform),
    "V": (partial(circjax.v_test, direction=0.0), uniform),
    "Kuiper": (partial(circjax.kuiper_test, **FEW), uniform),
    "Watson": (partial(circjax.watson_test, **FEW), uniform),
    "Rao": (circjax.rao_spacing_test, uniform),
    "Hodges-Ajne": (partial(circjax.hodges_ajne_test, **FEW), uniform),
    "NNTS": (circjax.nnts_uniformity_test, uniform),
    "symmetry": (circjax.symmetry_test, skewed),
    "Watson, two samples": (circjax.watson_two_sample_test, turned),
    "Mardia-Watson-Wheeler": (grouped(circjax.mardia_watson_wheeler_test), turned),
    "Watson-Williams": (grouped(circjax.watson_williams_test), turned),
    "common median": (grouped(circjax.common_median_test), turned),
    "equal concentration": (grouped(circjax.equal_concentration_test), tightened),
    "correlation": (partial(circjax.correlation, **FEW), with_angle),
    "linear correlation": (partial(circjax.linear_correlation, **FEW), with_number),
    "regress": (regression, with_number),
}


def table(rows, only, cell):
    print(f"| | {' | '.join(PROCESSES)} |\n{'|---' * (len(PROCESSES) + 1)}|")
    for name in (name for name in rows if any(part in name for part in only.split("+"))):
        cells = [cell(rows[name], own, np.random.default_rng(17)) for own in PROCESSES.values()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def false_alarms(samples=1000, only=""):
    """In percent, and in brackets the power on a fifth as many samples."""

    def cell(row, process, rng):
        test, sample = row
        level, power = (
            100 * np.mean([test(*sample(rng, process, effect)).p_value <= 0.05 for _ in range(n)])
            for effect, n in ((0, samples), (1, samples // 5))
        )
        return f"{level:.1f} ({power:.0f})"

    table(TESTS, only, cell)


def _peak(record):
    peaks = prevailing(circjax.analysis.fits.estimate_of(circjax.fit_family(record)))
    return peaks[0].interval if peaks else (np.nan, np.nan)


def _by_error(record):
    from scipy.special import stdtrit

    fit = circjax.fit_family(record)
    t = stdtrit(fit.dependence.degrees_of_freedom or np.inf, 0.975)
    return fit.loc + t * fit.standard_errors["loc"] * np.array([-1, 1])


def _bootstrap(record):
    return circjax.study.bootstrap(circjax.fit_family(record), 200).intervals()["loc"]


def _posterior(record):
    found = circjax.bayes.family(record, "von_mises", method="laplace")
    return found.intervals()["loc"]


INTERVALS = {
    "mean": lambda record: circjax.describe(record).mean_interval,
    "median": lambda record: circjax.describe(record).median_interval,
    "estimate ± t errors": _by_error,
    "prevailing direction": _peak,
    "bootstrap": _bootstrap,
    "posterior": _posterior,
}


def coverage(samples=1000, only=""):
    """Of the true direction, in percent, and in brackets the interval's median width in degrees."""

    def cell(interval, process, rng):
        low, high = np.array([interval(process(rng)) for _ in range(samples)]).T
        widths = np.nan_to_num((high - low) % TWO_PI, nan=TWO_PI)
        covered = ~(-low % TWO_PI > widths)
        return f"{100 * covered.mean():.1f} ({np.degrees(np.median(widths)):.0f}°)"

    table(INTERVALS, only, cell)


CHECKS = false_alarms, coverage

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    part, *rest = sys.argv[1:] or ["false_alarms"]
    {f.__name__: f for f in CHECKS}[part](*map(int, rest[:1]), *rest[1:])
