"""Log-likelihoods of counts, shared by the NumPyro models and the evidence."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI
from circjax._shared.arrays import EitherArray, Leaf, full_products
from circjax._shared.compute import pad, padded_length, round_up
from circjax._shared.tolerances import COARSE
from circjax.analysis.data import (
    Observations,
    Sample,
    VectorSample,
    full_bins,
    is_short,
    node_count,
    stand_in,
)
from circjax.analysis.fits import CircleEstimate, Estimate, Partition, graded_cells, grid_cells
from circjax.bayes import _whitening
from circjax.bayes._whitening import Whitening
from circjax.distributions import nnts
from circjax.distributions.internal import Family
from circjax.estimators.internal import (
    SHARPEST_SAMPLED,
    Bins,
    Sums,
    as_complex,
    local_bounds,
    log_density_and_scores,
    make_bins,
)
from circjax.spaces import gauss_nodes, log_mean
from circjax.special.internal import log_peak
from circjax.stats.dependence import widening


class Counts(NamedTuple):
    """Points with their shares of `bins.rows`."""

    bins: Bins
    width: Leaf
    # Above these, one for each bin or one for all, a kappa acts as the bound in the likelihood.
    # The quadrature would fail there, and the bins can hardly tell such kappas apart.
    bounds: Leaf
    whitening: Whitening | None = None  # for serially dependent rows


def _kappa_bound(sample: Sample) -> float:
    """12/w^2 with 6 nodes, or 64/w^2 with 16 where bins are wide or counts change sharply."""
    width = sample.resolution
    if not width:
        return 1e300
    counts = grid_cells(sample, width).counts(sample)
    sharp = np.any(counts > 6 * np.minimum(np.roll(counts, 1), np.roll(counts, -1)) + 20)
    return (SHARPEST_SAMPLED if sharp or width > math.radians(10.5) else 12) / width**2


def independent_counts(
    sample: Observations, rows: float, fit: Estimate | None = None
) -> tuple[Counts, Counts | None]:
    """The sample, and a short stand-in for it if it is long. Both count as `rows` rows.

    The stand-in resolves the narrow peaks of the `fit`, if there is one.
    """
    if isinstance(sample, VectorSample):
        points, weights = sample.padded
        one_node = np.ones((1, 1, 1))
        return Counts(Bins(points, weights / sample.n, rows, None, None, one_node), 0.0, None), None
    bound = _kappa_bound(sample)
    peaks = fit.model.peaks(fit.parameters) if fit else None
    bins = full_bins(sample, bound, peaks)._replace(rows=rows)
    whole = Counts(bins, sample.resolution, np.array([bound]))
    if is_short(sample, bound):
        return whole, None
    short = stand_in(sample, bound, peaks)
    return whole, Counts(short.bins._replace(rows=rows), short.width, short.bounds)


def cells_of(sample: Sample) -> Partition:
    """The cells in which rows are counted if they are dependent, or for a quick likelihood."""
    coarse = sample.resolution >= COARSE
    return grid_cells(sample, sample.resolution) if coarse else graded_cells(sample)


def cell_counts(sample: Sample, centred_on: Estimate | None = None) -> Counts:
    """The rows counted in `cells_of`.

    The likelihood of dependent rows is comparable between models, unless it is centred on a fit.
    """
    cells = cells_of(sample)
    length = round_up(padded_length(len(cells.widths)), 8)
    if sample.resolution >= COARSE:
        widths, bounds = cells.widths[0], np.array([_kappa_bound(sample)])
        nodes = node_count(sample.resolution, bounds[0])
    else:
        widths = pad(cells.widths, length, "edge")
        bounds, nodes = 12 / widths**2, 6
    counts = pad(cells.counts(sample), length)
    bins = make_bins(pad(cells.centres, length, "edge"), counts, widths, nodes)
    if not sample.dependent:
        return Counts(bins, widths, bounds)
    whitening = (
        _whitening.around(centred_on, cells)
        if isinstance(centred_on, CircleEstimate)
        else _whitening.of(sample, cells)
    )
    return Counts(bins, widths, bounds, whitening.padded(length))


def counts_of(
    sample: Observations, fit: Estimate | None = None, centred: bool = False
) -> tuple[Counts, Counts | None]:
    """As `independent_counts`. Dependent rows are counted in cells, and need no stand-in."""
    if isinstance(sample, Sample) and sample.dependent:
        return cell_counts(sample, fit if centred else None), None
    # Dependent vectors have no cells, and only count for less.
    freedom = sample.dependence.degrees_of_freedom or np.inf
    rows = sample.dependence.effective_rows / (widening(freedom) if centred else 1)
    return independent_counts(sample, float(rows) if sample.dependent else sample.n, fit)


@dataclass(frozen=True)
class FamilyLogs:
    """Each bin's log-density under any family, from its own kernels."""

    family: Family

    def __call__(self, counts: Counts, *values: Array) -> Array:
        angles, nodes = jnp.asarray(counts.bins.angles), counts.bins.rule.shape[1]
        if nodes == 1:
            return self.family.logpdf(angles, *values)
        if nodes > 6 and len(angles) <= 72:
            return self.family.log_bin(angles, counts.width, *values)
        # Narrow bins, and counts that change gently, hold no peak that a few nodes would miss.
        points, rule = gauss_nodes(angles - counts.width / 2, counts.width, nodes)
        return log_mean(self.family.logpdf(points, *values), rule)


