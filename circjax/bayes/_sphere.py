"""Posteriors for vectors: that of one mixture, and that on the number of components."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from circjax import distributions
from circjax._shared.angles import Floats
from circjax._shared.compute import Progress, in_float64, pad, seed_key
from circjax._shared.errors import DataError, FitWarning
from circjax.analysis.data import Dependence, Vectors
from circjax.analysis.fits import Settings, SphereMixtureFit, carried_sizes, sphere_path
from circjax.bayes import _loo, _replicates, _sphere_checks
from circjax.bayes._checks import thinned_logs
from circjax.bayes._evidence import sphere
from circjax.bayes._evidence.estimate import over_islands
from circjax.bayes._identify import relabelled, vmf_memberships
from circjax.bayes._inference import Draws, side_by_side
from circjax.bayes._posterior import Pointwise, Posterior, sites_of
from circjax.bayes._priors import MixturePrior
from circjax.bayes._size_posterior import SizePosterior, SizePrior, prior_weights
from circjax.distributions.internal import Family
from circjax.estimators.internal import UnitRows, em

# Sampling is used up to these. In more dimensions, no draw of the prior comes near a cluster.
_FEW_DIMENSIONS, _MOST_ROWS, _SHORT = 10, 20_000, 128
_BOUND = (
    "a variational lower bound, with the means, kappas and weights integrated out around the best "
    "fit's memberships. It is nearly exact if every row's cluster is clear, and too low if "
    "clusters overlap or other clusterings fit as well, so it can favour too few components."
)


@dataclass(frozen=True)
class _Logs:
    """Pickle cannot name a jitted kernel itself."""

    law: Family

    def __call__(self, x: Any, *parameters: Any) -> Any:
        return self.law.logpdf(x, *parameters)


_logs = _Logs(distributions.vmf_mixture.FAMILY)


def posterior_of(
    law: Family, component: Family, x: Floats, counts: Floats, found: Draws, method: str
) -> Posterior:
    """The result for draws of a law's parameters, whose labels have been aligned."""
    parameters = tuple(v.reshape(-1, *v.shape[2:]) for v in found.values.values())
    return Posterior(
        law.name,
        None if law is component else parameters[0].shape[-1],
        method,
        found,
        Dependence(1.0, float(counts.sum()), "Rows on the sphere are treated as independent."),
        Pointwise(
            partial(thinned_logs, _Logs(law), x, parameters),
            counts,
            np.arange(len(x)) if np.all(counts == 1) else None,
        ),
        sites=sites_of(law.parameters),
        simulate=partial(_replicates.on_sphere, law, x, counts, parameters),
        check=partial(_sphere_checks.predictive_check, law, component, x, counts, parameters),
    )


def from_draws(x: Floats, counts: Floats, found: Draws, method: str) -> Posterior:
    """The result for a sampler's weights, means and kappas, with label switching undone."""
    values = {name: found.values[name] for name in em.Mixture._fields}
    some = np.random.default_rng(0).permutation(len(x))[:512]
    shares = vmf_memberships(values, UnitRows(x[some], counts[some], np.zeros(1)))
    found = found._replace(values=relabelled(values, shares, counts[some]))
    return posterior_of(_logs.law, distributions.vmf.FAMILY, x, counts, found, method)


def _by_gibbs(x: Floats, fit: SphereMixtureFit, prior: MixturePrior, seed: int) -> Posterior:
    problem, slots = sphere.Problem.of(x, fit.size, prior), sphere.slots_for(fit.size)
    start = em.Mixture(
        pad(fit.weights, slots),
        pad(fit.means, slots, "edge"),
        pad(fit.kappas + 1e-3, slots, "edge"),
    )
    # Where the labels are clear, as in many dimensions, the draws are all but independent.
    warmup, draws = (300, 1000) if fit.dim <= _FEW_DIMENSIONS else (50, 250)

    def run(chain: int) -> em.Mixture:
        found = sphere.chain(problem, seed_key(seed, chain), start, warmup + draws)
        return em.Mixture(*(v[warmup:, : fit.size] for v in found))

    values = jax.tree.map(lambda *v: np.stack(v), *side_by_side(run, range(4)))._asdict()
    return from_draws(x, np.ones(len(x)), Draws(values, {}, True), "gibbs")


class _Estimate(NamedTuple):
    log_evidence: float
    log_evidence_se: float
    method: str
    draws: em.Mixture | None = None


def _sampled(x: Floats, size: int, prior: MixturePrior, seed: int) -> Iterator[_Estimate]:
    """The estimate after each batch. A short sample can afford more of them."""
    islands = np.empty(0)
    for batch in range(32 if len(x) <= _SHORT else 4):
        own, draws = sphere.sequential(x, size, prior, 128, seed, batch)
        yield _Estimate(*over_islands(islands := np.r_[islands, own]), "smc", draws)


