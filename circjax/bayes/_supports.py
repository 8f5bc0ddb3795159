"""Supports for directions that a sampler can move on freely.

No interval maps onto the circle without a seam. So a direction is sampled as a vector in the
surrounding space, whose length gets a density of its own, near 1. That density goes where
NumPyro expects a Jacobian, which leaves the joint density proper and the direction's unchanged.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import ParameterFreeTransform, biject_to

from circjax._shared.angles import wrap
from circjax.distributions.internal import norm_tolerance


class _Angle(constraints._SingletonConstraint):
    def __call__(self, x: Any) -> Any:
        return jnp.isfinite(x)

    def feasible_like(self, prototype: Any) -> Any:
        return jnp.zeros_like(prototype)


class _UnitVector(constraints._SingletonConstraint):
    event_dim = 1

    def __call__(self, x: Any) -> Any:
        return jnp.abs(jnp.linalg.norm(x, axis=-1) - 1) <= norm_tolerance(x)

    def feasible_like(self, prototype: Any) -> Any:
        return jnp.full_like(prototype, prototype.shape[-1] ** -0.5)


angle, unit_vector = _Angle(), _UnitVector()


def _log_radial_density(x: Array) -> Array:
    """Per unit of volume, so that it integrates to 1 along each ray.

    A Gaussian ring is equally stiff at every radius; a log-normal one diverges on its inner side.
    It is narrower in many dimensions, where a wide ring would make a funnel.
    """
    dim = x.shape[-1]
    sigma = 0.15 * math.sqrt(2 / dim)
    grid = np.linspace(max(1.04 - 12 * sigma, 0), 1.04 + 12 * sigma, 400)[1:]
    logs = (dim - 1) * np.log(grid) - ((grid - 1) / sigma) ** 2 / 2
    log_mass = float(np.logaddexp.reduce(logs) + np.log(grid[1] - grid[0]))
    return -(((jnp.linalg.norm(x, axis=-1) - 1) / sigma) ** 2) / 2 - log_mass


class _ToUnitVector(ParameterFreeTransform):
    domain, codomain = constraints.real_vector, unit_vector

    def __call__(self, x: Any) -> Any:
        return x / jnp.linalg.norm(x, axis=-1, keepdims=True)

    def _inverse(self, y: Any) -> Any:
        return y

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        return _log_radial_density(x)


class _ToAngle(ParameterFreeTransform):
    domain, codomain = constraints.real_vector, angle

    def __call__(self, x: Any) -> Any:
        return wrap(jnp.arctan2(x[..., 1], x[..., 0]))

    def _inverse(self, y: Any) -> Any:
        return jnp.stack([jnp.cos(y), jnp.sin(y)], axis=-1)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        return _log_radial_density(x)

    def forward_shape(self, shape: Any) -> Any:
        return tuple(shape[:-1])

    def inverse_shape(self, shape: Any) -> Any:
        return (*shape, 2)


biject_to.register(angle, lambda _: _ToAngle())
biject_to.register(unit_vector, lambda _: _ToUnitVector())
