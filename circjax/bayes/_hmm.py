"""The posterior of a hidden Markov model, with its states summed out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Dirichlet, Distribution, LogNormal, Normal
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from circjax._shared.compute import in_float64, pad
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.analysis.data import Data, Dependence
from circjax.analysis.sequences import Chain, Covariates, fit_hmm, parts_of
from circjax.bayes._inference import Method, NumPyroModel, Sampling, explore
from circjax.bayes._posterior import Pointwise, Posterior, Site
from circjax.bayes._priors import checked_family_prior, laws_in_order, supported
from circjax.distributions.internal import Family
from circjax.estimators import hmm as kernels
from circjax.estimators.internal import markov

# Magnitudes are in units of their mean, and the defaults for a concentration would not suit them.
_PRIORS = dict.fromkeys(("mean", "sd", "scale", "shape"), (0.0, 1.5))
_PRIORS |= {"pull": (-2.0, 1.5), "memory": (2.0, 2.5)}


def _arguments(laws: markov.Laws, series: markov.Series, draw: markov.Values) -> tuple[Array, ...]:
    """What the kernels take, at one draw."""
    logits = jnp.log(draw["transition"])[..., None]
    if "coefficients" in draw:
        logits = jnp.concatenate([logits, draw["coefficients"]], -1)
    held = {name: jnp.full(len(logits), value) for name, value in series.fixed.items()}
    logs, transition = markov.row_logs(laws, series, held | draw, logits)
    return sum(logs[1:], logs[0]), draw["initial"], transition, series.starts


def _model(
    series: markov.Series,
    laws: markov.Laws,
    free: tuple[str, ...],
    states: int,
    prior: Mapping[str, Distribution],
) -> None:
    domains = {k: d for law in laws for k, d in law.domains.items() if k in free}
    own, draw = laws[0].family.parameters, markov.Values()  # type: ignore[union-attr]
    defaults = {name: LogNormal(*given) for name, given in _PRIORS.items() if name not in own}
    # Only its domains are read.
    listing = Family("states", Family.logpdf, domains, check=False)
    for name, law in laws_in_order(listing, defaults | dict(prior), draw, 2):
        draw[name] = numpyro.sample(name, law.expand((states,)).to_event(1))
    draw["initial"] = numpyro.sample("initial", Dirichlet(jnp.ones(states)))
    rows = Dirichlet(jnp.ones((states, states))).to_event(1)
    draw["transition"] = numpyro.sample("transition", rows)
    if count := series.design.shape[1] - 1:
        law = Normal(0.0, 2.0).expand((states * (states - 1), count)).to_event(2)
        table = jnp.zeros((states, states, count)).at[~np.eye(states, dtype=bool)]
        slopes = table.set(numpyro.sample("slopes", law))
        draw["coefficients"] = numpyro.deterministic("coefficients", slopes)
    numpyro.factor("likelihood", kernels.loglik(*_arguments(laws, series, draw)))


def _agreements(
    laws: markov.Laws, series: markov.Series, draws: markov.Values, target: Array
) -> Array:
    """(draws, fitted state, drawn state): the rows that both would claim."""

    def one(draw: markov.Values) -> Array:
        return target.T @ kernels.forward_backward(*_arguments(laws, series, draw)).probabilities

    return jax.lax.map(one, draws)


def aligned(draws: markov.Values, agreements: np.ndarray) -> markov.Values:
    """Each of these flat draws, with its states in the order that agrees best with the fit's."""
    orders = np.array([linear_sum_assignment(own, maximize=True)[1] for own in agreements])
    each = np.arange(len(orders))[:, None]
    pairs = each[..., None], orders[..., None], orders[:, None]
    return {name: v[pairs] if v.ndim > 2 else v[each, orders] for name, v in draws.items()}


def _start(chain: Chain, prior: Mapping[str, Distribution]) -> markov.Values:
    """The fit, moved in from any edge, where the prior leaves little mass."""
    logits, values = chain.point.transition, chain.values
    states, start = len(logits), markov.Values()
    for name, domain in chain.setup.domains.items():
        free = domain.given(values).to_free(values[name])
        free = (
            np.clip(free, -6, 6 if all(domain.bounded) else None) if any(domain.bounded) else free
        )
        start[name] = supported(prior.get(name), domain.given(values).from_free(free))
    start["initial"] = (softmax(chain.point.initial) + 1 / states) / 2
    start["transition"] = 0.998 * softmax(logits[..., 0], 1) + 0.002 / states
    if logits.shape[-1] > 1:
        start["slopes"] = np.clip(chain.slopes[~np.eye(states, dtype=bool)], -5, 5)
    return start


