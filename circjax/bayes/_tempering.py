"""The sizes of any model, weighed by tempered sequential Monte Carlo."""

from __future__ import annotations

import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from circjax._shared.angles import Floats
from circjax.analysis.data import Sample
from circjax.analysis.fits import Estimate
from circjax.bayes import _checks, _likelihoods, _loo
from circjax.bayes._evidence.estimate import Evidence, evidence
from circjax.bayes._inference import Sampling, side_by_side
from circjax.bayes._of_estimate import logs_of, posterior_of
from circjax.bayes._size_posterior import Ladder, Weighed, Weight
from circjax.distributions.internal import Family

_WARMUP = 450


def _cautions(sizes: list[int], found: Iterable[Evidence]) -> Iterator[str]:
    for size, part in zip(sizes, found, strict=True):
        if not part.finished:
            yield (
                f"Sequential Monte Carlo did not reach the posterior of size {size}, so its "
                "evidence is wrong."
            )
        elif part.anchored and size > 1:
            yield (
                f"The evidence for size {size} counts only the posterior around its best fit. "
                "Other modes of the posterior may add more than its standard error shows."
            )


def _predictive_score(estimate: Estimate, part: Evidence) -> dict[str, Any]:
    sample = estimate.sample
    whole, short = _likelihoods.counts_of(sample, estimate)
    counts = short or whole
    pointwise = _checks.at_each_draw(logs_of(estimate.model), counts, part.parameters)
    if isinstance(sample, Sample) and sample.dependent:
        return _loo.by_blocks(sample, counts, pointwise)
    return _loo.by_rows(
        pointwise, counts.bins.shares * sample.n, sample.dependence.autocorrelation_time
    )


def _modes(family: Family, found: Iterable[Evidence], chances: Floats) -> dict[int, float]:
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


def by_tempering(ladder: Ladder) -> Weighed:
    sample, model, sizes, _, prior, seed, precision, tell = ladder
    fitted, scoring = Future[list[Estimate]](), threading.Lock()

    def task(size: int | None) -> Any:
        if size is None:
            try:
                return fitted.set_result(ladder.estimates())
            except Exception as error:
                return fitted.set_exception(error)
        index = sizes.index(size)
        run = evidence(model, sample, size, lambda: fitted.result()[index], prior, seed, precision)
        tell()
        return next(run), run

    # Tempering needs no fit at first, so the two compile side by side. The largest sizes take
    # longest, and go first.
    firsts, later = zip(*side_by_side(task, [None, *sizes[::-1]])[:0:-1], strict=True)
    fits, chances = fitted.result(), ladder.chances(part.log_evidence for part in firsts)

    def finish(k: int) -> tuple[Evidence, Weight]:
        # More particles are no use to a size that has no chance, unless its error is far too large.
        wanted = chances[k] > 1e-4 or firsts[k].standard_error > 2 * precision
        last = [firsts[k], *(later[k] if wanted else ())][-1]
        # ArviZ changes the warning filters as it goes, so one thread calls it at a time.
        with scoring:
            score = _predictive_score(fits[k], last)
        return last, Weight(last.log_evidence, last.standard_error, "smc", score)

    # NUTS starts on the size that leads so far, which seldom changes.
    sampling = Sampling(warmup=_WARMUP, seed=seed)
    with ThreadPoolExecutor(1) as pool:
        sampled = pool.submit(posterior_of, fits[np.argmax(chances)], prior, sampling)
        found, weights = zip(*side_by_side(finish, range(len(sizes))[::-1])[::-1], strict=True)
        final = ladder.chances(part.log_evidence for part in found)
        if np.argmax(final) != np.argmax(chances):
            sampled = pool.submit(posterior_of, fits[np.argmax(final)], prior, sampling)
        modes = _modes(model.law, found, final) if isinstance(sample, Sample) else {}
        return Weighed(list(weights), fits, sampled.result(), modes, [], [*_cautions(sizes, found)])
