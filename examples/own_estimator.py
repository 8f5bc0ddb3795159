"""A study of an estimator that circjax does not have: the spatial median of the unit vectors."""

import jax
import jax.numpy as jnp

from circjax import study
from circjax.distributions import wrapped_cauchy


def simulate(key, cell):
    return wrapped_cauchy.sample(key, 1.0, cell["rho"], cell["n"])


def estimate(theta, cell):
    points = jnp.exp(1j * theta)

    def weiszfeld(_, centre):
        return jnp.average(points, weights=1 / (jnp.abs(points - centre) + 1e-9))

    median = jax.lax.fori_loop(0, 50, weiszfeld, points.mean())
    return {"mean": jnp.angle(points.mean()), "median": jnp.angle(median)}


result = study.run(
    simulate,
    estimate,
    grid={"rho": [0.5, 0.8], "n": [20, 100]},
    replicates=2000,
    truth=lambda cell: {"mean": 1.0, "median": 1.0},
    angles=["mean", "median"],
)
print(result)
result.to_csv("spatial_median.csv")
