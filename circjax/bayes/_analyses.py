"""Posteriors of the three models, from checked input, starting at the maximum-likelihood fit."""

import math
import warnings
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from circjax import distributions
from circjax._shared.compute import in_float64, pad, padded_length, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax.analysis.data import (
    Data,
    Dependence,
    Resolution,
    as_angles,
    as_sample,
    checked_weights,
    doubt_columns,
    unit_rows,
)
from circjax.analysis.fits import MixtureFit, NNTSFit, fit_mixture, fit_nnts
from circjax.analysis.lfrm import fit_lfrm
from circjax.bayes import _likelihoods, _loo, models
from circjax.bayes._checks import at_each_draw, loglik_at_each_draw, thinned
from circjax.bayes._identify import relabelled
from circjax.bayes._inference import Draws, Effort, Method, Model, explore
from circjax.bayes._likelihoods import Counts, mixture_logs
from circjax.bayes._posterior import OnCircle, Pointwise, Posterior
from circjax.bayes._priors import LFRMPrior, MixturePrior, NNTSPrior, checked_prior
from circjax.estimators.internal import Rows, rows_of_angles
from circjax.stats.phase import minimum_phase


def _flat(values: dict[str, Any], *names: str) -> tuple[Any, ...]:
    return tuple(values[name].reshape(-1, *values[name].shape[2:]) for name in names)


def _mixture_start(fit: Any, rows: float, prior: MixturePrior, direction: str) -> dict[str, Any]:
    """The fit, moved to where the prior has mass."""
    weights = fit.weights + 1 / rows
    kappas = np.clip(fit.kappas, 0.05, None)
    start = {"weights": weights / weights.sum()} if fit.size > 1 else {}
    return start | {
        direction: _supported(prior.loc, getattr(fit, direction)),
        "kappas": _supported(prior.kappa, kappas),
    }


def _supported(law: Any, value: Any) -> Any:
    if law is None or np.all(law.support(value)):
        return np.asarray(value)
    return np.asarray(
        law.sample(jax.random.key(0), np.shape(value)[: np.ndim(value) - law.event_dim])
    )


def _on_counts(
    fit: MixtureFit | NNTSFit,
    model: Model,
    prior: Any,
    start: dict[str, Any],
    effort: Effort,
    logs: Any,
    names: tuple[str, ...],
) -> tuple[Draws, Counts, bool]:
    """Sample on the stand-in of a long sample, if its likelihood proves to be the same."""
    whole, short = _likelihoods.counts_of(fit._sample, fit, centred=True)
    if short is not None and effort.method != "map":
        found = explore(model, short, {"prior": prior}, start, effort)
        some = thinned(_flat(found.values, *names), 40)
        first, second = (loglik_at_each_draw(logs, counts, some) for counts in (whole, short))
        if np.std(first - second) < 0.1:
            return found, short, False
    return explore(model, whole, {"prior": prior}, start, effort), whole, True


def _circle_posterior(
    fit: MixtureFit | NNTSFit,
    effort: Effort,
    found: Draws,
    counts: Counts,
    whole: bool,
    logs: Any,
    parameters: tuple[Any, ...],
) -> Posterior:
    sample = fit._sample
    own = _likelihoods.counts_of(sample)[0] if not whole and len(sample.angles) <= 2500 else counts
    exact = (whole or own is not counts) and not (sample.weighted or sample.dependent)
    pointwise = Pointwise(
        lambda most: at_each_draw(logs, own, thinned(parameters, most)),
        own.bins.shares * sample.n,
        sample.positions if exact else None,
        partial(_loo.by_blocks, sample, counts) if sample.dependent else None,
    )
    circle = OnCircle(sample, fit._distribution, parameters)
    return Posterior(
        fit.family, fit.size, effort.method, found, sample.dependence, pointwise, circle
    )


