"""The bootstrap likelihood-ratio test of the number of components."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats, wrap
from circjax._shared.arrays import Leaf
from circjax._shared.compute import in_float64, pad, padded_length, seed_key, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax._shared.tolerances import TIELESS
from circjax.analysis.data import Resolution, Sample, Vectors, as_sample, observed
from circjax.analysis.fits import CircularFit, MixtureFit, fit_mixture, is_tuned
from circjax.analysis.hypothesis import Significance, simulated_tail
from circjax.distributions.internal import Family, as_family
from circjax.estimators.internal import (
    Model,
    UnitRows,
    circle_climber,
    counted,
    em,
    guard_of_rows,
    optima,
    sphere_climber,
)
from circjax.study._batch import Batched, Cell, Estimate, Simulate
from circjax.study._engine import Scale, run
from circjax.study._resampling import bin_width, from_model, mixture_rules, resample
from circjax.study._settings import searches_in_float32


def _coarsened(null: CircularFit) -> Sample:
    """A dependent sample in bins of up to 10°, as wide as the null's narrowest component allows.

    The dependence is measured down to about that scale. Replicates that carried it on to finer
    detail would be too rough, and the test would hardly ever reject.
    """
    sample, widest = null._sample, np.min(null._peaks()[1] / 1.5, initial=math.radians(10))
    step = sample.resolution if sample.resolution > TIELESS else 0.0
    points = round(TWO_PI / step) if step else 360
    widths = [TWO_PI / k for k in range(36, min(points, 361)) if points % k == 0]
    width = next((w for w in widths if w <= widest * (1 + 1e-9)), None)
    if not sample.dependent or width is None:
        return sample
    start, table = sample.origin - step / 2, sample.record.table
    turned = wrap(sample.terms.fold * table.angles - start)
    table = table._replace(angles=wrap(start + (np.floor(turned / width) + 0.5) * width))
    return as_sample(replace(sample.record, table=table, resolution=width, axial=False))


def null_fit(
    sample: Sample, size: int, max_concentration: float | None, seed: int, **kind: Any
) -> Any:
    """The smaller mixture, fitted to the rows in the form in which they are tested."""
    fit = partial(fit_mixture, components=size, max_concentration=max_concentration, seed=seed)
    null = fit(sample, **kind)._unfolded
    return null if (coarse := _coarsened(null)) is sample else fit(coarse, **kind)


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
    ratio = Ratio(null.size + 1, rules.pop("nodes"), quick, False)
    length = padded_length(len(angles))
    data = pad(angles, length, "edge")[None], pad(counts, length)[None]
    found = program(Ratio.__call__, 0)(ratio, data, rules)
    return ratio, np.asarray(found["ratio"]).item(), np.asarray(found["converged"]).item()


class _Trial(NamedTuple):
    """How to draw and fit a replicate, and the same fit's outcome on the data."""

    simulate: Simulate
    estimate: Estimate | Batched
    cell: Cell
    ratio: Leaf
    converged: Leaf


def _gain_by_em(size: int, bound: float | None, x: Array) -> dict[str, Any]:
    rows = UnitRows(x, jnp.ones(len(x)), jnp.zeros(1))

    def rules_at(level: Array) -> em.Rules:
        limit = sphere_climber.guard(rows, level) if bound is None else jnp.asarray(bound, x.dtype)
        return em.Rules(level, limit, jnp.asarray(False), jnp.full(size + 1, jnp.nan))

    fits = sphere_climber.path(
        seed_key(0), rows, rules_at, np.arange(size, size + 2), 4, 2000, "soft"
    )[0]
    return {"ratio": 2 * (fits.loglik[1] - fits.loglik[0]), "converged": fits.converged.all()}


def _gain_by_newton(
    larger: Model, width: float, bound: float | None, points: Array, weights: Array
) -> dict[str, Any]:
    data, size = counted(larger, points, weights, width, bound), larger.size or 1
    fits = optima(larger, not width, data, weights.sum(), seed_key(0), size - 1)
    (null, _), (other, _) = fits
    gain = jnp.maximum(other.value - null.value, 0) * weights.sum()
    return {"ratio": 2 * gain, "converged": null.converged & other.converged}


def _in_turn(gain: Callable[[Any], dict[str, Any]]) -> Batched:
    """Under `vmap`, each of Newton's starts would wait for the slowest replicate's."""
    return Batched(lambda drawn, _: jax.lax.map(gain, drawn))


