"""The linear functional relationship model y = x + alpha, fitted."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats, centre, wrap
from circjax._shared.compute import checked_level, in_float64, pad, padded_length
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.programs import program
from circjax._shared.results import Result, Sections, Table, Values, in_degrees, lines
from circjax.analysis.data import Data, Dependence, Units, allowance, assumed_independent
from circjax.analysis.fits import Refitter, Replicate, Resampling, Simulator, resampling
from circjax.analysis.lfrm._grouping import Groups, make_groups
from circjax.analysis.lfrm._simulator import simulator_of
from circjax.analysis.lfrm._uncertainty import uncertainty
from circjax.distributions import von_mises
from circjax.estimators.internal import (
    LFRM_DOMAINS,
    Fixed,
    Parameters,
    Sums,
    group_sums,
    known_values,
    lfrm_estimate,
    solve_lfrm,
)
from circjax.records import Record, provenance

if TYPE_CHECKING:
    from circjax.wind import Changes

_LABELS = {"alpha": "α (rotation)", "kappa": "κ (error in x)", "nu": "ν (error in y)"}
_UNKNOWN = assumed_independent(math.nan, "since nothing else is known of them")


@dataclass(frozen=True, repr=False)
class LFRMFit(Result):
    """The fitted rotation y = x + α between two directions, as `fit_lfrm` gives it.

    Attributes:
        alpha: the rotation, in radians from 0 to 2π.
        kappa: the concentration of the errors in x, by maximum likelihood.
        nu: the same for y.
        kappa_corrected: `kappa` without the bias from fitting each group's direction.
        nu_corrected: the same for `nu`.
        covariance: (3, 3), the inverse Fisher information for (alpha, kappa, nu) at the plain
            estimates.
        standard_errors: of "alpha" (radians), and of the corrected "kappa" and "nu".
        intervals: their (low, high). That of alpha runs clockwise, and may cross north.
        level: of the intervals.
        loglik: at the plain estimates, with the errors taken as independent.
        converged: whether the solver did.
        directions: (groups,) the fitted true direction of each group, in radians.
        groups: how many there are.
        n_x: the number of rows of x that were used.
        n_y: the same for y.
        ratio: nu/kappa, if it was given.
        grouping: how the rows were grouped, in words.
        uncertainty: what the standard errors and intervals allow for, in words.
        data: the two records, if x and y were series.
        fixed: True by name for each parameter that was held at a known value. Its error is NaN.
        dependence: that of the errors, in time or within subjects.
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
    directions: Floats
    groups: int
    n_x: int
    n_y: int
    ratio: float | None
    grouping: str
    uncertainty: str
    data: tuple[Record, Record] | None
    _sums: Sums
    _inflation: float
    fixed: dict[str, bool] = field(default_factory=dict)
    dependence: Dependence = _UNKNOWN
    _units: Units | None = None  # for values by group, if the errors are dependent
    _groups: Groups | None = None

    def changes(self) -> Changes:
        """Find when the rotation stepped, as it does when a vane slips on its mount.

        Light winds and stuck or iced vanes are set aside, and a rotation that varies with
        direction is allowed for. A step must be 2° or more, and last about five days. One that is
        smaller than the directions' rounding may be missed. x and y must be series with times, of
        one period and one subject.

        Returns:
            A result whose `steps` each have a `time`, the `step` in α in radians, its `interval`,
            and the `earliest` and `latest` that the time may be.

        Example:
            >>> import circjax
            >>> fit_lfrm(*circjax.datasets.mast()).changes().steps
            []
        """
        from circjax.wind import find_changes

        if self.data is None:
            raise DataError("finding changes needs two series with times, not groups of replicates")
        return find_changes(*self.data, self.level)

    def simulator(self, *, independent: bool = False, exact: bool = False) -> Simulator:
        """A simulator for `study.run`, of groups like the data's, as rounded and as dependent.

        Its κ and ν are the corrected ones. As the model has it, the errors in x are independent of
        those in y. Runs of two series share the wandering of the direction, so there the simulated
        α varies more than the fit's: for that, simulate from a fit in pairs, with a `ratio`.

        Args:
            independent: draw independent rows, even if the data has subjects or is autocorrelated.
            exact: leave the angles unrounded.

        Returns:
            JAX code `(key, cell) -> (x, y)`, which `estimators.lfrm.fit` takes. A cell may give
                "n", the number of pairs, and other values of "alpha", "kappa" and "nu".
        """
        if self._groups is None:
            raise DataError("this fit does not hold its groups: call fit_lfrm again")
        truth = {"alpha": self.alpha, "kappa": self.kappa_corrected, "nu": self.nu_corrected}
        return simulator_of(
            self._groups, self.directions, truth, self.dependence, independent, exact
        )

    def _values(self) -> Values:
        values = {k: v for k, v in super()._values().items() if k not in ("data", "directions")}
        values |= {k: in_degrees(values[k], ["alpha"]) for k in ("standard_errors", "intervals")}
        data = self.data and dict(zip("xy", self.data, strict=True))
        return in_degrees(values, ["alpha"]) | {"data": data}

    def _row(self, name: str) -> list[str]:
        value, *ends = getattr(self, name), *self.intervals[name]
        error = self.standard_errors[name]
        form, corrected = "{:.4g}".format, getattr(self, f"{name}_corrected", None)
        if name == "alpha":
            (value, *ends), error = np.degrees(centre([value, *ends])), math.degrees(error)
            form = "{:.2f}°".format
        if name in self.fixed:
            return [_LABELS[name], form(value), "", "fixed", ""]
        second = "" if corrected is None else form(corrected)
        return [_LABELS[name], form(value), second, form(error), " to ".join(map(form, ends))]

    def _brief(self) -> Sections:
        _, alpha, _, _, interval = self._row("alpha")
        known = f"{self.level:.0%} interval {interval}" if interval else "as given"
        data = [
            f"{name}: {provenance(own)}" for name, own in zip("xy", self.data or (), strict=False)
        ]
        whole = self._sections()
        return {
            "answer": f"y is x turned by {alpha} ({known}).",
            "parameters": whole["parameters"],
            "notes": lines(*data, f"From {self.grouping}.", allowance(str(whole["notes"]))),
        }

    def _sections(self) -> Sections:
        header = "", "estimate", "corrected", "std. error", f"{self.level:.0%} interval"
        data = [
            f"{name}: {record.full()}" for name, record in zip("xy", self.data or (), strict=False)
        ]
        finding = f"y = x + {math.degrees(self.alpha):.2f}° (mod 360°), from {self.grouping}"
        caution = None if self.converged else "Caution: the fit did not converge."
        return {
            "finding": lines(*data, finding),
            "parameters": Table(header, list(map(self._row, _LABELS))),
            "notes": lines(self.uncertainty, caution),
        }


