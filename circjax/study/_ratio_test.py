"""The bootstrap likelihood-ratio test of the number of components."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, wrap
from circjax._shared.compute import in_float64, pad, padded_length, seed_key, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.analysis.data import (
    Resolution,
    Sample,
    Vectors,
    as_sample,
    on_circle_or_sphere,
    require_plain,
)
from circjax.analysis.fits import MixtureFit, fit_mixture
from circjax.analysis.hypothesis import Significance, simulated_tail
from circjax.distributions import vmf_mixture
from circjax.estimators.internal import UnitRows, circle_climber, em, guard_of_rows, sphere_climber
from circjax.study._batch import Batched, Cell
from circjax.study._engine import Scale, run
from circjax.study._resampling import from_model, mixture_rules, resample
from circjax.study._settings import searches_in_float32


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
    turned = wrap(sample.terms.fold * table.angles - start)
    table = table._replace(angles=wrap(start + (np.floor(turned / width) + 0.5) * width))
    return as_sample(replace(sample.record, table=table, resolution=width, axial=False))


def null_fit(sample: Sample, size: int, max_concentration: float | None, seed: int) -> MixtureFit:
    """The smaller mixture, fitted to the rows in the form in which they are tested."""
    fit = fit_mixture(sample, size, max_concentration=max_concentration, seed=seed)._unfolded
    if (coarse := _coarsened(fit)) is sample:
        return fit
    return fit_mixture(coarse, size, max_concentration=max_concentration, seed=seed)


class Ratio(NamedTuple):
    """The estimator of the likelihood-ratio statistic, for a batch of data sets."""

    largest: int
    nodes: int
    float32_search: bool
    own_guard: bool  # the guard of exact angles depends on the sample, so each replicate sets one

    def __call__(self, data: tuple[Array, Array], cell: Cell) -> dict[str, Any]:
        angles, counts = data
        bounds = guard_of_rows(angles) if self.own_guard else cell["bound"]
        rough = np.float32 if self.float32_search else angles.dtype
        fits = circle_climber.fit_sizes(
            angles.T,
            counts.T,
            cell["width"],
            self.nodes,
            bounds,
            self.largest,
            rough,
            0,
            circle_climber.QUICK,
        )
        gain = (fits.values[-1] - fits.values[-2]) * counts.sum(1)
        return {"ratio": 2 * gain, "converged": fits.converged[-2:].all(0)}


@in_float64
def ratio_of(null: MixtureFit, angles: Any, counts: Any) -> tuple[Ratio, float, bool]:
    """The estimator for this null, and its statistic and convergence on one data set."""
    rules, quick = mixture_rules(null), searches_in_float32(null.n, null.kappas)
    ratio, length = (
        Ratio(null.size + 1, rules.pop("nodes"), quick, False),
        padded_length(len(angles)),
    )
    data = pad(angles, length, "edge")[None], pad(counts, length)[None]
    found = program(Ratio.__call__, 0)(ratio, data, rules)
    return ratio, np.asarray(found["ratio"]).item(), np.asarray(found["converged"]).item()


def _gain_on_sphere(size: int, bound: float | None, x: Array) -> dict[str, Any]:
    rows = UnitRows(x, jnp.ones(len(x)), jnp.zeros(1))

    def rules_at(level: Array) -> em.Rules:
        limit = sphere_climber.guard(rows, level) if bound is None else jnp.asarray(bound, x.dtype)
        return em.Rules(level, limit, jnp.asarray(False), jnp.full(size + 1, jnp.nan))

    fits = sphere_climber.path(
        seed_key(0), rows, rules_at, np.arange(size, size + 2), 4, 2000, "soft"
    )[0]
    return {"ratio": 2 * (fits.loglik[1] - fits.loglik[0]), "converged": fits.converged.all()}


@in_float64
def _on_sphere(
    data: Vectors, size: int, replicates: int, seed: int, bound: float | None, scale: Any
) -> Significance:
    null, (x, _) = fit_mixture(data, size, max_concentration=bound, seed=seed), data.in_memory()
    if len(x) < 2 * size + 2:
        raise DataError(f"{len(x)} rows cannot carry {size + 1} components")
    gain = partial(_gain_on_sphere, size, bound)
    seen = program(_gain_on_sphere, 0, 1)(size, bound, x)
    study = run(
        lambda key, _: vmf_mixture.sample(key, null.weights, null.means, null.kappas, len(x)),
        lambda drawn, _: gain(drawn),
        [{"n": len(x)}],
        replicates,
        seed,
        name="likelihood-ratio test",
        keep=True,
        **scale,
    )
    return _outcome(
        size, float(seen["ratio"]), seen["converged"], study, ["Rows were treated as independent."]
    )


def _outcome(
    size: int, statistic: float, converged: bool, study: Any, notes: list[str]
) -> Significance:
    p, method = simulated_tail(study.draws[0]["ratio"], statistic)
    notes += [f"{study.failed} replicates did not converge, and count as extreme."] * bool(
        study.failed
    )
    notes += ["The fit to the data did not converge."] * (not converged)
    name, hypothesis = "Bootstrap likelihood-ratio test", f"{size} against {size + 1} components"
    return Significance(name, hypothesis, statistic, p, method, tuple(notes))


def likelihood_ratio_test(
    data: Any,
    components: int,
    replicates: int = 199,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    independent: bool = False,
    **scale: Unpack[Scale],
) -> Significance:
    """Test a mixture of H components against one of H + 1, by the parametric bootstrap.

    The statistic is 2 (log L(H + 1) − log L(H)). The data and the replicates are fitted by the same
    EM, so the test keeps its level even where that EM misses an optimum. Replicates of angles are
    as autocorrelated as the data.

    Args:
        data: a `Record`, (n,) angles in radians, or (n, d) vectors.
        components: the number of components H under the null hypothesis.
        replicates: the number of data sets simulated from the null model.
        seed: the random seed of the fit and the simulation.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        independent: treat the rows as independent, even if they are autocorrelated.
        **scale: options of `run`, such as `chunk_size` and `progress`.

    Returns:
        A `Significance`. A small `p_value` is evidence of more than H components.
    """
    data, size = on_circle_or_sphere(data)[0], whole_number(components, "components")
    if isinstance(data, Vectors):
        require_plain(resolution=resolution not in ("auto", None, 0))
        data.require_directions("this test")
        return _on_sphere(data, size, replicates, seed, max_concentration, scale)
    sample = as_sample(data, None, resolution, independent)
    null = null_fit(sample, size, max_concentration, seed)
    n = round(sample.n)
    if n < 3 * size + 2:
        raise DataError(f"{n} rows cannot carry {size + 1} components")

    cell, seen = from_model(null, null._sample)
    ratio, statistic, converged = ratio_of(null, *seen)
    ratio = ratio._replace(own_guard="family" in cell and not max_concentration)
    study = run(
        resample,
        Batched(ratio),  # type: ignore[arg-type]
        [{"n": n}],
        replicates,
        seed,
        prepare=lambda _: cell | mixture_rules(null),
        name="likelihood-ratio test",
        keep=True,
        **scale,
    )
    draws = (study.draws or [{}])[0]["ratio"]
    notes = list(sample.notes)
    if null.resolution > sample.resolution:
        step = null.resolution / sample.terms.fold
        notes.append(f"Angles were counted in bins of {sample.terms.arc(step, 'g')}.")
    found = _outcome(size, statistic, converged, study, notes)
    # With independent rows, the ratio's mean would be about the 3 parameters that are added.
    inflation = max(float(np.nanmean(draws)) / 3, 1) if sample.dependent else 1
    return found._adjusted(statistic / inflation, sample.n / inflation, sample.n)
