"""Summaries of vectors: the mean direction, kappa, and the cone and ellipse of confidence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtri, xlogy

from circjax._shared.angles import Floats
from circjax._shared.compute import evaluate
from circjax._shared.errors import DataError
from circjax._shared.results import Result, Sections, Table, Values, in_degrees, number
from circjax.analysis.data._dependence import Dependence, of_vectors
from circjax.analysis.data._unit_rows import Matrix
from circjax.analysis.data._units import Subjects
from circjax.analysis.data._vectors import VectorAccount, Vectors, dense
from circjax.records import direction_text
from circjax.special import inverse_bessel_ratio


@dataclass(frozen=True, repr=False)
class SphereDescription(Result):
    """Summary statistics of unit vectors, from `describe`.

    Attributes:
        data: what was read: the number of `rows`, and their dimension `dim`.
        n: the number of rows, or the sum of their weights.
        mean: the (d,) mean direction, as a unit vector.
        resultant: the mean resultant length R̄, from 0 to 1.
        variance: the spherical variance, 1 − R̄.
        kappa: the maximum-likelihood concentration of a von Mises-Fisher distribution.
        alpha95: the half-angle in radians of the mean's 95% cone of confidence, for independent
            rows from such a distribution. With subjects it is from the scatter between them.
        dependence: what the subjects leave of the sample size; None without subjects.
        fisher_k: Fisher's precision, (n − 1)/(n − R) in 3 dimensions and (d − 1)/2 times that in
            d. For a tight cluster it estimates κ with less bias.
        ellipse95: the major and the minor half-angle in radians of Kent's large-sample 95% ellipse
            of the mean. It is None unless d is 3 and the rows are independent.
        ellipse_axes: the (2, 3) unit vectors towards which the ellipse has those half-angles.
    """

    data: VectorAccount
    n: float
    mean: Floats
    resultant: float
    variance: float
    kappa: float
    alpha95: float
    dependence: Dependence | None = None
    fisher_k: float = math.nan
    ellipse95: Floats | None = None
    ellipse_axes: Floats | None = None

    def _values(self) -> Values:
        summary = dict(vars(self))
        apart = {name: summary.pop(name, None) for name in ("data", "dependence")}
        absent = {"ellipse95_deg": summary.pop("ellipse95")} if self.ellipse95 is None else {}
        angles = "alpha95", "ellipse95"
        return apart | {"summary": in_degrees(summary, angles) | absent}

    def _sections(self) -> Sections:
        coordinates = self.data.coordinates
        rows = [("mean direction", direction_text(self.mean, coordinates))]
        if self.data.dim == 3 and coordinates == "cartesian":
            rows += [("with x north, y east, z down", direction_text(self.mean, "dec-inc"))]
        rows += [("95% cone of confidence, α95", f"{math.degrees(self.alpha95):.2f}°")]
        if self.ellipse95 is not None and self.ellipse_axes is not None:
            major, minor = np.degrees(self.ellipse95)
            rows += [
                ("95% ellipse of confidence", f"{major:.2f}° by {minor:.2f}°"),
                ("its major axis", direction_text(self.ellipse_axes[0], coordinates)),
            ]
        rows += [
            ("mean resultant length", f"{self.resultant:.4f}"),
            ("von Mises-Fisher κ", number(self.kappa, ".4g")),
            ("Fisher's k", number(self.fisher_k, ".4g")),
        ]
        assumed = "The cone assumes independent rows from one von Mises-Fisher distribution."
        assumed = str(self.dependence or assumed)
        if self.ellipse95 is not None:
            assumed += " The ellipse assumes no distribution, but is too small for under 100 rows."
        return {"summary": Table(("summary", ""), rows), "data": str(self.data), "notes": assumed}


def _kappa(resultant: float, dim: int) -> float:
    return float(evaluate(inverse_bessel_ratio, resultant, float(dim), block=1))


def _cone(n: float, resultant: float, kappa: float, dim: int) -> float:
    """Fisher's (1953) α95 where it holds, and else the quantile that it approximates."""
    if n < 2 or n * resultant**2 <= 1:
        return math.pi
    if (dim == 3 and kappa >= 3) or resultant == 1:
        return math.acos(max(1 - (1 / resultant - 1) * (20 ** (1 / (n - 1)) - 1), -1))
    # Given its length R, the resultant lies about the truth as a vMF of concentration κR.
    unbiased = math.sqrt((n * resultant**2 - 1) / (n - 1))
    widening = fdtri(dim - 1, (n - 1) * (dim - 1), 0.95) / fdtri(dim - 1, 1e9, 0.95)
    pull = _kappa(unbiased, dim) * n * resultant / widening
    angles = np.linspace(0, min(math.pi, 12 * math.sqrt(dim / pull)), 20_001)
    logs = xlogy(dim - 2, np.sin(angles)) - 2 * pull * np.sin(angles / 2) ** 2
    mass = np.cumsum(np.exp(logs - logs.max()))
    return float(np.interp(0.95 * mass[-1], mass, angles))