def sums_and_inflation(fit: LFRMFit) -> tuple[Sums, float]:
    """The groups' sums, and the most that dependence multiplies a variance by."""
    return fit._sums, fit._inflation


def _simulated(key: Array, cell: Mapping[str, Any]) -> Replicate:
    """Groups like the fit's own, each as a point of its six sums."""
    drawn = von_mises.sample(key, cell["means"], cell["kappas"], cell["present"].shape)
    points = jnp.vstack(group_sums(*jnp.where(cell["present"], drawn, jnp.nan))).T
    return points, jnp.ones(len(points))


def _refitted(replicate: Replicate, entries: Mapping[str, Any]) -> Parameters:
    """A group that is drawn twice counts as one with twice its rows."""
    sums = Sums(*jnp.split(replicate[0].T * replicate[1], 3))
    return lfrm_estimate(sums, None, entries["ratio"], entries["known"])._asdict()


@resampling.register(LFRMFit)
def _resampling(fit: LFRMFit, independent: bool) -> Resampling:
    values = {name: getattr(fit, name) for name in LFRM_DOMAINS}
    known = [value if name in fit.fixed else np.nan for name, value in values.items()]
    entries = {"ratio": fit.ratio and float(fit.ratio), "known": known if fit.fixed else None}
    model = values, LFRM_DOMAINS, Refitter(_refitted, entries)
    if fit._units and not independent:
        groups = np.vstack(fit._sums).T, fit._units
        return Resampling(*model, groups, fit.n_x, fit.dependence, errors=fit.standard_errors)
    counts = np.asarray(fit._sums.rows)[..., None]
    cell = {
        "draw": _simulated,
        "means": np.add.outer([0, fit.alpha], fit.directions)[..., None],
        "kappas": np.array([fit.kappa, fit.nu])[:, None, None],
        "present": np.arange(counts.max()) < counts,
    }
    dependence = assumed_independent(fit.n_x, "as asked") if independent else fit.dependence
    return Resampling(*model, cell, fit.n_x, dependence)


