"""Fit every model on the circle to one sample, and rank them."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from circjax._compute import Progress, as_progress, whole_number
from circjax._errors import DataError, FitWarning
from circjax._results import Result, number, plain, table
from circjax.analysis._circle_mixture import LARGEST_MIXTURE, mixture_paths, size_obstacle
from circjax.analysis._dependence import Dependence
from circjax.analysis._families import UNIMODAL, fit_single, require_spread
from circjax.analysis._mixture import checked_bound
from circjax.analysis._model import CircularFit
from circjax.analysis._nnts import LARGEST_ORDER, fit_order, order_obstacle
from circjax.analysis._sample import Data, Resolution, Sample, as_sample
from circjax.io import Record

USUAL_SIZES = range(1, 9)


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """`models` holds the four single families, then the mixtures, then the NNTS orders."""

    data: Record
    models: list[CircularFit]
    dependence: Dependence
    notes: list[str]

    def _lowest(self, criterion: str) -> list[CircularFit]:
        # Rounding lets the von Mises distribution keep its place before a mixture of one.
        return sorted(self.models, key=lambda m: (not m.converged, round(getattr(m, criterion), 3)))

    @property
    def ranking(self) -> list[CircularFit]:
        """The models by `adjusted_bic`, best first."""
        return self._lowest("adjusted_bic")

    @property
    def best(self) -> CircularFit:
        """The model of lowest BIC once serial dependence is allowed for."""
        return self.ranking[0]

    @property
    def best_independent(self) -> CircularFit:
        """The model of lowest plain BIC, which treats rows as independent."""
        return self._lowest("bic")[0]

    def model(self, family: str, size: int | None = None) -> CircularFit:
        """One of the models, such as `model("mixture", 3)`."""
        for fit in self.models:
            if (fit.family, fit.size) == (family, size):
                return fit
        raise DataError(f"there is no such model among: {', '.join(m.name for m in self.models)}")

    def to_dict(self) -> dict[str, Any]:
        models = [fit.to_dict() for fit in self.models]
        return {
            "data": self.data.to_dict(),
            "models": models,
            "best": models[self.models.index(self.best)],
            "best_independent": models[self.models.index(self.best_independent)],
            "dependence": self.dependence.to_dict(),
            "notes": plain(self.notes),
        }

    def _ranking_rows(self) -> tuple[list[str], list[list[str]]]:
        header = [
            "model",
            "k",
            "loglik",
            "AIC",
            "BIC",
            "adj. BIC",
            "R²",
            "chord",
            "distance",
            "MAPE",
            "error",
            "",
        ]
        rows = []
        for fit in self.ranking:
            g = fit.goodness()
            rows.append(
                [
                    fit.name,
                    str(fit.parameter_count),
                    *(f"{v:.1f}" for v in (fit.loglik, fit.aic, fit.bic, fit.adjusted_bic)),
                    number(g["r2"], ".5f"),
                    f"{g['chord']:.4f}",
                    f"{g['distance']:.5f}",
                    f"{g['mape']:.1f}%",
                    f"{np.degrees(g['angular_error']):.1f}°",
                    "NOT CONVERGED" if not fit.converged else "at bound" if fit.at_bound else "",
                ]
            )
        return header, rows

    def _choice(self) -> str:
        if self.dependence.autocorrelation_time == 1:
            return f"{self.dependence} The lowest BIC is that of {self.best.name}."
        return (
            f"{self.dependence} Allowing for that, the lowest BIC is that of {self.best.name}. "
            f"Treating rows as independent would choose {self.best_independent.name}."
        )

    def __str__(self) -> str:
        best = self.best
        parts = [str(self.data), table(*self._ranking_rows()), self._choice(), *self.notes]
        parts += [f"Best model: {best.name} (± one standard error)", *best._details()]
        return "\n\n".join(parts)


Sizes = int | Iterable[int]


class Plan(NamedTuple):
    """The models to fit to one sample."""

    sample: Sample
    components: list[int]
    orders: list[int]
    notes: list[str]


def checked_sizes(sizes: Sizes, name: str, most: int) -> list[int]:
    """Distinct sizes, rising."""
    listed = sizes if isinstance(sizes, Iterable) else [sizes]
    return sorted({whole_number(size, name, 1, most) for size in listed})


def plan_for(sample: Sample, components: Sizes, orders: Sizes, lenient: bool = False) -> Plan:
    """Sizes that the sample cannot carry are an error if the caller chose them."""
    require_spread(sample)
    notes = []

    def carried(
        asked: Sizes, name: str, most: int, obstacle: Callable[[Sample, int], str | None]
    ) -> list[int]:
        sizes = checked_sizes(asked, name, most)
        for index, size in enumerate(sizes):
            if reason := obstacle(sample, size):
                if asked is not USUAL_SIZES and not lenient:
                    raise DataError(f"the data cannot carry the sizes asked for: {reason}")
                notes.append(f"Sizes from {size} up were left out: {reason}.")
                return sizes[:index]
        return sizes

    sizes = carried(components, "the number of components", LARGEST_MIXTURE, size_obstacle)
    return Plan(sample, sizes, carried(orders, "the order", LARGEST_ORDER, order_obstacle), notes)


def _comparison(plan: Plan, models: list[CircularFit]) -> Comparison:
    sample, notes = plan.sample, list(plan.notes)
    bins = round(2 * np.pi / sample.resolution) if sample.resolution else np.inf
    if any(fit.parameter_count >= bins for fit in models):
        notes.append(f"{bins} sectors cannot determine a model of {bins} parameters or more.")
    if any(fit.at_bound for fit in models):
        notes.append("'At bound' marks a fit with a component as narrow as is allowed.")
    if failed := [fit.name for fit in models if not fit.converged]:
        notes.append(f"These did not converge, and are ranked last: {', '.join(failed)}.")
        warnings.warn(notes[-1], FitWarning, stacklevel=4)
    models = sorted(models, key=lambda fit: (fit.size is not None, fit.family == "nnts"))
    return Comparison(sample.record, models, sample.dependence, notes)


def carry_out(
    plans: list[Plan], max_concentration: float | None, seed: int, progress: Progress | bool
) -> list[Comparison]:
    """Fit the models of every plan."""
    bound, seed = checked_bound(max_concentration), whole_number(seed, "the seed", 0)
    tell = as_progress(progress)
    models: list[list[CircularFit]] = [[] for _ in plans]
    total = sum(4 + len(plan.components) + len(plan.orders) for plan in plans)

    def add(index: int, fit: CircularFit) -> None:
        models[index].append(fit)
        tell("fitting", sum(map(len, models)), total)

    tell("fitting", 0, total)
    # Compiling is most of a first call, and the other models can use a second core meanwhile.
    pool = ThreadPoolExecutor(1)
    try:
        jobs: list[tuple[int, Future[Any]]] = []
        for i, plan in enumerate(plans):
            jobs += [(i, pool.submit(fit_single, plan.sample, f)) for f in ("uniform", *UNIMODAL)]
            jobs += [(i, pool.submit(fit_order, plan.sample, order)) for order in plan.orders]
        largest = max((size for plan in plans for size in plan.components), default=0)
        for fits in mixture_paths([plan.sample for plan in plans], largest, bound, seed):
            for i, fit in enumerate(fits):
                if fit.size in plans[i].components:
                    add(i, fit)
        for i, job in jobs:
            add(i, job.result())
    finally:
        pool.shutdown(cancel_futures=True)
    return list(map(_comparison, plans, models))


def compare(
    data: Data,
    components: Sizes = USUAL_SIZES,
    orders: Sizes = USUAL_SIZES,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    seed: int = 0,
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    progress: Progress | bool = False,
) -> Comparison:
    """Fit the four single families, mixtures of each size and NNTS of each order, and rank them.

    `orders=()` leaves NNTS out, and `components=()` the mixtures. Default sizes that the data
    cannot carry are left out with a note; sizes that were asked for raise an error.
    `progress` is True for a line on standard error, or a function of (task, done, total).
    """
    plan = plan_for(as_sample(data, weights, resolution, independent), components, orders)
    return carry_out([plan], max_concentration, seed, progress)[0]
