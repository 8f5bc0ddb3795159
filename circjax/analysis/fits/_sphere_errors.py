"""Standard errors of a von Mises-Fisher mixture, from its observed information (Louis, 1982).

A component's coordinates are its log-weight and its natural parameter, kappa times its mean.
"""

from collections.abc import Iterator

import numpy as np
from jax import Array
from scipy import linalg

from circjax._shared.angles import Floats
from circjax._shared.compute import evaluate
from circjax.analysis.data import Vectors, dense
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._uncertainty import delta_method
from circjax.estimators.internal import Parameters
from circjax.special.internal import checked_dim, ratio, slope

# With more coordinates than this, the information is not formed, and overlap is left out.
MOST_COORDINATES = 1200


def _ratio(kappa: Array, dim: Array) -> Array:
    return ratio(*checked_dim(dim, kappa))


def _slope(kappa: Array, dim: Array) -> Array:
    return slope(*checked_dim(dim, kappa))


def _moments(means: Floats, kappas: Floats) -> tuple[Floats, Floats]:
    """Each component's mean resultant length, and its variance along its mean."""
    kappas = np.maximum(kappas, 1e-9)
    length, along = (evaluate(f, kappas, float(means.shape[1]), block=64) for f in (_ratio, _slope))
    return length, along


def without_overlap(parameters: Parameters, n: float, free_kappas: int) -> Parameters:
    """The errors if each row's component were known."""
    weights, means, kappas = parameters.values()
    (length, along), rows = _moments(means, kappas), n * weights
    information = rows * along if free_kappas == len(kappas) else np.full(len(rows), rows @ along)
    with np.errstate(divide="ignore"):
        return {
            "weights": np.sqrt(weights * (1 - weights) / n),
            "means": np.sqrt((1 - means**2).clip(0) / (rows * kappas * length)[:, None]),
            "kappas": information**-0.5 * (1 if free_kappas else np.nan),
        }


def _blocks(data: Vectors) -> Iterator[tuple[Floats, Floats]]:
    for x, weights in data.matrices():
        for start in range(0, len(weights), 8192):
            yield dense(x[start : start + 8192]), weights[start : start + 8192]


def observed(estimate: Estimate, data: Vectors, free_kappas: int) -> Parameters:
    """The errors that allow for overlap, and for subjects."""
    (weights, means, kappas), n, total = estimate.parameters.values(), estimate.sample.n, data.total
    (size, dim), (length, along) = means.shape, _moments(means, kappas)
    missing, resultants = np.zeros((size * (dim + 1),) * 2), np.zeros(size)

    def complete_scores(x: Floats) -> Floats:
        return np.insert(x[:, None] - length[:, None] * means, 0, 1, axis=2)

    for x, counts in _blocks(data):
        shares = estimate.memberships(x)
        resultants += counts @ (shares * (x @ means.T))
        # A row whose component is certain loses no information.
        unsure = np.flatnonzero(shares.max(1) < 1 - 1e-9)
        for rows in np.array_split(unsure, len(unsure) // 2048 + 1):
            own = complete_scores(x[rows]) * np.sqrt(counts[rows, None] * shares[rows])[..., None]
            mean = (own * np.sqrt(shares[rows])[..., None]).reshape(len(rows), len(missing))
            missing += linalg.block_diag(*(v.T @ v for v in own.swapaxes(0, 1))) - mean.T @ mean
    # From the rows, not from kappa: a common or fixed kappa need not match a component's spread.
    across = total(resultants) / (n * weights * np.maximum(kappas, 1e-9))
    outer = means[:, :, None] * means[:, None]
    tangent = np.eye(dim) - outer
    spread = along[:, None, None] * outer + across[:, None, None] * tangent
    complete = (n * w * linalg.block_diag(1, v) for w, v in zip(weights, spread, strict=True))
    information = linalg.block_diag(*complete) - total(missing)

    by_kappa = linalg.block_diag(*np.insert(means, 0, 0, axis=1))
    held = by_kappa[: 0 if free_kappas == size else size] - (by_kappa[0] if free_kappas else 0)
    free = linalg.null_space(held) if len(held) else np.eye(len(information))
    by_weight = np.kron(np.diag(weights) - np.outer(weights, weights), np.eye(1, dim + 1))
    by_mean = np.insert(tangent / np.maximum(kappas, 1e-9)[:, None, None], 0, 0, axis=2)
    jacobian = np.vstack([by_weight, linalg.block_diag(*by_mean), by_kappa]) @ free

    def scores(x: Floats) -> Floats:
        return (complete_scores(x) * estimate.memberships(x)[..., None]).reshape(len(x), -1) @ free

    information = free.T @ information @ free / n
    errors = delta_method(estimate.sample, estimate.parameters, information, jacobian, scores)
    return errors | {"kappas": errors["kappas"] * (1 if free_kappas else np.nan)}
