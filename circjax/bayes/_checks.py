"""How well a posterior on the circle predicts: predictive checks and the modes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.compute import in_float64, pad, round_up
from circjax._shared.programs import program
from circjax._shared.results import Result, Sections, Table, Values
from circjax.analysis.data import Sample
from circjax.analysis.fits import Partition, grid_cells
from circjax.bayes._likelihoods import Counts, loglik
from circjax.distributions.internal import Family
from circjax.records import Terms
from circjax.stats import edf
from circjax.stats.summaries import harmonics, sector_overlaps

_HARMONICS = 4


def _at_each_draw(
    kernel: Callable[..., jax.Array], points: object, parameters: tuple[Floats, ...]
) -> jax.Array:
    return jax.lax.map(lambda draw: kernel(points, *draw), parameters, batch_size=20)


@in_float64
def at_each_draw(
    kernel: Callable[..., jax.Array], points: object, parameters: tuple[Floats, ...]
) -> Floats:
    """(draws, points) values of a kernel, for parameters with the draws on their first axis."""
    return np.asarray(program(_at_each_draw, 0)(kernel, points, parameters))


@program
def _loglik_of_each(counts: Counts, logs: jax.Array) -> jax.Array:
    return jax.vmap(loglik, (None, 0))(counts, logs)


@in_float64
def loglik_at_each_draw(
    logs: Callable[..., jax.Array], counts: Counts, parameters: tuple[Floats, ...]
) -> Floats:
    """The log-likelihood of each draw, a few draws at a time if there are many bins."""
    step = 2 ** max(0, 22 - len(counts.bins.shares).bit_length())
    parts = (
        tuple(v[at : at + step] for v in parameters) for at in range(0, len(parameters[0]), step)
    )
    return np.concatenate([_loglik_of_each(counts, at_each_draw(logs, counts, p)) for p in parts])


def spaced(count: int, most: int) -> NDArray[np.intp]:
    """At most so many evenly spaced places among `count`, and at least one."""
    return np.linspace(0, count - 1, max(min(count, most), 1)).astype(int)


def thinned(parameters: tuple[Floats, ...], count: int) -> tuple[Floats, ...]:
    """At most `count` evenly spaced draws."""
    index = spaced(len(parameters[0]), count)
    return tuple(values[index] for values in parameters)


def thinned_logs(
    logs: Callable[..., jax.Array], points: object, parameters: tuple[Floats, ...], most: int
) -> Floats:
    """`at_each_draw` for at most so many draws."""
    return at_each_draw(logs, points, thinned(parameters, most))


def mode_counts(family: Family, parameters: tuple[Floats, ...]) -> NDArray[np.intp]:
    """Each draw's number of peaks, as seen on a half-degree grid."""
    count, grid = len(parameters[0]), np.arange(720) * TWO_PI / 720
    # In lots of one size, for one program.
    lots = zip(
        *(np.split(pad(v, round_up(count, 100), "edge"), -(-count // 100)) for v in parameters),
        strict=True,
    )
    logs = np.concatenate([at_each_draw(family.logpdf, grid, lot) for lot in lots])[:count]
    return np.sum((logs > np.roll(logs, 1, 1)) & (logs >= np.roll(logs, -1, 1)), axis=1)


@dataclass(frozen=True, repr=False)
class PredictiveCheck(Result):
    """Posterior predictive checks: statistics of the data, and of data simulated from the model.

    For angles the statistics are "sectors" (the share of rows in each), "moments" (the means of cos
    θ, sin θ, cos 2θ and so on) and "watson" (Watson's U²). The simulated data is as autocorrelated
    as the real. Vectors have "elongation", which is 1 for round clusters, and "tails", the standard
    deviation of the rows' log-density.
    Pairs of angles have "skewness" in place of the first, which is 0 for symmetric clusters.

    Attributes:
        observed: each statistic of the data. One that depends on the parameters has a value for
            each posterior draw.
        replicated: each statistic of the simulated data sets, with the draws on the first axis.
        p_values: each statistic's posterior predictive p-value. One near 0 shows a misfit.
    """

    observed: dict[str, Floats]
    replicated: dict[str, Floats]
    p_values: dict[str, float]
    _terms: Terms = field(default=Terms(), kw_only=True)

    def _values(self) -> Values:
        bands = {
            name: np.quantile(self.replicated[name], [0.025, 0.975], axis=0)
            for name in ("sectors", "moments")
            if name in self.replicated
        }
        parts = {
            name: {"observed": self.observed[name], "low": low, "high": high}
            for name, (low, high) in bands.items()
        }
        return {"p_values": self.p_values} | parts

    def _sections(self) -> Sections:
        names = {
            "sectors": "sector counts",
            "moments": "trigonometric moments",
            "watson": "Watson's U²",
            "elongation": "round clusters",
            "skewness": "symmetric clusters",
            "tails": "spread of the log-density",
        }
        rows = [(names[k], f"{p:.3f}") for k, p in self.p_values.items()]
        return {"checks": Table(("predictive check", "p"), rows)}


def _chances(family: Family, cells: Partition, parameters: tuple[Floats, ...]) -> Floats:
    """The (draws, cells) probabilities. The slow CDF is needed only for a very narrow peak."""
    offsets, rule = np.polynomial.legendre.leggauss(min(max(720 // len(cells.widths), 2), 16))
    nodes = cells.centres[:, None] + offsets * cells.widths[:, None] / 2
    logs = at_each_draw(family.logpdf, nodes.ravel(), parameters).reshape(-1, *nodes.shape)
    chances = np.exp(logs) @ rule * cells.widths / 2
    if np.abs(chances.sum(1) - 1).max() > 1e-4:
        chances = np.maximum(np.diff(at_each_draw(family.cdf, cells.edges, parameters)), 0)
    return (chances + 1e-300) / chances.sum(1, keepdims=True)


def predictive_check(
    sample: Sample, family: Family, parameters: tuple[Floats, ...], sectors: int, seed: int
) -> PredictiveCheck:
    """Data and replicates are both counted in the data's bins, or in degrees if those are finer."""
    width = max(sample.resolution, math.radians(1))
    cells, rows = grid_cells(sample, width), max(round(sample.n), 1)
    centres, rng = cells.centres, np.random.default_rng(seed)
    chances = _chances(family, cells, thinned(parameters, 500))
    seen, drawn = cells.counts(sample) / sample.n, rng.multinomial(rows, chances) / rows
    if sample.dependent:
        noise = sample.scales.noise(centres, chances.mean(0))
        drawn = noise.dependent_shares(drawn, chances, noise.plausible_times(rng, len(chances)))

    touched, shares = sector_overlaps(centres, width, sectors)
    features = {
        "sectors": np.einsum("ck,cks->cs", shares, np.eye(sectors)[touched]),
        "moments": harmonics(centres, range(1, _HARMONICS + 1)),
    }
    observed = {name: seen @ feature for name, feature in features.items()}
    replicated = {name: drawn @ feature for name, feature in features.items()}
    observed["watson"], replicated["watson"] = (
        edf.of_bins(v - chances, chances, sample.dependence.effective_rows)["watson"]
        for v in (seen, drawn)
    )
    p_values = {}
    for name, feature in features.items():
        expected = chances @ feature
        variance = chances @ feature**2 - expected**2 + 1e-12
        misfit = [
            np.sum((v[name] - expected) ** 2 / variance, axis=1) for v in (observed, replicated)
        ]
        p_values[name] = float(np.mean(misfit[1] >= misfit[0]))
    p_values["watson"] = float(np.mean(replicated["watson"] >= observed["watson"]))
    return PredictiveCheck(observed, replicated, p_values, _terms=sample.terms)
