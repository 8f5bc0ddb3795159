"""The hierarchical fit of Bays, Catalao and Husain's recall errors, against plain NumPyro."""

import os
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from common import clock, peak_mb, row
from numpyro.infer import MCMC, NUTS, init_to_median

import circjax
from circjax._shared.compute import enable_x64
from circjax.bayes._arviz import rhat_and_ess
from circjax.bayes._inference import side_by_side

# bmm's estimates, for set sizes 1, 2, 4 and 6.
KAPPAS, WEIGHTS = np.array([17.97, 11.07, 7.98, 6.98]), np.array([0.989, 0.928, 0.746, 0.579])


def non_centred(cosines, cells):
    """Our model and priors. The first axis is log kappa and the background's logit."""
    levels = numpyro.sample("levels", dist.Normal().expand((2, 1, 4)).mask(False))
    mean = levels.mean((1, 2))
    prior = dist.Normal(np.log(5), 1.5).log_prob(mean[0]) + dist.Logistic().log_prob(mean[1])
    numpyro.factor("prior", prior + dist.Normal(mean[:, None, None], 2).log_prob(levels).sum())
    shared, own = numpyro.sample("sds", dist.HalfNormal().expand((2, 2, 1, 1)))
    of_subjects = numpyro.sample("of_subjects", dist.Normal().expand((2, 12, 1)))
    of_cells = numpyro.sample("of_cells", dist.Normal().expand((2, 12, 4)))
    values = (levels + shared * of_subjects + own * of_cells).reshape(2, -1)
    variance = shared**2 + own**2
    parts = levels, values, jnp.sqrt(variance), shared**2 / variance
    numpyro.deterministic("reported", jnp.concatenate([v.ravel() for v in parts]))
    kappa, rest = jnp.exp(values[0]), jax.nn.sigmoid(values[1])
    height = (1 - rest) / jax.scipy.special.i0e(kappa)
    density = height[cells] * jnp.exp(kappa[cells] * (cosines - 1)) + rest[cells]
    numpyro.factor("rows", jnp.log(density).sum())


def peer(errors, cells):
    """Our chains and their length, in float64. It is compiled before it is timed, runs a chain on
    each core, and is not charged for its diagnostics."""

    def chain(key, cosines, cells):
        kernel = NUTS(non_centred, init_strategy=init_to_median)
        mcmc = MCMC(kernel, num_warmup=700, num_samples=1000, progress_bar=False)
        mcmc.run(key, cosines, cells)
        return mcmc.get_samples()["reported"], mcmc.get_extra_fields()["diverging"].sum()

    with enable_x64(True):
        keys, data = list(map(jax.random.PRNGKey, range(4))), (np.cos(errors), cells)
        compiled = jax.jit(chain).lower(keys[0], *data).compile()
    start = time.process_time()
    seconds, chains = clock(
        lambda: side_by_side(lambda k: jax.device_get(compiled(k, *data)), keys)
    )
    cpu, (draws, divergences) = (
        time.process_time() - start,
        map(np.array, zip(*chains, strict=True)),
    )
    ess = min(rhat_and_ess(column)[1] for column in np.moveaxis(draws, -1, 0))
    return seconds, cpu, ess, divergences.sum()


def bays():
    if not (folder := os.environ.get("CIRCJAX_STATION_FILES")):
        return []
    warnings.simplefilter("ignore")
    table = pd.read_csv(Path(folder) / "models/bays2009.csv.gz")
    errors = (table.response - table.target).to_numpy()
    record = circjax.Record.from_angles(errors, subjects=table.id)

    def fit():
        return circjax.bayes.hierarchical(record, 1, True, {"loc": 0.0}, table.set_size)

    first, start = clock(fit)[0], time.process_time()
    (seconds, ours), cpu, peak = clock(fit), time.process_time() - start, peak_mb()
    cells = table.groupby(["id", "set_size"]).ngroup().to_numpy()
    peer_seconds, peer_cpu, peer_ess, peer_divergences = peer(errors, cells)
    kappas, rest = (ours.summary[name]["median"] for name in ("kappa", "background"))
    quality = (
        f"κ within {abs(kappas / KAPPAS - 1).max():.1%} and weights within "
        f"{abs(1 - rest - WEIGHTS).max():.3f} of bmm's; R-hat {ours.max_rhat:.3f}; "
        f"{ours.divergences} divergences against {peer_divergences}; ESS {ours.min_ess:.0f} in "
        f"{seconds:.1f} s ({cpu:.0f} s of CPU) against {peer_ess:.0f} in {peer_seconds:.1f} s "
        f"({peer_cpu:.0f} s)"
    )
    work, name = "an effective draw of a hierarchical model, bays2009", "NumPyro, non-centred"
    return [row(work, seconds / ours.min_ess, name, peer_seconds / peer_ess, quality, first, peak)]


BENCHMARKS = [bays]
