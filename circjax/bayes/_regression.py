"""The NumPyro model of an angle's regression, and its posterior from checked input."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution, HalfNormal, Normal

from circjax._shared.angles import Floats, centre, wrap
from circjax._shared.arrays import EitherArray, Leaf, full_products
from circjax._shared.compute import in_float64, pad, padded_length
from circjax._shared.errors import DataError
from circjax._shared.results import Sections, Values
from circjax.analysis import regression as analysis
from circjax.analysis.data import Data, Dependence, Resolution, node_count
from circjax.bayes import distributions
from circjax.bayes._checks import thinned_logs
from circjax.bayes._effects import (
    SPREAD_START,
    Hint,
    effects,
    spread_priors,
    spreads,
    within_subjects,
)
from circjax.bayes._family_model import site_unless_known, start_unless_known
from circjax.bayes._inference import Method, NumPyroModel, Sampling, explore
from circjax.bayes._posterior import Pointwise, Posterior, Site, affordable
from circjax.bayes._priors import _concentration_law, supported
from circjax.bayes._replicates import Replicates, _at_each_draw, rows_by_weight
from circjax.distributions import von_mises
from circjax.distributions.internal import Domain
from circjax.estimators.internal import Fixed, bin_logs, known_values, link, regression_domains
from circjax.records import Terms

Laws = dict[str, Distribution]

_SITES = {
    "loc": Site(Domain(angle=True, direction=True)),
    "coefficients": Site(dims=("column",)),
    "kappa": Site(Domain(0.0)),
    "kappa_coefficients": Site(dims=("kappa_column",)),
}
_OF_SUBJECTS = {
    "spread_loc": Site(Domain(0.0, direction=True), arc=True),
    "spread_kappa": Site(Domain(0.0)),
    "subject_turn": Site(Domain(direction=True), ("subject",), arc=True),
    "subject_log_kappa": Site(dims=("subject",)),
}


def _laws(x: EitherArray, z: EitherArray, weights: EitherArray, prior: Laws | None) -> Laws:
    """Default slopes are scaled to their columns, so that no unit of measurement matters."""
    if not isinstance(prior, Mapping | None):
        raise DataError("the prior of a regression must be a dict of NumPyro distributions by name")
    for name, law in (prior or {}).items():
        if name not in _SITES:
            raise DataError(f"a regression has the parameters {', '.join(_SITES)}, not {name}")
        if not isinstance(law, Distribution):
            raise DataError(f"the prior of {name} must be a NumPyro distribution, not {law!r}")
    shares = weights / weights.sum()
    laws = {
        "loc": distributions.CircularUniform(),
        "coefficients": Normal(0.0, 1.5 / jnp.sqrt(shares @ x**2)),
        "kappa": _concentration_law(),
        "kappa_coefficients": Normal(0.0, 1 / jnp.sqrt(shares @ (z - shares @ z) ** 2)),
    } | dict(prior or {})
    for name, columns in (("coefficients", x.shape[1:]), ("kappa_coefficients", z.shape[1:])):
        law = laws.pop(name)
        if (shape := law.shape()) not in ((), (1,), columns) and columns[0]:
            raise DataError(f"the prior of {name} has the shape {shape}, not {columns}")
        if columns[0]:
            laws[name] = law if law.event_dim else law.expand(columns).to_event(1)
    return laws


def _means_and_kappas(
    x: EitherArray, z: EitherArray, values: dict[str, Any], subjects: Leaf = None
) -> tuple[Array, Array]:
    mean, kappa = values["loc"] + jnp.zeros(len(x)), values["kappa"]
    if "subject_turn" in values:
        mean += values["subject_turn"][subjects]
    if "subject_log_kappa" in values:
        kappa *= jnp.exp(values["subject_log_kappa"])[subjects]
    mean += link(x @ values["coefficients"]) if x.shape[1] else 0
    return mean, kappa * jnp.exp(z @ values["kappa_coefficients"]) if z.shape[1] else kappa


@full_products
def regression(
    angles: ArrayLike | None,
    covariates: ArrayLike,
    kappa_covariates: ArrayLike | None = None,
    *,
    resolution: float = 0.0,
    weight: ArrayLike = 1.0,
    prior: dict[str, Distribution] | None = None,
    fixed: Fixed | None = None,
) -> None:
    """θ ~ von Mises(loc + 2 atan(x·β), κ exp(z·γ)).

    Args:
        angles: (n,) radians, or None to draw some.
        covariates: x, as (n,) or (n, p) numbers with no column of ones.
        kappa_covariates: z, as (n,) or (n, q) numbers with no column of ones.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weight: one number or (n,), which multiplies the log-likelihood.
        prior: NumPyro distributions by site, with the defaults of `bayes.regress`.
        fixed: parameters to hold at known values, as for `circjax.regress`.

    Returns:
        Nothing. Its sites are "loc", "coefficients", "kappa", "kappa_coefficients" if there is a z,
        and "angles" if drawn.
    """
    x = jnp.column_stack([jnp.asarray(covariates) * 1.0])
    z = x[:, :0] if kappa_covariates is None else jnp.column_stack([jnp.asarray(kappa_covariates)])
    laws = _laws(x, z, jnp.ones(len(x)) * jnp.asarray(weight), prior)
    known = known_values(fixed, *regression_domains(x.shape[1], z.shape[1]))
    values = {name: site_unless_known(name, law, known) for name, law in laws.items()}
    law = distributions.VonMises(*_means_and_kappas(x, z, values), resolution=resolution)
    with numpyro.plate("row", len(x)), numpyro.handlers.scale(scale=weight):
        numpyro.sample("angles", law, obs=None if angles is None else jnp.asarray(angles))


class _WeightedRows(NamedTuple):
    theta: Leaf  # less any offset
    x: EitherArray
    z: EitherArray
    weights: Leaf
    subjects: Leaf = None  # as whole numbers from 0


def _logs(width: float, nodes: int, rows: _WeightedRows, values: dict[str, Any]) -> Array:
    mean, kappa = _means_and_kappas(rows.x, rows.z, values, rows.subjects)
    return bin_logs(rows.theta - mean, kappa, width if nodes > 1 else None, nodes)[0]


def _average_turn(rows: _WeightedRows, values: dict[str, Any]) -> Array | float:
    if not rows.x.shape[1]:
        return 0.0
    return rows.weights @ link(rows.x @ values["coefficients"]) / rows.weights.sum()


def _subject_means(rows: _WeightedRows, values: Leaf, count: int) -> Array:
    terms = jnp.column_stack([rows.weights, rows.weights[:, None] * values])
    sums = jax.ops.segment_sum(terms, rows.subjects, count)
    return sums[:, 1:] / sums[:, :1]


def _predicted(rows: _WeightedRows, values: dict[str, Any], count: int) -> Array:
    """Each subject's average direction and log κ without its effects, as (2, subjects)."""
    own = {name: v for name, v in values.items() if name in _SITES} | {"loc": 0.0}
    turns, kappas = _means_and_kappas(rows.x, rows.z, own)
    table = jnp.column_stack(jnp.broadcast_arrays(turns, jnp.log(kappas)))
    return _subject_means(rows, table, count).T


