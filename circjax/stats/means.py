"""Watson and Williams' test that groups have one mean direction, and Welch's form of it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.scipy.special
import numpy as np

from circjax._shared.angles import with_namespace
from circjax._shared.compute import evaluate
from circjax.special import inverse_bessel_ratio
from circjax.stats.moments import cosines_and_sines, mean_direction

# Welch's test is a large-sample one, so it needs so many rows in every group.
_LARGE_SAMPLE = 25
_fisher_kappa = partial(inverse_bessel_ratio, method="fisher")


def _special(values: Any) -> Any:
    """SciPy's special functions, or JAX's. Kernels must not wait for SciPy to load."""
    if with_namespace(values)[1] is not np:
        return jax.scipy.special
    from scipy import special

    return special


def f_tail(above: float, below: Any, f: Any) -> Any:
    """The upper tail of the F distribution."""
    if hasattr(special := _special(f), "fdtrc"):
        return special.fdtrc(above, below, f)
    return special.betainc(below / 2, above / 2, below / (below + above * f))


def across(vectors: Any, variances: Any) -> tuple[Any, Any]:
    """The direction that the mean vectors share, and the vectors measured from it."""
    xp = with_namespace(vectors.real)[1]
    axis = xp.angle(xp.sum(vectors**2 / variances)) / 2
    ahead = xp.sum((vectors * xp.exp(-1j * axis)).real * xp.abs(vectors) / variances) >= 0
    direction = axis + xp.where(ahead, 0, np.pi)
    turned = vectors * xp.exp(-1j * direction)
    # A vector that points away is as far from the common direction as it is long.
    return direction, xp.where(turned.real > 0, turned, 1j * xp.abs(turned))


class Means(NamedTuple):
    """Groups of angles with weights, and the analysis of their variance."""

    units: Sequence[tuple[Any, Any, Any]]  # each group's weights, cosines and sines
    rows: Any
    spreads: Any  # the circular variances
    vectors: Any  # the mean vectors, as complex numbers
    kappa: Any  # within the groups
    f: Any  # NaN without spread and a mean direction within the groups

    @classmethod
    def of(cls, angles: Sequence[Any], weights: Sequence[Any]) -> "Means":
        xp, k = with_namespace(angles[0])[1], len(angles)
        rows = xp.array([own.sum() for own in weights])
        spreads = xp.array([variance for _, variance in map(mean_direction, angles, weights)])
        pooled = mean_direction(xp.concatenate(angles), xp.concatenate(weights))[1]
        total, within = rows.sum(), rows @ spreads / rows.sum()
        within = xp.where((within == 0) | (within == 1), np.nan, within)[()]
        kappa = evaluate(_fisher_kappa, 1 - within) if xp is np else _fisher_kappa(1 - within)
        f = (1 + 3 / (8 * kappa)) * (total - k) * xp.maximum(pooled - within, 0) / (k - 1) / within
        units = [(w, *cosines_and_sines(own)) for w, own in zip(weights, angles, strict=True)]
        vectors = xp.array([w @ cos + 1j * (w @ sin) for w, cos, sin in units]) / rows
        return cls(units, rows, spreads, vectors, kappa, f)

    def faults(self) -> tuple[Any, Any]:
        """Whether the groups are too dispersed, and whether they differ in concentration."""
        rows, k = self.rows, len(self.rows)
        xp, dof = with_namespace(rows)[1], rows - 1
        # Bartlett's test on the groups' circular variances.
        variances = xp.maximum(self.spreads * rows / dof, 1e-300)
        bartlett = dof.sum() * xp.log(dof @ variances / dof.sum()) - dof @ xp.log(variances)
        scale = 1 + (xp.sum(1 / dof) - 1 / dof.sum()) / (3 * k - 3)
        p = _special(rows).gammaincc((k - 1) / 2, xp.maximum(bartlett, 0) / scale / 2)
        return 1 - rows @ self.spreads / rows.sum() < 0.45, p < 0.01

    def needs_welch(self, dispersed: Any, unequal: Any) -> Any:
        # Below a kappa of 2 the correction is too large, and the test rejects too often.
        return (self.rows.min() >= _LARGE_SAMPLE) & (dispersed | unequal | (self.kappa < 2))

    def welch(self) -> tuple[Any, Any]:
        """Welch's F for equal mean directions, and its denominator's degrees of freedom.

        Each group's mean vector is measured across the common direction, against its own error
        there. Unlike the error of an angle, that holds however short the vector is.
        """
        rows, vectors, k = self.rows, self.vectors, len(self.rows)
        xp = with_namespace(rows)[1]

        def squares(weights: Any, cos: Any, sin: Any) -> Any:
            sines = sin * xp.cos(direction) - cos * xp.sin(direction)
            return weights @ (sines - weights @ sines / weights.sum()) ** 2

        direction = xp.angle(vectors @ rows)
        for _ in range(3):
            variances = xp.array([squares(*own) for own in self.units]) / rows / (rows - 1)
            variances = xp.maximum(variances, 1e-300)
            direction, turned = across(vectors, variances)
        weights = xp.abs(vectors) ** 2 / variances
        imbalance = xp.sum((1 - weights / weights.sum()) ** 2 / (rows - 1)) / (k * k - 1)
        f = xp.sum(turned.imag**2 / variances) / (k - 1) / (1 + 2 * (k - 2) * imbalance)
        return f, 1 / (3 * imbalance)
