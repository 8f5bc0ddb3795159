"""The NumPyro models.

Each model runs under NUTS, SVI and `Predictive`. Given no data, it draws some: `rows` of it.
`weight` multiplies the log-likelihood. One over the autocorrelation time is a cautious allowance
for serial dependence; the analyses in `circjax.bayes` make a finer one.
"""

import math
from contextlib import nullcontext
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro.distributions import Dirichlet, Distribution, LogNormal

from circjax._shared.angles import wrap
from circjax.analysis.data import as_sample
from circjax.bayes import _likelihoods, distributions
from circjax.bayes._climate import climate
from circjax.bayes._likelihoods import Counts
from circjax.bayes._priors import (
    FamilyPrior,
    LFRMPrior,
    MixturePrior,
    NNTSPrior,
    checked_prior,
    laws_in_order,
)
from circjax.bayes._regression import regression
from circjax.distributions.internal import Family, as_family, mixture_of
from circjax.estimators.internal import Sums, group_sums

__all__ = [
    "LFRMPrior",
    "MixturePrior",
    "NNTSPrior",
    "climate",
    "family",
    "lfrm",
    "mixture",
    "nnts",
    "regression",
    "sphere_mixture",
]


def _counts(angles: Any, counts: ArrayLike | None, resolution: float, weight: float) -> Counts:
    if isinstance(angles, Counts):
        return angles
    sample = as_sample(np.asarray(angles, float), counts, resolution)
    return _likelihoods.independent_counts(sample, sample.n * weight)[0]


def _weights(site: str, count: int, alpha: Any) -> Any:
    if count == 1:
        return numpyro.deterministic(site, jnp.ones(1))
    return numpyro.sample(site, Dirichlet(jnp.full(count, alpha * 1.0)))


def _components(size: int, prior: Any, name: str) -> tuple[Any, Any, Any]:
    weights = _weights("weights", size, prior.weights)
    with numpyro.plate("component", size):
        return weights, numpyro.sample(name, prior.loc), numpyro.sample("kappas", prior.kappa)


def _draw(name: str, distribution: Distribution, rows: int) -> None:
    with numpyro.plate("row", rows):
        numpyro.sample(name, distribution)


def mixture(
    angles: Any,
    components: int,
    *,
    counts: ArrayLike | None = None,
    resolution: float = 0.0,
    weight: float = 1.0,
    prior: MixturePrior | None = None,
    rows: int = 1,
) -> None:
    """A von Mises mixture, with sites "weights", "locs" and "kappas", and "angles" if drawn.

    The angles are counted once, outside JAX, so they cannot be traced.
    """
    weights, locs, kappas = _components(
        components, checked_prior(prior, MixturePrior)._filled(), "locs"
    )
    if angles is None:
        return _draw(
            "angles",
            distributions.VonMisesMixture(weights, locs, kappas, resolution=resolution),
            rows,
        )
    point = _likelihoods.mixture_point(weights, locs, kappas)
    numpyro.factor(
        "likelihood",
        _likelihoods.mixture_loglik(_counts(angles, counts, resolution, weight), point),
    )


def family(
    angles: Any,
    family: Family | str,
    components: int | None = None,
    background: bool = False,
    *,
    counts: ArrayLike | None = None,
    resolution: float = 0.0,
    weight: float = 1.0,
    prior: FamilyPrior | None = None,
    rows: int = 1,
) -> None:
    """Any family, with a site for each parameter, and "angles" if drawn.

    A mixture of `components` also has "weights", and with a `background` that and "shares", which
    holds both.
    """
    kernels, prior, values = as_family(family), prior or {}, dict[str, Any]()
    with nullcontext() if components is None else numpyro.plate("component", components):
        for name, law in laws_in_order(kernels, prior, values):
            values[name] = numpyro.sample(name, law)
    if components is not None:
        kernels, alpha = mixture_of(kernels, background), prior.get("weights", 1.0)
        values["weights"] = _weights(
            "shares" if background else "weights", components + background, alpha
        )
        if background:
            values["background"] = numpyro.deterministic("background", values["weights"][-1])
            values["weights"] = numpyro.deterministic("weights", values["weights"][:-1])
    parameters = [values[name] for name in kernels.parameters]
    if angles is None:
        key: Any = numpyro.prng_key()
        theta = kernels.sample(key, *parameters, (rows,))
        theta = wrap(jnp.round(theta / resolution) * resolution) if resolution else theta
        numpyro.deterministic("angles", theta)
    else:
        data = _counts(angles, counts, resolution, weight)
        logs = _likelihoods.FamilyLogs(kernels)(data, *parameters)
        numpyro.factor("likelihood", _likelihoods.loglik(data, logs))


