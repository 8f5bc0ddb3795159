"""The checks of the wind climate behind docs/validation.md.

python benchmarks/validation_climate.py [CHECK ...], where a check is the name of one of `CHECKS`

All but the simulations read the station files in the folder CIRCJAX_STATION_FILES.
"""

import os
import sys
import warnings
from functools import partial
from itertools import permutations
from pathlib import Path

import common  # noqa: F401  (puts the tests' helpers on the path)
import numpy as np
from climate import simulated
from climate.simulated import CHICAGO, MAST, SAND_POINT, VANES
from scipy.special import gamma

import circjax


def read(names, column=None, **options):
    folder = Path(os.environ["CIRCJAX_STATION_FILES"])
    return circjax.read([folder / name for name in np.atleast_1d(names)], column, **options)


def climate_held_out():
    """Each Chicago year's fit, scored on the other two: mean log-likelihood of a used row."""
    for name in CHICAGO:
        climate, rest = circjax.fit_climate(read(name)), read([n for n in CHICAGO if n != name])
        joint = climate.logpdf(rest.angles, rest.speeds).mean()
        plain, floored = (
            joint - simulated.table_loglik(climate, rest.angles, rest.speeds, floor)
            for floor in (0, climate.floor)
        )
        print(f"{name}: {joint:.4f}; gain {plain:+.4f}, and {floored:+.4f} with the same floor")


def climate_energy():
    """The power density of a million draws, and of the sector Weibulls, against the rows' own."""
    records = {name: read(name) for name in (*CHICAGO, SAND_POINT)}
    records |= {vane: read(MAST, vane) for vane in VANES}
    for name, record in records.items():
        climate = circjax.fit_climate(record)
        own = 1.225 / 2 * np.sum(record.speeds**3) / (record.used + record.calm)
        drawn = 1.225 / 2 * np.mean(climate.sample(10**6, calms=True)[1] ** 3)
        table = sum(s.share * s.weibull_a**3 * gamma(1 + 3 / s.weibull_k) for s in climate.sectors)
        print(
            f"{name}: rows {own:.1f} W/m², draws {drawn / own - 1:+.2%}, "
            f"table {1.225 / 2 * table / own - 1:+.2%}, converged {climate.converged}"
        )


def climate_coverage(replicates=200):
    """How often the 95% intervals hold the truth, on simulated hourly years."""
    rng = np.random.default_rng(16)
    # The intervals come from the rows, so one model of direction serves every replicate.
    direction = circjax.fit_mixture(simulated.winds(rng), 2)
    for years, keep, season in ((1, 0.95, 0), (1, 0.95, 0.25), (1, 0.985, 0.25), (3, 0.95, 0.25)):
        n, hits = 8760 * years, []
        parts = simulated.true_energy(n, season)
        for _ in range(replicates):
            record = simulated.winds(rng, n, keep, season)
            climate = circjax.fit_climate(record, direction=direction, harmonics=0)
            ends = [
                climate.intervals["power_density"],
                *(s.energy_interval for s in climate.sectors),
            ]
            truths = np.r_[parts.sum(), parts / parts.sum()]
            hits.append([low <= v <= high for v, (low, high) in zip(truths, ends, strict=True)])
        rates = np.mean(hits, axis=0)
        large = rates[1:][parts / parts.sum() > 0.02]
        print(
            f"{years} years, lag-one correlation {keep}, seasons ±{season:.0%}: power density "
            f"{rates[0]:.1%}; sectors with over 2% of the energy {large.min():.1%} to "
            f"{large.max():.1%}, and the worst of all {rates[1:].min():.1%}",
            flush=True,
        )


def climate_posterior():
    """NUTS on the NumPyro model, for rows in whole knots with known coefficients."""
    import jax
    from numpyro.infer import MCMC, NUTS

    rows = simulated.winds(np.random.default_rng(0), 3000, keep=0.0, knots=True).table
    direction = partial(circjax.bayes.models.family, family="von_mises")
    rounding = {"speed_resolution": simulated.KNOT, "floor": 2.5 * simulated.KNOT}
    model = partial(circjax.bayes.models.climate, direction=direction, **rounding)
    chain = MCMC(NUTS(model), num_warmup=300, num_samples=300, progress_bar=False)
    chain.run(jax.random.key(0), rows.angles, rows.speeds)
    draws = np.asarray(chain.get_samples()["speed_coefficients"])
    print("errors in posterior standard deviations:")
    print(((draws.mean(0) - simulated.TRUTH) / draws.std(0)).round(1))


def _steps(x, y):
    return circjax.fit_lfrm(x, y).changes().steps


def vane_slips():
    """A step of ±10° in each ordered pair of the mast's vanes, every third day."""
    vanes = {vane: read(MAST, vane) for vane in VANES}
    for first, second in permutations(VANES, 2):
        x, y, misses = vanes[first], vanes[second], []
        days = (y.table.times - y.table.times[0]) / np.timedelta64(1, "D")
        for i, day in enumerate(np.arange(6.3, days[-1] - 5, 3)):
            size, after = 10 * (-1) ** i, days >= day
            # Either vane may be the one that slips.
            pair = (x, simulated.turned(y, size * after))
            found = _steps(*(pair if i % 4 < 2 else (simulated.turned(x, -size * after), y)))
            if len(found) != 1:
                print(f"  day {day}: {[(str(s.time), np.degrees(s.step)) for s in found]}")
                continue
            hours = (found[0].time - y.table.times[after][0]) / np.timedelta64(1, "h")
            low, high = np.degrees(found[0].interval)
            timely = found[0].earliest <= y.table.times[after][0] <= found[0].latest
            misses.append([hours, np.degrees(found[0].step) - size, low < size < high, timely])
        hours, degrees, sized, timed = np.abs(misses).T
        print(
            f"{first}, {second}: untouched {np.degrees([s.step for s in _steps(x, y)]).round(1)}; "
            f"of {i + 1}, {np.sum((hours <= 48) & (degrees <= 2))} within 2 days and 2°, and "
            f"{len(misses)} found alone, within {hours.max():.0f} h and {degrees.max():.2f}°; "
            f"intervals hold {sized.sum():.0f} sizes and {timed.sum():.0f} times",
            flush=True,
        )


def vane_faults():
    """Steps that are reported on the mast after faults that are not slips."""
    rng, (x, y) = np.random.default_rng(16), (read(MAST, vane) for vane in VANES[:2])
    rows = np.arange(y.rows)
    kinds = {
        "stuck for 10 days": lambda at: (x, simulated.frozen(y, rng, at, 1440)),
        "iced for 10 days": lambda at: (x, simulated.frozen(y, rng, at, 1440, 2.0)),
        "both iced for 10 days": lambda at: [
            simulated.frozen(v, rng, at + 99 * (v is y), 1340, 0.5) for v in (x, y)
        ],
        "30° out for 3 days": lambda at: (x, simulated.turned(y, 30 * (abs(rows - at) < 216))),
        "±10° with direction": lambda at: (
            x,
            simulated.turned(y, 10 * np.sin((1 + at % 3) * x.table.angles + at)),
        ),
    }
    for name, make in kinds.items():
        found = [len(_steps(*make(at))) for at in range(0, y.rows - 1440, 427)]
        print(f"{name}: a step in {np.count_nonzero(found)} of {len(found)} records", flush=True)


CHECKS = climate_held_out, climate_energy, climate_coverage, climate_posterior
CHECKS += vane_slips, vane_faults

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for check in sys.argv[1:] or [check.__name__ for check in CHECKS]:
        print(f"== {check} ==", flush=True)
        globals()[check]()
