"""The posterior on the number of components, or on the NNTS order."""

from __future__ import annotations

import math
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from circjax._shared.compute import Progress, as_progress, in_float64
from circjax._shared.errors import DataError, FitWarning
from circjax.analysis.data import (
    Data,
    Observations,
    Resolution,
    Sample,
    Vectors,
    as_sample,
    in_memory,
    observed,
)
from circjax.analysis.fits import (
    LARGEST_MIXTURE,
    LARGEST_ORDER,
    fit_order,
    is_tuned,
    mixture_paths,
    model_path,
    order_obstacle,
)
from circjax.analysis.ranking import (
    Sizes,
    carried,
    carried_mixture,
    checked_sizes,
    short_record_note,
)
from circjax.bayes import _analyses, _checks, _likelihoods, _loo, _sphere
from circjax.bayes._evidence import mixture_target, nnts_target
from circjax.bayes._evidence.estimate import Evidence, evidence
from circjax.bayes._evidence.family_target import FamilyTarget
from circjax.bayes._inference import Sampling, side_by_side
from circjax.bayes._posterior import Posterior
from circjax.bayes._priors import MixturePrior, NNTSPrior, checked_family_prior, checked_prior
from circjax.bayes._size_posterior import SizePosterior, SizePrior, prior_weights
from circjax.distributions.internal import Family, as_family
from circjax.estimators.internal import Fixed, Model

_USUAL, _WARMUP = range(1, 7), 450


def _cautions(sizes: list[int], found: Iterable[Evidence], chances: Any) -> list[str]:
    texts = []
    for size, part, chance in zip(sizes, found, chances, strict=True):
        if not part.finished:
            texts.append(
                f"Sequential Monte Carlo did not reach the posterior of size {size}, so its "
                "evidence is wrong."
            )
        elif part.anchored and size > 1:
            texts.append(
                f"The evidence for size {size} counts only the posterior around its best fit. "
                "Other modes of the posterior may add more than its standard error shows."
            )
        elif (
            part.standard_error > 0.3 and chance * math.exp(min(4 * part.standard_error, 50)) > 0.01
        ):
            texts.append(
                f"The evidence for size {size} is uncertain, and more likely too low than too high."
            )
    return texts


class _Ladder(NamedTuple):
    """Models of one kind, in rising sizes."""

    target: Any  # for tempering
    posterior: Callable[[Any, Any, Sampling], Posterior]
    model: Model | None = None  # None for NNTS

    def plan(self, sample: Any, asked: Sizes) -> tuple[list[int], list[str]]:
        """The sizes that the sample can carry, and notes on any that it cannot."""
        sample.require_spread()
        notes, lenient = list[str](), asked is _USUAL
        if self.model is None:
            orders = checked_sizes(asked, "the order", LARGEST_ORDER)
            return carried(orders, partial(order_obstacle, sample), lenient, notes), notes
        sizes = checked_sizes(asked, "the number of components", LARGEST_MIXTURE)
        return carried_mixture(sample, self.model, sizes, lenient, notes)[1], notes

    def fits(self, sample: Any, sizes: list[int], seed: int) -> list[Any]:
        """The maximum-likelihood fit of each size."""
        if self.model is None:
            return [fit_order(sample, order) for order in sizes]
        path: Iterable[Any]
        if is_tuned(self.model):
            path = (level[0] for level in mixture_paths([sample], sizes[-1], None, seed))
        else:
            path = model_path(sample, self.model.of_size(sizes[-1]), None, seed)
        return [fit for fit in path if fit.size in sizes]


def _predictive_score(logs: Any, sample: Observations, fit: Any, part: Evidence) -> dict[str, Any]:
    whole, short = _likelihoods.counts_of(sample, fit)
    counts = short or whole
    pointwise = _checks.at_each_draw(logs, counts, part.parameters)
    if isinstance(sample, Sample) and sample.dependent:
        return _loo.by_blocks(sample, counts, pointwise)
    return _loo.by_rows(pointwise, counts.bins.shares * sample.n)


