"""Log-likelihoods of counts, shared by the NumPyro models and the evidence."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._trig import TWO_PI
from circjax.analysis import _binning
from circjax.analysis._sample import Sample
from circjax.distributions import nnts
from circjax.estimators._circle_likelihood import (
    Bins,
    local_bounds,
    log_density_and_scores,
)
from circjax.estimators._lfrm_solver import Sums
from circjax.estimators.nnts import _as_complex
from circjax.special._logarithm import log_peak
from circjax.stats._edf import bin_counts


class Counts(NamedTuple):
    """Angles with their shares of `bins.rows`, which may be an effective number of rows."""

    bins: Bins
    width: Any
    # Above these, one for each bin or one for all, a kappa acts as the bound in the likelihood.
    # The quadrature would fail there, and the bins can hardly tell such kappas apart.
    bounds: Any


def _kappa_bound(sample: Sample) -> float:
    """12/w^2 with 6 nodes, or 64/w^2 with 16 where bins are wide or counts change sharply."""
    width = sample.resolution
    if not width:
        return 1e300
    counts = bin_counts(sample.angles, sample.weights, width)[1]
    sharp = np.any(counts > 6 * np.minimum(np.roll(counts, 1), np.roll(counts, -1)) + 20)
    return (64 if sharp or width > math.radians(10.5) else 12) / width**2


def counts_of(sample: Sample, rows: float, fit: Any = None) -> tuple[Counts, Counts | None]:
    """The sample, and a short stand-in for it if it is long. Both count as `rows` rows.

    The stand-in resolves the narrow peaks of the `fit`, if there is one.
    """
    bound = _kappa_bound(sample)
    whole = Counts(
        _binning.full_bins(sample, bound)._replace(rows=rows), sample.resolution, np.array([bound])
    )
    if _binning.is_short(sample, bound):
        return whole, None
    bins, bounds = _binning.search_bins(sample, bound, None if fit is None else fit._peaks())
    return whole, Counts(
        bins._replace(rows=rows), sample.resolution * (bins.rule.shape[1] > 1), bounds
    )


def mixture_terms(counts: Counts, point: Array, size: ArrayLike) -> tuple[Array, list[Array]]:
    """Each bin's log-density, and its gradient in each block of a point.

    The blocks are log-weights at any scale, locs and log-kappas.
    """
    log_weights, locs, log_kappas = point.reshape(3, -1)
    used, bounds = jnp.arange(len(locs)) < size, jnp.asarray(counts.bounds, point.dtype)
    limit = jnp.log(bounds[0] if len(bounds) == 1 else local_bounds(counts.bins, bounds, point))
    log_weights = jax.nn.log_softmax(log_weights, where=used)
    held = jnp.concatenate([jnp.where(used, log_weights, 0), locs, jnp.minimum(log_kappas, limit)])
    logs, (by_weight, by_loc, by_kappa) = log_density_and_scores(counts.bins, held, size)
    by_weight -= jnp.exp(log_weights)[:, None]
    return logs, [by_weight, by_loc, by_kappa * (log_kappas < limit)[:, None]]


def mixture_point(weights: Array, locs: Array, kappas: Array) -> Array:
    return jnp.concatenate([jnp.log(weights), locs, jnp.log(kappas)], axis=-1)


def mixture_logs(counts: Counts, weights: Array, locs: Array, kappas: Array) -> Array:
    """Each bin's log-density."""
    return mixture_terms(counts, mixture_point(weights, locs, kappas), len(weights))[0]


def mixture_loglik(counts: Counts, point: Array) -> Array:
    """The log-likelihood, with its gradient from the scores."""

    def total(at: Array) -> tuple[Array, Array]:
        logs, scores = mixture_terms(counts, at, len(point) // 3)
        weights = counts.bins.rows * counts.bins.shares
        return logs @ weights, jnp.concatenate(scores) @ weights

    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = total(*primals)
        return value, gradient @ tangents[0]

    loglik = jax.custom_jvp(lambda at: total(at)[0])
    loglik.defjvp(rule)
    return loglik(point)


def nnts_coefficients(point: Array) -> Array:
    """From (c_0, Re c_1..c_M, Im c_1..c_M) at any scale."""
    return _as_complex(point / jnp.linalg.norm(point, axis=-1, keepdims=True)) / math.sqrt(TWO_PI)


def nnts_logs(counts: Counts, coefficients: Array) -> Array:
    """Each bin's log-density."""
    return nnts._log_bin(counts.bins.angles, counts.width, coefficients)


def lfrm_loglik(
    sums: Sums, alpha: Array, kappa: Array, nu: Array, x_loc: Any, x_kappa: Any
) -> Array:
    """Each group's log-likelihood, with its von Mises true direction integrated out exactly."""
    cos, sin = jnp.cos(alpha), jnp.sin(alpha)
    (cx, cy), (sx, sy), (m, n) = sums
    east = kappa * cx + nu * (cy * cos + sy * sin) + x_kappa * jnp.cos(x_loc)
    north = kappa * sx + nu * (sy * cos - cy * sin) + x_kappa * jnp.sin(x_loc)
    length = jnp.sqrt(east**2 + north**2 + 1e-30)
    peaks = log_peak(None, jnp.stack([kappa, nu, x_kappa + 0 * nu])) - jnp.stack(
        [kappa, nu, x_kappa + 0 * nu]
    )
    return m * peaks[0] + n * peaks[1] + peaks[2] + length - log_peak(None, length)