class _Subjects(NamedTuple):
    """What their effects are sampled around: on the direction, and on log κ unless it is fixed."""

    hint: Hint  # of the averages in `_predicted`, with directions measured from `origin`
    origin: Leaf
    guesses: Leaf  # of the spreads
    laws: list[Distribution]  # likewise


def _rough_subjects(
    rows: _WeightedRows, start: dict[str, Any], laws: list[Distribution]
) -> tuple[_Subjects, Floats]:
    """From each subject's residuals. Also their κ."""
    count, sizes = rows.subjects.max() + 1, np.bincount(rows.subjects, rows.weights)
    errors = np.asarray(rows.theta - _means_and_kappas(rows.x, rows.z, start)[0])
    sums = np.bincount(rows.subjects, rows.weights * np.cos(errors)) + 1j * np.bincount(
        rows.subjects, rows.weights * np.sin(errors)
    )
    # 1/κ is about twice the circular variance. Each subject borrows a few rows from the others.
    lacks, freedom = 2 * (sizes - abs(sums)), np.maximum(sizes - 1, 0)
    pooled = (lacks.sum() + 1 / (start["kappa"] + 0.1)) / (freedom.sum() + 1)
    kappas, turns = (freedom + 2) / (lacks + 2 * pooled), np.angle(sums)
    average = np.asarray(_predicted(rows, start, count))[0] - _average_turn(rows, start)
    peaks = np.array([average + turns, np.log(kappas)])
    precisions = np.array([abs(sums) * kappas, freedom / 2])
    guesses = np.sqrt([np.mean(turns**2) + pooled / sizes.mean(), peaks[1].var() + 0.01])
    hint, size = Hint(peaks[: len(laws)], precisions[: len(laws)]), len(laws)
    origin = start["loc"] + _average_turn(rows, start)
    return _Subjects(hint, origin, guesses[:size, None], laws), kappas


