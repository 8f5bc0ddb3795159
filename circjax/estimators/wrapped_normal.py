"""Maximum likelihood for the wrapped normal distribution."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from circjax.distributions import wrapped_normal
from circjax.estimators import _single

__all__ = ["fit"]

_FAMILY = _single.Family(
    wrapped_normal,
    jax.nn.sigmoid,
    _single.logit_rho,
    lambda width: width**2 / (2 * _single.SHARPEST),
    lambda coordinate: jnp.exp(-coordinate / 2),
    starts=4,
)


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> _single.RhoFit:
    """Fit (n,) angles, with frequency weights, that were rounded to `resolution` radians."""
    return _single.RhoFit(*_single.fit(_FAMILY, theta, weights, resolution))
