"""Posteriors of single models, from checked input, starting at the maximum-likelihood fit."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.compute import in_float64, pad, padded_length, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax.analysis.data import (
    Data,
    Dependence,
    Resolution,
    Vectors,
    as_sample,
    in_memory,
    observed,
)
from circjax.analysis.fits import (
    CircularFit,
    Fit,
    MixtureFit,
    NNTSFit,
    fit_mixture,
    fit_nnts,
    fit_single,
    is_tuned,
)
from circjax.analysis.lfrm import fit_lfrm
from circjax.bayes import _likelihoods, _loo, _replicates, _sphere, models
from circjax.bayes._checks import loglik_at_each_draw, thinned, thinned_logs
from circjax.bayes._family_model import Checked, Known, start_at, start_unless_known
from circjax.bayes._identify import aligned_axes, family_memberships, relabelled, vmf_memberships
from circjax.bayes._inference import Draws, Method, NumPyroModel, Sampling, explore
from circjax.bayes._likelihoods import Counts, mixture_logs
from circjax.bayes._posterior import NNTSPosterior, OnCircle, Pointwise, Posterior, Site, sites_of
from circjax.bayes._priors import (
    FamilyPrior,
    LFRMPrior,
    MixturePrior,
    NNTSPrior,
    checked_family_prior,
    checked_prior,
    supported,
)
from circjax.distributions.internal import Family, as_family
from circjax.estimators.internal import LFRM_DOMAINS, Fixed, Model, known_values, rows_of_angles
from circjax.stats.phase import minimum_phase


def _flat(values: dict[str, Any], *names: str) -> tuple[Any, ...]:
    return tuple(values[name].reshape(-1, *values[name].shape[2:]) for name in names)


def _mixture_start(fit: Any, rows: float, prior: MixturePrior, direction: str) -> dict[str, Any]:
    """The fit, moved to where the prior has mass."""
    weights = fit.weights + 1 / rows
    kappas = np.clip(fit.kappas, 0.05, None)
    start = {"weights": weights / weights.sum()} if fit.size > 1 else {}
    return start | {
        direction: supported(prior.loc, getattr(fit, direction)),
        "kappas": supported(prior.kappa, kappas),
    }


def _on_counts(
    fit: Fit,
    model: NumPyroModel,
    options: dict[str, Any],
    start: dict[str, Any],
    sampling: Sampling,
    logs: Any,
    names: tuple[str, ...],
) -> tuple[Draws, Counts, bool]:
    """Sample on the stand-in of a long sample, if its likelihood proves to be the same."""
    whole, short = _likelihoods.counts_of(fit._sample, fit, centred=True)
    if short is not None and sampling.method != "map":
        found = explore(model, short, options, start, sampling)
        some = thinned(_flat(found.values, *names), 40)
        first, second = (loglik_at_each_draw(logs, counts, some) for counts in (whole, short))
        if np.std(first - second) < 0.1:
            return found, short, False
    return explore(model, whole, options, start, sampling), whole, True


def _circle_posterior(
    fit: CircularFit,
    sampling: Sampling,
    found: Draws,
    counts: Counts,
    whole: bool,
    logs: Any,
    parameters: tuple[Any, ...],
    kind: type[Posterior] = Posterior,
    sites: dict[str, Site] | None = None,
) -> Posterior:
    sample = fit._sample
    own = _likelihoods.counts_of(sample)[0] if not whole and len(sample.angles) <= 2500 else counts
    exact = (whole or own is not counts) and not (sample.weighted or sample.dependent)
    pointwise = Pointwise(
        partial(thinned_logs, logs, own, parameters),
        own.bins.shares * sample.n,
        sample.positions if exact else None,
        partial(_loo.by_blocks, sample, counts) if sample.dependent else None,
    )
    circle = OnCircle(sample, fit._family, parameters)
    sites = sites or sites_of(fit._family.parameters)
    return kind(
        fit.family,
        fit.size,
        sampling.method,
        found,
        sample.dependence,
        pointwise,
        circle,
        sites=sites,
    )


def _some_bins(counts: Counts) -> tuple[Any, Any]:
    """At most 256 of the angles, and their shares: enough to tell components apart."""
    step = -(-len(counts.bins.angles) // 256)
    return counts.bins.angles[::step], counts.bins.shares[::step]


@in_float64
def mixture_posterior(fit: MixtureFit, prior: MixturePrior, sampling: Sampling) -> Posterior:
    sample, names = fit._sample, tuple(fit.parameters)
    start = _mixture_start(fit, sample.dependence.effective_rows, prior, "locs")
    found, counts, whole = _on_counts(
        fit,
        NumPyroModel(models.mixture, (fit.size,)),
        {"prior": prior},
        start,
        sampling,
        mixture_logs,
        names,
    )
    values, rows = {name: found.values[name] for name in names}, rows_of_angles(*_some_bins(counts))
    means = np.stack([np.cos(values["locs"]), np.sin(values["locs"])], -1)
    shares = vmf_memberships(values | {"locs": means}, rows)
    found = found._replace(values=relabelled(values, shares, rows.weights))
    return _circle_posterior(
        fit, sampling, found, counts, whole, mixture_logs, _flat(found.values, *names)
    )


@in_float64
def family_posterior(fit: Fit, prior: FamilyPrior, sampling: Sampling) -> Posterior:
    """The posterior of any family on any space, on its own or in a mixture."""
    model, sample, names = fit._model, fit._sample, tuple(fit.parameters)
    logs, options = _likelihoods.FamilyLogs(model.law), {"prior": prior, "fixed": Known.of(model)}
    sites = NumPyroModel(models.family, (model.family, model.size, model.background))
    start = start_at(model, fit.parameters, sample.dependence.effective_rows, prior)
    found, counts, whole = _on_counts(fit, sites, options, start, sampling, logs, names)
    values = {name: found.values[name] for name in names}
    if model.size and model.exchangeable:
        points, shares = _some_bins(counts)
        values = relabelled(values, family_memberships(model.family, values, points), shares)
    values |= {
        k: aligned_axes(values[k]) for k, d in model.law.parameters.items() if d.unit == "axis"
    }
    found = found._replace(values=values)
    if isinstance(fit, CircularFit):
        return _circle_posterior(fit, sampling, found, counts, whole, logs, _flat(values, *names))
    return _sphere.posterior_of(
        model.law, model.family, sample.points, sample.weights, found, sampling.method
    )


@in_float64
def nnts_posterior(fit: NNTSFit, prior: NNTSPrior, sampling: Sampling) -> Posterior:
    c, logs = fit.coefficients * math.sqrt(2 * math.pi), _likelihoods.nnts_logs
    start = {"direction": np.r_[c.real, c.imag[1:]]}
    found, counts, whole = _on_counts(
        fit,
        NumPyroModel(models.nnts, (fit.size,)),
        {"prior": prior},
        start,
        sampling,
        logs,
        ("coefficients",),
    )
    c = minimum_phase(found.values["coefficients"])
    found = found._replace(values={"real": c.real, "imag": c.imag})
    parameters = (c.reshape(-1, fit.size + 1),)
    sites = dict.fromkeys(found.values, Site(dims=("harmonic",)))
    return _circle_posterior(
        fit, sampling, found, counts, whole, logs, parameters, NNTSPosterior, sites
    )


@in_float64
def _sphere_posterior(
    data: Vectors, size: int, prior: MixturePrior, sampling: Sampling
) -> Posterior:
    fit, (x, counts) = fit_mixture(data, size, seed=sampling.seed), data.in_memory()
    start = _mixture_start(fit, fit.n, prior, "means")
    found = explore(
        NumPyroModel(models.sphere_mixture, (size,)),
        x,
        {"prior": prior, "weight": counts},
        start,
        sampling,
    )
    return _sphere.from_draws(x, counts, found, sampling.method)


def mixture(
    data: Any,
    components: int,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: Any = None,
    independent: bool = False,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
    family: Family | str = "von_mises",
    background: bool = False,
    fixed: Fixed | None = None,
) -> Posterior:
    """Sample the posterior of a mixture with a given number of components.

    The draws are relabelled to undo label switching. If angles are autocorrelated, the likelihood
    is adjusted for that.

    Args:
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or the result of `vectors`.
        components: the number of components.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: a `MixturePrior`. With another `family`, a `background` or `fixed` values, a dict as
            for `bayes.family`, in which "weights" may give the Dirichlet distribution's parameter.
        independent: treat the rows as independent, even if they are autocorrelated.
        method: "nuts" for MCMC; "svi" for a variational approximation, which is quicker but tends
            to be too narrow; or "map" for the posterior mode alone.
        chains: the number of chains.
        draws: the number of draws kept from each chain.
        warmup: the number of steps of adaptation in each chain of NUTS.
        seed: the random seed.
        family: that of the components, as a `Family` or a built-in one's name.
        background: add a uniform component.
        fixed: parameters to hold at known values, as for `circjax.fit_mixture`.

    Returns:
        A `Posterior` of `weights`, `locs` and `kappas`, or of the family's own parameters. Vectors
            have `means` in place of `locs`.
    """
    sampling = Sampling(method, chains, draws, warmup, seed)
    rows = observed(data, weights, resolution, independent)
    component = as_family(family, rows.space)
    tuned = is_tuned(Model(component, 1, background)) and not fixed
    prior = checked_prior(prior, MixturePrior) if tuned else checked_family_prior(prior, component)
    if isinstance(rows, Vectors) and tuned:
        result = _sphere_posterior(rows, components, prior, sampling)
    else:
        options = {"family": component, "background": background, "fixed": fixed}
        fit = quietly(fit_mixture, rows, components, seed=seed, **options)._unfolded
        result = (mixture_posterior if tuned else family_posterior)(fit, prior, sampling)
    result._warn()
    return result


def family(
    data: Data | Vectors,
    family: Family | str,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: FamilyPrior | None = None,
    independent: bool = False,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
    fixed: Fixed | None = None,
) -> Posterior:
    """Sample the posterior of one family's parameters.

    Args:
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or the result of `vectors`.
        family: a `Family`, or a built-in one's name.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: a dict of NumPyro distributions by parameter. By default a direction or a parameter
            in an interval is uniform, a positive one is LogNormal(log(5 (d − 1)), 1.5), and a real
            one Normal(0, 2).
        independent: treat the rows as independent, even if they are autocorrelated.
        method: "nuts" for MCMC; "svi" for a variational approximation, which is quicker but tends
            to be too narrow; or "map" for the posterior mode alone.
        chains: the number of chains.
        draws: the number of draws kept from each chain.
        warmup: the number of steps of adaptation in each chain of NUTS.
        seed: the random seed.
        fixed: parameters to hold at known values, by name.

    Returns:
        A `Posterior`.
    """
    sample = in_memory(observed(data, weights, resolution, independent))
    sampling = Sampling(method, chains, draws, warmup, seed)
    family = as_family(family, sample.space)
    if not family.parameters:
        raise DataError(f"{family.name} has no parameters, and so no posterior")
    prior = checked_family_prior(prior, family)
    fit = fit_single(sample, family, fixed)
    if not fit.parameter_count:
        raise DataError("every parameter is fixed, so there is no posterior")
    result = family_posterior(fit, prior, sampling)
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
    """Sample the posterior of a nonnegative trigonometric sum (NNTS).

    Args:
        data: a `Record`, or (n,) angles in radians, in which NaN is missing.
        order: the highest harmonic, M ≥ 1.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: an `NNTSPrior`.
        independent: treat the rows as independent, even if they are autocorrelated.
        method: "nuts" for MCMC; "svi" for a variational approximation, which is quicker but tends
            to be too narrow; or "map" for the posterior mode alone.
        chains: the number of chains.
        draws: the number of draws kept from each chain.
        warmup: the number of steps of adaptation in each chain of NUTS.
        seed: the random seed.

    Returns:
        A `Posterior` of the `real` and `imag` parts of the M + 1 minimum-phase coefficients. Its
            `coefficients` is their mean, rescaled to give a density.
    """
    sampling = Sampling(method, chains, draws, warmup, seed)
    sample = as_sample(data, weights, resolution, independent)
    result = nnts_posterior(
        quietly(fit_nnts, sample, whole_number(order, "the order"))._unfolded,
        checked_prior(prior, NNTSPrior),
        sampling,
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
    fixed: Fixed | None = None,
) -> Posterior:
    """Sample the posterior of the linear functional relationship model (LFRM).

    The true directions are integrated out. If the errors are autocorrelated, the log-likelihood is
    divided by the largest factor by which that inflates an estimate's variance. This is
    conservative for the other two parameters.

    Args:
        x: one instrument's directions, in any form that `circjax.fit_lfrm` takes.
        y: the other's, in the same form.
        group_size: the number of consecutive rows taken as replicates of one true direction, as for
            `fit_lfrm`.
        prior: an `LFRMPrior`.
        independent: treat the rows as independent, even if they are autocorrelated.
        method: "nuts" for MCMC; "svi" for a variational approximation, which is quicker but tends
            to be too narrow; or "map" for the posterior mode alone.
        chains: the number of chains.
        draws: the number of draws kept from each chain.
        warmup: the number of steps of adaptation in each chain of NUTS.
        seed: the random seed.
        fixed: parameters to hold at known values, by name.

    Returns:
        A `Posterior` of the rotation `alpha`, in radians, and the concentrations `kappa` and `nu`
            of the errors in x and y.
    """
    sampling, prior = Sampling(method, chains, draws, warmup, seed), checked_prior(prior, LFRMPrior)
    fit = quietly(fit_lfrm, x, y, group_size=group_size, independent=independent, fixed=fixed)
    known = known_values(fixed, LFRM_DOMAINS, {})
    sums = jax.tree.map(lambda v: pad(v.T, padded_length(fit.groups)).T, fit._sums)
    values = {"alpha": fit.alpha, "kappa": max(fit.kappa, 0.05), "nu": max(fit.nu, 0.05)}
    start = {name: supported(getattr(prior, name), value) for name, value in values.items()}
    found = explore(
        NumPyroModel(models.lfrm),
        sums,
        {"prior": prior, "weight": 1 / fit._inflation, "fixed": Checked(known)},
        start_unless_known(start, known),
        sampling,
    )
    found = found._replace(values={name: found.values[name] for name in values})
    parameters, data = _flat(found.values, *values), (fit._sums, prior.x_loc, prior.x_kappa)
    pointwise = Pointwise(
        partial(thinned_logs, _lfrm_logs, data, parameters),
        np.ones(fit.groups),
        np.arange(fit.groups),
    )
    note = f"For serial dependence, the log-likelihood was divided by {fit._inflation:.1f}."
    dependence = Dependence(
        fit._inflation,
        fit.n_x / fit._inflation,
        note if fit._inflation > 1 else "The errors are taken as independent.",
    )
    sites = sites_of(LFRM_DOMAINS)
    simulate = partial(_replicates.of_lfrm, fit._sums, parameters)
    result = Posterior(
        "lfrm", None, method, found, dependence, pointwise, sites=sites, simulate=simulate
    )
    result._warn()
    return result
