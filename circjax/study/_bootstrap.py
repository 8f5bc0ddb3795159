"""Bootstraps, as one-cell studies whose truth is a fitted model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Unpack

import jax.numpy as jnp
import numpy as np

from circjax._shared.angles import centre, wrap
from circjax._shared.errors import DataError
from circjax._shared.results import Sections, Table, Values
from circjax.analysis.data import Sample
from circjax.analysis.fits import Estimate, Fit, Replicate, estimate_of
from circjax.analysis.lfrm import LFRMFit, replicated
from circjax.estimators.internal import Parameters
from circjax.study._batch import Batched, Cell, Simulate
from circjax.study._engine import Scale, run
from circjax.study._resampling import bin_width, from_blocks, from_model, resample
from circjax.study._result import Study, near_truth


@dataclass(frozen=True, repr=False)
class Bootstrap(Study):
    """A `Study` from `bootstrap`, whose `truth` is the fit and whose `sd` is the standard error.

    Attributes:
        notes: how the rows' serial dependence was treated, as sentences.
    """

    _axes: tuple[str, ...] = field(default=(), kw_only=True)  # the quantities that lie in [0, π)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Percentile confidence intervals.

        Args:
            level: the confidence level, between 0 and 1.

        Returns:
            The two ends for each quantity. An angle's are in radians, and its interval runs
                clockwise from the first.
        """
        if not 0 < level < 1:
            raise DataError(f"the level must lie between 0 and 1, not {level}")
        found, tails = {}, [(1 - level) / 2, (1 + level) / 2]
        for row, draws in zip(self.figures[0], (self.draws or [{}])[0].values(), strict=True):
            if math.isnan(row["resultant"]):
                low, high = np.nanquantile(draws, tails)
            else:
                fold = 2 if row["quantity"] in self._axes else 1
                errors = np.nanquantile(centre(fold * (draws - row["truth"])), tails)
                low, high = wrap(fold * row["truth"] + errors) / fold
            found[row["quantity"]] = float(low), float(high)
        return found

    def _values(self) -> Values:
        return super()._values() | {"intervals": self.intervals()}

    def _sections(self) -> Sections:
        rows = []
        for row, ends in zip(self.figures[0], self.intervals().values(), strict=True):
            values = row["truth"], row["bias"], row["sd"], *(near_truth(row, end) for end in ends)
            rows.append((row["quantity"], *(f"{v:.4g}" for v in values)))
        header = "quantity", "estimate", "bias", "std. error", "2.5%", "97.5%"
        return {
            "headline": self._headline(),
            "figures": Table(header, rows),
            "notes": ["Angles are in radians.", *self.notes],
        }


def _real(values: Parameters) -> Parameters:
    """The same values, with a complex one as "real" and "imag"."""
    parts = Parameters()
    for name, value in values.items():
        parts |= (
            {"real": value.real, "imag": value.imag} if jnp.iscomplexobj(value) else {name: value}
        )
    return parts


class _Resampling(NamedTuple):
    """A bootstrap as a study."""

    simulate: Simulate
    estimate: Any
    cell: Cell
    truths: Parameters
    angles: list[str]
    n: int
    note: str
    name: str = "bootstrap"


def _of_estimate(estimate: Estimate, independent: bool) -> _Resampling:
    if independent and isinstance(estimate.sample, Sample):
        estimate = replace(estimate, sample=replace(estimate.sample, independent=True))
    sample, domains = estimate.sample, estimate.model.law.parameters
    function, entries, batched = estimate.model.refitter(estimate, bin_width(estimate))

    def refit(replicate: Replicate, cell: Cell) -> Parameters:
        found = function(replicate, cell)
        return _real({name: found[name] for name in (*domains, "converged")})

    blocks = isinstance(sample, Sample) and sample.has_units and sample
    return _Resampling(
        resample,
        Batched(function) if batched else refit,
        {**entries, **(from_blocks(blocks) if blocks else from_model(estimate))},
        _real(estimate.parameters),
        [name for name, domain in domains.items() if domain.angle],
        max(round(sample.n), 2),
        str(sample.dependence),
        "block bootstrap" if blocks else "bootstrap",
    )


def _of_lfrm(fit: LFRMFit) -> _Resampling:
    truths = {"alpha": fit.alpha, "kappa": fit.kappa, "nu": fit.nu}
    note = "The errors were treated as independent."
    return _Resampling(
        lambda key, _: replicated(fit, key),
        lambda found, _: found,
        {},
        truths,
        ["alpha"],
        fit.n_x,
        note,
    )


def _halved(found: Bootstrap, estimate: Estimate) -> Bootstrap:
    """That of doubled angles, in terms of the axes."""
    domains, (draws,) = estimate.model.law.parameters, found.draws or [{}]
    axes = tuple(q for q in draws if (d := domains.get(q.partition("[")[0])) and d.direction)
    arcs = "truth", "mean", "mean_se", "sd", "bias", "bias_se", "rmse", "rmse_se"
    rows = [
        row | {k: row[k] / 2 for k in arcs if row["quantity"] in axes} for row in found.figures[0]
    ]
    return replace(
        found, figures=[rows], draws=[draws | {q: wrap(draws[q]) / 2 for q in axes}], _axes=axes
    )


def bootstrap(
    fit: Fit | LFRMFit,
    replicates: int = 1000,
    seed: int = 0,
    *,
    independent: bool = False,
    **scale: Unpack[Scale],
) -> Bootstrap:
    """Bootstrap a fit: draw data like its own, with the same rounding and grouping, and refit.

    Autocorrelated angles are resampled in blocks of time. All other data is simulated from the
    model, as is that of a loaded fit, whose rows' order is not saved.

    Args:
        fit: any fitted model that has parameters.
        replicates: the number of data sets.
        seed: the random seed.
        independent: simulate independent rows, even if the data's are autocorrelated.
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
    estimate = estimate_of(fit) if isinstance(fit, Fit) and fit.parameter_count else None
    if estimate:
        plan = _of_estimate(estimate, independent)
    elif isinstance(fit, LFRMFit):
        plan = _of_lfrm(fit)
    else:
        raise DataError("the bootstrap needs a fitted model that has parameters")
    study = run(
        plan.simulate,
        plan.estimate,
        [{"n": plan.n}],
        replicates,
        seed,
        truth=lambda _: plan.truths,
        angles=plan.angles,
        prepare=lambda _: plan.cell,
        name=f"{plan.name} of {plan.n:,} rows",
        keep=True,
        **scale,
    )
    found = replace(Bootstrap(**vars(study)), notes=(*study.notes, plan.note))
    return _halved(found, estimate) if estimate and estimate.sample.fold == 2 else found
