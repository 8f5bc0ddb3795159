"""The posterior on the number of components, or on the NNTS order."""

import math
import os
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from circjax._shared.compute import Progress, as_progress, in_float64
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import Result, plain, table
from circjax.analysis.data import Data, Dependence, Resolution, Sample, as_sample
from circjax.analysis.fits import fit_order, mixture_paths
from circjax.analysis.ranking import Plan, Sizes, plan_for, short_record_note
from circjax.bayes import _analyses, _checks, _likelihoods, _loo
from circjax.bayes._evidence.estimate import Evidence, evidence
from circjax.bayes._inference import Effort, side_by_side
from circjax.bayes._posterior import Posterior
from circjax.bayes._priors import MixturePrior, NNTSPrior, checked_prior
from circjax.records import Record

_USUAL = range(1, 7)
SizePrior = Callable[[int], float]


@dataclass(frozen=True, repr=False)
class SizePosterior(Result):
    """`components` has a dict for each size, and `best` is the NUTS posterior of the likeliest.

    For dependent rows, log evidences are those of a likelihood that allows for the dependence at
    each angular scale, and `loo` leaves out blocks of time.
    `independent_size` is what plain BIC, which treats rows as independent, would choose.
    """

    family: str
    data: Record
    components: list[dict[str, Any]]
    mode_probabilities: dict[int, float]
    best: Posterior
    check: _checks.PredictiveCheck
    dependence: Dependence
    independent_size: int
    notes: list[str]

    @property
    def probabilities(self) -> dict[int, float]:
        """The posterior probability of each size."""
        return {row["size"]: row["probability"] for row in self.components}

    @property
    def draws(self) -> Any:
        """The best size's draws, in ArviZ's container."""
        return self.best.draws

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the best size's draws as NetCDF, with this whole result among the attributes."""
        self.best._save(path, self)

    def to_dict(self) -> dict[str, Any]:
        modes = [{"count": count, "probability": p} for count, p in self.mode_probabilities.items()]
        fields = {name: value for name, value in vars(self).items() if name != "mode_probabilities"}
        return plain(fields | {"data": self.data.to_dict(), "modes": modes})

    def __str__(self) -> str:
        size = self.best.size or 0
        modes = max(self.mode_probabilities, key=self.mode_probabilities.__getitem__)
        what = f"order {size}" if self.family == "nnts" else f"{size} component{'s' * (size > 1)}"
        finding = (
            f"The data supports {what}, with probability {self.probabilities[size]:.2f}, "
            f"and {modes} mode{'s' * (modes != 1)}, with probability "
            f"{self.mode_probabilities[modes]:.2f}."
        )
        rows = [
            (
                r["size"],
                f"{r['probability']:.3f}",
                f"{r['log_evidence']:.2f} ± {r['log_evidence_se']:.2f}",
                f"{r['loo']['elpd']:.1f}",
                f"{r['loo']['p_loo']:.1f}",
            )
            for r in self.components
        ]
        dependence = str(self.dependence)
        if self.dependence.autocorrelation_time > 1:
            dependence += (
                " The posterior allows for that at each angular scale, and LOO leaves out blocks "
                f"of time. With independent rows, BIC would choose {self.independent_size}."
            )
        parts = [
            str(self.data),
            finding,
            table(("size", "probability", "log evidence", "LOO elpd", "p_loo"), rows),
            table(
                ("modes", "probability"),
                [(k, f"{p:.3f}") for k, p in self.mode_probabilities.items()],
            ),
            dependence,
            self.best._table(),
            str(self.check),
        ]
        return "\n\n".join(
            [*parts, *self.notes, *(f"Warning: {text}" for text in self.best.warnings)]
        )


def _cautions(sizes: list[int], found: list[Evidence], chances: Any) -> list[str]:
    texts = []
    for size, part, chance in zip(sizes, found, chances, strict=True):
        if not part.finished:
            texts.append(
                f"Tempering did not reach the posterior of size {size}, so its evidence is wrong."
            )
        elif part.anchored and size > 1:
            texts.append(
                f"The evidence for size {size} is that around its best fit. Other arrangements "
                "of the components may add more than its standard error shows."
            )
        elif (
            part.standard_error > 0.3 and chance * math.exp(min(4 * part.standard_error, 50)) > 0.01
        ):
            texts.append(
                f"The evidence for size {size} is uncertain, and more likely too low than too high."
            )
    return texts


def _fit_all(plan: Plan, seed: int, fitted: Future[list[Any]]) -> None:
    """The maximum-likelihood fit of each size, for whichever thread waits on it."""
    try:
        path = mixture_paths([plan.sample], max(plan.components, default=0), None, seed)
        mixtures = [level[0] for level in path if level[0].size in plan.components]
        fitted.set_result(mixtures or [fit_order(plan.sample, order) for order in plan.orders])
    except Exception as error:
        fitted.set_exception(error)


