"""Bootstraps, as one-cell studies whose truth is a fitted model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
from scipy.special import ndtri, stdtrit

from circjax._shared.angles import Floats, centre, wrap
from circjax._shared.compute import checked_level
from circjax._shared.results import Sections, Table, Values
from circjax.analysis.data import Sample
from circjax.analysis.fits import Fit, Replicate, Resampling, estimate_of, resampling
from circjax.distributions.internal import Domain
from circjax.estimators.internal import Parameters, real_parts
from circjax.study._batch import Batched
from circjax.study._engine import Scale, run
from circjax.study._resampling import from_model, from_units, resample
from circjax.study._result import Study, near_truth
from circjax.study._returns import Cell

if TYPE_CHECKING:
    from circjax.analysis.lfrm import LFRMFit
    from circjax.analysis.regression import Regression

Ends = tuple[float, float]
_HALF_TURN = math.pi * (1 - 1e-9)  # so that the ends of the widest interval do not meet


class _Widening(NamedTuple):
    """What widens one quantity's percentiles."""

    bounds: Ends = (-math.inf, math.inf)
    shortfall: float = 1.0  # the fit's own standard error over that of the draws, if it is more

    def interval(self, draws: Floats, estimate: float, level: float, freedom: float) -> Floats:
        """The percentiles' distances from the median are stretched, and by less near a bound.

        They are laid off from the estimate, since few units bias the draws as they do the estimate.
        """
        middle, *ends = np.nanquantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
        if freedom == math.inf:
            return np.array(ends)
        stretch = self.shortfall * stdtrit(freedom, (1 + level) / 2) / ndtri((1 + level) / 2)
        had, room = np.abs(np.subtract.outer([middle, estimate], self.bounds)).clip(1e-300, 1e100)
        used = np.minimum(np.abs(np.subtract(ends, middle)) / had, 1 - 1e-16)
        return np.clip(
            estimate + room * np.expm1(stretch * np.log1p(-used)) * [1, -1], *self.bounds
        )


