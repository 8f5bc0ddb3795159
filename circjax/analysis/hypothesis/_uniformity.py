"""The Rayleigh and NNTS tests of uniformity."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from circjax._shared.angles import TWO_PI, Floats, mean_and_variance
from circjax._shared.compute import evaluate, in_float64, padded_length, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.analysis.data import (
    Data,
    Resolution,
    Sample,
    Vectors,
    as_sample,
    describe_vectors,
    on_circle_or_sphere,
)
from circjax.analysis.fits import estimate_of, fit_nnts
from circjax.analysis.hypothesis._dependent import f_test, uniformity_test
from circjax.analysis.hypothesis._many import along_an_axis
from circjax.analysis.hypothesis._significance import (
    Significance,
    adjusted,
    require_rows,
    simulated_tail,
    with_its_error,
)
from circjax.estimators import nnts
from circjax.special.internal import checked_dim, complement, log_peak, ratio, slope
from circjax.stats import tails
from circjax.stats.summaries import harmonics


def _terms(sample: Sample, order: int) -> int:
    return min(2 * order, max(round(TWO_PI / (sample.resolution or 1e-9)), len(sample.angles)) - 1)


def _saddlepoint_logs(kappa: jax.Array, n: jax.Array, dim: jax.Array) -> jax.Array:
    """The log-density, but for a constant, of the log of the kappa fitted to n uniform vectors."""
    order, kappa = checked_dim(dim, kappa)
    rate = log_peak(order, kappa) - kappa * complement(order, kappa)
    volume = (dim - 1) * jnp.log(kappa * ratio(order, kappa)) + jnp.log(slope(order, kappa))
    return volume / 2 + jnp.log(kappa) - n * rate


def _rayleigh_on_sphere(data: Vectors, independent: bool) -> Significance:
    """The saddlepoint density keeps its relative accuracy in the tail, and χ² does not."""
    data.require_directions("Rayleigh's test")
    found = describe_vectors(data, independent)
    n, dim, kappa = found.n, found.data.dim, float(np.clip(found.kappa, 1e-9, 1e15))
    if n < 2:
        raise DataError(f"the test needs at least 2 rows, and there are {n:g}")
    notes = (str(found.dependence or "Rows were treated as independent."),)
    if data.units and found.dependence and found.dependence.dependent:
        x, weights = data.in_memory()
        contrasts = data.units.contrasts(x)
        return f_test("Rayleigh test", "uniformity", found.resultant, weights @ x, contrasts, notes)
    # The grids are finest at the observed kappa, from which the tail falls steeply.
    reach = np.r_[0, np.geomspace(1e-8, 1, 4000)]
    above, below = math.log(kappa) + 40 * reach, math.log(kappa) - 60 * reach
    logs = evaluate(_saddlepoint_logs, np.exp([above, below]), n, float(dim))
    tail, rest = np.trapezoid(np.exp(np.nan_to_num(logs, nan=-np.inf) - np.nanmax(logs)), reach) * [
        40,
        60,
    ]
    method = f"dnR² = {dim * n * found.resultant**2:.4g}; saddlepoint approximation"
    return Significance(
        "Rayleigh test", "uniformity", found.resultant, tail / (tail + rest), method, notes
    )


@along_an_axis
def rayleigh_test(
    data: Any,
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    axis: int | None = None,
    dim: str | None = None,
) -> Significance:
    """Test uniformity against one preferred direction.

    Args:
        data: a record, angles in radians, or (n, d) vectors.
        weights: (n,) numbers; they count as repeated rows.
        independent: ignore subjects and serial dependence.
        axis: test every series along this axis of an array, which gives `Significances`.
        dim: or along this dimension of a DataArray.

    Returns:
        A `Significance` whose statistic is the mean resultant length. The p-value is exact for
        independent angles.
    """
    data, weights = on_circle_or_sphere(data, weights)
    if isinstance(data, Vectors):
        return _rayleigh_on_sphere(data, independent)
    sample = as_sample(data, weights, 0.0, independent)
    require_rows(sample)
    variance = mean_and_variance(sample.angles, sample.weights)[1]
    z = sample.n * (1 - variance) ** 2
    name, time = "Rayleigh test", sample.dependence.autocorrelation_time
    if sample.dependent:
        found = uniformity_test(name, 1 - variance, sample, harmonics(sample.angles, [1]))
        found = replace(found, method=f"nR² = {z:.4g}; {found.method}")
        return adjusted(found, 1 - variance, sample.n / time, sample.n)
    p, method = tails.rayleigh(variance, round(sample.n)), f"nR² = {z:.4g}; Kluyver's integral"
    return Significance(name, "uniformity", 1 - variance, p, method, sample.notes)


def _logliks(order: int, samples: Floats, weights: jax.Array, width: float) -> jax.Array:
    return jax.lax.map(lambda t: nnts.fit(t, order, weights, width).loglik, samples, batch_size=111)


@lru_cache(maxsize=32)
@in_float64
def _null_ratios(rows: int, order: int, width: float, seed: int) -> Floats:
    """Likelihood ratios of 999 uniform samples."""
    length = padded_length(rows)
    theta = np.random.default_rng(seed).uniform(0, TWO_PI, (999, length))
    theta = np.round(theta / width) * width if width else theta
    logliks = program(_logliks, 0)(order, theta, np.arange(length) < rows, width)
    return 2 * (np.asarray(logliks) + rows * math.log(TWO_PI))


@along_an_axis
def nnts_uniformity_test(
    data: Data,
    order: int = 2,
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    seed: int = 0,
    axis: int | None = None,
    dim: str | None = None,
) -> Significance:
    """Test uniformity against an NNTS density.

    Args:
        data: a record, or (n,) angles in radians.
        order: that of the density, which can have as many modes.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weights: (n,) numbers; they count as repeated rows.
        independent: ignore subjects and serial dependence.
        seed: of the simulations that give a small sample's p-value.
        axis: test every series along this axis of an array, which gives `Significances`.
        dim: or along this dimension of a DataArray.

    Returns:
        A `Significance` whose statistic is twice the log of the likelihood ratio.
    """
    sample = as_sample(data, weights, resolution, independent)
    order, seed = whole_number(order, "the order"), whole_number(seed, "the seed", 0)
    fit = estimate_of(fit_nnts(sample, order))  # type: ignore[arg-type]
    statistic = max(2 * (fit.loglik + sample.n * math.log(TWO_PI)), 0)
    require_rows(sample)
    name, freedom = f"NNTS likelihood-ratio test, order {order},", _terms(sample, order)
    if sample.dependent:
        values = harmonics(sample.angles, range(1, order + 1))
        time = sample.dependence.autocorrelation_time
        found = uniformity_test(name, statistic, sample, values)
        return adjusted(found, statistic / time, sample.n / time, sample.n)
    if sample.n < 50 * order:
        null = _null_ratios(round(sample.n), order, sample.resolution, seed)
        p, method = simulated_tail(null, statistic)
    else:
        p, method = chdtrc(freedom, statistic), f"chi-square with {freedom} degrees of freedom"
    found = Significance(name, "uniformity", statistic, p, method, sample.notes)
    return with_its_error(found, 999) if "simulations" in method else found