def _modes(family: Any, found: Iterable[Evidence], chances: Any) -> dict[int, float]:
    """The posterior on the number of modes."""
    modes = defaultdict[int, float](float)
    for part, chance in zip(found, chances.tolist(), strict=True):
        # A size's draws are counted in lots of 200, and one with little chance needs few of them.
        lots = max(math.ceil(10 * chance), 1)
        for lot in range(lots):
            some = tuple(values[lot::10] for values in part.parameters)
            for count, share in _checks.mode_probabilities(family, some).items():
                modes[count] += chance * share / lots
    return dict(sorted(modes.items()))


@in_float64
def _weigh(
    ladder: _Ladder,
    sample: Observations,
    asked: Sizes,
    prior: Any,
    size_prior: SizePrior,
    sampling: Sampling,
    precision: float,
    progress: Progress,
) -> SizePosterior:
    (sizes, left_out), done = ladder.plan(sample, asked), list[int]()
    if not sizes:
        raise DataError(" ".join(["there is no size to fit.", *left_out]))
    priors = prior_weights(size_prior, sizes, precision)

    fitted: Future[list[Any]] = Future()
    scoring = threading.Lock()

    def task(size: int | None) -> Any:
        if size is None:
            try:
                return fitted.set_result(ladder.fits(sample, sizes, sampling.seed))
            except Exception as error:
                return fitted.set_exception(error)
        index = sizes.index(size)
        estimates = evidence(
            ladder.target,
            sample,
            size,
            lambda: fitted.result()[index],
            prior,
            sampling.seed,
            precision,
        )
        done.append(size)
        progress("weighing the sizes", len(done), len(sizes) + 1)
        return next(estimates), estimates

    def chances_of(found: Iterable[Evidence]) -> Any:
        return softmax(np.log(priors) + [e.log_evidence for e in found])

    progress("weighing the sizes", 0, len(sizes) + 1)
    # Tempering needs no fit at first, so the two compile side by side. The largest sizes take
    # longest, and go first.
    firsts, later = zip(*side_by_side(task, [None, *sizes[::-1]])[:0:-1], strict=True)
    # More particles are no use to a size that has no chance, unless its error is plainly too large.
    wanted = [
        chance > 1e-4 or first.standard_error > 2 * precision
        for chance, first in zip(chances_of(firsts), firsts, strict=True)
    ]
    fits, likeliest = fitted.result(), int(np.argmax(chances_of(firsts)))

    def finish(k: int) -> tuple[Evidence, dict[str, Any]]:
        last = [firsts[k], *(later[k] if wanted[k] else ())][-1]
        # ArviZ changes the warning filters as it goes, so one thread calls it at a time.
        with scoring:
            return last, _predictive_score(ladder.target.LOGS, sample, fits[k], last)

    # NUTS starts on the size that leads so far, which seldom changes.
    with ThreadPoolExecutor(1) as pool:
        sampled = pool.submit(ladder.posterior, fits[likeliest], prior, sampling)
        found, scores = zip(*side_by_side(finish, range(len(sizes))[::-1])[::-1], strict=True)
        chances = chances_of(found)
        if np.argmax(chances) != likeliest:
            sampled = pool.submit(ladder.posterior, fits[int(np.argmax(chances))], prior, sampling)
        modes = _modes(fits[0]._family, found, chances) if isinstance(sample, Sample) else {}
        best = sampled.result()
    rows = [
        {
            "size": size,
            "probability": chance,
            "log_evidence": part.log_evidence,
            "log_evidence_se": part.standard_error,
            "method": "smc",
            "loo": score,
        }
        for size, chance, part, score in zip(sizes, chances.tolist(), found, scores, strict=True)
    ]
    progress("weighing the sizes", len(sizes) + 1, len(sizes) + 1)
    cautions = _cautions(sizes, found, chances)
    for text in [*cautions, *best.warnings]:
        warnings.warn(text, FitWarning, stacklevel=4)
    notes = left_out + cautions
    notes += filter(None, [short_record_note(sample)] if isinstance(sample, Sample) else [])
    independent_size = min(fits, key=lambda fit: fit.bic).size
    check = best.predictive_check(seed=sampling.seed)
    return SizePosterior(
        best.model,
        sample.record if isinstance(sample, Sample) else sample.account,
        rows,
        modes,
        best,
        check,
        sample.dependence,
        independent_size,
        notes,
    )._with_edge()


