"""What the rest of circjax uses from this package. None of it is public."""

from jax import Array

from circjax.distributions._common import is_unit
from circjax.distributions._domains import (
    Domain,
    Domains,
    contains,
    coordinate_domains,
    from_free,
    gathered,
    in_order,
    listed,
    to_free,
    wrapped,
)
from circjax.distributions._family import Family
from circjax.distributions._gamma_draws import quick_gamma
from circjax.distributions._mixture import MixtureFamily, mixture_of
from circjax.distributions._registry import as_family, built_in, space_of
from circjax.distributions.vmf import _sample
from circjax.distributions.von_mises import centred_sample

__all__ = [
    "Domain",
    "Domains",
    "Family",
    "MixtureFamily",
    "as_family",
    "built_in",
    "centred_sample",
    "contains",
    "coordinate_domains",
    "from_free",
    "gathered",
    "in_order",
    "is_unit",
    "listed",
    "mixture_of",
    "quick_gamma",
    "quick_vmf",
    "space_of",
    "to_free",
    "wrapped",
]


def quick_vmf(key: Array, mean: Array, kappa: Array) -> Array:
    """A draw for each kappa. `vmf.sample` keeps JAX's slower gammas, for stored studies' sake."""
    return _sample(key, mean, kappa, kappa.shape, quick_gamma)
