"""Variances and score tests that hold whatever the errors' distribution and memory.

Scores are summed in blocks of time, or taken row by row if the residuals show no dependence. Each
sum is enlarged for its leverage, as in Bell and McCaffrey's CR2, and the degrees of freedom count
the blocks that a coefficient really rests on.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats

Blocks = list[NDArray[np.intp]] | None
"""The rows of each block; None if each row is its own."""


def _whitened(design: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Q and R with design = QR, where Q's columns are orthonormal under the weights."""
    root = np.sqrt(weights)[:, None]
    q, r = np.linalg.qr(design * root)
    return q / root, r


@dataclass(frozen=True, eq=False)
class Spread:
    """The variance of Qᵀ(scores), for a weighted least-squares problem with design QR."""

    triangle: Floats  # R
    sums: Floats  # (blocks, columns); their products with themselves add up to the variance
    counts: Floats  # how many times each block counts
    loadings: Floats  # (blocks, rank, columns): roots of each block's part in the information

    @classmethod
    def of(cls, design: Floats, scores: Floats, weights: Floats, blocks: Blocks) -> Spread:
        q, r = _whitened(design, weights)
        if blocks is None:
            # A fraction of a row can have only that fraction of a row's leverage.
            left = 1 - np.minimum(weights, 1) * np.sum(q**2, 1)
            left = np.maximum(left, 1e-12)[:, None]
            return cls(r, q * scores[:, None] / left**0.5, weights, (q / left**0.25)[:, None])
        leverages, axes = np.linalg.eigh([q[rows].T @ q[rows] for rows in blocks])
        leverages = leverages.clip(0, 1 - 1e-12)
        sums = np.einsum("bij,bi->bj", axes, [scores[rows] @ q[rows] for rows in blocks])
        sums = np.einsum("bij,bj->bi", axes, sums / np.sqrt(1 - leverages))
        loadings = axes * np.sqrt(leverages / np.sqrt(1 - leverages))[:, None]
        return cls(r, sums, np.ones(len(blocks)), loadings.transpose(0, 2, 1))

    def freedom(self, columns: list[int] | slice) -> float:
        """Hotelling's degrees of freedom for some coefficients, after Tipton and Pustejovsky."""
        directions = np.linalg.qr(np.linalg.pinv(self.triangle)[columns].T)[0]
        parts, size = self.loadings @ directions, directions.shape[1]
        products = parts @ parts.transpose(0, 2, 1)
        variances = np.sum(products**2, (1, 2)) + np.einsum("bii->b", products) ** 2
        return size * (size + 1) / float(self.counts @ variances)


def score_test(
    design: Floats, scores: Floats, weights: Floats, blocks: Blocks, size: int
) -> tuple[float, float]:
    """F for the last `size` columns, at a fit without them, and its denominator's freedom.

    The scores are regressed on the design. Unlike a Wald test, this does not depend on which peak
    of the full likelihood is the highest.
    """
    q = _whitened(design, weights)[0]
    totals = (weights * scores) @ q
    spread = Spread.of(design, scores - q @ totals, weights, blocks)
    sums, hotelling = spread.sums[:, -size:], spread.freedom(slice(-size, None))
    variance = (sums.T * spread.counts) @ sums + 1e-300 * np.eye(size)
    squared = totals[-size:] @ np.linalg.pinv(variance, hermitian=True) @ totals[-size:]
    return float(squared) * (hotelling - size + 1) / (hotelling * size), hotelling - size + 1