def _summaries(
    sample: Sample, fits: list[Any], found: list[Evidence], chances: Any
) -> tuple[list[dict[str, Any]], dict[int, float]]:
    """Each size's row of the table, and the posterior on the number of modes."""
    mixture = fits[0].family == "mixture"
    logs = _likelihoods.mixture_logs if mixture else _likelihoods.nnts_logs
    rows, modes = [], defaultdict[int, float](float)
    for fit, part, chance in zip(fits, found, chances.tolist(), strict=True):
        whole, short = _likelihoods.counts_of(sample, fit)
        counts = short or whole
        pointwise = _checks.at_each_draw(logs, counts, part.parameters)
        if sample.dependent:
            loo = _loo.by_blocks(sample, counts, pointwise)
        else:
            loo = _loo.by_rows(pointwise, counts.bins.shares * sample.n)
        rows.append(
            {
                "size": fit.size,
                "probability": chance,
                "log_evidence": part.log_evidence,
                "log_evidence_se": part.standard_error,
                "loo": loo,
            }
        )
        for count, share in _checks.mode_probabilities(fit._distribution, part.parameters).items():
            modes[count] += chance * share
    return rows, dict(sorted(modes.items()))


@in_float64
def _weigh(
    family: str,
    sample: Sample,
    asked: Sizes,
    prior: Any,
    size_prior: SizePrior,
    effort: Effort,
    precision: float,
    progress: Progress,
) -> SizePosterior:
    mixture = family == "mixture"
    plan = plan_for(
        sample, asked if mixture else (), () if mixture else asked, lenient=asked is _USUAL
    )
    sizes, done = plan.components or plan.orders, list[int]()
    if not sizes:
        raise DataError(" ".join(["there is no size to weigh.", *plan.notes]))
    if not callable(size_prior):
        raise DataError("size_prior must be a function of the size, such as lambda size: 1")
    priors = np.array([size_prior(size) for size in sizes], float)
    if not (np.all(np.isfinite(priors) & (priors > 0)) and precision > 0):
        raise DataError("the prior of every size, and the precision, must be positive")

    fitted: Future[list[Any]] = Future()

    def task(size: int | None) -> Any:
        if size is None:
            return _fit_all(plan, effort.seed, fitted)
        filled, place = prior._filled() if mixture else prior, sizes.index(size)
        result = evidence(
            family, sample, size, lambda: fitted.result()[place], filled, effort.seed, precision
        )
        done.append(size)
        progress("weighing the sizes", len(done), len(sizes) + 1)
        return result

    progress("weighing the sizes", 0, len(sizes) + 1)
    # Tempering needs no fit at first, so the two compile side by side. The largest sizes take
    # longest, and go first.
    found = side_by_side(task, [None, *sizes[::-1]])[:0:-1]
    fits = fitted.result()
    chances = softmax(np.log(priors) + [part.log_evidence for part in found])
    sampler = _analyses.mixture_posterior if mixture else _analyses.nnts_posterior
    # NUTS compiles on one core, which leaves another for the summaries.
    with ThreadPoolExecutor(1) as pool:
        sampled = pool.submit(sampler, fits[int(np.argmax(chances))], prior, effort)
        rows, modes = _summaries(sample, fits, found, chances)
        best = sampled.result()
    progress("weighing the sizes", len(sizes) + 1, len(sizes) + 1)
    cautions = _cautions(sizes, found, chances)
    for text in [*cautions, *best.warnings]:
        warnings.warn(text, FitWarning, stacklevel=4)
    edge = ["The largest size tried is the likeliest: a larger one may be likelier still."]
    notes = plan.notes + cautions + edge * (len(sizes) > 1 and best.size == sizes[-1])
    notes += filter(None, [short_record_note(sample)])
    independent_size = min(fits, key=lambda fit: fit.bic).size
    check = best.predictive_check(seed=effort.seed)
    return SizePosterior(
        family,
        sample.record,
        rows,
        modes,
        best,
        check,
        sample.dependence,
        independent_size,
        notes,
    )


def components(
    data: Data,
    components: Sizes = _USUAL,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    weights: ArrayLike | None = None,
    prior: MixturePrior | None = None,
    size_prior: SizePrior = lambda size: 1 / math.factorial(size),
    independent: bool = False,
    precision: float = 0.05,
    progress: Progress | bool = False,
) -> SizePosterior:
    """The posterior on the number of von Mises components, and on the number of modes.

    `size_prior` gives each size's prior weight, 1/H! by default. Particles are added, up to a
    limit, until each log evidence has a Monte Carlo standard error under `precision`.
    """
    sample = as_sample(data, weights, resolution, independent)
    return _weigh(
        "mixture",
        sample,
        components,
        checked_prior(prior, MixturePrior),
        size_prior,
        Effort(seed=seed),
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
    """As `components`, for the NNTS order. The orders are equally likely beforehand."""
    sample = as_sample(data, weights, resolution, independent)
    return _weigh(
        "nnts",
        sample,
        orders,
        checked_prior(prior, NNTSPrior),
        size_prior,
        Effort(seed=seed),
        precision,
        as_progress(progress),
    )
