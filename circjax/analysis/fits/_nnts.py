"""Nonnegative trigonometric sums, fitted."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax import estimators
from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, pad, round_up
from circjax._shared.programs import program
from circjax._shared.results import plain
from circjax.analysis.data import Sample
from circjax.analysis.fits._circular import CircularFit
from circjax.analysis.fits._uncertainty import Curvature, Parameters
from circjax.distributions import nnts
from circjax.estimators.internal import as_complex, solve_nnts

LARGEST_ORDER = 64
_solve = program(solve_nnts, 4)


def _slots(order: int) -> int:
    return round_up(max(order, 1), 8)


class NNTSFit(CircularFit):
    """A fitted nonnegative trigonometric sum, with all that a `CircularFit` has.

    Attributes:
        optimality_gap: no density of this order has a log-likelihood above `loglik +
            optimality_gap`.
    """

    family, _family = "nnts", nnts.FAMILY
    optimality_gap: float

    @property
    def coefficients(self) -> NDArray[np.complex128]:
        """The (M + 1,) complex cₖ of the density |Σₖ cₖ exp(ikθ)|².

        Several vectors give the same density. This is the minimum-phase one, with c₀ real and
        positive.
        """
        return self.parameters["coefficients"]

    @property
    def size(self) -> int:  # type: ignore[override]
        """The order M."""
        return len(self.coefficients) - 1

    @property
    def parameter_count(self) -> int:  # type: ignore[override]
        """The number of free parameters, 2M."""
        return 2 * self.size

    def _arguments(self, parameters: Parameters) -> tuple[Any, ...]:
        return (pad(parameters["coefficients"], _slots(self.size) + 1),)

    def _refit(self, sample: Sample) -> Parameters:
        return fit_order(sample, self.size).parameters

    def _jittable_refit(self, width: float) -> Callable[[Any, Any], Parameters]:
        return lambda angles, counts: estimators.nnts.fit(
            angles, self.size, counts, width
        )._asdict()

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"optimality_gap": self.optimality_gap})

    def _headline(self) -> str:
        return f"{super()._headline()}, within {self.optimality_gap:.1g} of the global optimum"


def order_obstacle(sample: Sample, order: int) -> str | None:
    """Why the sample cannot carry this order, if it cannot."""
    if sample.capacity < 2 * order:
        return f"NNTS of order {order} needs at least {2 * order} rows, and there are {sample.n:g}"
    return None


def _parameters(order: int, point: Floats) -> Parameters:
    c = as_complex(point)[: order + 1]
    return {"coefficients": c / np.linalg.norm(c) / math.sqrt(2 * math.pi)}


@in_float64
def fit_order(sample: Sample, order: int) -> NNTSFit:
    slots = _slots(order)
    best, found = _solve(*sample.padded, sample.resolution, order, slots)

    parameters = partial(_parameters, order)
    free = np.r_[0 : slots + 1, 1 : slots + 1] <= order
    curvature = Curvature(best.point, best.information, free, parameters)
    fit = NNTSFit(sample, parameters(best.point), found.loglik, found.converged, False, curvature)
    fit.optimality_gap = float(found.gap)
    return fit