def components(
    data: Any,
    components: Sizes = _USUAL,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: Any = None,
    size_prior: SizePrior = lambda size: 1 / math.factorial(size),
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
    Carlo. The parameters of the most probable mixture are then sampled.

    Args:
        data: a `Record`, (n,) angles in radians, (n, d) vectors, or the result of `vectors`. For
            the von Mises-Fisher mixture in over 10 dimensions the evidence is a lower bound, and
            the result says how far to trust it.
        components: the numbers of components H to consider.
        seed: the random seed.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        weights: (n,) frequency weights: each row counts that many times.
        prior: a `MixturePrior`, or a dict where `bayes.mixture` takes one.
        size_prior: a function that gives p(H) up to a constant; 1/H! by default.
        independent: treat the rows as independent, even if they are autocorrelated.
        precision: the Monte Carlo standard error wanted in each log evidence. Particles are added,
            up to a limit, until it is reached. A size of negligible probability is allowed twice as
            much.
        progress: True for a line on standard error, or a function of (task, done, total).
        family: that of the components, as a `Family` or a built-in one's name. The default stands
            for "vmf" on vectors, and for "watson" on axes.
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
    rows = observed(data, weights, resolution, independent)
    model = Model(as_family(family, rows.space), 1, bool(background))
    tuned = is_tuned(model) and not fixed
    prior = (
        checked_prior(prior, MixturePrior) if tuned else checked_family_prior(prior, model.family)
    )
    if isinstance(rows, Vectors) and tuned:
        sizes = checked_sizes(components, "the number of components", 170)
        return _sphere.weigh(
            rows,
            sizes,
            components is _USUAL,
            prior,
            size_prior,
            seed,
            precision,
            as_progress(progress),
        )
    sample, domains = in_memory(rows), model.family.parameters
    model = replace(model, dim=sample.dim).holding(fixed, sample.fold)
    if not domains:
        raise DataError(f"{model.family.name} has no parameters, so it has no mixtures")
    if model.fixed.keys() != model.components.keys():
        raise DataError("weights cannot be fixed while the number of components is unknown")
    if tuned:
        ladder = _Ladder(mixture_target, _analyses.mixture_posterior, model)
    elif any(domains[name].unit for name in prior.keys() & domains.keys()):
        raise DataError("the evidence takes directions as uniform: leave out their prior")
    else:
        ladder = _Ladder(FamilyTarget(model), _analyses.family_posterior, model)
    return _weigh(
        ladder,
        sample,
        components,
        prior,
        size_prior,
        Sampling(warmup=_WARMUP, seed=seed),
        precision,
        as_progress(progress),
    )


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
        independent: treat the rows as independent, even if they are autocorrelated.
        precision: the Monte Carlo standard error wanted in each log evidence.
        progress: True for a line on standard error, or a function of (task, done, total).

    Returns:
        A `SizePosterior`.
    """
    sample = as_sample(data, weights, resolution, independent)
    return _weigh(
        _Ladder(nnts_target, _analyses.nnts_posterior),
        sample,
        orders,
        checked_prior(prior, NNTSPrior),
        size_prior,
        Sampling(warmup=_WARMUP, seed=seed),
        precision,
        as_progress(progress),
    )
