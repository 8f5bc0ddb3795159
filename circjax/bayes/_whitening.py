"""A likelihood for serially dependent rows, from the errors of some cells' shares.

With r the cells' deviance residuals, n|r|²/2 is what the log-likelihood of n independent rows falls
short of a perfect fit. Here each pattern in r is first divided by the root of its own
autocorrelation time. If all the times are 1, nothing changes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._compute import in_float64, pad, round_up
from circjax.analysis._model import CircularFit
from circjax.analysis._partition import Partition, tangent_basis
from circjax.analysis._sample import Sample


@jax.jit
def _residuals(shares: Array, widths: Array, logs: Array) -> Array:
    """Signed roots of each cell's part of the deviance, from the log of its mean density."""
    filled = shares > 0
    x = jnp.where(filled, logs + jnp.log(jnp.where(filled, widths / shares, 1)), 0)
    near = jnp.abs(x) < 0.05
    far = jnp.where(near, 1, x)
    series = x * (1 + x * (1 / 6 + x * (1 / 36 + x / 270)))
    root = jnp.where(near, series, jnp.sign(far) * jnp.sqrt(2 * (jnp.expm1(far) - far)))
    return jnp.where(filled, jnp.sqrt(shares) * root, jnp.sqrt(2 * widths) * jnp.exp(logs / 2))


class Whitening(NamedTuple):
    """The linear map from residuals to errors of unit variance."""

    widths: Any  # of the cells; 0 for padding
    basis: Any  # (cells, patterns), orthonormal
    gains: Any  # what each pattern's 1/√time adds to `scale`
    scale: Any  # 1/√time across the patterns
    shift: Any  # (cells,) the errors at which the likelihood is highest
    constant: Any

    def _applied(self, residuals: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            return self.scale * residuals + (residuals @ self.basis * self.gains) @ self.basis.T

    def errors(self, shares: Array, logs: Array) -> Array:
        return self._applied(_residuals(shares, self.widths, logs)) - self.shift

    def linearised(self, shares: Array, logs: Array, scores: Array) -> Array:
        """The errors' gradient from that of the logs, and as a last row minus the errors."""
        residuals, slopes = jax.jvp(
            lambda at: _residuals(shares, self.widths, at), (logs,), (jnp.ones_like(logs),)
        )
        rows = self._applied(jnp.concatenate([scores * slopes, -residuals[None]]))
        return rows.at[-1].add(self.shift)

    def padded(self, cells: int) -> "Whitening":
        """At one of the few shapes that are compiled for."""
        patterns = round_up(max(len(self.gains), 1), 24)
        return self._replace(
            widths=pad(self.widths, cells),
            basis=pad(pad(self.basis.T, patterns).T, cells),
            gains=pad(self.gains, patterns),
            shift=pad(self.shift, cells),
        )


def of(sample: Sample, cells: Partition) -> Whitening:
    """The same for every model, as evidence needs: generalised least squares."""
    counts = cells.counts(sample)
    basis, times, _, fine_time = sample.scales.noise(cells.centres, counts)
    perfect = counts @ np.log(np.maximum(counts, 1e-300) / sample.n / cells.widths)
    scale, constant = fine_time**-0.5, perfect / sample.dependence.autocorrelation_time
    return Whitening(cells.widths, basis, times**-0.5 - scale, scale, 0 * counts, constant)


@in_float64
def around(fit: CircularFit, cells: Partition) -> Whitening:
    """For one model: highest at its maximum-likelihood fit, with the sandwich covariance there.

    Under `of`, a model too small for the data would chase the fine detail, which is known best,
    and miss the shares of the main directions.
    """
    sample, tangents = fit._sample, tangent_basis(fit, cells)
    shares, chances = cells.counts(sample) / sample.n, cells.probabilities(fit)
    times, axes = np.linalg.eigh(sample.scales.noise(cells.centres, shares).covariance(tangents))
    basis, slowest = tangents @ axes, times.max(initial=1)
    logs = np.log(np.maximum(chances, 1e-300) / cells.widths)
    at_fit = np.asarray(_residuals(shares, cells.widths, logs)) @ basis
    shift = basis @ (at_fit * (1 - times / slowest) / np.sqrt(times))
    return Whitening(cells.widths, basis, times**-0.5 - slowest**-0.5, slowest**-0.5, shift, 0.0)
