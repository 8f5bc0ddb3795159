"""The uniform, von Mises, wrapped normal and wrapped Cauchy distributions, fitted."""

import math
from typing import Literal

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from circjax import distributions, estimators
from circjax._shared.angles import Floats, mean_and_variance, wrap
from circjax._shared.compute import in_float64
from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Resolution, Sample, as_sample
from circjax.analysis.fits._model import CircularFit
from circjax.analysis.fits._uncertainty import Curvature, Parameters
from circjax.estimators.internal import single

FamilyName = Literal["uniform", "von_mises", "wrapped_normal", "wrapped_cauchy"]


class UniformFit(CircularFit):
    """The uniform distribution, which has nothing to fit."""

    family, parameter_count, _distribution = "uniform", 0, distributions.uniform


class _UnimodalFit(CircularFit):
    parameter_count = 2

    @property
    def loc(self) -> float:
        return float(self.parameters["loc"])

    def _peaks(self) -> tuple[Floats, Floats]:
        return np.array([self.loc]), np.array([0.4 / self.pdf(self.loc)])

    def _refit(self, sample: Sample) -> Parameters:
        return _fit_unimodal(sample, self.family, thorough=False).parameters


class VonMisesFit(_UnimodalFit):
    """A fitted von Mises distribution."""

    family, _distribution = "von_mises", distributions.von_mises
    _parameter_names = "loc", "kappa"

    @property
    def kappa(self) -> float:
        return float(self.parameters["kappa"])


class _WrappedFit(_UnimodalFit):
    _parameter_names = "loc", "rho"

    @property
    def rho(self) -> float:
        return float(self.parameters["rho"])


class WrappedNormalFit(_WrappedFit):
    """A fitted wrapped normal distribution."""

    family, _distribution = "wrapped_normal", distributions.wrapped_normal


class WrappedCauchyFit(_WrappedFit):
    """A fitted wrapped Cauchy distribution."""

    family, _distribution = "wrapped_cauchy", distributions.wrapped_cauchy


UNIMODAL = {
    "von_mises": (VonMisesFit, estimators.von_mises._FAMILY, np.exp),
    "wrapped_normal": (WrappedNormalFit, estimators.wrapped_normal._FAMILY, expit),
    "wrapped_cauchy": (WrappedCauchyFit, estimators.wrapped_cauchy._FAMILY, expit),
}


def require_spread(sample: Sample) -> None:
    """Identical exact angles have no finite concentration."""
    if len(sample.angles) == 1 and not sample.resolution:
        raise DataError(
            f"all angles are identical ({math.degrees(sample.angles[0]):g}°), so the concentration "
            "is infinite; if they were rounded, give the resolution (--resolution)"
        )


def fit_single(sample: Sample, family: str) -> CircularFit:
    if family == "uniform":
        return UniformFit(sample, {}, -sample.n * math.log(2 * math.pi))
    if family not in UNIMODAL:
        raise DataError(f"family must be uniform or one of {', '.join(UNIMODAL)}, not {family!r}")
    require_spread(sample)
    return _fit_unimodal(sample, family)


@in_float64
def _fit_unimodal(sample: Sample, family: str, thorough: bool = True) -> CircularFit:
    result, search, scale = UNIMODAL[family]
    width = sample.resolution
    # Bins far narrower than the peak move the optimum by nothing, and cost 64 nodes each.
    fine = width**2 < 1e-5 * mean_and_variance(sample.angles, sample.weights)[1]
    best, at_bound = jax.device_get(
        single._ascend(search, *sample.padded, None if fine else width, thorough)
    )
    if width and fine and search.spread(best.point[1]) < 100 * width:
        best, at_bound = jax.device_get(single._ascend(search, *sample.padded, width, thorough))

    def parameters(point: Floats) -> Parameters:
        return dict(zip(result._parameter_names, (point[0], scale(point[1])), strict=True))

    point = np.array([wrap(best.point[0]), best.point[1]])
    # With all rows in two neighbouring bins, ever narrower densities fit ever better.
    arc = np.ptp(np.unwrap(sample.angles)) if len(sample.angles) <= 2 else np.inf
    at_bound = at_bound or arc < 1.5 * sample.resolution
    loglik = None if width and fine else best.value * sample.n
    curvature = None if at_bound else Curvature(point, best.information, [True, True], parameters)
    return result(sample, parameters(point), loglik, best.converged, at_bound, curvature)


def fit_family(
    data: Data,
    family: FamilyName = "von_mises",
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
) -> CircularFit:
    """Fit one of the four single families by maximum likelihood.

    The result has `.loc` and `.kappa` or `.rho`. `weights` count as repeated rows.
    """
    fit = fit_single(as_sample(data, weights, resolution, independent), family)
    fit._warn()
    return fit