def sphere_mixture(
    x: ArrayLike | None,
    components: int,
    *,
    weight: ArrayLike = 1.0,
    prior: MixturePrior | None = None,
    rows: int = 1,
    dim: int = 3,
) -> None:
    """A mixture for (n, d) unit vectors, with sites "weights", "means" and "kappas", and "x"."""
    prior = checked_prior(prior, MixturePrior)._filled(dim if x is None else jnp.shape(x)[-1])
    law = distributions.VonMisesFisherMixture(*_components(components, prior, "means"))
    if x is None:
        return _draw("x", law, rows)
    numpyro.factor("likelihood", jnp.sum(weight * law.log_prob(x)))


def nnts(
    angles: Any,
    order: int,
    *,
    counts: ArrayLike | None = None,
    resolution: float = 0.0,
    weight: float = 1.0,
    prior: NNTSPrior | None = None,
    rows: int = 1,
) -> None:
    """NNTS, with sites "direction", the unit vector (c_0, Re c, Im c), and "coefficients"."""
    law = distributions.VonMisesFisher(
        np.eye(1, 2 * order + 1)[0], checked_prior(prior, NNTSPrior).concentration
    )
    direction: Any = numpyro.sample("direction", law)
    coefficients: Any = numpyro.deterministic(
        "coefficients", _likelihoods.nnts_coefficients(direction)
    )
    if angles is None:
        return _draw("angles", distributions.NNTS(coefficients, resolution=resolution), rows)
    data = _counts(angles, counts, resolution, weight)
    logs = _likelihoods.nnts_logs(data, coefficients)
    numpyro.factor("likelihood", _likelihoods.loglik(data, logs))


def lfrm(
    x: Any,
    y: Any = None,
    *,
    weight: ArrayLike = 1.0,
    prior: LFRMPrior | None = None,
    rows: tuple[int, int] = (1, 1),
) -> None:
    """The LFRM for (groups, replicates) arrays, with sites "alpha", "kappa" and "nu".

    The true directions are integrated out, so the sampler has three parameters however many groups
    there are. Given no data, it draws "directions", and "x" and "y" of shape `rows`.
    """
    prior, spread = checked_prior(prior, LFRMPrior), LogNormal(math.log(10), 2.0)
    alpha: Any = numpyro.sample(
        "alpha", distributions.CircularUniform() if prior.alpha is None else prior.alpha
    )
    kappa: Any = numpyro.sample("kappa", spread if prior.kappa is None else prior.kappa)
    nu: Any = numpyro.sample("nu", spread if prior.nu is None else prior.nu)
    if x is not None:
        sums = x if isinstance(x, Sums) else group_sums(x, y)
        logs = _likelihoods.lfrm_loglik(sums, alpha, kappa, nu, prior.x_loc, prior.x_kappa)
        return numpyro.factor("likelihood", jnp.sum(weight * logs))
    with numpyro.plate("group", rows[0], dim=-2):
        truth: Any = numpyro.sample(
            "directions", distributions.VonMises(prior.x_loc, prior.x_kappa)
        )
        with numpyro.plate("replicate", rows[1], dim=-1):
            numpyro.sample("x", distributions.VonMises(truth, kappa))
            numpyro.sample("y", distributions.VonMises(truth + alpha, nu))
