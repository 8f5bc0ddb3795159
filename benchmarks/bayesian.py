"""NUTS on Chicago with four components, against the mixture written row by row."""

import warnings

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from common import chicago, clock, peak_mb, row
from numpyro.infer import MCMC, NUTS, init_to_value

import circjax
from circjax.bayes._arviz import rhat_and_ess


def row_by_row(theta):
    weights = numpyro.sample("weights", dist.Dirichlet(np.ones(4)))
    with numpyro.plate("component", 4):
        locs = numpyro.sample("locs", dist.Uniform(-np.pi, np.pi))
        kappas = numpyro.sample("kappas", dist.LogNormal(np.log(5), 1.5))
    with numpyro.plate("row", len(theta)):
        numpyro.sample(
            "theta",
            dist.MixtureSameFamily(dist.Categorical(weights), dist.VonMises(locs, kappas)),
            obs=theta,
        )


def peer(theta):
    """One chain of 300 + 300, with every help: our fit as its start, a dense metric, and the seam
    turned to where no component lies."""
    fit = circjax.fit_mixture(theta, 4)
    locs = np.sort(fit.locs)
    gaps = np.diff(locs, append=locs[0] + 2 * np.pi)
    seam = (locs + gaps / 2)[gaps.argmax()]
    start = {
        "weights": fit.weights,
        "locs": (fit.locs - seam) % (2 * np.pi) - np.pi,
        "kappas": fit.kappas,
    }
    with jax.enable_x64(True):
        mcmc = MCMC(
            NUTS(row_by_row, dense_mass=True, init_strategy=init_to_value(values=start)),
            num_warmup=300,
            num_samples=300,
            progress_bar=False,
        )
        seconds, draws = clock(
            lambda: (
                mcmc.run(jax.random.key(0), (theta - seam) % (2 * np.pi) - np.pi)
                or mcmc.get_samples()
            )
        )
    return seconds, min(
        rhat_and_ess(column[None])[1]
        for values in draws.values()
        for column in np.asarray(values).T
    )


def nuts():
    warnings.simplefilter("ignore")
    theta = chicago()[0]
    whole, sizes = clock(lambda: circjax.bayes.components(theta, independent=True))
    jax.clear_caches()
    (first, _), (seconds, ours) = (
        clock(lambda: circjax.bayes.mixture(theta, 4, independent=True)) for _ in range(2)
    )
    peak, (peer_seconds, peer_ess) = peak_mb(), peer(theta)
    quality = (
        f"R-hat {ours.max_rhat:.3f}, {ours.divergences} divergences; ESS {ours.min_ess:.0f} "
        f"in {seconds:.1f} s against {peer_ess:.0f} in {peer_seconds:.0f} s"
    )
    error = (
        "independent rows; largest standard error "
        f"{max(c['log_evidence_se'] for c in sizes.components):.2f}"
    )
    return [
        row(
            "an effective NUTS draw, Chicago, H = 4",
            seconds / ours.min_ess,
            "row-by-row NumPyro",
            peer_seconds / peer_ess,
            quality,
            first,
            peak,
        ),
        row(
            "the posterior over H = 1 to 6, compilation included",
            whole,
            "that one row-by-row run",
            peer_seconds,
            error,
        ),
    ]


BENCHMARKS = [nuts]
