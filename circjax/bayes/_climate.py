"""The NumPyro model of speed and direction together."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro.distributions import Bernoulli, Beta, Normal

from circjax._shared.arrays import full_products
from circjax._shared.errors import DataError
from circjax.distributions import weibull


def _coefficients(harmonics: int) -> ArrayLike:
    """Wide priors round a scale of 6 m/s and a shape of 2, and narrower for each finer harmonic."""
    means = np.zeros((2, 2 * harmonics + 1))
    means[:, 0] = math.log(6), math.log(2)
    spreads = np.r_[1.0, 0.5 / np.arange(1, harmonics + 1).repeat(2)]
    return numpyro.sample("speed_coefficients", Normal(means, spreads).to_event(2))


@full_products
def climate(
    angles: ArrayLike | None,
    speeds: ArrayLike | None,
    direction: Callable[..., None],
    harmonics: int = 2,
    *,
    resolution: float = 0.0,
    speed_resolution: float = 0.0,
    floor: float = 0.0,
    weight: float = 1.0,
    rows: int = 1,
) -> None:
    """A model of direction, a Weibull for speed given direction, and a share of calms.

    log A and log k are sums of harmonics of the direction, with normal priors on the coefficients.
    The share of calms has a uniform prior. The rows are counted once, outside JAX, so they
    cannot be traced.

    Args:
        angles: (n,) directions in radians, or None to draw some. A calm's is ignored.
        speeds: (n,) in m/s, with 0 for a calm.
        direction: a model on the circle, such as `functools.partial(mixture, components=2)`.
        harmonics: how many describe the Weibull's change round the compass.
        resolution: the step in radians that the directions were rounded to.
        speed_resolution: the step in m/s that the speeds were rounded to.
        floor: in m/s, as in `Climate.floor`. The Weibull starts there, and slower rows are calms.
        weight: multiplies the log-likelihood, to allow for serial dependence.
        rows: how many to draw, if there is no data.

    Returns:
        Nothing. Its sites are those of `direction`, "calm_share" and "speed_coefficients", which
        `distributions.weibull.parameters` takes; and "angles" and "speeds" if drawn.
    """
    calm = numpyro.sample("calm_share", Beta(1.0, 1.0))
    coefficients = _coefficients(harmonics)
    if angles is None:
        with numpyro.handlers.trace() as sites:
            direction(None, resolution=resolution, rows=rows)
        key: Any = numpyro.prng_key()
        parameters = weibull.parameters(sites["angles"]["value"], coefficients)
        drawn = weibull.sample(key, *parameters, floor)
        if speed_resolution:
            drawn = jnp.round(drawn / speed_resolution) * speed_resolution
        key = numpyro.prng_key()
        still = Bernoulli(calm).sample(key, (rows,))
        numpyro.deterministic("speeds", jnp.where(still, 0.0, drawn))
        return
    theta, values = np.asarray(angles, float), np.asarray(speeds, float)
    if theta.ndim != 1 or theta.shape != values.shape:
        raise DataError(
            f"angles of shape {theta.shape} and speeds of {values.shape} do not pair up"
        )
    blowing = (values > 0) & (values >= floor)
    if not (np.all((values >= 0) & (values < np.inf)) and np.isfinite(theta[blowing]).all()):
        raise DataError("each row must be calm, or have a direction and a finite speed above 0")
    direction(theta[blowing], resolution=resolution, weight=weight)
    cells, counts = np.unique(theta[blowing] + 1j * values[blowing], return_counts=True)
    scale, shape = weibull.parameters(cells.real, coefficients)
    logs = (
        weibull.log_bin(cells.imag, speed_resolution, scale, shape, floor)
        if speed_resolution
        else weibull.logpdf(cells.imag, scale, shape, floor)
    )
    calms = np.sum(~blowing) * jnp.log(calm) + np.sum(blowing) * jnp.log1p(-calm)
    numpyro.factor("speed_likelihood", weight * (logs @ counts + calms))
