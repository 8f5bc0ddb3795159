"""The allowance for a regression whose coefficients rest on few of its units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from circjax._shared.angles import Floats
from circjax.analysis.data import Dependence, IndependentRows, Units

_WHOLE = 1 - 1e-9  # the leverage of a block that is fitted exactly


def whitened(design: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Q and R with design = QR, where Q's columns are orthonormal under the weights."""
    root = np.sqrt(weights)[:, None]
    q, r = np.linalg.qr(design * root)
    return q / root, r


@dataclass(frozen=True, eq=False)
class Leverage:
    """The allowance for a least-squares fit that leans on a few rows, subjects or spans of time.

    The fit hides part of their errors, so their scores are enlarged as in Bell and McCaffrey's CR2.
    A coefficient keeps only the degrees of freedom of those that it rests on. The units allow for
    fitting a mean themselves, so both are measured against that.
    """

    scores: Floats  # (rows, columns)
    leverages: Floats  # (blocks, rank): the eigenvalues of each block's part in the information
    axes: Floats  # (blocks, rank, columns): its eigenvectors
    even: float  # the degrees of freedom of a mean
    counts: Floats | None = None  # of independent rows, which are each a block

    @classmethod
    def of(cls, q: Floats, scores: Floats, units: Units, dependence: Dependence) -> Leverage:
        """From a `whitened` design, and the residual score of each row."""
        scores = q * scores[:, None]
        if isinstance(units, IndependentRows):
            # A fraction of a row can have only that fraction of a row's leverage.
            sizes, part = np.sum(q**2, 1, keepdims=True) + 1e-300, np.minimum(units.counts, 1)
            leverages = np.minimum(part[:, None] * sizes, _WHOLE)
            scores /= np.sqrt((1 - leverages) * (1 + 1 / units.freedom))
            axes = (q / np.sqrt(sizes))[:, None]
            return cls(scores, leverages, axes, units.freedom, units.counts / part**2)
        # So many blocks resolve as much of the design as the cosines do.
        block = units.blocks((freedom := dependence.degrees_of_freedom or 1) + 1)
        cuts = np.flatnonzero(np.diff(block)) + 1
        rows, counts = np.split(units.positions, cuts), np.split(units.counts, cuts)
        parts = [q[own].T * weights @ q[own] for own, weights in zip(rows, counts, strict=True)]
        leverages, axes = np.linalg.eigh(parts)
        leverages, shares = leverages.clip(0, _WHOLE), np.bincount(block, units.counts)
        gains = np.sqrt((1 - shares[:, None] / shares.sum()) / (1 - leverages))
        for own, basis, gain in zip(rows, axes, gains, strict=True):
            scores[own] = scores[own] @ (basis * gain) @ basis.T
        even = freedom if dependence.subjects else len(cuts)
        return cls(scores, leverages, axes.transpose(0, 2, 1), even)

    def kept(self, directions: Floats) -> float:
        """The share of the units' degrees of freedom that is left along (columns, k) directions.

        It comes from the variance of the covariance's entries, as in Tipton and Pustejovsky's
        approximation for Hotelling's test. Nothing is left if a single block decides the fit.
        """
        size, leverages = directions.shape[1], self.leverages[..., None]
        along = self.axes @ np.linalg.qr(directions)[0]
        if np.sum(along**2 * (leverages == _WHOLE)) > 1e-8:
            return 0.0
        roots = along * np.sqrt(leverages)
        products = roots @ roots.transpose(0, 2, 1)
        variances = np.sum(products**2, (1, 2)) + np.einsum("bii->b", products) ** 2
        if self.counts is not None:
            # Rows are too many to take in pairs, so their covariances enter by an upper bound.
            total = self.counts @ (variances / (1 - self.leverages[:, 0]))
        else:
            pulls = self.axes.transpose(0, 2, 1) @ (along * leverages / np.sqrt(1 - leverages))
            pairs = np.triu(np.tensordot(pulls, pulls, ((1, 2), (1, 2))), 1)
            total = variances.sum() + 2 * (1 + 1 / size) * np.sum(pairs**2)
        return min(size * (size + 1) / float(total) / self.even, 1.0)
