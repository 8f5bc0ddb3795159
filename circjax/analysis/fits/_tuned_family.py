"""The families of a place and a spread that have a solver of their own."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import Floats, centre, mean_and_variance, wrap
from circjax._shared.arrays import Leaf
from circjax._shared.compute import in_float64
from circjax._shared.programs import compiles_loops, program
from circjax.analysis.data import Observations, Sample
from circjax.analysis.fits._circle_estimate import CircleEstimate
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._fittable import Fittable, terms_of, within_two_bins
from circjax.analysis.fits._resampling import Refitter, Replicate
from circjax.analysis.fits._settings import Settings
from circjax.analysis.fits._traced import Solution, TracedRows
from circjax.distributions.internal import Domains, from_free
from circjax.estimators.internal import TUNED, Ascent, Curvature, Parameters, Solver, ascend_tuned


@in_float64
def _ascend(solver: Solver, *given: Any) -> tuple[Ascent, Any]:
    if compiles_loops():
        return program(ascend_tuned, 0, 4)(solver, *given)
    return ascend_tuned(solver, *given, terms=terms_of)  # type: ignore[misc]


def _at(domains: Domains, point: Floats) -> Parameters:
    return from_free(domains, list(point))


def _refit(replicate: Replicate, entries: Mapping[str, Any]) -> Parameters:
    width = entries["width"]
    return TUNED[entries["family"]][1](*replicate, 0.0 if width is None else width)._asdict()


class TunedSingle(Fittable):
    """One of the estimators' `TUNED` families, on its own."""

    def peaks(self, parameters: Parameters) -> tuple[Floats, Floats]:
        locs = np.atleast_1d(parameters["loc"])
        return locs, 0.4 * np.exp(-self.log_terms(parameters, locs, 0.0))

    def path(
        self, sample: Observations, sizes: list[int], settings: Settings
    ) -> Iterator[Estimate]:
        assert isinstance(sample, Sample)
        solver, width, thorough = TUNED[self.family][0], sample.resolution, not settings.whole
        # Bins far narrower than the peak move the optimum by nothing, and cost 64 nodes each.
        fine = width**2 < 1e-5 * mean_and_variance(*sample.padded)[1]
        best, at_bound = _ascend(solver, *sample.padded, None if fine else width, thorough)
        if width and fine and solver.spread(best.point[1]) < 100 * width:
            best, at_bound = _ascend(solver, *sample.padded, width, thorough)

        point = np.array([wrap(best.point[0]), best.point[1]])
        at, at_bound = partial(_at, self.family.parameters), at_bound or within_two_bins(sample)
        loglik = None if (width and fine) or sample.long else best.value * sample.n
        curvature = None if at_bound else Curvature(point, best.information, [True, True], at)
        yield CircleEstimate(sample, self, at(point), loglik, best.converged, at_bound, curvature)

    def traced_path(
        self,
        rows: TracedRows,
        sizes: list[int],
        bound: Array,
        rounds: Leaf = 1000,
        errors: bool = False,
    ) -> list[Solution]:
        width, (solver, _) = rows.resolution, TUNED[self.family]
        best, at_bound = ascend_tuned(solver, rows.points, rows.weights, width or None)
        at, point = partial(_at, self.family.parameters), best.point.at[0].set(wrap(best.point[0]))
        # Rows within two bins have no finite estimate.
        offsets = jnp.where(rows.weights > 0, centre(rows.points - rows.points[0]), 0)
        finite = ~at_bound & (jnp.ptp(offsets) >= 1.5 * width)
        found = Solution(at(point), best.value * rows.n, best.converged & finite)
        curvature = Curvature(point, best.information, [True, True], at)
        return [found.with_errors(curvature, rows.n) if errors else found]

    def refitter(self, estimate: Estimate) -> Refitter:
        return Refitter(_refit, {"family": self.family, "width": estimate.bin_width or None})
