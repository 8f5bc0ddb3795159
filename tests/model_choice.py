"""Experiments on the choice of a model and on p-values, for the tests and the validation."""

import warnings

import jax
import numpy as np
from support import LAWS, STEP, TWO_PI, UNIFORM, arc, hourly_winds

import circjax
from circjax._shared.compute import enable_x64
from circjax.analysis.data._sample import as_sample
from circjax.analysis.fits import Settings, model_for
from circjax.study._batch import split_cell
from circjax.study._ratio_test import null_fit, observed_ratio
from circjax.study._resampling import as_replicate, from_model, resample

RECORDS = {
    "Chicago": ("725300-*.gz", [(2016, 2016), (2017, 2017), (2018, 2018)]),
    "Sha Chau": ("hko_daily_*.gz", [(year, year + 2) for year in (1998, 2004, 2010, 2016)]),
}


def jitted_less_checked(size, count, dtype):
    """The gap in log-likelihood between the two fits of each of some samples of 100 angles."""
    rng, gaps = np.random.default_rng(0), []
    for index in range(count):
        theta = hourly_winds(rng, LAWS[index % len(LAWS)], 100, 0, 0)
        with enable_x64(dtype == np.float64):
            jitted = circjax.estimators.mixture.fit(jax.random.key(index), theta, size)
        gaps.append(float(jitted.loglik) - circjax.fit_mixture(theta, size).loglik)
    return np.array(gaps)


def years_held_out(folder, name):
    """For each period of a real record: its comparison, and each model's loss on the other years.

    A loss is the mean log-likelihood of the best model in hindsight less the model's, in millinats.
    """
    pattern, periods = RECORDS[name]
    record = circjax.read(sorted(folder.glob(pattern)))
    years = record.table.times.astype("M8[Y]").astype(int) + 1970
    for first, last in periods:
        fitted = (years >= first) & (years <= last)
        result, rest = circjax.compare(record.select(fitted)), record.select(~fitted).angles
        angles, counts = np.unique(rest, return_counts=True)
        nodes, rule = np.polynomial.legendre.leggauss(20)
        scores = {
            fit.name: counts
            @ np.log(fit.pdf(angles[:, None] + nodes * STEP / 2) @ rule)
            / len(rest)
            for fit in result.models
        }
        yield result, {name: 1000 * (max(scores.values()) - v) for name, v in scores.items()}


def has_chicago_winds(comparison):
    """One from the north-east, and one from between south and west."""
    directions = np.array([peak.direction for peak in comparison.prevailing])
    return all(
        np.any(arc(directions, np.radians(d)) < np.radians(r)) for d, r in [(45, 23), (225, 46)]
    )


def several_modes(rows, samples, seed=0):
    """The share of von Mises samples, of kappa 0.5 to 10, whose best model has several modes."""
    rng, kappas = np.random.default_rng([seed, rows]), np.resize([0.5, 1, 2, 4, 10], samples)
    return np.mean([len(circjax.compare(rng.vonmises(1, k, rows)).best.modes) > 1 for k in kappas])


KINDS = {
    "independent": {"memory": 0, "step": 0},
    "rounded": {"memory": 0},
    "dependent": {},
    "dependent, exact": {"step": 0},
    "dependent month": {"n": 744},
}


def p_values(rng, kind, simulations=399):
    """Each test's p-value for one set of samples in which its hypothesis is true."""
    flat, one, other, two = (
        hourly_winds(rng, law, **KINDS[kind]) for law in (UNIFORM, LAWS[0], LAWS[0], LAWS[1])
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tested = {
            "uniformity": circjax.fit_family(flat, "uniform"),
            "von Mises": circjax.fit_family(one),
            "two components": circjax.fit_mixture(two, 2),
        }
        results = {
            "Rayleigh": circjax.rayleigh_test(flat),
            "NNTS": circjax.nnts_uniformity_test(flat),
            "Watson-Williams": circjax.watson_williams_test([one, other]),
        }
    options = {"simulations": simulations, "seed": int(rng.integers(2**31))}
    for name, fit in tested.items():
        results[f"Kuiper, {name}"] = circjax.kuiper_test(fit, **options)
        results[f"Watson, {name}"] = circjax.watson_test(fit, **options)
    return {name: result.p_value for name, result in results.items()}


def likelihood_ratios(rng, kind, runs):
    """For samples of one component: the test's statistic, and that of one of its replicates."""
    options, found = KINDS[kind], []
    draw = jax.jit(lambda static, key, cell: resample(key, dict(static) | cell), static_argnums=0)
    # Independent exact rows are fitted one by one, so a year of them would take hours.
    options = options | {"n": 200} if kind == "independent" else options
    with enable_x64(True):
        for run in range(runs):
            sample = as_sample(hourly_winds(rng, LAWS[0], **options))
            null = null_fit(sample, model_for(sample, "von_mises", 1), Settings())
            seen = as_replicate(null, cell := from_model(null))
            static, traced = split_cell(cell, "float64")
            drawn = jax.device_get(draw(static, jax.random.key(run), traced))
            found.append([observed_ratio(null, None, rows)["ratio"] for rows in (seen, drawn)])
    return np.transpose(found)


def covered(estimates, low, high, law):
    """Whether each interval holds the truth, for components in order of their distance from it."""
    truth = dict(zip(("weights", "locs", "kappas"), map(np.array, law), strict=True))
    truth["locs"] = np.radians(truth["locs"])
    order = np.argmin(arc(truth["locs"][:, None], estimates["locs"]), axis=1)
    inside = {}
    for name, values in truth.items():
        start, width = low[name][order], (high[name] - low[name])[order]
        turn = TWO_PI if name == "locs" else np.inf
        holds = (values - start) % turn <= width % turn
        for index in range(len(values) - (name == "weights")):
            inside[f"{name}[{index}]"] = holds[index]
    return inside


def covered_by_standard_errors(rng, law):
    fit = circjax.fit_mixture(hourly_winds(rng, law), len(law[0]))
    low, high = (
        {name: value + z * fit.standard_errors[name] for name, value in fit.parameters.items()}
        for z in (-1.96, 1.96)
    )
    return covered(fit.parameters, low, high, law)


def covered_by_posterior(rng, law):
    found = circjax.bayes.mixture(
        hourly_winds(rng, law), len(law[0]), chains=2, draws=500, warmup=200
    )
    ends = ({name: part[end] for name, part in found.summary.items()} for end in ("low", "high"))
    return covered({"locs": found.locs}, *ends, law)