@dataclass(frozen=True, repr=False)
class Bootstrap(Study):
    """A `Study` from `bootstrap`, whose `truth` is the fit and whose `sd` is the standard error.

    Attributes:
        notes: how the rows' dependence was treated, as sentences.
        degrees_of_freedom: those of the standard errors; infinite for independent rows that were
            simulated.
    """

    degrees_of_freedom: float = field(default=math.inf, kw_only=True)
    _widenings: dict[str, _Widening] = field(default_factory=dict, kw_only=True)  # by quantity
    _axes: tuple[str, ...] = field(default=(), kw_only=True)  # the quantities that lie in [0, π)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Percentile confidence intervals, widened as Student's t is for few degrees of freedom.

        Blocks of time miss the dependence between them, so an interval is also widened if the fit's
        own standard error is larger than the bootstrap's. It stays within the parameter's domain.

        Args:
            level: the confidence level, between 0 and 1.

        Returns:
            The two ends for each quantity. An angle's are in radians, and its interval runs
                clockwise from the first.
        """
        level = checked_level(level)
        found, freedom = {}, self.degrees_of_freedom
        for row, draws in zip(self.figures[0], (self.draws or [{}])[0].values(), strict=True):
            own = self._widenings.get(row["quantity"], _Widening())
            if math.isnan(row["resultant"]):
                low, high = own.interval(draws, row["truth"], level, freedom)
            else:
                fold = 2 if row["quantity"] in self._axes else 1
                errors = own.interval(centre(fold * (draws - row["truth"])), 0, level, freedom)
                low, high = wrap(fold * row["truth"] + errors.clip(-_HALF_TURN, _HALF_TURN)) / fold
            found[row["quantity"]] = float(low), float(high)
        return found

    def _values(self) -> Values:
        return super()._values() | {
            "intervals": self.intervals(),
            "degrees_of_freedom": self.degrees_of_freedom,
        }

    def _brief(self) -> None:
        """Its one table is narrow, and has no cells to sum up."""

    def _sections(self) -> Sections:
        rows = []
        for row, ends in zip(self.figures[0], self.intervals().values(), strict=True):
            values = row["truth"], row["bias"], row["sd"], *(near_truth(row, end) for end in ends)
            rows.append((row["quantity"], *(f"{v:.4g}" for v in values)))
        header = "quantity", "estimate", "bias", "std. error", "2.5%", "97.5%"
        return {
            "headline": self._headline(),
            "figures": Table(header, rows, "Angles are in radians."),
            "notes": self.notes,
        }


def _refit(replicate: Replicate, cell: Cell) -> Parameters:
    found = cell["refit"](replicate, cell)
    return real_parts({name: found[name] for name in cell["names"]})


@resampling.register(Fit)
def _of_estimate(fit: Fit, independent: bool) -> Resampling:
    if not fit.parameter_count:
        return resampling(None, independent)
    estimate = estimate_of(fit)
    sample, model = estimate.sample, estimate.model
    if independent:
        sample = replace(sample, independent=True)
    fitted = estimate.parameters, model.law.parameters, model.refitter(estimate)
    facts = sample.n, sample.dependence, sample.fold
    if not sample.has_units:
        return Resampling(*fitted, from_model(replace(estimate, sample=sample)), *facts)
    if isinstance(sample, Sample):
        sample = sample.merged if estimate.bin_width else sample.in_cells(256)
    return Resampling(*fitted, (sample.points, sample.units), *facts, estimate.standard_errors)


def _bounds(domain: Domain, draws: Floats) -> Ends:
    if callable(domain.low) or callable(domain.high):
        # It depends on other parameters, and is known to reach only as far as the draws.
        return np.nanmin(draws), np.nanmax(draws)
    return (-1, 1) if domain.unit else (domain.low, domain.high)


def _halved(found: Bootstrap, axes: tuple[str, ...]) -> Bootstrap:
    """That of doubled angles, in terms of the axes."""
    (draws,) = found.draws or [{}]
    arcs = "truth", "mean", "mean_se", "sd", "bias", "bias_se", "rmse", "rmse_se"
    rows = [
        row | {k: row[k] / 2 for k in arcs if row["quantity"] in axes} for row in found.figures[0]
    ]
    kept = found._kept[0] / [[2 if q in axes else 1] for q in draws]
    draws = draws | {q: wrap(draws[q]) / 2 for q in axes}
    return replace(found, figures=[rows], draws=[draws], _kept=(kept,), _axes=axes)


def bootstrap(
    fit: Fit | LFRMFit | Regression,
    replicates: int = 1000,
    seed: int = 0,
    *,
    independent: bool = False,
    **scale: Unpack[Scale],
) -> Bootstrap:
    """Bootstrap a fit: draw data like its own, with the same rounding and grouping, and refit.

    Whole subjects are drawn with replacement, and so are blocks of time if the rows are
    autocorrelated. Independent rows are simulated from the model, as are those of a loaded fit,
    which does not hold them. A regression's are drawn with their covariates.

    Args:
        fit: any fitted model that has parameters, an LFRM or a regression.
        replicates: the number of data sets.
        seed: the random seed.
        independent: take the rows as independent, even if they have subjects or are autocorrelated.
        **scale: options of `run`, such as `chunk_size` and `progress`.

    Returns:
        A `Bootstrap`, with standard errors, biases and `intervals()`.

    Examples:
        >>> import numpy as np, circjax
        >>> fit = circjax.fit_family(np.random.default_rng(0).vonmises(1.0, 4.0, 100))
        >>> low, high = circjax.study.bootstrap(fit, 200).intervals()["kappa"]
        >>> low < fit.kappa < high
        True
    """
    model = resampling(fit, independent)
    (function, entries, batched), dependence = model.refitter, model.dependence
    n, name, freedom = (
        max(round(model.n), 2),
        "bootstrap",
        dependence.degrees_of_freedom or math.inf,
    )
    if isinstance(model.source, dict):
        cell = model.source
    else:
        cell, most = from_units(*model.source, dependence)
        freedom = min(freedom, most)
        if dependence.dependent:
            name = f"{'subject' if dependence.subjects else 'block'} bootstrap"
    cell = {**entries, **cell, "refit": function, "names": (*model.domains, "converged")}
    study = run(
        resample,
        Batched(function) if batched else _refit,
        [{"n": n}],
        replicates,
        seed,
        truth=real_parts(model.parameters),
        angles=[name for name, domain in model.domains.items() if domain.angle],
        prepare=lambda _: cell,
        name=f"{name} of {n:,} rows",
        keep=True,
        **scale,
    )
    (draws,) = study.draws or [{}]
    domains = {q: model.domains.get(q.partition("[")[0], Domain()) for q in draws}
    errors = [np.ravel(v) for v in real_parts(model.errors).values()] or [np.zeros(len(draws))]
    shortfalls = np.fmax(np.hstack(errors) / [row["sd"] + 1e-100 for row in study.rows], 1)
    widenings = map(_Widening, map(_bounds, domains.values(), draws.values()), shortfalls)
    found = Bootstrap(
        **vars(replace(study, notes=(*study.notes, dependence.note))),
        degrees_of_freedom=float(freedom),
        _widenings=dict(zip(draws, widenings, strict=True)),
    )
    axes = tuple(q for q, domain in domains.items() if domain.direction)
    return _halved(found, axes) if model.fold == 2 else found
