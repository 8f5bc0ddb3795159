"""Standard errors of a fit, from its observed information and its scores' autocorrelation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats
from circjax.analysis.data import Observations, Sample
from circjax.estimators.internal import Parameters


class Curvature(NamedTuple):
    """A maximum in the coordinates that its estimator works in."""

    point: Floats
    information: Floats  # of one row
    free: ArrayLike  # a mask of the coordinates that are in use and not at a bound
    parameters: Callable[[Floats], Parameters]  # the family's own, at any point


def _flat(parameters: Parameters) -> Floats:
    return np.concatenate([np.atleast_1d(v).ravel().view(float) for v in parameters.values()])


def _shaped(flat: Floats, like: Parameters) -> Parameters:
    arrays = [np.atleast_1d(value) for value in like.values()]
    parts = np.split(flat, np.cumsum([a.view(float).size for a in arrays])[:-1])
    return {
        name: part.view(array.dtype).reshape(np.shape(value))[()]
        for (name, value), array, part in zip(like.items(), arrays, parts, strict=True)
    }


def standard_errors(
    sample: Observations, curvature: Curvature, log_terms: Callable[[Parameters, Floats], Floats]
) -> Parameters:
    """By the delta method; NaN for what the data leaves undetermined or a bound holds.

    A complex parameter's error holds that of its real part and that of its imaginary part.
    """
    point, free = curvature.point, np.flatnonzero(curvature.free)
    information, at_point = curvature.information[np.ix_(free, free)], curvature.parameters(point)
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-12))
    steps = np.eye(len(point))[free] * 1e-5 * np.minimum(scale, 1)[:, None]

    def slopes(function: Callable[[Parameters], Floats]) -> Floats:
        """Central differences, per unit of each scaled coordinate."""
        at = curvature.parameters
        changes = [(function(at(point + s)) - function(at(point - s))) / s.sum() for s in steps]
        return np.array(changes).T * scale / 2

    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    firm = values > 1e-9
    jacobian = slopes(_flat)
    loadings = jacobian @ vectors
    variance = loadings[:, firm] ** 2 @ (1 / values[firm]) / sample.n
    if isinstance(sample, Sample) and sample.dependent:
        response = (vectors[:, firm] / values[firm]) @ loadings[:, firm].T
        merged = sample.merged
        influence = slopes(lambda values: log_terms(values, merged.angles)) @ response / sample.n
        variance = np.maximum(variance, merged.units.variances(influence)[0])
    size = np.linalg.norm(jacobian, axis=1)
    loose = np.linalg.norm(loadings[:, ~firm], axis=1) > 1e-3 * size
    held = (size == 0) & ~np.isin(_flat(at_point), (0, 1))
    return _shaped(np.where(loose | held, np.nan, np.sqrt(variance)), at_point)