def _cone_of_subjects(x: Floats, units: Subjects, total: Floats) -> float:
    """From the error across the mean direction, whatever the rows' distribution."""
    across = units.contrasts(x - np.outer(x @ total, total) / (total @ total + 1e-300))
    above, below = across.f_freedoms()
    above, below = np.array([above, below]) * min((x.shape[1] - 1) / above, 1)
    squared = fdtri(above, below, 0.95) * across.variances.sum() / (total @ total + 1e-300)
    return math.asin(math.sqrt(squared)) if squared < 1 else math.pi


def _ellipse(scatter: Floats, total: Floats) -> tuple[Floats, Floats]:
    """Kent's (1982) half-angles and axes, from the rows' sums of xxᵀ and of x."""
    across = np.linalg.svd(total[None])[2][1:]
    variances, turn = np.linalg.eigh(across @ scatter @ across.T)
    sines = np.sqrt(-2 * math.log(0.05) * variances[::-1].clip(0) / (total @ total))
    axes = turn.T[::-1] @ across
    halves = np.where(sines < 1, np.arcsin(sines.clip(0, 1)), math.pi)
    return halves, axes * np.where(axes[:, -1:] < 0, -1, 1)


def _sums(x: Matrix, weights: Floats) -> tuple[Floats, float, int, Floats]:
    scatter = dense(x).T * weights @ dense(x) if x.shape[1] == 3 else np.zeros(())
    return weights @ x, weights.sum(), len(weights), scatter


def describe_vectors(data: Vectors, independent: bool = False) -> SphereDescription:
    """One pass over the rows."""
    sums = [_sums(x, weights) for x, weights in data.matrices()]
    if not sums or not any(part[1] for part in sums):
        raise DataError("no data: there is no row, or every weight is zero")
    total, n, rows, scatter = (np.sum(parts, axis=0) for parts in zip(*sums, strict=True))
    length, dim = float(np.linalg.norm(total)), len(total)
    resultant = 1.0 if length / n > 1 - 1e-15 else length / n
    kappa, mean = _kappa(resultant, dim), total / length if resultant > 1e-12 else total * np.nan
    account = replace(data.account, rows=int(rows), dim=dim, total_weight=float(n))
    cone, dependence = _cone(n, resultant, kappa, dim), None
    if data.units and not independent:
        dependence = of_vectors(x := data.in_memory()[0], data.units, False)
        if dependence.dependent:
            cone = max(cone, _cone_of_subjects(x, data.units, total))
    k = (dim - 1) / 2 * (n - 1) / (n - length) if resultant < 1 else math.inf
    oval = dim == 3 and n > 2 and resultant > 1e-12 and not (dependence and dependence.dependent)
    return SphereDescription(
        account,
        float(n),
        mean,
        resultant,
        1 - resultant,
        kappa,
        cone,
        dependence,
        float(k) if n > 1 else math.nan,
        *(_ellipse(scatter, total) if oval else ()),
    )