@full_products
def loglik(counts: Counts, logs: Array) -> Array:
    """The log-likelihood, from each bin's log-density."""
    bins, whitening = counts.bins, counts.whitening
    if whitening is None:
        return logs @ (bins.rows * bins.shares).astype(logs.dtype)
    errors = whitening.errors(bins.shares, logs)
    return whitening.constant - bins.rows / 2 * errors @ errors


def mixture_terms(counts: Counts, point: Array) -> tuple[Array, list[Array]]:
    """Each bin's log-density, and its gradient in each block of a point.

    The blocks are log-weights at any scale, locs and log-kappas.
    """
    log_weights, locs, log_kappas = point.reshape(3, -1)
    limit = jnp.log(local_bounds(counts.bins.angles, jnp.asarray(counts.bounds, point.dtype), locs))
    log_weights = jax.nn.log_softmax(log_weights)
    held = jnp.concatenate([log_weights, locs, jnp.minimum(log_kappas, limit)])
    logs, (by_weight, by_loc, by_kappa) = log_density_and_scores(counts.bins, held, len(locs))
    by_weight -= jnp.exp(log_weights)[:, None]
    return logs, [by_weight, by_loc, by_kappa * (log_kappas < limit)[:, None]]


def mixture_point(weights: Array, locs: Array, kappas: Array) -> Array:
    return jnp.concatenate([jnp.log(weights), locs, jnp.log(kappas)], axis=-1)


def mixture_logs(counts: Counts, weights: Array, locs: Array, kappas: Array) -> Array:
    """Each bin's log-density."""
    return mixture_terms(counts, mixture_point(weights, locs, kappas))[0]


def mixture_loglik(counts: Counts, point: Array) -> Array:
    """The log-likelihood, with its gradient from the scores."""

    def total(at: Array) -> tuple[Array, Array]:
        logs, scores = mixture_terms(counts, at)
        value, weights = jax.value_and_grad(loglik, 1)(counts, logs)
        return value, jnp.sum(jnp.concatenate(scores) * weights, -1)

    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = total(*primals)
        return value, jnp.sum(gradient * tangents[0])

    with_rule = jax.custom_jvp(lambda at: total(at)[0])
    with_rule.defjvp(rule)
    return with_rule(point)


def nnts_coefficients(point: EitherArray) -> Array:
    """From (c_0, Re c_1..c_M, Im c_1..c_M) at any scale."""
    return as_complex(point / (point**2).sum(-1, keepdims=True) ** 0.5) / math.sqrt(TWO_PI)


def nnts_logs(counts: Counts, coefficients: Array) -> Array:
    """Each bin's log-density."""
    return nnts.FAMILY.log_bin(counts.bins.angles, counts.width, coefficients)


def lfrm_loglik(
    sums: Sums, alpha: Array, kappa: Array, nu: Array, x_loc: float, x_kappa: float
) -> Array:
    """Each group's log-likelihood, with its von Mises true direction integrated out exactly."""
    cos, sin = jnp.cos(alpha), jnp.sin(alpha)
    (cx, cy), (sx, sy), (m, n) = sums
    east = kappa * cx + nu * (cy * cos + sy * sin) + x_kappa * jnp.cos(x_loc)
    north = kappa * sx + nu * (sy * cos - cy * sin) + x_kappa * jnp.sin(x_loc)
    length = jnp.sqrt(east**2 + north**2 + 1e-30)
    kappas = jnp.stack([kappa, nu, x_kappa + 0 * nu])
    peaks = log_peak(None, kappas) - kappas
    return m * peaks[0] + n * peaks[1] + peaks[2] + length - log_peak(None, length)
