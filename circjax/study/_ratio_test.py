"""The bootstrap likelihood-ratio test of the number of components."""

from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._compute import in_float64, seed_key, whole_number
from circjax._errors import DataError
from circjax.analysis._mixture import fit_mixture
from circjax.analysis._sample import Data, Resolution, as_sample
from circjax.analysis._significance import Significance, simulated_tail
from circjax.estimators import _em
from circjax.study._engine import Scale, run
from circjax.study._ready import mixture_fits
from circjax.study._resampling import bin_width, from_model, mixture_rows, unchanged


def likelihood_ratio_test(
    data: Data,
    components: int,
    replicates: int = 199,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    independent: bool = False,
    **scale: Unpack[Scale],
) -> Significance:
    """Test a mixture of `components` against one more, by simulating from the smaller.

    The data and the replicates are fitted by the same EM, so the test keeps its level even where
    that EM misses an optimum. The replicates have the data's serial dependence at each scale.
    """
    sample, size = (
        as_sample(data, None, resolution, independent),
        whole_number(components, "components"),
    )
    null = fit_mixture(sample, size, max_concentration=max_concentration, seed=seed)
    n = round(sample.n)
    if n < 3 * size + 2:
        raise DataError(f"{n} rows cannot carry {size + 1} components")

    def ratio(key: Array, angles: Any, counts: Any) -> dict[str, Any]:
        # The guard of exact angles depends on the sample, so each replicate sets its own.
        bound = (
            jnp.asarray(null.max_concentration) if bin_width(null) or max_concentration else None
        )
        fits = mixture_fits(key, mixture_rows(null, angles, counts), size + 1, bound)
        return {
            "ratio": 2 * (fits.loglik[-1] - fits.loglik[-2]),
            "converged": _em.succeeded(fits)[-2:],
        }

    resample, seen = from_model(null, sample)
    observed = in_float64(lambda: jax.device_get(jax.jit(ratio)(seed_key(seed), *seen)))()
    study = run(
        lambda key, _: ratio(key, *resample(jax.random.fold_in(key, 1))),
        unchanged,
        [{"n": n}],
        replicates,
        seed,
        name="likelihood-ratio test",
        keep=True,
        **scale,
    )
    draws, statistic = (study.draws or [{}])[0]["ratio"], float(observed["ratio"])
    p, method = simulated_tail(draws, statistic)
    notes = list(sample.notes)
    notes += [f"{study.failed} replicates did not converge, and count as extreme."] * bool(
        study.failed
    )
    notes += ["The fit to the data did not converge."] * (not observed["converged"].all())
    hypothesis = f"{size} against {size + 1} components"
    name = "Bootstrap likelihood-ratio test"
    found = Significance(name, hypothesis, statistic, p, method, tuple(notes))
    # With independent rows, the ratio's mean would be about the 3 parameters that are added.
    inflation = max(float(np.nanmean(draws)) / 3, 1) if sample.dependent else 1
    return found._adjusted(statistic / inflation, sample.n / inflation, sample.n)
