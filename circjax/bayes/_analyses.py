"""Posteriors of single models, from checked input, starting at the maximum-likelihood fit."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from circjax._shared.compute import in_float64, pad, padded_length, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax.analysis.data import (
    Data,
    Observations,
    Resolution,
    Vectors,
    as_sample,
    observed,
)
from circjax.analysis.fits import NNTS, Fittable, Settings, model_for
from circjax.analysis.lfrm import fit_lfrm, sums_and_inflation
from circjax.bayes import _likelihoods, _replicates, models
from circjax.bayes._checks import thinned_logs
from circjax.bayes._family_model import Checked, start_unless_known
from circjax.bayes._inference import Method, NumPyroModel, Sampling, explore
from circjax.bayes._of_estimate import flat, posterior_of, prior_for
from circjax.bayes._posterior import Pointwise, Posterior, sites_of
from circjax.bayes._priors import FamilyPrior, LFRMPrior, NNTSPrior, checked_prior, supported
from circjax.distributions.internal import Family
from circjax.estimators.internal import LFRM_DOMAINS, Fixed, Sums, known_values


def _posterior(
    sample: Observations, model: Fittable, prior: object, sampling: Sampling
) -> Posterior:
    if not model.family.parameters:
        raise DataError(f"{model.family.name} has no parameters, and so no posterior")
    if not model.parameter_count:
        raise DataError("every parameter is fixed, so there is no posterior")
    checked = prior_for(model, prior)
    result = posterior_of(model.fit(sample, Settings(seed=sampling.seed)), checked, sampling)
    result._warn()
    return result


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
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or from `vectors` or `torus`.
        components: the number of components.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: a `MixturePrior`. With another `family`, a `background` or `fixed` values, a dict as
            for `bayes.family`, in which "weights" may give the Dirichlet distribution's parameter.
        independent: ignore subjects and serial dependence.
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
    sample = observed(data, weights, resolution, independent, seed)
    size = whole_number(components, Fittable.size_name)
    return _posterior(sample, model_for(sample, family, size, background, fixed), prior, sampling)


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
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or from `vectors` or `torus`.
        family: a `Family`, or a built-in one's name.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: a dict of NumPyro distributions by parameter. By default a direction or a parameter
            in an interval is uniform, a positive one is LogNormal(log(5 (d − 1)), 1.5), and a real
            one Normal(0, 2). For Watson's κ and the sine model's λ, the inverse sinh is
            Normal(0, 1 + log(5 (d − 1))).
        independent: ignore subjects and serial dependence.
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
    sampling = Sampling(method, chains, draws, warmup, seed)
    sample = observed(data, weights, resolution, independent, seed)
    return _posterior(sample, model_for(sample, family, fixed=fixed), prior, sampling)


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
        independent: ignore subjects and serial dependence.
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
    model = NNTS.of_size(whole_number(order, NNTS.size_name, 1, NNTS.largest))
    return _posterior(sample, model, prior, sampling)


def _lfrm_logs(data: tuple[Sums, float, float], alpha: Array, kappa: Array, nu: Array) -> Array:
    return _likelihoods.lfrm_loglik(data[0], alpha, kappa, nu, *data[1:])


@in_float64
def lfrm(
    x: Data,
    y: Data,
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

    The true directions are integrated out. If the errors depend on each other, in time or within
    subjects, the log-likelihood is divided by the largest factor by which that inflates an
    estimate's variance. This is conservative for the other two parameters.

    Args:
        x: one instrument's directions, in any form that `circjax.fit_lfrm` takes.
        y: the other's, in the same form.
        group_size: the number of consecutive rows taken as replicates of one true direction, as for
            `fit_lfrm`.
        prior: an `LFRMPrior`.
        independent: ignore subjects and serial dependence.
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
    # The fit is only a start, so its own cautions do not concern the caller.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fit = fit_lfrm(x, y, group_size=group_size, independent=independent, fixed=fixed)
    known, (own, inflation) = known_values(fixed, LFRM_DOMAINS, {}), sums_and_inflation(fit)
    sums = jax.tree.map(lambda v: pad(v.T, padded_length(fit.groups)).T, own)
    values = {"alpha": fit.alpha, "kappa": max(fit.kappa, 0.05), "nu": max(fit.nu, 0.05)}
    start = {name: supported(getattr(prior, name), value) for name, value in values.items()}
    found = explore(
        NumPyroModel(models.lfrm),
        sums,
        {"prior": prior, "weight": 1 / inflation, "fixed": Checked(known)},
        start_unless_known(start, known),
        sampling,
    )
    found = found._replace(values={name: found.values[name] for name in values})
    parameters, data = flat(found.values), (own, prior.x_loc, prior.x_kappa)
    pointwise = Pointwise(
        partial(thinned_logs, _lfrm_logs, data, parameters),
        np.ones(fit.groups),
        np.arange(fit.groups),
    )
    dependence = fit.dependence
    if inflation > 1:
        note = f"{dependence.note} The log-likelihood was divided by {inflation:.1f}."
        dependence = replace(dependence, note=note)
    sites = sites_of(LFRM_DOMAINS)
    simulate = partial(_replicates.of_lfrm, own, parameters)
    result = Posterior(
        "lfrm", None, method, found, dependence, pointwise, sites=sites, simulate=simulate
    )
    result._warn()
    return result
