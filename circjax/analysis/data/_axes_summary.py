"""Summaries of axes: their principal axes, and whether they form a cluster or a girdle."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax._shared.results import Result, Sections, Table, Values, number
from circjax.analysis.data._dependence import Dependence, of_vectors
from circjax.analysis.data._vectors import VectorAccount, Vectors, dense
from circjax.records import axis_names, axis_texts

_MOST_DIMENSIONS, _PRINTED = 4096, 5
_READINGS = {
    "cluster": "The axes form a cluster round the main axis.",
    "girdle": "The axes form a girdle round the least axis.",
    "uniform": "The axes show no preferred orientation.",
}


@dataclass(frozen=True, repr=False)
class AxesDescription(Result):
    """Summary statistics of axes, from `describe`, by their orientation tensor: the mean of xxᵀ.

    Attributes:
        data: what was read: the number of `rows`, and their dimension `dim`.
        n: the number of rows, or the sum of their weights.
        eigenvalues: the tensor's (d,) eigenvalues S₁ ≥ S₂ ≥ …, which sum to 1.
        axes: (d, d), with the principal axis of each eigenvalue as a row, in the lower hemisphere.
        shape: "uniform" if `p_value` is over 0.05, and otherwise "cluster" if `woodcock_k` is over
            1, or else "girdle". Beyond 3 dimensions, it is None in place of the last two.
        woodcock_k: Woodcock's shape, log(S₁/S₂) / log(S₂/S₃); NaN unless d is 3.
        woodcock_c: Woodcock's strength, the log of the largest eigenvalue over the smallest.
        p_value: that of Bingham's large-sample test of uniformity, on the effective rows.
        dependence: what the subjects leave of the sample size; None without subjects.
    """

    data: VectorAccount
    n: float
    eigenvalues: Floats
    axes: Floats
    shape: str | None
    woodcock_k: float
    woodcock_c: float
    p_value: float
    dependence: Dependence | None = None

    def _values(self) -> Values:
        summary = dict(vars(self))
        return {name: summary.pop(name) for name in ("data", "dependence")} | {"summary": summary}

    def _sections(self) -> Sections:
        rows = [
            {"axis": name, **axis_texts(axis, self.data.coordinates), "eigenvalue": f"{value:.4f}"}
            for name, axis, value in zip(
                axis_names(self.data.dim)[:_PRINTED], self.axes, self.eigenvalues, strict=False
            )
        ]
        texts = [_READINGS[self.shape]] if self.shape else []
        if self.shape == "girdle" and len(rows[0]) > 3:
            texts.append("If the planes are folded, that is the fold axis.")
        if self.data.dim == 3:
            texts.append(
                f"Woodcock's K is {number(self.woodcock_k, '.2f')} (a girdle is under 1, and a "
                f"cluster over), and the strength C is {self.woodcock_c:.2f}."
            )
        p = f"= {self.p_value:.2g}" if self.p_value > 1e-300 else "< 1e-300"
        return {
            "shape": " ".join([*texts, f"Bingham's test of uniformity has p {p}."]),
            "summary": Table(list(rows[0]), [list(row.values()) for row in rows]),
            "data": str(self.data),
            "notes": str(self.dependence or "Rows were treated as independent."),
        }


def describe_axes(data: Vectors, independent: bool = False) -> AxesDescription:
    """One pass over the rows."""
    scatter, rows = np.zeros(()), 0
    for x, weights in data.matrices():
        if (dim := x.shape[1]) > _MOST_DIMENSIONS:
            raise DataError(
                f"principal axes are found in up to {_MOST_DIMENSIONS:,} dimensions, not {dim:,}"
            )
        scatter, rows = scatter + dense(x.T @ (x * weights[:, None])), rows + len(weights)
    if not scatter.any():
        raise DataError("no data: there is no row, or every weight is zero")
    n = round(float(np.trace(scatter)), 8)
    values, columns = np.linalg.eigh(scatter / np.trace(scatter))
    # Rows that lie in a plane leave an eigenvalue of rounding errors.
    values, axes = np.where(values > 1e-14, values, 0)[::-1], columns.T[::-1]
    dependence = None
    if data.units and not independent:
        dependence = of_vectors(data.in_memory()[0], data.units, True)
    effective = dependence.effective_rows if dependence else n
    statistic = effective * dim * (dim + 2) / 2 * np.sum((values - 1 / dim) ** 2)
    p = float(chdtrc((dim - 1) * (dim + 2) / 2, statistic))
    with np.errstate(divide="ignore", invalid="ignore"):
        steps, strength = np.log(values[:-1] / values[1:]).round(12), np.log(values[0] / values[-1])
        k = math.nan if dim != 3 else float(steps[0] / steps[1]) if values[1] else math.inf
    shape = "uniform" if p > 0.05 else None if dim != 3 else "cluster" if k > 1 else "girdle"
    account = replace(data.account, rows=rows, dim=dim, total_weight=n)
    axes = axes * np.where(axes[:, -1:] < 0, -1, 1)
    return AxesDescription(account, n, values, axes, shape, k, float(strength), p, dependence)
