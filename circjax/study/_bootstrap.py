"""Bootstraps, as one-cell studies whose truth is a fitted model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import centre, wrap
from circjax._shared.errors import DataError
from circjax._shared.results import plain, table
from circjax.analysis.fits import (
    CircularFit,
    Fit,
    MixtureFit,
    SphereFit,
    SphereMixtureFit,
    point_of,
)
from circjax.analysis.lfrm import LFRMFit
from circjax.distributions import von_mises
from circjax.estimators.internal import (
    LFRM_DOMAINS,
    UnitRows,
    batch_em,
    circle_climber,
    em,
    group_sums,
    lfrm_estimate,
    rows_of_angles,
)
from circjax.study._batch import Batched, Cell, Estimate, Simulate
from circjax.study._engine import Scale, run
from circjax.study._resampling import (
    bin_width,
    from_blocks,
    from_model,
    mixture_rules,
    resample,
    unchanged,
)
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

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"intervals": self.intervals()})

    def __str__(self) -> str:
        rows = []
        for row, ends in zip(self.figures[0], self.intervals().values(), strict=True):
            values = row["truth"], row["bias"], row["sd"], *(near_truth(row, end) for end in ends)
            rows.append((row["quantity"], *(f"{v:.4g}" for v in values)))
        header = "quantity", "estimate", "bias", "std. error", "2.5%", "97.5%"
        parts = self._headline(), table(header, rows), "Angles are in radians.", *self.notes
        return "\n\n".join(parts)


def _refit_mixtures(data: tuple[Array, Array], cell: Cell) -> dict[str, Any]:
    """EM from the fit itself, so that the components keep their labels."""
    (angles, counts), start = (values.T for values in data), cell["start"][..., None]
    tables = batch_em.make_tables(angles, counts, cell["width"], cell["nodes"], cell["bound"])
    found = circle_climber.converge(tables, jnp.tile(start, angles.shape[1])[:, :, None])
    log_weights, locs, log_kappas = found.points[:, :, 0].mT
    values = {"weights": jnp.exp(log_weights), "locs": locs, "kappas": jnp.exp(log_kappas)}
    return values | {"converged": found.converged[0]}


def _refit_by_rules(
    fit: MixtureFit | SphereMixtureFit, key: Array, rows: UnitRows
) -> dict[str, Any]:
    """The same in any dimension, and with common or fixed kappas too."""
    start = em.Mixture(*map(jnp.asarray, (fit.weights, fit.means, fit.kappas)))
    fixed = start.kappas * (1 if fit._free_kappas == 0 else jnp.nan)
    rules = em.Rules(
        jnp.int32(fit.size),
        jnp.asarray(fit.max_concentration),
        jnp.array(fit._free_kappas == 1),
        fixed,
    )
    state = em.run(key, rows, start, rules, 5000, "soft")
    means = state.best.means
    found = state.best._asdict() | {"locs": jnp.arctan2(means[:, 1], means[:, 0])}
    return {name: found[name] for name in fit.parameters} | {"converged": em.succeeded(state)}


def _circle_estimator(fit: CircularFit) -> tuple[Estimate | Batched, dict[str, Any]]:
    """The estimator for a replicate's angles and counts, and the entries that it needs."""
    if isinstance(fit, MixtureFit):
        rules = mixture_rules(fit)
        if fit._free_kappas in (None, fit.size):
            return Batched(_refit_mixtures), rules | {"start": point_of(fit, fit.size, 0)}
        binned = partial(rows_of_angles, width=rules["width"], nodes=rules["nodes"])
        return lambda data, _: _refit_by_rules(fit, jax.random.key(0), binned(*data)), {}
    refit = fit._jittable_refit(bin_width(fit))

    def estimate(data: tuple[Array, Array], _: Cell) -> dict[str, Any]:
        found = refit(*data)
        return _real({name: found[name] for name in (*fit.parameters, "converged")})

    return estimate, {}


def _sphere_refit(fit: SphereFit, n: int) -> Simulate:
    def refit(key: Array, _: Cell) -> dict[str, Any]:
        x = fit._family.sample(key, *fit.parameters.values(), (n,))
        if isinstance(fit, SphereMixtureFit):
            return _refit_by_rules(fit, key, UnitRows(x, jnp.ones(n), jnp.zeros(1)))
        found = fit._jittable_refit(0.0)(x, jnp.ones(n))
        return {name: found[name] for name in (*fit.parameters, "converged")}

    return refit


def _lfrm_refit(fit: LFRMFit) -> Simulate:
    def refit(key: Array, _: Cell) -> dict[str, Any]:
        sides = zip(
            jax.random.split(key), fit._sums.rows, (0, fit.alpha), (fit.kappa, fit.nu), strict=True
        )
        x, y = (
            jnp.where(
                np.arange(count.max()) < count[:, None],
                von_mises.sample(
                    k, fit.directions[:, None] + turn, kappa, (len(count), int(count.max()))
                ),
                jnp.nan,
            )
            for k, count, turn, kappa in sides
        )
        lam = None if fit.ratio is None else jnp.asarray(float(fit.ratio))
        known = [getattr(fit, name) if name in fit.fixed else np.nan for name in LFRM_DOMAINS]
        found = lfrm_estimate(group_sums(x, y), None, lam, jnp.array(known) if fit.fixed else None)
        return {name: getattr(found, name) for name in ("alpha", "kappa", "nu", "converged")}

    return refit


def _real(values: dict[str, Any]) -> dict[str, Any]:
    """The same values, with a complex one as "real" and "imag"."""
    parts: dict[str, Any] = {}
    for name, value in values.items():
        parts |= (
            {"real": value.real, "imag": value.imag} if jnp.iscomplexobj(value) else {name: value}
        )
    return parts


def _halved(found: Bootstrap, fit: CircularFit) -> Bootstrap:
    """That of doubled angles, in terms of the axes."""
    domains, (draws,) = fit._family.parameters, found.draws or [{}]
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
    kind, note, angles = "bootstrap", "Rows were treated as independent.", list[str]()
    estimate: Estimate | Batched = unchanged
    cell: dict[str, Any] = {}
    if isinstance(fit, LFRMFit):
        truths, angles = {"alpha": fit.alpha, "kappa": fit.kappa, "nu": fit.nu}, ["alpha"]
        n, simulate, note = fit.n_x, _lfrm_refit(fit), "The errors were treated as independent."
    elif isinstance(fit, SphereFit) and fit.parameter_count:
        n, truths = max(round(fit.n), 2), _real(fit.parameters)
        simulate = _sphere_refit(fit, n)
    elif isinstance(fit, CircularFit) and fit.parameter_count:
        fit = fit._unfolded
        sample = replace(fit._sample, independent=True) if independent else fit._sample
        n, truths, note = max(round(fit.n), 2), _real(fit.parameters), str(sample.dependence)
        angles, simulate, (estimate, cell) = fit._angles, resample, _circle_estimator(fit)
        if sample.dependent and not sample.weighted:
            kind, cell = "block bootstrap", cell | from_blocks(sample)
        else:
            cell |= from_model(fit, sample)[0]
    else:
        raise DataError("the bootstrap needs a fitted model that has parameters")
    study = run(
        simulate,
        estimate,
        [{"n": n}],
        replicates,
        seed,
        truth=lambda _: truths,
        angles=angles,
        prepare=lambda _: cell,
        name=f"{kind} of {n:,} rows",
        keep=True,
        **scale,
    )
    found = replace(Bootstrap(**vars(study)), notes=(*study.notes, note))
    return (
        _halved(found, fit) if isinstance(fit, CircularFit) and fit._sample.record.axial else found
    )
