"""The NumPyro sites of a `Model`: any family on any space, alone or in a mixture."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro.distributions import Dirichlet, Distribution

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax.bayes._priors import FamilyPrior, laws_in_order, supported
from circjax.distributions.internal import Domain, Domains, Family, from_free, to_free
from circjax.estimators.internal import Fixed, Model, Parameters, at_edge, known_values


class Known(NamedTuple):
    """A model's fixed values, with None for a free one, so that JAX traces only the values."""

    components: list[Parameters]  # for each component; none if nothing of theirs is fixed
    weights: list[float | None]  # with any background's last

    @classmethod
    def of(cls, model: Model) -> "Known":
        components = [
            {k: v[slot] for k, v in model.components.items() if not np.isnan(v[slot]).any()}
            for slot in range((model.size or 1) if model.components else 0)
        ]
        return cls(components, [None if np.isnan(w) else w for w in model.weights[model.used]])


def dirichlet_site(site: str, count: int, alpha: float) -> Any:
    """Weights that sum to 1."""
    if count == 1:
        return numpyro.deterministic(site, jnp.ones(1))
    return numpyro.sample(site, Dirichlet(jnp.full(count, alpha * 1.0)))


def site_unless_known(name: str, law: Distribution, known: Mapping[str, ArrayLike]) -> Any:
    """A parameter, drawn unless it is `known`. Of a list, the entries that are NaN are drawn."""
    if name not in known:
        return numpyro.sample(name, law)
    value = jnp.reshape(known[name], law.shape())
    if value.ndim:
        value = jnp.where(jnp.isnan(value), numpyro.sample(f"{name}_free", law), value)  # type: ignore[arg-type]
    return numpyro.deterministic(name, value)


def start_unless_known(start: Parameters, known: Mapping[str, ArrayLike]) -> Parameters:
    """The start of the sites that `site_unless_known` draws."""
    if all(name in known and not np.isnan(np.asarray(known[name])).any() for name in start):
        raise DataError("every parameter is fixed, so there is no posterior")
    drawn = {name: value for name, value in start.items() if name not in known or np.ndim(value)}
    return {f"{name}_free" if name in known else name: value for name, value in drawn.items()}


class Checked(NamedTuple):
    """The `known_values` of a `fixed=` option, which may then be traced."""

    values: dict[str, Floats]


def known_sites(
    fixed: Fixed | Checked | None, domains: Domains, sizes: Mapping[str, int]
) -> dict[str, Floats]:
    return fixed.values if isinstance(fixed, Checked) else known_values(fixed, domains, sizes)


def _drawn(site: str, law: Distribution, domain: Domain, dim: int) -> Any:
    if domain.relative:
        others: Any = numpyro.sample(f"{site}_others", law.expand((dim - 1,)).to_event(1))
        return numpyro.deterministic(site, jnp.insert(others, dim - 1, 0, -1))
    if domain.pair:
        return numpyro.sample(site, law.expand((2,)).to_event(1))
    if domain.unit != "frame":
        return numpyro.sample(site, law)
    # Gram-Schmidt makes a uniform frame of uniform vectors.
    vectors: Any = numpyro.sample(f"{site}_vectors", law)
    # It stays uniform under this, which keeps NUTS from the funnel where two vectors are parallel.
    numpyro.factor(f"{site}_apart", -8 * domain.misfit(vectors.mT))
    return numpyro.deterministic(site, domain.from_free(vectors.mT))


def _component(
    family: Family, prior: FamilyPrior, dim: int, known: Parameters, suffix: str
) -> Parameters:
    values = dict(known)
    for name, law in laws_in_order(family, prior, values, dim):
        if name not in known:
            values[name] = _drawn(name + suffix, law, family.parameters[name], dim)
    return values


def sites(
    family: Family, size: int | None, background: bool, dim: int, prior: FamilyPrior, known: Known
) -> Parameters:
    """Draw the parameters from their prior. Each is a site under its own name."""
    if known.components:
        each = [
            _component(family, prior, dim, own, f"_{h}") for h, own in enumerate(known.components)
        ]
        stacked = {name: jnp.stack([own[name] for own in each]) for name in family.parameters}
        values = {k: numpyro.deterministic(k, v if size else v[0]) for k, v in stacked.items()}
    else:
        with nullcontext() if size is None else numpyro.plate("component", size):
            values = _component(family, prior, dim, {}, "")
    if size is None:
        return values
    free, alpha = known.weights.count(None), prior.get("weights", 1.0)
    if free == size and not background:
        return values | {"weights": dirichlet_site("weights", size, alpha)}
    left = 1 - sum(weight for weight in known.weights if weight is not None)
    shares = iter(left * dirichlet_site("shares", free, alpha) if free else ())
    weights = jnp.stack([next(shares) if weight is None else weight for weight in known.weights])
    values["weights"] = numpyro.deterministic("weights", weights[:size])
    if background:
        values["background"] = numpyro.deterministic("background", weights[-1])
    return values


def start_at(model: Model, parameters: Parameters, rows: float, prior: FamilyPrior) -> Parameters:
    """The sites at a fit, moved in from the ends of the domains and to where the prior has mass."""
    domains, known = model.family.parameters, Known.of(model)
    free = np.array(to_free(domains, parameters))
    free = np.where(at_edge(model.coordinates, free.T).T, 3 * np.sign(free), free)
    start: Parameters = {}
    for name, value in from_free(domains, list(free)).items():
        if domains[name].unit == "frame":
            value, end = value.mT, "_vectors"
        elif domains[name].relative:
            others = value[..., :-1] if name in prior else np.minimum(value[..., :-1], -0.05)
            value, end = supported(prior.get(name), others), "_others"
        else:
            value, end = supported(prior.get(name), value), ""
        for h, own in enumerate(known.components):
            start |= {} if name in own else {f"{name}_{h}{end}": value[h] if model.size else value}
        start |= {} if known.components else {name + end: value}
    if (count := known.weights.count(None)) > 1:
        shares = np.exp(model.point(parameters)[model.used & np.isnan(model.weights), 0]) + 1 / rows
        start["weights" if count == model.size and not model.background else "shares"] = (
            shares / shares.sum()
        )
    return start
