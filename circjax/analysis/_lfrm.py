"""The linear functional relationship model y = x + alpha, fitted."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaincinv, stdtrit

from circjax._compute import in_float64, pad, padded_length
from circjax._errors import DataError, FitWarning
from circjax._results import Result, in_degrees, plain, table
from circjax.analysis._grouping import Groups, make_groups
from circjax.estimators import lfrm
from circjax.estimators._lfrm_solver import Sums
from circjax.io import Record
from circjax.special._ratio import slope
from circjax.stats._dependence import autocorrelation_time
from circjax.stats._summaries import Floats, centre, wrap

_NAMES = "alpha", "kappa", "nu"


@dataclass(frozen=True, repr=False)
class LFRMFit(Result):
    """`kappa` and `nu` are the concentrations of the errors in x and y.

    `covariance` is the inverse Fisher information for (alpha, kappa, nu) at the plain estimates.
    `standard_errors` and `intervals` are for alpha and the corrected concentrations, and allow for
    what `uncertainty` says. The interval of alpha runs clockwise, and may cross north.
    """

    alpha: float
    kappa: float
    nu: float
    kappa_corrected: float
    nu_corrected: float
    covariance: Floats
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    loglik: float
    converged: bool
    directions: Floats  # the fitted X_i
    groups: int
    n_x: int
    n_y: int
    ratio: float | None
    grouping: str
    uncertainty: str
    data: tuple[Record, Record] | None
    _sums: Sums
    _inflation: float  # the most that serial dependence multiplies a variance by

    def to_dict(self) -> dict[str, Any]:
        values = {
            k: v for k, v in vars(self).items() if k not in ("data", "directions") and k[0] != "_"
        }
        values |= {k: in_degrees(values[k], ["alpha"]) for k in ("standard_errors", "intervals")}
        data = self.data and {k: r.to_dict() for k, r in zip("xy", self.data, strict=True)}
        return plain(in_degrees(values, ["alpha"]) | {"data": data})

    def __str__(self) -> str:
        alpha, *ends = np.degrees(centre([self.alpha, *self.intervals["alpha"]]))
        error = math.degrees(self.standard_errors["alpha"])
        rows: list[tuple[str, ...]] = [
            (
                "α (rotation)",
                f"{alpha:.2f}°",
                "",
                f"{error:.2f}°",
                "{:.2f}° to {:.2f}°".format(*ends),
            )
        ]
        for name, label in (("kappa", "κ (error in x)"), ("nu", "ν (error in y)")):
            values = (
                getattr(self, name),
                getattr(self, f"{name}_corrected"),
                self.standard_errors[name],
            )
            rows.append(
                (
                    label,
                    *(f"{v:.4g}" for v in values),
                    "{:.4g} to {:.4g}".format(*self.intervals[name]),
                )
            )
        header = "", "estimate", "corrected", "std. error", f"{self.level:.0%} interval"
        lines = [f"{name}: {record}" for name, record in zip("xy", self.data or (), strict=False)]
        lines += [f"y = x + {math.degrees(self.alpha):.2f}° (mod 360°), from {self.grouping}"]
        lines += ["", table(header, rows), "", self.uncertainty]
        return "\n".join(lines + ["Caution: the fit did not converge."] * (not self.converged))


class _Solution(NamedTuple):
    estimate: lfrm.LFRMEstimate
    corrected: Array  # (kappa, nu)
    variances: Array  # at the corrected concentrations
    slopes: Array  # A' there


@jax.jit
def _solved(sums: Sums, ratio: Array | None) -> _Solution:
    best = lfrm._best_estimate(sums, 6, ratio)
    corrected = jnp.stack([best.kappa_corrected, best.nu_corrected])
    if ratio is not None:
        corrected = lfrm._corrected_at_ratio(sums, jnp.stack([best.kappa, best.nu]))
    floor = jnp.maximum(corrected, 1e-6)
    return _Solution(best, corrected, lfrm._variances(sums.rows, floor), slope(None, floor))


def _check_replication(groups: Groups, counts: Floats, ratio: float | None) -> None:
    if ratio is not None:
        if not 0 < ratio < math.inf:
            raise DataError(f"the ratio nu/kappa must be positive and finite, not {ratio}")
        if counts.sum() - np.count_nonzero(counts.sum(0)) < 4:
            raise DataError("too few rows: the model needs at least 4 pairs")
        return
    for name, values, count in zip("xy", (groups.x, groups.y), counts, strict=True):
        if count.max() < 2:
            raise DataError(
                f"{name} has no replicates, so its concentration cannot be estimated: use groups "
                "of 2 or more, or give the ratio nu/kappa (--ratio)"
            )
        first = values[np.arange(len(values)), np.isnan(values).argmin(1), None]
        if np.nanmax(np.abs(centre(values - first))) < 1e-12:
            raise DataError(
                f"{name} is identical within every group, so its concentration is infinite"
            )


def _residuals(values: Floats, directions: Floats) -> Floats:
    return np.exp(1j * (values - directions[:, None]))


def _variances_from_groups(
    residuals: list[Floats], kappas: Floats, slopes: Floats, ratio: float | None
) -> Floats:
    """Sandwich variances from each group's scores, with the memory between groups."""
    sums = np.array([np.nansum(r, axis=1) for r in residuals])
    counts = np.array([np.sum(~np.isnan(r), axis=1) for r in residuals])
    firmness = kappas[:, None] * sums.real
    stiffness = np.sum(firmness.prod(0) / np.maximum(firmness.sum(0), 1e-300))
    gaps = counts - sums.real
    gaps -= counts * (gaps.sum(1) / counts.sum(1))[:, None]
    information = counts.sum(1) * slopes
    if ratio is not None:
        multiples = np.array([1, ratio])
        gaps, information = (
            np.outer(multiples, multiples @ gaps),
            np.full(2, multiples**2 @ information),
        )
    scores = [kappas[1] * sums[1].imag / stiffness, *(gaps / information[:, None])]
    return np.array([s @ s * autocorrelation_time(s)[0] * len(s) / (len(s) - 1) for s in scores])