def _check_replication(groups: Groups, counts: Floats, ratio: float | None, known: Floats) -> None:
    if ratio is not None:
        if not np.isnan(known[1:]).all():
            raise DataError("a ratio and a fixed concentration give both: fix kappa and nu instead")
        if not 0 < ratio < math.inf:
            raise DataError(f"the ratio nu/kappa must be positive and finite, not {ratio}")
        if counts.sum() - np.count_nonzero(counts.sum(0)) < 4:
            raise DataError("too few rows: the model needs at least 4 pairs")
        return
    for name, values, count, own in zip("xy", groups.angles, counts, known[1:], strict=True):
        if not np.isnan(own):
            continue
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


@in_float64
def fit_lfrm(
    x: Data,
    y: Data,
    *,
    group_size: int | None = None,
    ratio: float | None = None,
    level: float = 0.95,
    independent: bool = False,
    fixed: Fixed | None = None,
) -> LFRMFit:
    """Fit y = x + alpha (mod 2π) where both directions are measured with von Mises errors.

    In group i, x = Xᵢ + δ and y = Xᵢ + α + ε. The true direction Xᵢ is unknown, and δ and ε are
    von Mises round 0 with concentrations κ and ν.

    Args:
        x: directions in radians. Either true replicates, as a (groups, replicates) array or a list
            of lists of any lengths; or a series, as a `Record` or (n,) angles, which is cut into
            runs of consecutive rows. If a record has subjects, no run holds rows of two.
        y: the other directions, in the same form. Two series of one period are matched by time, and
            others are taken in order. With subjects, x and y must be in pairs.
        group_size: the number of rows in a run. By default there are p runs, the largest divisor
            of n with p <= n/p.
        ratio: a known nu/kappa. Series are then fitted pair by pair (the Caires-Wyatt model),
            unless a group size is given too.
        level: of the intervals, such as 0.95.
        independent: give uncertainty that ignores subjects and serial dependence.
        fixed: any of "alpha", "kappa" and "nu" to hold at known values, as `{"alpha": 0.0}`.

    Returns:
        An `LFRMFit`. Its `changes()` finds whether α stepped.

    Example:
        >>> import circjax
        >>> round(math.degrees(fit_lfrm(*circjax.datasets.mast()).alpha))
        355
    """
    level = checked_level(level)
    held = known_values(fixed, LFRM_DOMAINS, {})
    known = np.array([held.get(name, [np.nan])[0] for name in LFRM_DOMAINS])
    groups = make_groups(x, y, group_size, pairs=ratio is not None)
    # In NumPy, since `lfrm.group_sums` would compile anew for each shape of the groups.
    vectors = np.nansum(np.exp(1j * groups.angles), 2)
    counts = np.sum(~np.isnan(groups.angles), 2, float)
    _check_replication(groups, counts, ratio, known)
    p, rows = vectors.shape[1], counts.sum(1)
    sums = Sums(*(pad(v.T, padded_length(p)).T for v in (vectors.real, vectors.imag, counts)))
    solved = program(solve_lfrm)(sums, ratio and np.float64(ratio), known if held else None)
    best, corrected = solved.estimate, solved.corrected
    kappas = np.array([best.kappa, best.nu])
    if not np.isfinite(kappas).all():
        raise DataError("the rows fit the model exactly, so the concentration is infinite")

    directions = wrap(
        np.angle(kappas[0] * vectors[0] + kappas[1] * vectors[1] * np.exp(-1j * best.alpha))
    )
    spread = uncertainty(groups, counts, solved, directions, ratio, level, independent)
    if not best.converged:
        warnings.warn("the LFRM did not converge", FitWarning, stacklevel=3)
    return LFRMFit(
        float(best.alpha),
        float(best.kappa),
        float(best.nu),
        float(corrected[0]),
        float(corrected[1]),
        spread.covariance,
        spread.standard_errors,
        spread.intervals,
        level,
        float(best.loglik),
        bool(best.converged),
        np.where(counts.sum(0) > 0, directions, np.nan),
        p,
        int(rows[0]),
        int(rows[1]),
        ratio,
        groups.note,
        spread.note,
        groups.records,
        Sums(vectors.real, vectors.imag, counts),
        spread.inflation,
        dict.fromkeys(held, True),
        spread.dependence,
        groups.units(whole=True) if spread.dependence.dependent else None,
        groups,
    )