def _subject_sites(
    rows: _WeightedRows, values: dict[str, Any], around: _Subjects
) -> dict[str, Any]:
    (peaks, precisions), middle = around.hint, _average_turn(rows, values)
    turns, logs = _predicted(rows, values, peaks.shape[1])
    turns += centre(values["loc"] + middle - around.origin) - middle
    sds = spreads("spreads", around.laws, around.guesses)
    pull = precisions * (peaks - jnp.stack([turns, logs])[: len(sds)])
    own = effects("effects", pull, precisions, sds, (True, False)[: len(sds)])
    names = list(_OF_SUBJECTS)
    found = dict(zip(names[:2], sds[:, 0], strict=False)) | dict(zip(names[2:], own, strict=False))
    found["subject_turn"] = centre(found["subject_turn"])
    return {name: numpyro.deterministic(name, v) for name, v in found.items()}


def _fitted(
    rows: _WeightedRows,
    width: float,
    nodes: int,
    prior: Laws | None,
    known: dict[str, EitherArray],
    around: _Subjects | None,
) -> None:
    """`regression`, with only as many nodes across a bin as the fit's κ needs.

    It samples the rows' average direction, which unlike `loc` does not move with the slopes.
    """
    laws = _laws(rows.x, rows.z, rows.weights, prior)
    plain = (name for name in laws if name != "loc" or name in known)
    values = {name: site_unless_known(name, laws[name], known) for name in plain}
    if "loc" not in known:
        middle = numpyro.sample("middle", distributions.CircularUniform())
        values["loc"] = numpyro.deterministic("loc", wrap(middle - _average_turn(rows, values)))
        numpyro.factor("loc_prior", laws["loc"].log_prob(values["loc"]))
    values |= {} if around is None else _subject_sites(rows, values, around)
    numpyro.factor("likelihood", rows.weights @ _logs(width, nodes, rows, values))


class _RowLogs(NamedTuple):
    """A kernel for `thinned_logs`. Equal ones share a compiled program."""

    width: float
    nodes: int
    names: tuple[str, ...]

    def __call__(self, rows: _WeightedRows, *values: Array) -> Array:
        return _logs(self.width, self.nodes, rows, dict(zip(self.names, values, strict=True)))


def _row_logs(
    kernel: _RowLogs, rows: _WeightedRows, draws: tuple[Floats, ...], most: int
) -> Floats:
    return thinned_logs(kernel, rows, draws, affordable(most, len(rows.theta)))  # type: ignore[arg-type]


def _replicates(
    fit: analysis.Regression, rows: _WeightedRows, draws: dict[str, Floats], key: Array, most: int
) -> Replicates:
    some, record = rows_by_weight(rows.weights, most), fit.data
    seen, fold = record.angles[some], Terms.of(record).fold

    def simulate(key: Array, *values: Array) -> Array:
        own = dict(zip(draws, values, strict=True))
        x, z, subjects = jax.tree.map(lambda v: v[some], (rows.x, rows.z, rows.subjects))
        return von_mises.sample(key, *_means_and_kappas(x, z, own, subjects))

    change = (_at_each_draw(simulate, key, tuple(draws.values())) - rows.theta[some]) / fold
    if step := record.resolution:
        change = np.round(change / step) * step
    return "angles", seen, wrap(seen + change, 2 * math.pi / fold)


