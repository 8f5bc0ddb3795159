"""The bootstrap likelihood-ratio test of the number of components."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, wrap
from circjax._shared.compute import in_float64, seed_key, whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Resolution, Sample, as_sample
from circjax.analysis.fits import MixtureFit, fit_mixture
from circjax.analysis.hypothesis import Significance, simulated_tail
from circjax.estimators.internal import em
from circjax.study._engine import Scale, run
from circjax.study._ready import mixture_fits
from circjax.study._resampling import bin_width, from_model, mixture_rows, unchanged


def _coarsened(null: MixtureFit) -> Sample:
    """A dependent sample in bins of up to 10°, as wide as the null's narrowest component allows.

    The dependence is measured down to about that scale. Replicates that carried it on to finer
    detail would be too rough, and the test would hardly ever reject.
    """
    sample, widest = null._sample, min(math.radians(10), null.kappas.max() ** -0.5 / 1.5)
    step = sample.resolution if sample.resolution > math.radians(0.09) else 0.0
    points = round(TWO_PI / step) if step else 360
    widths = [TWO_PI / k for k in range(36, min(points, 361)) if points % k == 0]
    width = next((w for w in widths if w <= widest * (1 + 1e-9)), None)
    if not sample.dependent or width is None:
        return sample
    start, table = sample.origin - step / 2, sample.record.table
    angles = wrap(start + (np.floor(wrap(table.angles - start) / width) + 0.5) * width)
    return as_sample(replace(sample.record, table=table._replace(angles=angles), resolution=width))


def null_fit(sample: Sample, size: int, max_concentration: float | None, seed: int) -> MixtureFit:
    """The smaller mixture, fitted to the rows in the form in which they are tested."""
    fit = fit_mixture(sample, size, max_concentration=max_concentration, seed=seed)
    if (coarse := _coarsened(fit)) is sample:
        return fit
    return fit_mixture(coarse, size, max_concentration=max_concentration, seed=seed)


def likelihood_ratio(
    null: MixtureFit, bounded: bool, key: Array, angles: Any, counts: Any
) -> dict[str, Any]:
    """Twice the gain from one component more than the null has, on the data or a replicate."""
    # The guard of exact angles depends on the sample, so each replicate sets its own.
    bound = jnp.asarray(null.max_concentration) if bin_width(null) or bounded else None
    fits = mixture_fits(key, mixture_rows(null, angles, counts), null.size + 1, bound)
    return {"ratio": 2 * (fits.loglik[-1] - fits.loglik[-2]), "converged": em.succeeded(fits)[-2:]}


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
    null = null_fit(sample, size, max_concentration, seed)
    n = round(sample.n)
    if n < 3 * size + 2:
        raise DataError(f"{n} rows cannot carry {size + 1} components")

    ratio = partial(likelihood_ratio, null, bool(max_concentration))
    resample, seen = from_model(null, null._sample)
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
    if null.resolution > sample.resolution:
        notes.append(f"Angles were counted in bins of {math.degrees(null.resolution):g}°.")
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