def _by_sampling(
    x: Floats,
    sizes: list[int],
    priors: Floats,
    prior: MixturePrior,
    seed: int,
    precision: float,
    tell: Any,
) -> list[_Estimate]:
    runs = [_sampled(x, size, prior, seed) for size in sizes]
    found = side_by_side(lambda run: (next(run), tell())[0], runs[::-1])[::-1]
    chances = softmax(np.log(priors) + [part.log_evidence for part in found])

    def refined(k: int) -> _Estimate:
        # On a long sample, more particles go only where they can move a probability.
        part, stake = found[k], 1 if len(x) <= _SHORT else 4 * chances[k] * (1 - chances[k])
        while stake * part.log_evidence_se > precision and (later := next(runs[k], None)):
            part = later
        return part

    return side_by_side(refined, range(len(sizes)))


def _repeated(data: Vectors) -> Floats:
    x, weights = data.in_memory()
    if np.any(weights % 1):
        raise DataError("the posterior on the number of components of vectors needs whole weights")
    return x.repeat(weights.astype(int), axis=0)


@in_float64
def weigh(
    data: Vectors,
    sizes: list[int],
    lenient: bool,
    prior: MixturePrior,
    size_prior: SizePrior,
    seed: int,
    precision: float,
    progress: Progress,
) -> SizePosterior:
    """The posterior on the number of components."""
    if prior.loc is not None:
        raise DataError(
            "for vectors, the evidence takes the means as uniform: leave out the prior's loc"
        )
    settings, (pool, count) = Settings.for_path("free", None, seed), data.survey(seed)
    sizes, notes = carried_sizes(data, pool, count, sizes, settings, lenient)
    priors = prior_weights(size_prior, sizes, precision)
    prior = prior._filled(data.dim)
    x = _repeated(data)
    progress("weighing the sizes", 0, len(sizes) + 1)
    fits, done = list(sphere_path(data, pool, sizes, settings)), itertools.count(1)
    table = np.array([sphere.bounds(x, fit.predict_proba([x]), prior, sizes) for fit in fits])
    exact = data.dim <= _FEW_DIMENSIONS and len(x) <= _MOST_ROWS

    def tell() -> None:
        progress("weighing the sizes", next(done), len(sizes) + 1)

    found = [_Estimate(float(bound), math.nan, "bound") for bound in table.max(0)]
    for k, own in enumerate(
        _by_sampling(x, sizes, priors, prior, seed, precision, tell) if exact else ()
    ):
        # The bound may count a labelling twice, so it overrules only a clear miss.
        if own.log_evidence + 3 * own.log_evidence_se + 1 > found[k].log_evidence:
            found[k] = own
    chances = softmax(np.log(priors) + [part.log_evidence for part in found])
    best = _by_gibbs(x, fits[int(np.argmax(chances))], prior, seed)
    progress("weighing the sizes", len(sizes) + 1, len(sizes) + 1)
    rows = []
    for size, chance, part in zip(sizes, chances.tolist(), found, strict=True):
        scored = part.draws is not None and len(x) <= 4096
        loo = (
            _loo.by_rows(thinned_logs(_logs, x, part.draws, 512), np.ones(len(x)))
            if scored
            else None
        )
        rows.append(
            {
                "size": size,
                "probability": chance,
                **dict(zip(part._fields[:3], part, strict=False)),
                "loo": loo,
            }
        )
        if (
            part.log_evidence_se > 0.3
            and chance * math.exp(min(4 * part.log_evidence_se, 50)) > 0.01
        ):
            notes.append(
                f"The evidence for size {size} is uncertain, and more likely too low than too high."
            )
    if not exact:
        notes.append(f"Each log evidence is {_BOUND}")
    else:
        notes.append(
            "The evidence is by sequential Monte Carlo, and exact but for its standard error."
        )
        if missed := [str(row["size"]) for row in rows if row["method"] == "bound"]:
            notes.append(
                f"For sizes {', '.join(missed)} it missed the best fit, and the figure is {_BOUND}"
            )
    check = best.predictive_check(seed=seed)
    if min(check.p_values.values()) < 0.01:
        notes.append(
            "The clusters are not von Mises-Fisher in shape, so one group may take several "
            "components, and the likeliest size may overstate the number of groups."
        )
    for text in best.warnings:
        warnings.warn(text, FitWarning, stacklevel=4)
    plain_size = min(fits, key=lambda fit: fit.bic).size
    return SizePosterior(
        "mixture", data.account, rows, {}, best, check, best.dependence, plain_size, notes
    )._with_edge()
