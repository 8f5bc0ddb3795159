"""The sizes of a von Mises-Fisher mixture, weighed by Gibbs sweeps or by a bound."""

import math
from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, seed_key
from circjax._shared.errors import DataError
from circjax.analysis.data import VectorSample
from circjax.analysis.fits import Estimate
from circjax.bayes import _loo
from circjax.bayes._checks import thinned_logs
from circjax.bayes._evidence import sphere
from circjax.bayes._evidence.estimate import over_islands
from circjax.bayes._inference import Draws, side_by_side
from circjax.bayes._likelihoods import counts_of
from circjax.bayes._of_estimate import from_draws, logs_of
from circjax.bayes._posterior import Posterior
from circjax.bayes._priors import MixturePrior
from circjax.bayes._size_posterior import Ladder, Weighed, Weight
from circjax.estimators.internal import em

# Sampling is used up to these. In more dimensions, no draw of the prior comes near a cluster.
_FEW_DIMENSIONS, _MOST_ROWS, _SHORT = 10, 20_000, 128
_BOUND = (
    "a variational lower bound, with the means, kappas and weights integrated out around the best "
    "fit's memberships. It is nearly exact if every row's cluster is clear, and too low if "
    "clusters overlap or other clusterings fit as well, so it can favour too few components."
)


Sampled = tuple[Weight, em.Mixture]


def _posterior(x: Floats, estimate: Estimate, prior: MixturePrior, seed: int) -> Posterior:
    weights, means, kappas = estimate.parameters.values()
    problem, slots = sphere.GibbsProblem.of(x, len(weights), prior), sphere.slots_for(len(weights))
    start = em.Mixture(
        pad(weights, slots), *(pad(v, slots, "edge") for v in (means, kappas + 1e-3))
    )
    # Where the labels are clear, as in many dimensions, the draws are all but independent.
    warmup, draws = (300, 1000) if x.shape[1] <= _FEW_DIMENSIONS else (50, 250)

    def run(chain: int) -> em.Mixture:
        found = sphere.chain(problem, seed_key(seed, chain), start, warmup + draws)
        return em.Mixture(*(v[warmup:, : len(weights)] for v in found))

    values = jax.tree.map(lambda *v: np.stack(v), *side_by_side(run, range(4)))._asdict()
    return from_draws(estimate, Draws(values, {}, True), "gibbs", counts_of(estimate.sample)[0])


def _batches(x: Floats, size: int, prior: MixturePrior, seed: int) -> Iterator[Sampled]:
    """The evidence after each batch, and its draws. A short sample can afford more of them."""
    islands = np.empty(0)
    for batch in range(32 if len(x) <= _SHORT else 4):
        own, draws = sphere.sequential(x, size, prior, 128, seed, batch)
        yield Weight(*over_islands(islands := np.r_[islands, own]), "smc"), draws


def _sampled(x: Floats, ladder: Ladder, prior: MixturePrior) -> list[Sampled]:
    runs = [_batches(x, size, prior, ladder.seed) for size in ladder.sizes]

    def first(run: Iterator[Sampled]) -> Sampled:
        found = next(run)
        ladder.tell()
        return found

    found = side_by_side(first, runs[::-1])[::-1]
    chances = ladder.chances(weight.log_evidence for weight, _ in found)

    def refined(k: int) -> Sampled:
        # On a long sample, more particles go only where they can move a probability.
        part, stake = found[k], 1 if len(x) <= _SHORT else 4 * chances[k] * (1 - chances[k])
        while stake * part[0].log_evidence_se > ladder.precision and (later := next(runs[k], None)):
            part = later
        return part

    return side_by_side(refined, range(len(runs)))


def by_gibbs(ladder: Ladder) -> Weighed:
    sample, model, sizes, _, prior, seed, *_ = ladder
    assert isinstance(prior, MixturePrior) and isinstance(sample, VectorSample)
    if prior.loc is not None:
        raise DataError(
            "for vectors, the evidence takes the means as uniform: leave out the prior's loc"
        )
    if np.any(sample.weights % 1):
        raise DataError("the posterior on the number of components of vectors needs whole weights")
    x, prior = sample.points.repeat(sample.weights.astype(int), axis=0), prior._filled(sample.dim)
    repeated = VectorSample.of_rows(x, np.ones(len(x)), sample.account)
    estimates, counts = ladder.estimates(), counts_of(repeated)[0]
    bounds = np.max([sphere.bounds(x, own.memberships(x), prior, sizes) for own in estimates], 0)
    weights = [Weight(float(bound), math.nan, "bound") for bound in bounds]
    exact = sample.dim <= _FEW_DIMENSIONS and len(x) <= _MOST_ROWS
    for k, (own, draws) in enumerate(_sampled(x, ladder, prior) if exact else ()):
        # The bound may count a labelling twice, so it overrules only a clear miss.
        if own.log_evidence + 3 * own.log_evidence_se + 1 > bounds[k]:
            weights[k] = own
            if len(x) <= 4096:
                logs = thinned_logs(logs_of(model), counts, draws, 512)
                weights[k] = own._replace(loo=_loo.by_rows(logs, counts.bins.shares * sample.n))
    notes = ["The evidence is by sequential Monte Carlo, and exact but for its standard error."]
    if not exact:
        notes = [f"Each log evidence is {_BOUND}"]
    elif missed := [str(h) for h, own in zip(sizes, weights, strict=True) if own.method == "bound"]:
        notes.append(
            f"For sizes {', '.join(missed)} it missed the best fit, and the figure is {_BOUND}"
        )
    likeliest = estimates[np.argmax(ladder.chances(own.log_evidence for own in weights))]
    best = _posterior(x, replace(likeliest, sample=repeated), prior, seed)
    return Weighed(weights, estimates, best, {}, notes, [])
