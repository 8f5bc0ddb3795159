"""A family that circjax lacks: Batschelet's, a von Mises peak made sharper or flatter by nu."""

import jax.numpy as jnp

import circjax
from circjax import plot


def logpdf(theta, loc, kappa, nu):
    return kappa * jnp.cos(theta - loc + nu * jnp.sin(theta - loc))


domains = {"loc": "angle", "kappa": "positive", "nu": (-1, 1)}
batschelet = circjax.Family("batschelet", logpdf, domains, normalised=False)

record = circjax.datasets.sand_point()
comparison = circjax.compare(record, components=[2], orders=(), families=[batschelet])
print(comparison)
plot.histogram(comparison).figure.savefig("batschelet.png")

posterior = circjax.bayes.family(record, batschelet, chains=2, draws=500, warmup=200)
print(posterior)
plot.predictive_check(posterior.predictive_check()).figure.savefig("batschelet_check.png")
