"""A model and a sample, as tempering takes them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, round_up
from circjax._shared.programs import program
from circjax.analysis.data import Observations, Sample
from circjax.analysis.fits import CircleMixture, Estimate, Fittable
from circjax.bayes._checks import loglik_at_each_draw
from circjax.bayes._evidence.family_target import FamilyNodes, FamilyTarget, LinearTarget
from circjax.bayes._evidence.nnts_target import SeriesProblem, SeriesTarget
from circjax.bayes._likelihoods import Counts, cell_counts, cells_of, counts_of
from circjax.bayes._of_estimate import Prior, logs_of
from circjax.bayes._priors import MixturePrior, NNTSPrior
from circjax.bayes._whitening import Dependent
from circjax.estimators.internal import (
    FEW_ROWS,
    Independent,
    Likelihood,
    MixtureProblem,
    MixtureTarget,
    Population,
    VonMisesNodes,
    VonMisesTarget,
    nnts_design,
)

# Past these, float32 cannot tell a log-likelihood to a hundredth, or place a peak.
_FLOAT32_ROWS, _FLOAT32_KAPPA, _FLOAT32_LINEAR = 30_000, 1e9, 1e5
_BLOCK = 512


class Setup(NamedTuple):
    model: Fittable
    target: MixtureTarget | SeriesTarget
    problem: Any
    population: Population
    dtype: type
    whole: Counts  # the sample itself
    exact: bool  # whether the problem has that, and not a stand-in for it

    @property
    def mixture(self) -> MixtureTarget:
        assert isinstance(self.target, MixtureTarget)
        return self.target

    def parameters(self, points: Floats) -> tuple[Floats, ...]:
        """Those of the model's law, padded to the slots, from (k, draws) points."""
        return self.target.parameters(self.problem, points.astype(float))

    def loglik(self, points: Floats) -> Floats:
        """The sample's own."""
        logs = logs_of(self.model)
        found = _in_blocks(
            lambda v: loglik_at_each_draw(logs, self.whole, self.parameters(v)), points
        )
        return np.where(np.isnan(found), -np.inf, found)

    def changes(self, points: Floats, loglik: Floats) -> Floats:
        """What it adds to the log-likelihoods that tempering saw."""
        return np.zeros(len(loglik)) if self.exact else self.loglik(points) - loglik

    def densities(self, points: Floats) -> Floats:
        """The (2, draws) log prior and log-likelihood, as tempering sees them."""
        both = partial(program(type(self.target).densities, 0), self.target, self.problem)
        return _in_blocks(both, points.astype(self.dtype)).astype(float)


def _in_blocks(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """One program then serves any number of points."""
    length = round_up(points.shape[1], _BLOCK)
    blocks = np.split(pad(points.T, length, "edge").T, length // _BLOCK, 1)
    return np.concatenate([function(block) for block in blocks], -1)[..., : points.shape[1]]


def is_long(sample: Observations) -> bool:
    """Whether tempering needs hints from a fit, since a narrow peak may hold a tiny share."""
    return sample.n > FEW_ROWS // sample.space.rarity


def is_tight(sample: Observations) -> bool:
    """Whether the posterior is so narrow that moves need its gradient."""
    return (sample.dependence.effective_rows if sample.dependent else sample.n) > FEW_ROWS


def _likelihood(sample: Observations, counts: Counts) -> Likelihood:
    bins = counts.bins
    if counts.whitening is None:
        return Independent(bins.rows * bins.shares)
    # Overlap leaves a broad component known from about half of the effective rows.
    return Dependent(bins.shares, bins.rows, sample.dependence.effective_rows / 2, counts.whitening)


def table_of(fit: Estimate) -> Floats:
    """A mixture's `point`. The tuned ones name their parameters in the plural."""
    names = "weights", *fit.model.family.parameters, "background"
    return fit.model.point(dict(zip(names, fit.parameters.values(), strict=False)))


def _hints(fit: Estimate, slots: int) -> Floats:
    table = table_of(fit)[:-1]
    table[:, 0] -= np.log(1.001 - np.exp(table[:, 0]))
    return pad(table, slots, "edge").T


def set_up(
    model: Fittable,
    sample: Observations,
    largest: int,
    prior: Prior,
    fit: Estimate | None,
    centre: Estimate | None = None,
) -> Setup:
    """A long sample's summary resolves the narrow peaks of the `fit`, where births are also tried.

    The likelihood of dependent rows is comparable between sizes, unless it has a `centre`.
    """
    slots, (whole, short) = round_up(largest, 2), counts_of(sample, centre or fit, bool(centre))
    counts, rough = short or whole, sample.n <= _FLOAT32_ROWS and sample.guard <= _FLOAT32_KAPPA
    dtype: type = np.float32 if rough else np.float64
    # Fewer nodes serve, since the particles are reweighted.
    bins, nodes = counts.bins, max(5 * counts.bins.rule.shape[1] // 8, 1)
    hints = _hints(fit, slots) if fit and model.mixed and is_long(sample) else None
    target: Any
    problem: Any
    if isinstance(prior, NNTSPrior):
        target, dtype = SeriesTarget(slots), np.float64
        design = program(nnts_design, 2)(bins.angles, counts.width, slots)
        problem = SeriesProblem(_likelihood(sample, counts), design, prior.concentration or None)
    elif isinstance(model, CircleMixture) and isinstance(prior, MixturePrior):
        target, pair = VonMisesTarget(slots), (prior.loc, prior.kappa)
        own = VonMisesNodes.of(bins.angles, counts.width, nodes, counts.bounds, dtype)
        problem = MixtureProblem(_likelihood(sample, counts), prior.weights, pair, own, hints)
    else:
        widths = None
        if isinstance(sample, Sample):
            counts = counts if sample.dependent else cell_counts(sample)
            widths = pad(cells_of(sample).widths, len(counts.bins.angles))
            nodes = 2 * counts.bins.rule.shape[1] // 3
        flat = -float(sample.space.log_area(model.dim)) if model.background else None
        shape: dict[str, Any] = {"family": model.family, "dim": model.dim, "nodes": nodes}
        target, points = FamilyTarget(slots, flat, **shape), counts.bins.angles
        if linear := getattr(model.family, "linear", None):
            target = LinearTarget(slots, flat, **shape, linear=linear)
            points = program(linear.statistics)(points)
            dtype = dtype if sample.guard <= _FLOAT32_LINEAR else np.float64
        laws = prior if isinstance(prior, dict) else prior._asdict() | {"mean": prior.loc}
        cells = FamilyNodes(points, widths, {k: v[0] for k, v in model.components.items()})
        problem = MixtureProblem(
            _likelihood(sample, counts), laws.get("weights", 1.0), laws, cells, hints
        )
    tuned = isinstance(target, VonMisesTarget)
    walks = isinstance(target, LinearTarget) or (tuned and not is_tight(sample))
    islands = (4, 256) if is_long(sample) else (8, 64)
    return Setup(
        model,
        target,
        jax.tree.map(lambda v: np.asarray(v, dtype), problem),
        Population(*islands, langevin=0 if walks else 3),
        dtype,
        whole,
        tuned and short is None and nodes == 1,
    )
