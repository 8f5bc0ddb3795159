"""What the rest of circjax uses from this package. None of it is public."""

from circjax.distributions._common import norm_tolerance
from circjax.distributions._domains import Domain, Domains, from_free, in_order, to_free, wrapped
from circjax.distributions._family import Family
from circjax.distributions._mixture import MixtureFamily, mixture_of
from circjax.distributions._quadrature import gauss_nodes, log_mean
from circjax.distributions._registry import as_family, built_in
from circjax.distributions.von_mises import centred_sample

__all__ = [
    "Domain",
    "Domains",
    "Family",
    "MixtureFamily",
    "as_family",
    "built_in",
    "centred_sample",
    "from_free",
    "gauss_nodes",
    "in_order",
    "log_mean",
    "mixture_of",
    "norm_tolerance",
    "to_free",
    "wrapped",
]
