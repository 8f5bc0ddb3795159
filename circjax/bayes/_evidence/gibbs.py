"""The sizes of a von Mises-Fisher mixture, weighed by Gibbs sweeps or by a bound."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, seed_key
from circjax._shared.errors import DataError
from circjax.analysis.data import VectorSample
from circjax.analysis.fits import Estimate
from circjax.bayes._evidence import sphere
from circjax.bayes._evidence.ladder import Ladder, Thinned, Weighed
from circjax.bayes._inference import Draws, side_by_side
from circjax.bayes._likelihoods import counts_of
from circjax.bayes._of_estimate import from_draws
from circjax.bayes._posterior import Posterior
from circjax.bayes._priors import MixturePrior
from circjax.estimators.internal import em, pooled_alone

# Sampling is used up to these. In more dimensions, no draw of the prior comes near a cluster.
_FEW_DIMENSIONS, _MOST_ROWS, _SHORT = 10, 20_000, 128
_BOUND = (
    "a variational lower bound, with the means, kappas and weights integrated out around the best "
    "fit's memberships. It is nearly exact if every row's cluster is clear, and too low if "
    "clusters overlap or other clusterings fit as well, so it can favour too few components."
)


class Sampled(NamedTuple):
    log_evidence: float
    error: float
    draws: em.Mixture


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
    sample = estimate.sample
    return from_draws(
        sample, estimate.model, Draws(values, {}, True), "gibbs", counts_of(sample)[0]
    )


def _batches(x: Floats, size: int, prior: MixturePrior, seed: int) -> Iterator[Sampled]:
    """The evidence after each batch, and its draws. A short sample can afford more of them."""
    islands = np.empty(0)
    for batch in range(32 if len(x) <= _SHORT else 4):
        own, draws = sphere.sequential(x, size, prior, 128, seed, batch)
        islands = np.r_[islands, own]
        yield Sampled(*pooled_alone(islands), draws)


def _sampled(x: Floats, ladder: Ladder, prior: MixturePrior) -> list[Sampled]:
    runs = [_batches(x, size, prior, ladder.seed) for size in ladder.sizes]

    found = side_by_side(next, runs[::-1])[::-1]
    chances = softmax(ladder.log_priors + [part.log_evidence for part in found])

    def refined(k: int) -> Sampled:
        # On a long sample, more particles go only where they can move a probability.
        part, stake = found[k], 1 if len(x) <= _SHORT else 4 * chances[k] * (1 - chances[k])
        while stake * part.error > ladder.precision and (later := next(runs[k], None)):
            part = later
        return part

    return side_by_side(refined, range(len(runs)))


def by_gibbs(ladder: Ladder, tell: Callable[[], None]) -> Weighed:
    sample, sizes, prior = ladder.sample, ladder.sizes, ladder.prior
    assert isinstance(prior, MixturePrior) and isinstance(sample, VectorSample)
    if prior.loc is not None:
        raise DataError(
            "for vectors, the evidence takes the means as uniform: leave out the prior's loc"
        )
    if np.any(sample.weights % 1):
        raise DataError("the posterior on the number of components of vectors needs whole weights")
    x, prior = sample.points.repeat(sample.weights.astype(int), axis=0), prior._filled(sample.dim)
    repeated = VectorSample.of_rows(x, np.ones(len(x)), sample.account)
    logs = np.max(
        [sphere.bounds(x, own.memberships(x), prior, sizes) for own in ladder.estimates], 0
    )
    errors = np.full(len(sizes), math.nan)
    draws: list[Thinned | None] = [None] * len(sizes)
    tell()
    exact = sample.dim <= _FEW_DIMENSIONS and len(x) <= _MOST_ROWS
    for k, own in enumerate(_sampled(x, ladder, prior) if exact else ()):
        # The bound may count a labelling twice, so it overrules only a clear miss.
        if own.log_evidence + 3 * own.error + 1 > logs[k]:
            logs[k], errors[k], draws[k] = own
    tell()
    methods = ["bound" if own is None else "smc" for own in draws]
    notes = ["The evidence is by sequential Monte Carlo, and exact but for its standard error."]
    if not exact:
        notes = [f"Each log evidence is {_BOUND}"]
    elif missed := [str(h) for h, own in zip(sizes, draws, strict=True) if own is None]:
        notes.append(
            f"For sizes {', '.join(missed)} it missed the best fit, and the figure is {_BOUND}"
        )
    result = ladder.apart(logs, errors)
    likeliest = replace(ladder.estimates[np.argmax(result.probabilities)], sample=repeated)
    return Weighed(result, methods, draws, _posterior(x, likeliest, prior, ladder.seed), notes, [])
