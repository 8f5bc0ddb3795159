"""Any family on any space, fitted alone or in a mixture."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from circjax._shared.angles import Floats, mean_and_variance, wrap
from circjax._shared.compute import in_float64
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax.analysis.data import Observations, Sample
from circjax.analysis.fits import _family_search
from circjax.analysis.fits._circular import CircularFit
from circjax.analysis.fits._components import FamilyMixtureFit
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._modes import sharp_peaks
from circjax.analysis.fits._sphere import SphereComponentsFit, SphereFit
from circjax.analysis.fits._uncertainty import Curvature, Parameters
from circjax.distributions import von_mises
from circjax.distributions.internal import Domains, Family, from_free, space_of
from circjax.estimators.internal import (
    ADAPTIVE,
    TUNED,
    Fixed,
    Model,
    ascend_tuned,
    mean_logliks,
)

# Newton's method on two numbers takes longer to compile than to run in NumPy a hundred times.
_ascend = partial(ascend_tuned, logliks=program(mean_logliks, 0))


class FamilyFit(CircularFit):
    """A fitted family. Each of its parameters is also an attribute, such as `loc`."""

    def _peaks(self) -> tuple[Floats, Floats]:
        return sharp_peaks(self.logpdf)

    def _nodes(self, width: float) -> int:
        """A peak narrower than a bin needs the adaptive rule."""
        sharp = np.any(self._peaks()[1] < width / 2)
        return ADAPTIVE if sharp else _family_search.nodes_for(width)

    def _refit(self, sample: Sample) -> Parameters:
        if self._family in TUNED:
            return _fit_tuned(sample, self._family, thorough=False).parameters
        # From this fit's own optimum, a search would keep what the held-out rows had shown it.
        return _fit_any(sample, self._model).parameters if self.parameters else {}

    def _jittable_refit(self, width: float) -> Callable[[Array, Array], Parameters]:
        if self._family in TUNED and not self.fixed:
            return lambda angles, counts: TUNED[self._family][1](angles, counts, width)._asdict()
        return super()._jittable_refit(width)


def model_obstacle(sample: Observations, model: Model) -> str | None:
    """Why the sample cannot carry this model, if it cannot. One row can give one peak."""
    (size, rows), count = (model.size, len(sample.points)), model.parameter_count
    if size and rows < size:
        return f"{size} components need {size} distinct {sample.space.noun}, and there are {rows}"
    if count > max(sample.capacity, 0 if size else 2):
        what = f"a mixture of {size} components" if size else model.family.name
        return f"{what} needs at least {count} rows, and there are {sample.n:g}"
    return None


def size_obstacle(sample: Observations, size: int) -> str | None:
    """The same for a von Mises mixture."""
    return model_obstacle(sample, Model(von_mises.FAMILY, size))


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


def fit_class(model: Model) -> type[Fit]:
    """The class of a model's fits."""
    if space_of(model.family).ndim:
        return SphereComponentsFit if model.size else SphereFit
    return FamilyMixtureFit if model.size else FamilyFit


def _result(sample: Observations, model: Model, best: _family_search.Optimum) -> Any:
    state = best.converged, best.at_bound, best.curvature
    fit = fit_class(model)(
        sample, best.parameters, None, *state, family=model.law, fixed=model.held
    )
    fit._spiked = best.spiked
    return fit


def _fit_any(sample: Observations, model: Model) -> Any:
    bound = sample.guard
    (best,) = _family_search.optima(sample, model, bound, 0)
    fit = _result(sample, model, best)
    # The search takes a few nodes across each bin, which is too few for a peak narrower than one.
    if sample.resolution and (best.spiked or abs(fit.loglik - best.value * sample.n) > 1e-3):
        fit = _result(
            sample, model, _family_search.finished(sample, model, None, bound, best.point, ADAPTIVE)
        )
    fit.at_bound |= isinstance(sample, Sample) and not model.fixed and _within_two_bins(sample)
    return fit


def fit_single(sample: Observations, family: Family, fixed: Fixed | None = None) -> Any:
    """The `FamilyFit` or `SphereFit` of a family on its own."""
    model = Model(family, dim=sample.dim).holding(fixed, sample.fold)
    if not family.parameters:
        return FamilyFit(sample, {}, family=family)
    if not model.fixed:
        sample.require_spread()
    if obstacle := model_obstacle(sample, model):
        raise DataError(obstacle)
    if isinstance(sample, Sample) and family in TUNED and not model.fixed:
        return _fit_tuned(sample, family)
    return _fit_any(sample, model)


def model_path(
    sample: Observations,
    model: Model,
    max_concentration: float | None,
    seed: int,
    rounds: int = 1000,
) -> Iterator[Any]:
    """The mixture's fit with 1 component, then with 2, and so on up to its size."""
    if not model.family.parameters:
        raise DataError(
            f"{model.family.name} has no parameters: for a flat part, use background=True"
        )
    bound = sample.bound(max_concentration)
    for size, best in enumerate(_family_search.optima(sample, model, bound, seed, rounds), 1):
        fit = _result(sample, model.of_size(size), best)
        fit.max_concentration = bound
        yield fit