class HMMPosterior(Posterior):
    """Its rows are not exchangeable, so none can be left out or drawn by itself."""

    def _needs_draws(self) -> None:
        raise DataError(
            "a hidden Markov model is checked in sequence: use the score, residuals or simulate of "
            "circjax.fit_hmm"
        )


@in_float64
def hmm(
    data: Data,
    states: int = 2,
    family: str | Family = "von_mises",
    magnitude: str | None = "auto",
    autoregressive: int | str = "auto",
    covariates: Covariates = None,
    *,
    prior: Mapping[str, Distribution] | None = None,
    method: Method = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 700,
    seed: int = 0,
) -> Posterior:
    """The posterior of `circjax.fit_hmm`'s model, with the hidden states summed out.

    Each draw's states are relabelled to agree with the maximum-likelihood fit's, in its order. Each
    row of the transition matrix, and the initial distribution, has a uniform prior.

    The family has the priors of `bayes.family`. A magnitude's scale and shape, or mean and sd, are
    LogNormal(0, 1.5), with magnitudes in units of their mean. `memory` is LogNormal(2, 2.5) and
    `pull` LogNormal(−2, 1.5). `zero_mass` and `persistence` are uniform. The powers, `momentum` and
    the coefficients of the standardised covariates are Normal(0, 2).

    Args:
        data: a `Record`, a `Track`, or (n,) radians in order, with NaN for a missing row.
        states: their number, 2 or more.
        family: the law of a state's angles: any on the circle.
        magnitude: that of its step lengths or speeds, as for `fit_hmm`.
        autoregressive: on how many earlier directions a row leans, as for `fit_hmm`.
        covariates: what the chances of moving depend on, as for `fit_hmm`.
        prior: NumPyro distributions for the family's parameters, by name.
        method: "nuts", "svi" or "map".
        chains: the number of chains.
        draws: the draws kept from each.
        warmup: the steps that tune each.
        seed: the random seed.

    Returns:
        A `Posterior` of the states' parameters, "initial", "transition" and any "coefficients".
            It has no `loo` or predictive check: use the `score` and `residuals` of `fit_hmm`.
    """
    sampling = Sampling(method, chains, draws, warmup, seed)
    if not isinstance(states, int | np.integer) or states < 2:
        raise DataError(f"states must be a whole number, at least 2, not {states!r}")
    fit = fit_hmm(data, states, family, magnitude, autoregressive, covariates, seed=seed)
    chain, _, steps = parts_of(fit)
    setup, series = chain.setup, chain.setup.series(steps, to_fit=True)
    prior = checked_family_prior(prior, setup.family)
    model = NumPyroModel(_model, (setup.laws, tuple(setup.domains), int(states)))
    found = explore(model, series, {"prior": prior}, _start(chain, prior), sampling)

    sites = {name: Site(domain, ("state",)) for name, domain in setup.domains.items()}
    sites |= {"initial": Site(dims=("state",)), "transition": Site(dims=("state", "next_state"))}
    if setup.standards:
        sites["coefficients"] = Site(dims=("state", "next_state", "covariate"))
    flat = {name: np.concatenate(found.values[name]) for name in sites}
    target = pad(chain.probabilities(steps), len(series.starts))
    flat = aligned(flat, program(_agreements, 0)(setup.laws, series, flat, target))
    # The posterior halves axes by itself.
    factors: dict[str, Any] = {k: setup.factor(k) for k, d in setup.domains.items() if not d.angle}
    factors["coefficients"] = 1 / setup.spreads
    values = {k: v.reshape(found.values[k].shape) * factors.get(k, 1) for k, v in flat.items()}
    result = HMMPosterior(
        "hidden Markov model",
        int(states),
        method,
        found._replace(values=values),
        Dependence(1.0, fit.n, "The model accounts for the rows' dependence."),
        Pointwise(np.zeros, np.ones(fit.n), None),
        sites=sites,
        terms=setup.terms,
    )
    result._labels = {"covariate": list(setup.standards)} if setup.standards else {}
    result._warn()
    return result