@in_float64
def mixture_posterior(fit: MixtureFit, prior: MixturePrior, effort: Effort) -> Posterior:
    sample, names = fit._sample, ("weights", "locs", "kappas")
    start = _mixture_start(fit, sample.dependence.effective_rows, prior, "locs")
    found, counts, whole = _on_counts(
        fit, Model(models.mixture, (fit.size,)), prior, start, effort, mixture_logs, names
    )
    step = -(-len(counts.bins.angles) // 256)
    rows = rows_of_angles(counts.bins.angles[::step], counts.bins.shares[::step])
    found = found._replace(values=relabelled({name: found.values[name] for name in names}, rows))
    return _circle_posterior(
        fit, effort, found, counts, whole, mixture_logs, _flat(found.values, *names)
    )


@in_float64
def nnts_posterior(fit: NNTSFit, prior: NNTSPrior, effort: Effort) -> Posterior:
    c, logs = fit.coefficients * math.sqrt(2 * math.pi), _likelihoods.nnts_logs
    start = {"direction": np.r_[c.real, c.imag[1:]]}
    found, counts, whole = _on_counts(
        fit, Model(models.nnts, (fit.size,)), prior, start, effort, logs, ("coefficients",)
    )
    c = minimum_phase(found.values["coefficients"])
    found = found._replace(values={"real": c.real, "imag": c.imag})
    return _circle_posterior(
        fit, effort, found, counts, whole, logs, (c.reshape(-1, fit.size + 1),)
    )


@in_float64
def _sphere_posterior(
    data: Any, size: int, weights: ArrayLike | None, prior: MixturePrior, effort: Effort
) -> Posterior:
    x, names = unit_rows(data), ("weights", "means", "kappas")
    if not isinstance(x, np.ndarray):
        raise DataError("the Bayesian mixture takes dense vectors")
    counts = np.ones(len(x)) if weights is None else checked_weights(weights, len(x))
    fit = fit_mixture(x, size, weights=counts, seed=effort.seed)
    start = _mixture_start(fit, fit.n, prior, "means")
    found = explore(
        Model(models.sphere_mixture, (size,)), x, {"prior": prior, "weight": counts}, start, effort
    )
    some = np.random.default_rng(0).permutation(len(x))[:512]
    found = found._replace(
        values=relabelled(
            {name: found.values[name] for name in names}, Rows(x[some], counts[some], np.zeros(1))
        )
    )
    parameters = _flat(found.values, *names)
    pointwise = Pointwise(
        lambda most: at_each_draw(distributions.vmf_mixture.logpdf, x, thinned(parameters, most)),
        counts,
        np.arange(len(x)) if weights is None else None,
    )
    dependence = Dependence(1.0, fit.n, "Rows on the sphere are treated as independent.")
    return Posterior("mixture", size, effort.method, found, dependence, pointwise)


def mixture(
    data: Any,
    components: int,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: MixturePrior | None = None,
    independent: bool = False,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
) -> Posterior:
    """The posterior of a mixture, for angles or (n, d) vectors, with label switching undone.

    Unless `independent`, a series of angles is allowed its serial dependence at each angular
    scale. `method` "svi" is quicker and too narrow; "map" gives only the mode.
    """
    effort, prior = Effort(method, chains, draws, warmup, seed), checked_prior(prior, MixturePrior)
    shape: tuple[int, ...] = () if hasattr(data, "angles") else np.shape(data)
    if len(shape) == 2 and shape[1] != 2:
        doubt_columns(data)
        result = _sphere_posterior(data, components, weights, prior, effort)
    else:
        sample = as_sample(
            as_angles(data) if len(shape) == 2 else data, weights, resolution, independent
        )
        result = mixture_posterior(
            quietly(fit_mixture, sample, components, seed=seed), prior, effort
        )
    result._warn()
    return result


def quietly(fit: Any, *args: Any, **options: Any) -> Any:
    """A fit that is only a start, so that its own cautions do not concern the caller."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit(*args, **options)


def nnts(
    data: Data,
    order: int,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: NNTSPrior | None = None,
    independent: bool = False,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
) -> Posterior:
    """The posterior of the minimum-phase NNTS coefficients, as "real" and "imag" parts."""
    effort, sample = (
        Effort(method, chains, draws, warmup, seed),
        as_sample(data, weights, resolution, independent),
    )
    result = nnts_posterior(
        quietly(fit_nnts, sample, whole_number(order, "the order")),
        checked_prior(prior, NNTSPrior),
        effort,
    )
    result._warn()
    return result


def _lfrm_logs(data: tuple[Any, ...], alpha: Any, kappa: Any, nu: Any) -> Any:
    return _likelihoods.lfrm_loglik(data[0], alpha, kappa, nu, *data[1:])


@in_float64
def lfrm(
    x: Any,
    y: Any,
    *,
    group_size: int | None = None,
    prior: LFRMPrior | None = None,
    independent: bool = False,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
) -> Posterior:
    """The posterior of alpha, kappa and nu, for the input of `circjax.fit_lfrm`.

    If the errors are serially dependent, the log-likelihood is divided by the largest factor by
    which that inflates a variance, which is cautious for the other two parameters.
    """
    effort, prior = Effort(method, chains, draws, warmup, seed), checked_prior(prior, LFRMPrior)
    fit = quietly(fit_lfrm, x, y, group_size=group_size, independent=independent)
    sums = jax.tree.map(lambda v: pad(v.T, padded_length(fit.groups)).T, fit._sums)
    values = {"alpha": fit.alpha, "kappa": max(fit.kappa, 0.05), "nu": max(fit.nu, 0.05)}
    start = {name: _supported(getattr(prior, name), value) for name, value in values.items()}
    found = explore(
        Model(models.lfrm), sums, {"prior": prior, "weight": 1 / fit._inflation}, start, effort
    )
    found = found._replace(values={name: found.values[name] for name in values})
    parameters, data = _flat(found.values, *values), (fit._sums, prior.x_loc, prior.x_kappa)
    pointwise = Pointwise(
        lambda most: at_each_draw(_lfrm_logs, data, thinned(parameters, most)),
        np.ones(fit.groups),
        np.arange(fit.groups),
    )
    note = f"For serial dependence, the log-likelihood was divided by {fit._inflation:.1f}."
    dependence = Dependence(
        fit._inflation,
        fit.n_x / fit._inflation,
        note if fit._inflation > 1 else "The errors are taken as independent.",
    )
    result = Posterior("lfrm", None, method, found, dependence, pointwise)
    result._warn()
    return result
