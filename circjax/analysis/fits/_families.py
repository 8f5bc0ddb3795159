"""One family, fitted."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from circjax._shared.angles import Floats, mean_and_variance, wrap
from circjax._shared.compute import in_float64
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.analysis.data import Sample, guard_bound
from circjax.analysis.fits import _family_search
from circjax.analysis.fits._model import CircularFit
from circjax.analysis.fits._modes import sharp_peaks
from circjax.analysis.fits._uncertainty import Curvature, Parameters
from circjax.distributions.internal import Domains, Family, from_free, to_free, wrapped
from circjax.estimators.internal import (
    ADAPTIVE,
    FINAL_STEPS,
    TUNED,
    alone,
    ascend_family,
    ascend_tuned,
    mean_logliks,
)

# Newton's method on two numbers takes longer to compile than to run in NumPy a hundred times.
_ascend = partial(ascend_tuned, logliks=program(mean_logliks, 0))


class FamilyFit(CircularFit):
    """A fitted family. Each of its parameters is also an attribute, such as `loc`."""

    @property
    def parameter_count(self) -> int:  # type: ignore[override]
        return len(self.parameters)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("parameters", ()):
            return float(self.parameters[name])
        raise AttributeError(f"this fit has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.parameters]

    def _peaks(self) -> tuple[Floats, Floats]:
        return sharp_peaks(self.logpdf)

    @cached_property
    def _restart(self) -> tuple[float, Any, Floats]:
        """The guard's bound, the slots in use and the point, for a search that starts here."""
        free = np.array(to_free(self._family.parameters, self.parameters))
        return guard_bound(self._sample), *alone(free)

    def _nodes(self, width: float) -> int:
        """A peak narrower than a bin needs the adaptive rule."""
        sharp = np.any(self._peaks()[1] < width / 2)
        return ADAPTIVE if sharp else _family_search.nodes_for(width)

    def _refit(self, sample: Sample) -> Parameters:
        if not self.parameters:
            return {}
        if self._family in TUNED:
            return _fit_tuned(sample, self._family, thorough=False).parameters
        # From this fit's own optimum, a search would keep what the held-out rows had shown it.
        return _fit_any(sample, self._family).parameters

    def _jittable_refit(self, width: float) -> Callable[[Any, Any], Parameters]:
        if self._family in TUNED:
            return lambda angles, counts: TUNED[self._family][1](angles, counts, width)._asdict()
        family, nodes, (bound, used, start) = self._family, self._nodes(width), self._restart
        like = _family_search.counted(self._sample, bound, nodes)._replace(width=width)

        def refit(angles: Any, counts: Any) -> Parameters:
            data = like._replace(angles=angles, shares=counts / counts.sum())
            found = ascend_family(family, nodes, data, used, start, FINAL_STEPS)[0]
            values = from_free(family.parameters, list(found.point[0, 1:]))
            return wrapped(family.parameters, values) | {"converged": found.converged}

        return refit


def require_spread(sample: Sample) -> None:
    """Identical exact angles have no finite concentration."""
    if len(sample.angles) == 1 and not sample.resolution:
        raise DataError(
            f"all angles are identical ({math.degrees(sample.angles[0]):g}°), so the concentration "
            "is infinite; if they were rounded, give the resolution (--resolution)"
        )


def family_obstacle(sample: Sample, family: Family) -> str | None:
    """Why the sample cannot carry this family, if it cannot. One row can give one peak."""
    if (count := len(family.parameters)) > max(sample.capacity, 2):
        return f"{family.name} needs at least {count} rows, and there are {sample.n:g}"
    return None


def _at(domains: Domains, point: Floats) -> Parameters:
    return from_free(domains, list(point))


@in_float64
def _fit_tuned(sample: Sample, family: Family, thorough: bool = True) -> FamilyFit:
    solver, width = TUNED[family][0], sample.resolution
    # Bins far narrower than the peak move the optimum by nothing, and cost 64 nodes each.
    fine = width**2 < 1e-5 * mean_and_variance(*sample.padded)[1]
    best, at_bound = _ascend(solver, *sample.padded, None if fine else width, thorough)
    if width and fine and solver.spread(best.point[1]) < 100 * width:
        best, at_bound = _ascend(solver, *sample.padded, width, thorough)

    point, at = np.array([wrap(best.point[0]), best.point[1]]), partial(_at, family.parameters)
    at_bound = at_bound or _within_two_bins(sample)
    loglik = None if (width and fine) or sample.long else best.value * sample.n
    curvature = None if at_bound else Curvature(point, best.information, [True, True], at)
    return FamilyFit(sample, at(point), loglik, best.converged, at_bound, curvature, family=family)


def _within_two_bins(sample: Sample) -> bool:
    """With all rows in two neighbouring bins, ever narrower densities fit ever better."""
    return (
        len(sample.angles) <= 2
        and float(np.ptp(np.unwrap(sample.angles))) < 1.5 * sample.resolution
    )


def _fit_any(sample: Sample, family: Family) -> FamilyFit:
    def result(optimum: _family_search.Optimum) -> FamilyFit:
        parameters, at_bound, curvature = _family_search.interpreted(family, optimum, None)
        state = optimum.found.converged, at_bound or _within_two_bins(sample)
        fit = FamilyFit(sample, parameters, None, *state, curvature, family=family)
        fit._spiked = bool(optimum.spiked)
        return fit

    bound = guard_bound(sample)
    best = _family_search.search_alone(family, sample, bound)
    if not best.found.value > -1e3:
        raise DataError(f"no {family.name} density was found that is positive at every angle")
    fit = result(best)
    # The search takes a few nodes across each bin, which is too few for a peak narrower than one.
    if sample.resolution and (best.spiked or abs(fit.loglik - best.found.value * sample.n) > 1e-3):
        start = alone(best.found.point[0, 1:])
        return result(_family_search.ascend(family, sample, bound, *start, FINAL_STEPS, ADAPTIVE))
    return fit


def fit_single(sample: Sample, family: Family) -> FamilyFit:
    if not family.parameters:
        return FamilyFit(sample, {}, family=family)
    require_spread(sample)
    if obstacle := family_obstacle(sample, family):
        raise DataError(obstacle)
    return _fit_tuned(sample, family) if family in TUNED else _fit_any(sample, family)