class RegressionPosterior(Posterior):
    """`names` and `kappa_names` label the coefficients, as in a `Regression`."""

    names: list[str]
    kappa_names: list[str]

    @property
    def warnings(self) -> list[str]:
        """Reasons, in plain words, not to trust these draws."""
        cause = "The likelihood may have several peaks. Try more draws, or a narrower prior."
        found = super().warnings
        return [t.replace("Try more draws.", cause) if "R-hat" in t else t for t in found]

    def _values(self) -> Values:
        return super()._values() | {"names": self.names, "kappa_names": self.kappa_names}

    def _sections(self) -> Sections:
        named = {"coefficients": self.names, "kappa_coefficients": self.kappa_names}
        of = {f"{k}[{i}]": v for k, own in named.items() for i, v in enumerate(own)}
        table = self._table(name for name in self.values if not name.startswith("subject_"))
        rows = [[f"{k} {of.get(str(k), '')}".rstrip(), *rest] for k, *rest in table.rows]
        spread = "A spread is the standard deviation between subjects of the mean or log κ."
        legend = spread * ("spread_loc" in self.values)
        return super()._sections() | {"parameters": [replace(table, rows=rows), legend]}


def _distinct(rows: _WeightedRows) -> _WeightedRows:
    """Rows that are alike, as they often are with factors, become one with their total weight."""
    labels = np.zeros(len(rows.theta)) if rows.subjects is None else rows.subjects
    table, place = np.unique(np.column_stack([*rows[:3], labels]), axis=0, return_inverse=True)
    length, p = padded_length(len(table)), rows.x.shape[1]
    table, weights = pad(table, length), pad(np.bincount(place.ravel(), rows.weights), length)
    subjects = None if rows.subjects is None else table[:, -1].astype(int)
    return _WeightedRows(table[:, 0], table[:, 1 : p + 1], table[:, p + 1 : -1], weights, subjects)


def _dependence(fit: analysis.Regression) -> Dependence:
    """The most by which dependence inflates the variance of a parameter."""
    if not fit.dependence.dependent:
        return fit.dependence
    factor = analysis.inflation(fit)
    note = f"For serial dependence, the log-likelihood was divided by {factor:.1f}."
    return Dependence(factor, fit.n / factor, note)


@in_float64
def regress(
    theta: Data,
    covariates: Any,
    *,
    factors: Iterable[str] = (),
    angles: Iterable[str] = (),
    kappa_covariates: Any = None,
    offset: Data | None = None,
    weights: ArrayLike | None = None,
    resolution: Resolution = "auto",
    prior: dict[str, Distribution] | None = None,
    independent: bool = False,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
    fixed: Fixed | None = None,
) -> Posterior:
    """The posterior of θ ~ von Mises(offset + loc + 2 atan(x·β), κ exp(z·γ)).

    The chains start on the peak that `circjax.regress` finds. If the residuals are serially
    dependent, the log-likelihood is divided by the largest factor by which that inflates a
    variance, which is cautious for the other parameters.

    If the record has subjects, each has instead a wrapped normal effect on the mean direction, and
    a normal one on log κ unless κ is fixed. They all share the slopes.

    Args:
        theta: a record, or (n,) angles in radians. Axes are doubled.
        covariates: x, as a dict or a table of (n,) columns, an (n, p) array, or one column.
        factors: the names of covariates whose numbers are only labels.
        angles: the names of covariates that hold radians.
        kappa_covariates: z, in the same forms.
        offset: a record or (n,) radians that the response follows round the circle.
        weights: (n,) numbers; they count as repeated rows.
        resolution: the step in radians that `theta` was rounded to; 0 for exact angles.
        prior: NumPyro distributions by name. By default "loc" is uniform, "kappa" is
            LogNormal(log 5, 1.5), each of "coefficients" is Normal(0, 1.5/its column's root mean
            square), and each of "kappa_coefficients" Normal(0, 1/its column's standard deviation).
            The subjects' "spread_loc" and "spread_kappa" are HalfNormal(1).
        independent: ignore serial dependence in the residuals, and any subjects.
        method: "nuts", "svi" or "map".
        chains: the number of chains.
        draws: the number kept from each chain.
        warmup: the number discarded from each chain.
        seed: of the sampler.
        fixed: parameters to hold at known values, as for `circjax.regress`.

    Returns:
        A `Posterior`, with the `names` and `kappa_names` of a `Regression`. With subjects it has
            their standard deviations `spread_loc` and `spread_kappa`, and their effects
            `subject_turn` and `subject_log_kappa`, in the order of their sorted names.
    """
    sampling = Sampling(method, chains, draws, warmup, seed)
    fit = analysis.regress(
        theta,
        covariates,
        factors=factors,
        angles=angles,
        kappa_covariates=kappa_covariates,
        offset=offset,
        weights=weights,
        resolution=resolution,
        independent=independent,
        fixed=fixed,
    )
    result = _posterior(fit, prior, sampling)
    result._warn()
    return result


