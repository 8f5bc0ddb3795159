"""A likelihood for dependent rows, from the errors of some cells' shares.

With r the cells' deviance residuals, n|r|²/2 is what the log-likelihood of n independent rows falls
short of a perfect fit. Here each pattern in r is first divided by the root of its own
autocorrelation time. If all the times are 1, nothing changes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats
from circjax._shared.arrays import Leaf, computed_once, horner
from circjax._shared.compute import in_float64, pad
from circjax._shared.programs import program
from circjax.analysis.data import Sample
from circjax.analysis.fits import CircleEstimate, Partition, tangent_basis
from circjax.estimators.internal import products
from circjax.stats.dependence import widening


@jax.jit
def _residuals(shares: Array, widths: Array, logs: Array) -> tuple[Array, Array]:
    """Signed roots of each cell's part of the deviance, and their slopes in its log-density."""
    filled = shares > 0
    x = jnp.where(filled, logs + jnp.log(jnp.where(filled, widths / shares, 1)), 0)
    near, half = jnp.abs(x) < 0.1, jnp.exp(jnp.where(filled, x, logs) / 2)
    far, excess = jnp.where(near, 1, x), jnp.where(near, math.e, half * half) - 1
    root = jnp.sign(far) * jnp.sqrt(2 * (excess - far))
    # The subtraction loses its digits where the model fits.
    value = jnp.where(near, x * horner((1, 1 / 6, 1 / 36, 1 / 270, 1 / 2592), x), root)
    slope = jnp.where(near, horner((1, 1 / 3, 1 / 12, 2 / 135, 5 / 2592), x), excess / root)
    scale, empty = jnp.sqrt(shares), jnp.sqrt(2 * widths) * half
    return jnp.where(filled, scale * value, empty), jnp.where(filled, scale * slope, empty / 2)


class Whitening(NamedTuple):
    """The linear map from residuals to errors of unit variance."""

    widths: Leaf  # of the cells; 0 for padding
    matrix: Leaf  # (cells, cells), symmetric
    shift: Leaf  # (cells,) the residuals at which the likelihood is highest
    constant: Leaf

    def errors(self, shares: Array, logs: Array) -> Array:
        residuals = _residuals(shares, self.widths, logs)[0]
        return jnp.matmul(residuals - self.shift, self.matrix, precision="highest")

    def padded(self, cells: int) -> "Whitening":
        """At one of the few lengths that are compiled for."""
        matrix = pad(pad(self.matrix, cells).T, cells)
        return Whitening(pad(self.widths, cells), matrix, pad(self.shift, cells), self.constant)


class Dependent(NamedTuple):
    """The likelihood for tempering: of (cells, lanes) log-densities, without its constant."""

    shares: Leaf
    count: Leaf
    rows: Leaf
    whitening: Whitening

    def _errors(self, logs: Array) -> tuple[Array, Array]:
        widths, matrix, shift, _ = self.whitening
        residuals, slopes = _residuals(self.shares[:, None], widths[:, None], logs)
        return matrix @ (residuals - shift[:, None]), slopes

    def value(self, logs: Array) -> Array:
        return jnp.full(len(logs), -self.count / 2) @ self._errors(logs)[0] ** 2

    def slopes(self, logs: Array, scores: Array) -> tuple[Array, Array]:
        errors, slopes = self._errors(logs)
        rows = jnp.tensordot(self.whitening.matrix, scores * computed_once(slopes)[:, None], 1)
        sums = self.count * products(jnp.concatenate([rows, errors[:, None]], 1))
        return -sums[:-1, -1], sums[:-1, :-1]


def _matrix(basis: Floats, times: Floats, elsewhere: float) -> Floats:
    """1/√time along each column of the basis, and 1/√elsewhere across them."""
    scale = elsewhere**-0.5
    return scale * np.eye(len(basis)) + (basis * (times**-0.5 - scale)) @ basis.T


def of(sample: Sample, cells: Partition) -> Whitening:
    """The same for every model, as evidence needs: generalised least squares."""
    counts = cells.counts(sample)
    basis, times, _, fine_time = sample.scales.noise(cells.centres, counts)
    time = sample.dependence.autocorrelation_time
    if sample.dependence.subjects:
        # A few subjects span only a few patterns, and their own peaks would pass for components.
        times, fine_time = np.maximum(times, time), max(fine_time, time)
    perfect = counts @ np.log(np.maximum(counts, 1e-300) / sample.n / cells.widths)
    return Whitening(cells.widths, _matrix(basis, times, fine_time), 0 * counts, perfect / time)


@in_float64
def around(fit: CircleEstimate, cells: Partition) -> Whitening:
    """For one model: highest at its maximum-likelihood fit, with the sandwich covariance there.

    That is widened for its own degrees of freedom, as Student's t is.

    Under `of`, a model too small for the data would chase the fine detail, which is known best,
    and miss the shares of the main directions.
    """
    sample, tangents = fit.sample, tangent_basis(fit, cells)
    shares, chances = cells.counts(sample) / sample.n, cells.probabilities(fit)
    noise = sample.scales.noise(cells.centres, shares)
    times, axes = np.linalg.eigh(noise.covariance(tangents))
    times *= widening(noise.variances(tangents @ axes)[1])
    basis, slowest = tangents @ axes, times.max(initial=1)
    logs = np.log(np.maximum(chances, 1e-300) / cells.widths)
    at_fit = np.asarray(program(_residuals)(shares, cells.widths, logs)[0]) @ basis
    shift = basis @ (at_fit * (1 - times / slowest))
    return Whitening(cells.widths, _matrix(basis, times, slowest), shift, 0.0)
