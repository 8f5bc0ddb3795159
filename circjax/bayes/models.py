"""The NumPyro models.

Each model runs under NUTS, SVI and `Predictive`. Given no data, it draws some: `rows` of it.
`weight` multiplies the log-likelihood. One over the autocorrelation time is a cautious allowance
for serial dependence; the analyses in `circjax.bayes` make a finer one.
"""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, LogNormal

from circjax._shared.angles import wrap
from circjax.analysis.data import Vectors, VectorSample, as_sample, torus
from circjax.bayes import _likelihoods, distributions
from circjax.bayes._climate import climate
from circjax.bayes._family_model import Known, dirichlet_site, known_sites, site_unless_known, sites
from circjax.bayes._likelihoods import Counts
from circjax.bayes._priors import (
    FamilyPrior,
    LFRMPrior,
    MixturePrior,
    NNTSPrior,
    checked_prior,
)
from circjax.bayes._regression import regression
from circjax.distributions.internal import Family, as_family, space_of
from circjax.estimators.internal import LFRM_DOMAINS, Fixed, Model, Sums, group_sums
from circjax.spaces import CIRCLE, TORUS, snapped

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


def _rows(x: Any, counts: ArrayLike | None, weight: float, paired: bool = False) -> Counts:
    if isinstance(x, Counts):
        return x
    rows = (torus if paired else Vectors)(x, counts)
    sample = VectorSample.of_rows(*rows.in_memory(), rows.account)
    return _likelihoods.independent_counts(sample, sample.n * weight)[0]


def _components(size: int, prior: Any, name: str) -> tuple[Any, Any, Any]:
    weights = dirichlet_site("weights", size, prior.weights)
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
    """A von Mises mixture, with the density Σ weight · von Mises(θ; loc, κ).

    Args:
        angles: (n,) radians, or None to draw some. They cannot be traced.
        components: their number.
        counts: (n,) how many times each angle counts.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weight: multiplies the log-likelihood.
        prior: a `MixturePrior`.
        rows: how many to draw, if there is no data.

    Returns:
        Nothing. Its sites are "weights", "locs" and "kappas", and "angles" if drawn.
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
    fixed: Fixed | None = None,
    dim: int = 3,
) -> None:
    """Any family, or a mixture of it.

    Args:
        angles: (n,) or (n, 2) radians, on a sphere (n, d) vectors, or None to draw some. They
            cannot be traced.
        family: a `Family`, or a built-in one's name.
        components: their number, for a mixture.
        background: add a uniform component to the mixture.
        counts: (n,) how many times each angle counts.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weight: multiplies the log-likelihood.
        prior: NumPyro distributions by parameter, and a number for the Dirichlet "weights".
        rows: how many to draw, if there is no data.
        fixed: parameters to hold at known values, as for `circjax.fit_mixture`.
        dim: d, on a sphere if there is no data.

    Returns:
        Nothing. Its sites are the parameters, and "angles" or "x" if drawn. A mixture also has
        "weights", and with a `background` that and "shares", which holds both.
    """
    component = as_family(family)
    on_circle, paired, data = space_of(component) == CIRCLE, space_of(component) == TORUS, angles
    if angles is not None:
        data = (
            _counts(angles, counts, resolution, weight)
            if on_circle
            else _rows(angles, counts, weight, paired)
        )
    dim = 2 if on_circle or paired else dim if data is None else data.bins.angles.shape[1]
    model = Model(component, components, background and components is not None, dim)
    known = fixed if isinstance(fixed, Known) else Known.of(model.holding(fixed))
    values = sites(component, components, model.background, dim, prior or {}, known)
    parameters = [values[name] for name in model.law.parameters]
    if data is None:
        key: Any = numpyro.prng_key()
        points = model.law.sample(key, *parameters, (rows,))
        points = wrap(snapped(points, resolution)) if resolution else points
        numpyro.deterministic("angles" if on_circle else "x", points)
    else:
        logs = _likelihoods.FamilyLogs(model.law)(data, *parameters)
        numpyro.factor("likelihood", _likelihoods.loglik(data, logs))


def sphere_mixture(
    x: ArrayLike | Counts | None,
    components: int,
    *,
    weight: ArrayLike = 1.0,
    prior: MixturePrior | None = None,
    rows: int = 1,
    dim: int = 3,
) -> None:
    """A mixture of von Mises-Fisher distributions.

    Args:
        x: (n, d) unit vectors, or None to draw some.
        components: their number.
        weight: one number or (n,), which multiplies the log-likelihood.
        prior: a `MixturePrior`.
        rows: how many to draw, if there is no data.
        dim: d, if there is no data.

    Returns:
        Nothing. Its sites are "weights", "means" and "kappas", and "x" if drawn.
    """
    if isinstance(x, Counts):
        x, weight = x.bins.angles, x.bins.rows * x.bins.shares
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
    """NNTS, with the density |Σ c_k exp(ikθ)|² over k from 0 to M.

    Args:
        angles: (n,) radians, or None to draw some. They cannot be traced.
        order: M.
        counts: (n,) how many times each angle counts.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weight: multiplies the log-likelihood.
        prior: an `NNTSPrior`.
        rows: how many to draw, if there is no data.

    Returns:
        Nothing. Its sites are "direction", the unit vector (c_0, Re c, Im c), "coefficients", and
        "angles" if drawn.
    """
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
    fixed: Fixed | None = None,
) -> None:
    """The LFRM: x ~ von Mises(X, κ) and y ~ von Mises(X + α, ν), for each group's true X.

    The true directions are integrated out, so the sampler has three parameters however many groups
    there are.

    Args:
        x: (groups, replicates) radians, or None to draw some.
        y: (groups, replicates) radians.
        weight: one number or (groups,), which multiplies the log-likelihood.
        prior: an `LFRMPrior`.
        rows: the (groups, replicates) to draw, if there is no data.
        fixed: parameters to hold at known values, by name.

    Returns:
        Nothing. Its sites are "alpha", "kappa" and "nu", and "directions", "x" and "y" if drawn.
    """
    prior, spread = checked_prior(prior, LFRMPrior), LogNormal(math.log(10), 2.0)
    known = known_sites(fixed, LFRM_DOMAINS, {})
    alpha, kappa, nu = (
        site_unless_known(name, usual if (law := getattr(prior, name)) is None else law, known)
        for name, usual in zip(
            LFRM_DOMAINS, (distributions.CircularUniform(), spread, spread), strict=True
        )
    )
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