def _posterior(fit: analysis.Regression, prior: Laws | None, sampling: Sampling) -> Posterior:
    record, terms = fit.data, Terms.of(fit.data)
    counts = np.ones(record.used) if record.weights is None else record.weights
    rows, width = _WeightedRows(*analysis.fitted_rows(fit), counts), record.resolution * terms.fold
    start = {name: getattr(fit, name) for name in _SITES} | {"loc": fit.loc * terms.fold}
    known = {name: np.where(mask, start[name], np.nan) for name, mask in fit.fixed.items()}
    varying = ["loc", "kappa"][: 2 - ("kappa" in known)] if fit.dependence.subjects else []
    of_spreads, prior = spread_priors(prior, varying)
    start = {
        name: np.where(law.support(start[name]), start[name], law.sample(jax.random.key(0)))
        for name, law in _laws(rows.x, rows.z, counts, prior).items()
    }
    sharpest, around, labels = fit.predict_kappa().max(), None, {}
    if varying and record.subjects is not None:
        subjects, places = np.unique(record.subjects, return_inverse=True)
        rows, labels = rows._replace(subjects=places), {"subject": subjects.tolist()}
        laws = [of_spreads.get(f"spread_{name}", HalfNormal()) for name in varying]
        around, kappas = _rough_subjects(rows, start, laws)
        # The pooled fit counts the differences between subjects as noise.
        gain = np.exp(np.mean(np.log(kappas[places]) - np.log(fit.predict_kappa() + 1e-3)))
        if "kappa" not in known:
            start["kappa"] = supported((prior or {}).get("kappa"), (start["kappa"] + 1e-3) * gain)
        sharpest = max(sharpest * gain, kappas.max())
    dependence = within_subjects(fit.n, len(subjects)) if around else _dependence(fit)
    nodes = node_count(width, 4 * sharpest)
    tempered = _distinct(rows._replace(weights=counts / dependence.autocorrelation_time))
    sites = {name: site for name, site in _SITES.items() if name in start}
    if "loc" not in known:
        start["middle"] = wrap(start.pop("loc") + _average_turn(rows, start))
    start = start_unless_known(start, known)
    if around:
        start |= {"spreads": SPREAD_START + 0 * around.guesses, "effects": 0 * around.hint.peak}
    options = {"prior": prior, "known": known, "around": around}
    found = explore(NumPyroModel(_fitted, (width, nodes)), tempered, options, start, sampling)
    sites |= {name: site for name, site in _OF_SUBJECTS.items() if name in found.values}
    found = found._replace(values={name: found.values[name] for name in sites})
    flat = {name: v.reshape(-1, *v.shape[2:]) for name, v in found.values.items()}
    pointwise = Pointwise(
        partial(_row_logs, _RowLogs(width, nodes, tuple(sites)), rows, tuple(flat.values())),
        counts,
        np.arange(record.used) if record.weights is None else None,
    )
    result = RegressionPosterior(
        "regression",
        None,
        sampling.method,
        found,
        dependence,
        pointwise,
        sites=sites,
        simulate=partial(_replicates, fit, rows, flat),
        terms=terms,
    )
    result.names, result.kappa_names, result._labels = fit.names, fit.kappa_names, labels
    return result
