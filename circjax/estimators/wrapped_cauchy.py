"""Maximum likelihood for the wrapped Cauchy distribution."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from circjax.distributions import wrapped_cauchy
from circjax.estimators import _single

__all__ = ["fit"]

_FAMILY = _single.Family(
    wrapped_cauchy,
    jax.nn.sigmoid,
    _single.logit_rho,
    lambda width: width * 1e-6,
    lambda coordinate: jnp.exp(-coordinate),
)


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> _single.RhoFit:
    """Fit (n,) angles, with frequency weights, that were rounded to `resolution` radians."""
    return _single.RhoFit(*_single.fit(_FAMILY, theta, weights, resolution))
