"""Simulate data like that of a fit: as many effective rows, rounded in the same way."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax.analysis import _binning
from circjax.analysis._circle_mixture import MixtureFit
from circjax.analysis._model import CircularFit, Fit
from circjax.estimators._rows import Rows, rows_of_angles
from circjax.stats import _edf
from circjax.study._batch import Cell

# Finer bins than this are simulated as exact angles.
_FINE = math.radians(0.9)


def bin_width(fit: CircularFit) -> float:
    return fit.resolution * (fit.resolution > _FINE)


def resampler(fit: CircularFit, n: int) -> Callable[[Array], tuple[Array, Array]]:
    """key -> (angles, counts) of n rows from the fit, rounded as its data was."""
    if not bin_width(fit):
        arguments = fit._arguments(fit.parameters)
        return lambda key: (
            fit._distribution.sample(key, *map(jnp.asarray, arguments), n),
            jnp.ones(n),
        )
    edges = _edf.bin_counts(fit._sample.angles, fit._sample.weights, fit.resolution)[0]
    chances = np.maximum(np.diff(fit.cdf(edges)), 0)
    angles = (edges[1:] + edges[:-1]) / 2
    return lambda key: (
        jnp.asarray(angles),
        jax.random.multinomial(key, n, jnp.asarray(chances / chances.sum())),
    )


def mixture_rows(fit: MixtureFit, angles: Any, counts: Any) -> Rows:
    return rows_of_angles(
        angles, counts, bin_width(fit), _binning.node_count(bin_width(fit), fit.max_concentration)
    )


def unchanged(found: Any, cell: Cell) -> Any:
    return found


def effective_size(fit: Fit, independent: bool) -> int:
    time = (
        fit.dependence.autocorrelation_time
        if isinstance(fit, CircularFit) and not independent
        else 1
    )
    return max(round(fit.n / time), 2)
