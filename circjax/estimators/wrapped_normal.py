"""Maximum likelihood for the wrapped normal distribution."""

from jax.typing import ArrayLike

from circjax.distributions import wrapped_normal
from circjax.estimators import _single

__all__ = ["fit"]

_FAMILY = _single.rho_family(wrapped_normal, lambda width: width**2 / (2 * _single.SHARPEST))


def fit(
    theta: ArrayLike, weights: ArrayLike | None = None, resolution: ArrayLike = 0.0
) -> _single.RhoFit:
    """Fit (n,) angles, with frequency weights, that were rounded to `resolution` radians."""
    return _single.RhoFit(*_single.fit(_FAMILY, theta, weights, resolution))
