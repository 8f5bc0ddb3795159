"""The posterior on the number of components, or on the NNTS order."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import partial
from itertools import count
from typing import Any

from numpy.typing import ArrayLike

from circjax._shared.compute import Progress, as_progress, in_float64, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax.analysis.data import Data, Observations, Resolution, Sample, as_sample, observed
from circjax.analysis.fits import NNTS, Fittable, SphereMixture, model_for
from circjax.analysis.ranking import Sizes, checked_sizes, plan_for, short_record_note
from circjax.bayes import _checks, _loo, _readings
from circjax.bayes._evidence.gibbs import by_gibbs
from circjax.bayes._evidence.ladder import (
    Ladder,
    SizePrior,
    Thinned,
    inverse_factorial,
    log_priors_of,
)
from circjax.bayes._evidence.tempering import by_tempering
from circjax.bayes._of_estimate import logs_of, prior_for
from circjax.bayes._posterior import affordable
from circjax.bayes._priors import NNTSPrior
from circjax.bayes._size_posterior import AT_THE_EDGE, SizePosterior
from circjax.distributions.internal import Family
from circjax.estimators.internal import Fixed

_USUAL = range(1, 7)
Row = dict[str, Any]


@in_float64
def _with_loo(ladder: Ladder, rows: list[Row], draws: list[Thinned | None]) -> list[Row]:
    sample, time = ladder.sample, ladder.sample.dependence.autocorrelation_time
    whole, short = ladder.counts
    counts = short or whole

    def score(own: Thinned) -> Row:
        most = affordable(len(own[0]), 4 * len(counts.bins.shares))
        logs = _checks.thinned_logs(logs_of(ladder.model), counts, own, most)
        if isinstance(sample, Sample) and sample.dependent:
            return _loo.by_blocks(sample, counts, logs)
        return _loo.by_rows(logs, counts.bins.shares * sample.n, time)

    return [row | {"loo": own and score(own)} for row, own in zip(rows, draws, strict=True)]


@in_float64
def _weigh(
    sample: Observations,
    model: Fittable,
    asked: Sizes,
    prior: object,
    size_prior: SizePrior,
    seed: int,
    precision: float,
    progress: Progress | bool,
) -> SizePosterior:
    checked, report, done = prior_for(model, prior), as_progress(progress), count()
    sample.require_spread()
    plan = plan_for(sample, {model: checked_sizes(model, asked)}, asked is _USUAL, asked is _USUAL)
    sizes, seed = plan.ladders[model], whole_number(seed, "seed", 0)
    log_priors = log_priors_of(size_prior, sizes, precision)
    ladder = Ladder(sample, model, sizes, log_priors, checked, seed, precision)

    def tell() -> None:
        report("weighing the sizes", next(done), 3)

    tell()
    # Gibbs sweeps need whole rows, and the rows of subjects count for less than one each.
    gibbs = isinstance(model, SphereMixture) and not sample.dependent
    pooled, methods, draws, best, remarks, cautions = (by_gibbs if gibbs else by_tempering)(
        ladder, tell
    )
    names = "size", "probability", "probability_se", "log_evidence", "log_evidence_se", "method"
    columns = zip(sizes, *(v.tolist() for v in pooled), methods, strict=True)
    rows = [dict(zip(names, values, strict=True)) for values in columns]
    for size, chance, error in zip(
        sizes, pooled.probabilities, pooled.log_evidence_errors, strict=True
    ):
        if error > 0.3 and chance * math.exp(min(4 * error, 50)) > 0.01:
            cautions.append(
                f"The evidence for size {size} is uncertain, and more likely too low than too high."
            )
    notes, check = plan.notes + cautions + remarks, best.predictive_check(seed=seed)
    if isinstance(sample, Sample):
        notes += filter(None, [short_record_note(sample)])
    elif min(check.p_values.values()) < 0.01:
        notes.append(
            f"The clusters are not {model.family.title} in shape, so one group may take several "
            "components, and the likeliest size may overstate the number of groups."
        )
    if len(sizes) > 1 and best.size == sizes[-1]:
        notes.append(AT_THE_EDGE)
    modes, sensitivity, rival = {}, {}, None
    if all(draws):
        name, found = _readings.readings(ladder, pooled.probabilities, list(filter(None, draws)))
        modes = found.pop("as given").modes
        sensitivity = {label: {"parameter": name} | own._asdict() for label, own in found.items()}
    # One skewed or heavy-tailed component can be a rival only if a single mode is plausible.
    if model.mixed and not model.fixed and (best.size or 1) > 1 and modes.get(1, 0) > 0.25:
        rival = _readings.rival_of(ladder, best.size or 1)
    tell()
    for text in [*cautions, *best.warnings]:
        warnings.warn(text, FitWarning, stacklevel=4)
    # These two are computed when they are first read.
    with_loo: Any = partial(_with_loo, ladder, rows, draws)
    by_bic: Any = partial(Ladder.by_bic, ladder)
    return SizePosterior(
        family=best.model,
        data=sample.account,
        components=with_loo,
        mode_probabilities=modes,
        best=best,
        check=check,
        dependence=sample.dependence,
        independent_size=by_bic,
        notes=notes,
        sensitivity=sensitivity,
        shared_directions=_readings.sharing_a_direction(ladder, best),
        rival=rival,
        _rows=rows,
    )


def components(
    data: Any,
    components: Sizes = _USUAL,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: Any = None,
    size_prior: SizePrior = inverse_factorial,
    independent: bool = False,
    precision: float = 0.05,
    progress: Progress | bool = False,
    family: Family | str = "von_mises",
    background: bool = False,
    fixed: Fixed | None = None,
) -> SizePosterior:
    """The posterior distribution of the number of mixture components, and of modes.

        p(H | data) ∝ p(H) p(data | H)

    Each marginal likelihood p(data | H), or evidence, is estimated by tempered sequential Monte
    Carlo, whose particles jump between the sizes. They are also the draws of the most probable
    mixture's parameters.

    Args:
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or the result of `vectors` or
            `torus`. For the von Mises-Fisher mixture of independent rows, in over 10 dimensions or
            with over 20,000 rows, the evidence is a lower bound, and the result says how far to
            trust it.
        components: the numbers of components H to consider.
        seed: the random seed.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: a `MixturePrior`, or a dict where `bayes.mixture` takes one.
        size_prior: a function that gives p(H) up to a constant; 1/H! by default.
        independent: ignore subjects and serial dependence.
        precision: the Monte Carlo standard error wanted in each log evidence. Particles are added,
            up to a limit, until it is reached. A size of negligible probability is allowed twice as
            much.
        progress: True for a line on standard error, or a function of (task, done, total).
        family: that of the components, as a `Family` or a built-in one's name. The default stands
            for "vmf" on vectors, "watson" on axes and "sine" on the torus.
        background: give each mixture a uniform component too, which H does not count.
        fixed: parameters to hold at a known value in every component, by name.

    Returns:
        A `SizePosterior`.

    Examples:
        >>> import numpy as np, circjax
        >>> rng = np.random.default_rng(0)
        >>> theta = rng.vonmises(rng.choice([1.0, 4.0], 60), 20.0)
        >>> posterior = circjax.bayes.components(theta, [1, 2])
        >>> round(posterior.probabilities[2], 2)
        1.0
    """
    sample = observed(data, weights, resolution, independent, seed)
    model = model_for(sample, family, 1, background, fixed)
    if not (domains := model.family.parameters):
        raise DataError(f"{model.family.name} has no parameters, so it has no mixtures")
    if model.fixed.keys() != model.components.keys():
        raise DataError("weights cannot be fixed while the number of components is unknown")
    if isinstance(prior, Mapping) and any(domains[k].unit for k in prior.keys() & domains.keys()):
        raise DataError("the evidence takes directions as uniform: leave out their prior")
    return _weigh(sample, model, components, prior, size_prior, seed, precision, progress)


def orders(
    data: Data,
    orders: Sizes = _USUAL,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: NNTSPrior | None = None,
    size_prior: SizePrior = lambda order: 1,
    independent: bool = False,
    precision: float = 0.05,
    progress: Progress | bool = False,
) -> SizePosterior:
    """The posterior distribution of the order of a nonnegative trigonometric sum (NNTS).

    It is found as `components` finds that of the number of components.

    Args:
        data: a `Record`, or (n,) angles in radians, in which NaN is missing.
        orders: the orders M to consider.
        seed: the random seed.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: an `NNTSPrior`.
        size_prior: a function that gives p(M) up to a constant. By default all are equally likely.
        independent: ignore subjects and serial dependence.
        precision: the Monte Carlo standard error wanted in each log evidence.
        progress: True for a line on standard error, or a function of (task, done, total).

    Returns:
        A `SizePosterior`.
    """
    sample = as_sample(data, weights, resolution, independent)
    return _weigh(sample, NNTS, orders, prior, size_prior, seed, precision, progress)
