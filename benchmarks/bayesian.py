"""NUTS on Chicago with four components, against a NumPyro model of the same counts."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from common import chicago, clock, peak_mb, row
from numpyro.infer import MCMC, NUTS, init_to_value

import circjax
from circjax._shared.compute import enable_x64
from circjax.bayes._arviz import rhat_and_ess
from circjax.bayes._inference import side_by_side

NODES, RULE = np.polynomial.legendre.leggauss(6)


def on_counts(angles, counts):
    weights = numpyro.sample("weights", dist.Dirichlet(np.ones(4)))
    with numpyro.plate("component", 4):
        locs = numpyro.sample("locs", dist.Uniform(-np.pi, np.pi))
        kappas = numpyro.sample("kappas", dist.LogNormal(np.log(5), 1.5))
    points = angles[:, None, None] + NODES[:, None] * np.radians(5)
    cosines = np.cos(points) * jnp.cos(locs) + np.sin(points) * jnp.sin(locs)
    heights = weights / jax.scipy.special.i0e(kappas)
    numpyro.factor("counts", counts @ jnp.log(jnp.exp(kappas * (cosines - 1)) @ heights @ RULE))


def peer(theta):
    """Our chains and their length, our fit as the start, a dense metric, and the seam turned to
    where no component lies. It is compiled before it is timed, and runs a chain on each core."""
    fit = circjax.fit_mixture(theta, 4)
    locs = np.sort(fit.locs)
    gaps = np.diff(locs, append=locs[0] + 2 * np.pi)
    seam = (locs + gaps / 2)[gaps.argmax()]
    start = fit.parameters | {"locs": (fit.locs - seam) % (2 * np.pi) - np.pi}
    angles, counts = np.unique(theta, return_counts=True)

    @jax.jit
    def chain(key):
        kernel = NUTS(on_counts, dense_mass=True, init_strategy=init_to_value(values=start))
        mcmc = MCMC(kernel, num_warmup=700, num_samples=1000, progress_bar=False)
        mcmc.run(key, angles - seam - np.pi, counts)
        return mcmc.get_samples()

    with enable_x64(True):
        jax.block_until_ready(chain(jax.random.PRNGKey(9)))
        keys = list(map(jax.random.PRNGKey, range(4)))
    seconds, chains = clock(lambda: side_by_side(lambda key: jax.device_get(chain(key)), keys))
    columns = np.stack([np.hstack(list(draws.values())) for draws in chains])
    return seconds, min(rhat_and_ess(column)[1] for column in np.moveaxis(columns, -1, 0))


def nuts():
    warnings.simplefilter("ignore")
    theta = chicago()[0]
    (first, _), (seconds, ours) = (
        clock(lambda: circjax.bayes.mixture(theta, 4, independent=True)) for _ in range(2)
    )
    peak, (peer_seconds, peer_ess) = peak_mb(), peer(theta)
    quality = (
        f"R-hat {ours.max_rhat:.3f}, {ours.divergences} divergences; ESS {ours.min_ess:.0f} "
        f"in {seconds:.1f} s against {peer_ess:.0f} in {peer_seconds:.1f} s"
    )
    work, name = "an effective NUTS draw, Chicago, H = 4", "NumPyro on counts"
    return [row(work, seconds / ours.min_ess, name, peer_seconds / peer_ess, quality, first, peak)]


BENCHMARKS = [nuts]
