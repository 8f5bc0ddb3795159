"""The sizes of any model, weighed by tempered sequential Monte Carlo."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from circjax._shared.compute import round_up
from circjax.bayes._evidence.ladder import Ladder, Thinned, Weighed
from circjax.bayes._evidence.regions import Region, control, point_of
from circjax.bayes._evidence.setup import Setup, is_long, is_tight, set_up
from circjax.bayes._evidence.weighing import Aim, Stratum, islands_of, stakes, weighed
from circjax.bayes._inference import Draws
from circjax.bayes._of_estimate import from_draws
from circjax.bayes._posterior import Posterior
from circjax.estimators.internal import Pooled, pooled, pooled_alone, sweeps_for

_CHAINS, _DRAWS = 4, 1000
# The most particles at the default precision, which bounds the time of a hard case.
_PARTICLES = 8192
# With a larger error in a log evidence, only a few islands may have found the main mode.
_PRECISE = 0.15


def _set_up(ladder: Ladder) -> Setup:
    return set_up(ladder.model, ladder.sample, ladder.sizes[-1], ladder.prior, ladder.guide)


def most_runs(ladder: Ladder, setup: Setup, usual: float) -> int:
    """More for a precision that is finer than the `usual`, or if the sizes share no particles."""
    runs = _PARTICLES / (setup.population.islands * setup.population.particles)
    runs *= np.clip((usual / ladder.precision) ** 2, 1, 25)
    return round_up(int(runs * (1 if ladder.model.mixed else len(ladder.sizes) / 2)), 4)


def estimated(ladder: Ladder, setup: Setup, strata: list[Stratum]) -> Pooled:
    """With a control from each size up to the likeliest's next. Larger ones have spare parts."""
    islands, rng = islands_of(strata), np.random.default_rng(ladder.seed)
    count = np.argmax(pooled(islands, ladder.log_priors).probabilities) + 2
    pairs = list(zip(ladder.sizes, strata, strict=True))[: count if ladder.model.mixed else 0]
    controls = [own for pair in pairs if (own := control(setup, *pair, rng)) is not None]
    return pooled(islands, ladder.log_priors, controls=controls)


def with_missed_modes(
    ladder: Ladder, setup: Setup, strata: list[Stratum], found: Pooled
) -> tuple[list[Stratum], Pooled, list[int]]:
    """With the mass around a fit wherever that is more than tempering found, and those sizes.

    Among thousands of rows, a narrow mode can take over between two temperatures, unseen.
    """
    if not (ladder.model.mixed and is_tight(ladder.sample)):
        return strata, found, []
    strata, missed, rng = list(strata), [], np.random.default_rng(ladder.seed)
    logs, errors = found.log_evidences.copy(), found.log_evidence_errors.copy()
    for k, fit in enumerate(ladder.estimates):
        if errors[k] < _PRECISE and len(strata[k].islands):
            # Particles that are about as likely as the fit have found its mode.
            top = setup.loglik(strata[k].draws(400)).max()
            if top > setup.loglik(point_of(fit, setup))[0] - ladder.sizes[k]:
                continue
        near = Region.of_fit(fit, setup).sampled(setup, 16, 256, rng, True)
        value, error = pooled_alone(near.log_evidences)
        if value - 2 * error > logs[k]:
            missed.append(ladder.sizes[k])
            strata[k], logs[k], errors[k] = near, value, error
    return strata, ladder.apart(logs, errors) if missed else found, missed


def probabilities_only(ladder: Ladder, count: int) -> tuple[Pooled, Thinned]:
    """In one thread, until the probabilities have the precision. Also draws over all the sizes."""

    def judge(strata: list[Stratum]) -> tuple[Pooled, float]:
        found = pooled(islands_of(strata), ladder.log_priors)
        return found, float(found.errors.max()) / ladder.precision

    setup = _set_up(ladder)
    # An error from fewer islands would itself be too uncertain.
    least, most = 8 // setup.population.islands, most_runs(ladder, setup, 0.03)
    aim = Aim(judge, least, most, int(sweeps_for(ladder.precision)))
    strata, found = weighed(setup, ladder.sizes, ladder.log_priors, aim, (ladder.seed,), map)
    strata, found, _ = with_missed_modes(ladder, setup, strata, found)
    counts = np.diff(np.round(found.probabilities.cumsum() * count), prepend=0).astype(int)
    points = [
        part.draws(n) for part, n in zip(strata, counts, strict=True) if n and len(part.islands)
    ]
    return found, setup.parameters(np.concatenate(points, 1))