def _on_sphere(x: Floats, null: Any, model: Model, bound: float | None) -> _Trial:
    size = null.size

    def simulate(key: Array, _: Cell) -> Array:
        return null._family.sample(key, *null.parameters.values(), (len(x),))

    if is_tuned(model):
        seen = program(_gain_by_em, 0, 1)(size, bound, x)
        return _Trial(simulate, lambda drawn, _: _gain_by_em(size, bound, drawn), {}, **seen)
    gain = partial(_gain_by_newton, model, 0.0, bound, weights=jnp.ones(len(x)))
    return _Trial(simulate, _in_turn(gain), {}, **jax.jit(gain)(x))


def _on_circle(null: Any, model: Model, bound: float | None) -> _Trial:
    cell, seen = from_model(null, null._sample)
    if is_tuned(model):
        ratio, statistic, converged = ratio_of(null, *seen)
        ratio = ratio._replace(own_guard="family" in cell and not bound)
        estimate = Batched(ratio)  # type: ignore[arg-type]
        return _Trial(resample, estimate, cell | mixture_rules(null), statistic, converged)
    # The guard of exact angles depends on the sample, so each replicate sets its own.
    bound = bound if "family" in cell else null.max_concentration
    gain = partial(_gain_by_newton, model, bin_width(null), bound)
    return _Trial(resample, _in_turn(lambda drawn: gain(*drawn)), cell, **jax.jit(gain)(*seen))


@in_float64
def likelihood_ratio_test(
    data: Any,
    components: int,
    replicates: int = 199,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    independent: bool = False,
    family: Family | str = "von_mises",
    background: bool = False,
    **scale: Unpack[Scale],
) -> Significance:
    """Test a mixture of H components against one of H + 1, by the parametric bootstrap.

    The statistic is 2 (log L(H + 1) − log L(H)). The data and the replicates are fitted by the same
    search, so the test keeps its level even where that misses an optimum. Replicates of angles are
    as autocorrelated as the data.

    Args:
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or the result of `vectors`.
        components: the number of components H under the null hypothesis.
        replicates: the number of data sets simulated from the null model.
        seed: the random seed of the fit and the simulation.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        independent: treat the rows as independent, even if they are autocorrelated.
        family: that of the components, as for `fit_mixture`.
        background: give both mixtures a uniform component too.
        **scale: options of `run`, such as `chunk_size` and `progress`.

    Returns:
        A `Significance`. A small `p_value` is evidence of more than H components.
    """
    data = observed(data, None, resolution, independent)
    size = whole_number(components, "components")
    kind: dict[str, Any] = {"family": as_family(family, data.space), "background": bool(background)}
    if isinstance(data, Vectors):
        null = fit_mixture(data, size, max_concentration=max_concentration, seed=seed, **kind)
        data = data.in_memory()[0]
        n, needed, notes = len(data), 2 * size + 2, ["Rows were treated as independent."]
    else:
        null = null_fit(data, size, max_concentration, seed, **kind)
        n, needed, notes = round(data.n), 3 * size + 2, list(data.notes)
        if null.resolution > data.resolution:
            step = data.terms.arc(null.resolution / data.terms.fold, "g")
            notes.append(f"Angles were counted in bins of {step}.")
    if n < needed:
        raise DataError(f"{n} rows cannot carry {size + 1} components")

    larger = null._model.of_size(size + 1)
    judge = _on_circle if isinstance(data, Sample) else partial(_on_sphere, data)
    trial = judge(null, larger, max_concentration)
    study = run(
        trial.simulate,
        trial.estimate,
        [{"n": n}],
        replicates,
        seed,
        prepare=lambda _: trial.cell,
        name="likelihood-ratio test",
        keep=True,
        **scale,
    )
    draws = (study.draws or [{}])[0]["ratio"]
    if study.failed:
        notes.append(f"{study.failed} replicates did not converge, and count as extreme.")
    notes += ["The fit to the data did not converge."] * (not trial.converged)
    name, hypothesis = "Bootstrap likelihood-ratio test", f"{size} against {size + 1} components"
    statistic = float(trial.ratio)
    found = Significance(name, hypothesis, statistic, *simulated_tail(draws, statistic), (*notes,))
    if not isinstance(data, Sample):
        return found
    # With independent rows, the ratio's mean would be about the parameters that are added.
    added = larger.parameter_count - null._model.parameter_count
    inflation = max(float(np.nanmean(draws)) / added, 1) if data.dependent else 1
    return found._adjusted(statistic / inflation, data.n / inflation, data.n)