def _intervals(
    values: Floats, errors: Floats, spare: Floats, freedom: float, level: float
) -> dict[str, tuple[float, float]]:
    """Student's t for alpha, and for a concentration the scaled chi-square that it tends to."""
    tails, t = np.array([1 - level, 1 + level]) / 2, stdtrit(freedom, (1 + level) / 2)
    reach = min(t * errors[0], math.pi * (1 - 1e-9))
    bounds = [wrap(values[0] + np.array([-reach, reach]))]
    for value, error, dof in zip(values[1:], errors[1:], spare, strict=True):
        shape = max((value / error * stdtrit(np.inf, tails[1]) / t) ** 2, 1e-3)
        low, high = value * dof / max(dof - 2, 1) * gammaincinv(shape, tails) / shape
        bounds.append(np.array([low, max(high, value + t * error)]))
    return {name: (float(b[0]), float(b[1])) for name, b in zip(_NAMES, bounds, strict=True)}


@in_float64
def fit_lfrm(
    x: Any,
    y: Any,
    *,
    group_size: int | None = None,
    ratio: float | None = None,
    level: float = 0.95,
    independent: bool = False,
) -> LFRMFit:
    """Fit y = x + alpha (mod 2π) where both directions are measured with von Mises errors.

    Args:
        x, y: true replicates, as (groups, replicates) arrays or lists of lists of any lengths;
            or two series, which are cut into runs of consecutive rows.
        group_size: the length of those runs. By default there are p of them, the largest divisor
            of n with p <= n/p.
        ratio: a known nu/kappa. Series are then fitted pair by pair (the Caires-Wyatt model),
            unless a group size is given too.
        level: of the intervals.
        independent: give uncertainty that ignores serial dependence.
    """
    if not 0 < level < 1:
        raise DataError(f"the level must lie between 0 and 1, not {level}")
    groups = make_groups(x, y, group_size, pairs=ratio is not None)
    vectors = np.array([np.nansum(np.exp(1j * v), axis=1) for v in (groups.x, groups.y)])
    counts = np.array([np.sum(~np.isnan(v), axis=1) for v in (groups.x, groups.y)], float)
    _check_replication(groups, counts, ratio)
    p, rows = vectors.shape[1], counts.sum(1)
    sums = Sums(*(pad(v.T, padded_length(p)).T for v in (vectors.real, vectors.imag, counts)))
    best, corrected, variances, slopes = jax.device_get(_solved(sums, ratio and np.float64(ratio)))
    kappas = np.array([best.kappa, best.nu])
    if not np.isfinite(kappas).all():
        raise DataError("the rows fit the model exactly, so the concentration is infinite")

    directions = wrap(
        np.angle(kappas[0] * vectors[0] + kappas[1] * vectors[1] * np.exp(-1j * best.alpha))
    )
    residuals = [_residuals(groups.x, directions), _residuals(groups.y, directions + best.alpha)]
    covariance, spare = np.diag(best.variances), np.maximum(rows - (p + 1) / 2, 1)
    variances = variances * np.r_[1, rows / spare]
    if ratio is not None:
        multiples, spare = np.array([1, ratio]), np.full(2, spare.sum())
        covariance[1:, 1:] = np.outer(multiples, multiples) / (
            multiples**2 @ (1 / best.variances[1:])
        )
        variances[1:] = multiples**2 / (multiples**2 @ (1 / variances[1:]))

    freedom, note = float(rows.sum() - p - 1), "The uncertainty takes the errors as independent."
    memory = max(autocorrelation_time(r.imag[~np.isnan(r)])[0] for r in residuals)
    dependent = groups.consecutive and not independent and memory > 1
    if dependent and p < 5:
        note += " They are not, and the groups are too few to allow for that."
    elif dependent or counts.max() == 1:
        variances = (
            _variances_from_groups(residuals, kappas, slopes, ratio)
            * np.r_[1, (rows / np.maximum(rows - (p + 1) / 2, 1)) ** 2]
        )
        freedom = p - 1
        note = "The errors are serially dependent, so " if dependent else "Without replicates, "
        note += "the uncertainty comes from the scatter between groups."
    if not best.converged:
        warnings.warn("the LFRM did not converge", FitWarning, stacklevel=3)
    errors = np.sqrt(variances)
    return LFRMFit(
        float(best.alpha),
        float(best.kappa),
        float(best.nu),
        float(corrected[0]),
        float(corrected[1]),
        covariance,
        dict(zip(_NAMES, errors.tolist(), strict=True)),
        _intervals(np.r_[best.alpha, corrected], errors, spare, max(freedom, 1), level),
        level,
        float(best.loglik),
        bool(best.converged),
        np.where(counts.sum(0) > 0, directions, np.nan),
        p,
        int(rows[0]),
        int(rows[1]),
        ratio,
        groups.note,
        note,
        groups.records,
        Sums(vectors.real, vectors.imag, counts),
        max(1.0, *variances / np.diag(covariance)) if dependent and p >= 5 else 1.0,
    )
