"""Kuiper's and Watson's tests, for rounded angles and fitted parameters too.

Their tables hold only for exact angles and a given model. Otherwise the p-value is simulated, and
each simulated sample is refitted by one scoring step, which is a projection and needs no search.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from circjax._compute import evaluate, whole_number
from circjax._errors import DataError
from circjax.analysis._families import fit_single
from circjax.analysis._model import CircularFit
from circjax.analysis._sample import Data, Resolution, as_sample
from circjax.analysis._significance import Significance, effective_rows
from circjax.stats import _edf
from circjax.stats._summaries import Floats

_CELLS, _MOST_ROWS, _FINE = 255, 1000, math.radians(0.09)


def _refit_basis(fit: CircularFit, edges: Floats, probabilities: Floats) -> Floats:
    """An orthonormal basis of the changes that refitting can make to p/sqrt(p)."""
    changes = []
    for name, value in fit.parameters.items():
        values = np.atleast_1d(value)
        units = np.eye(len(values))
        for unit in np.r_[units, 1j * units] if np.iscomplexobj(values) else units:
            step = (
                1e-7 if name in ("loc", "locs", "coefficients") else 1e-6 * np.maximum(values, 1e-3)
            )
            step = -1e-6 * (1 - values) * np.sign(values - 0.5 + 1e-9) if name == "rho" else step
            moved = fit.parameters | {name: (values + unit * step).reshape(np.shape(value))}
            change = (
                np.diff(evaluate(fit._distribution.cdf, edges, *fit._arguments(moved)))
                - probabilities
            )
            changes.append(
                np.where(probabilities > 1e-12, change, 0) / np.sqrt(probabilities + 1e-300)
            )
    if not changes:
        return np.zeros((len(probabilities), 0))
    columns = np.array(changes).T
    basis, sizes, _ = np.linalg.svd(
        columns / (np.linalg.norm(columns, axis=0) + 1e-12), full_matrices=False
    )
    return basis[:, : min(fit.parameter_count, np.sum(sizes > 1e-4))]


def _simulated(
    fit: CircularFit, name: str, edges: Floats | None, n: int, count: int, seed: int
) -> Floats:
    rng, exact = np.random.default_rng(seed), edges is None
    if edges is None:
        edges = np.interp(np.linspace(0, 1, _CELLS + 1), *fit._cdf_table)
        n = min(n, _MOST_ROWS)
    cdf = fit.cdf(edges)
    p = np.maximum(np.diff(cdf), 0)
    basis, root = _refit_basis(fit, edges, p), np.sqrt(p + 1e-300)
    counts = rng.multinomial(n, p / p.sum(), count)
    refit = ((counts / n - p) / root) @ basis @ basis.T * root
    if not exact:
        return _edf.of_bins(counts / n - p - refit, np.maximum(p + refit, 0), n)[name]
    cell = np.repeat(np.tile(np.arange(_CELLS), count), counts.ravel()).reshape(count, n)
    within = np.sort(cell + rng.random(cell.shape), axis=1) - cell
    masses = p + refit
    own, upper = (np.take_along_axis(v, cell, axis=1) for v in (masses, np.cumsum(masses, axis=1)))
    return _edf.of_rows(upper - own * (1 - within), np.full(n, 1 / n), n)[name]


def _test(
    name: str,
    data: Data | CircularFit,
    resolution: Resolution,
    weights: ArrayLike | None,
    independent: bool,
    simulations: int,
    seed: int,
) -> Significance:
    fit = (
        data
        if isinstance(data, CircularFit)
        else fit_single(as_sample(data, weights, resolution, independent), "uniform")
    )
    if getattr(fit, "_free_kappas", None) not in (None, fit.size):
        raise DataError("the test does not cover mixtures with a common or fixed concentration")
    sample, simulations = fit._sample, whole_number(simulations, "simulations", 19)
    seed = whole_number(seed, "the seed", 0)
    n, notes = (sample.n, ()) if independent else effective_rows(sample)
    edges = None
    if sample.resolution > _FINE:
        edges, counts = _edf.bin_counts(sample.angles, sample.weights, sample.resolution)
        p = np.diff(fit.cdf(edges))
        statistic = float(_edf.of_bins(counts / sample.n - p, p, sample.n)[name])
    else:
        statistic = float(
            _edf.of_rows(fit.cdf(sample.angles), sample.weights / sample.n, sample.n)[name]
        )
    scaled = statistic * (n / sample.n) ** (0.5 if name == "kuiper" else 1)
    if edges is None and not fit.parameter_count:
        p_value, method = _edf.limiting_tail(name, scaled), "large-sample series"
    else:
        null = _simulated(fit, name, edges, max(round(n), 2), simulations, seed)
        p_value, method = (
            (1 + np.sum(null >= scaled - 1e-9)) / (1 + simulations),
            f"{simulations:,} simulations",
        )
    title = "Kuiper's test" if name == "kuiper" else "Watson's U² test"
    return Significance(
        title,
        f"the fitted {fit.name}" if fit.parameter_count else "uniformity",
        statistic,
        float(p_value),
        method,
        notes,
    )._adjusted(scaled, n, sample.n)


def kuiper_test(
    data: Data | CircularFit,
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    simulations: int = 1999,
    seed: int = 0,
) -> Significance:
    """Kuiper's test of uniformity, or, given a fit, of that model on the data it was fitted to."""
    return _test("kuiper", data, resolution, weights, independent, simulations, seed)


def watson_test(
    data: Data | CircularFit,
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    simulations: int = 1999,
    seed: int = 0,
) -> Significance:
    """Watson's U^2 test of uniformity, or, given a fit, of that model on its own data."""
    return _test("watson", data, resolution, weights, independent, simulations, seed)