def _posterior(ladder: Ladder, setup: Setup, size: int, stratum: Stratum) -> Posterior:
    model, points = ladder.model.of_size(size), stratum.draws(_DRAWS, _CHAINS)
    columns, shape = size + (not model.mixed), (_CHAINS, _DRAWS)
    values = {
        name: (v[:, :columns] if v.ndim > 1 else v)
        for name, v in zip(model.law.parameters, setup.parameters(points), strict=True)
    }
    values = {name: v.reshape(*shape, *v.shape[1:]) for name, v in values.items()}
    # Programs may read NUTS's statistics. These draws have no momentum, and take no leapfrog steps.
    stats = {"diverging": np.zeros(shape, bool), "n_steps": np.zeros(shape, int)}
    found = Draws(values, stats | {"energy": -setup.densities(points).sum(0).reshape(shape)}, True)
    return from_draws(ladder.sample, model, found, "smc", *ladder.counts)


def _sampled(ladder: Ladder, setup: Setup, k: int) -> Posterior:
    """One size on its own, until the chains agree."""
    if ladder.sample.dependent:
        # One model has a likelihood of its own, which is centred on its fit.
        fits = ladder.estimates
        setup = set_up(
            ladder.model, ladder.sample, ladder.sizes[-1], ladder.prior, fits[-1], fits[k]
        )

    def judge(strata: list[Stratum]) -> tuple[Posterior, float]:
        # After so many sweeps an island has forgotten its luck, unless it is stuck in a poor mode.
        (own,), logs = strata, strata[0].log_evidences
        even = own.log_weights - np.maximum(logs - logs.max(), -4)[own.islands]
        found = _posterior(ladder, setup, ladder.sizes[k], own._replace(log_weights=even))
        return found, math.sqrt(max(found.max_rhat - 1, 0) / 0.01)

    # The more components, the longer they take to change places.
    sweeps = int(np.clip(2 * ladder.sizes[k] ** 2, 12, 100))
    aim = Aim(judge, 2, most_runs(ladder, setup, 0.05), sweeps, kept=0.6)
    return weighed(setup, ladder.sizes[k : k + 1], np.zeros(1), aim, (ladder.seed, 1))[1]


def by_tempering(ladder: Ladder, tell: Callable[[], None]) -> Weighed:
    sizes, log_priors, setup = ladder.sizes, ladder.log_priors, _set_up(ladder)
    tell()

    def judge(strata: list[Stratum]) -> tuple[Pooled, float]:
        found = estimated(ladder, setup, strata)
        errors = found.log_evidence_errors * np.sqrt(stakes(found.probabilities))
        return found, float(errors.max()) / ladder.precision

    # A short sample's error is mostly from the sweeps, and a long one's from the tempering.
    aim = Aim(judge, _CHAINS, most_runs(ladder, setup, 0.05), 6 if is_long(ladder.sample) else 14)
    strata, result, missed = with_missed_modes(
        ladder, setup, *weighed(setup, sizes, log_priors, aim, (ladder.seed, 0))
    )
    tell()
    draws = [
        setup.parameters(part.draws(2 * _DRAWS)) if len(part.islands) else None for part in strata
    ]
    k = int(np.argmax(result.probabilities))
    best = None if ladder.sample.dependent else _posterior(ladder, setup, sizes[k], strata[k])
    if best is None or (best.warnings and sizes[k] not in missed):
        best = _sampled(ladder, setup, k)
    cautions = [
        f"The evidence for size {size} counts only the posterior around its best fit. "
        "Other modes of the posterior may add more than its standard error shows."
        for size in missed
    ]
    return Weighed(result, ["smc"] * len(sizes), draws, best, [], cautions)
