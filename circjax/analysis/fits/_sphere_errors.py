"""Standard errors of a von Mises-Fisher mixture, from its observed information (Louis, 1982).

A component's coordinates are its log-weight and its natural parameter, kappa times its mean.
"""

from collections.abc import Callable, Iterable

import numpy as np
from jax import Array
from scipy import linalg

from circjax._shared.angles import Floats
from circjax._shared.compute import evaluate
from circjax.estimators.internal import Parameters
from circjax.special.internal import checked_dim, ratio, slope

# With more coordinates than this, the information is not formed, and overlap is left out.
MOST_COORDINATES = 1200
Block = tuple[Floats, Floats, Floats]  # dense unit rows, their weights and their memberships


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


def observed(
    parameters: Parameters,
    n: float,
    free_kappas: int,
    blocks: Iterable[Block],
    total: Callable[[Floats], Floats],
) -> Parameters:
    """The errors that allow for overlap; NaN if the fit is no strict maximum."""
    weights, means, kappas = parameters.values()
    (size, dim), (length, along) = means.shape, _moments(means, kappas)
    missing, resultants = np.zeros((size * (dim + 1),) * 2), np.zeros(size)
    for x, counts, shares in blocks:
        resultants += counts @ (shares * (x @ means.T))
        # A row whose component is certain loses no information.
        unsure = np.flatnonzero(shares.max(1) < 1 - 1e-9)
        for rows in np.array_split(unsure, len(unsure) // 2048 + 1):
            scores = np.insert(x[rows, None] - length[:, None] * means, 0, 1, axis=2)
            own = scores * np.sqrt(counts[rows, None] * shares[rows])[..., None]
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
    try:
        root = linalg.solve_triangular(
            np.linalg.cholesky(free.T @ information @ free), free.T, lower=True
        )
    except linalg.LinAlgError:
        return {name: np.full(np.shape(value), np.nan) for name, value in parameters.items()}
    loadings = root.reshape(-1, size, dim + 1)
    changes = {
        "weights": weights * (loadings[..., 0] - (loadings[..., 0] @ weights)[:, None]),
        "means": (loadings[..., 1:].swapaxes(0, 1) @ tangent).swapaxes(0, 1)
        / np.maximum(kappas, 1e-9)[:, None],
        "kappas": root @ by_kappa.T * (1 if free_kappas else np.nan),
    }
    return {name: np.linalg.norm(change, axis=0) for name, change in changes.items()}
