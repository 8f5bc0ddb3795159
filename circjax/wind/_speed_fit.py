"""Fit the model of speed given direction, and choose its floor and its harmonics."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import optimize

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, padded_length
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax._shared.tolerances import LEVEL
from circjax.analysis.data import FOLDS
from circjax.distributions import weibull
from circjax.estimators.internal import Local, maximise
from circjax.wind._speed_model import SpeedModel, basis
from circjax.wind._winds import Winds

_MOST_HARMONICS = 8


class _Cells(NamedTuple):
    """Rows counted by whole degree and bin of speed, so that a long record costs no more."""

    angles: Floats
    speeds: Floats
    counts: Floats  # (folds, cells)
    width: float
    floor: float = 0.0


def _cells(winds: Winds, folds: NDArray[np.intp]) -> _Cells:
    rows = winds.directed
    speeds, width = winds.centres[rows], winds.step
    if not width:
        width, least = float(speeds.mean()) / 100, speeds.min()
        speeds = least + (np.floor((speeds - least) / width) + 0.5) * width
    degrees = np.round(np.degrees(winds.angles[rows])) % 360
    pairs, index = np.unique(degrees + 1j * speeds, return_inverse=True)
    counts = np.bincount(folds[rows] * len(pairs) + index, winds.weights[rows], FOLDS * len(pairs))
    table = counts.astype(float).reshape(FOLDS, -1)
    return _Cells(np.radians(pairs.real), pairs.imag, table[table.any(1)], width)


@program
def _terms(logs: Array, speeds: Array, width: Array, floor: Array) -> tuple[Array, Array, Array]:
    """Each cell's log-likelihood, with its gradient and Hessian in (log scale, log shape)."""

    def values(logs: Array) -> Array:
        return weibull.log_bin(speeds, width, *jnp.exp(logs), floor)

    gradient = jax.grad(lambda logs: values(logs).sum())
    # Cells do not interact, so two products give every cell's 2 × 2 Hessian.
    columns = [jax.jvp(gradient, (logs,), (jnp.zeros_like(logs).at[i].set(1),))[1] for i in (0, 1)]
    return values(logs), gradient(logs), jnp.stack(columns)


def _at(cells: _Cells, logs: Floats) -> list[Floats]:
    size = len(cells.speeds)
    padded = (pad(v.T, padded_length(size), "edge").T for v in (logs, cells.speeds))
    return [np.asarray(v)[..., :size] for v in _terms(*padded, cells.width, cells.floor)]


def _fitted(cells: _Cells, design: Floats, counts: Floats, start: Floats) -> tuple[Floats, bool]:
    size, seen = design.shape[1], counts > 0
    shares, rows = counts[seen] / counts.sum(), design[seen]
    # A slight penalty on slope keeps the curves level where the wind never comes from.
    penalty = np.tile(
        (1e-3 + 10 / max(counts.sum(), seen.sum())) * (np.arange(1, size + 1) // 2) ** 2, 2
    )

    def local(point: Any) -> Local:
        value, gradient, hessian = (
            v[..., seen] * shares for v in _at(cells, point.reshape(2, -1) @ design.T)
        )
        information = -np.block([[rows.T * entry @ rows for entry in row] for row in hessian])
        parts: Any = (
            value.sum() - penalty @ point**2 / 2,
            (gradient @ rows).ravel() - penalty * point,
            information + np.diag(penalty),
            1 + penalty,
            np.full(len(point), np.nan),
        )
        return Local(*parts)

    first: Any = pad(start.T, size).T.ravel()
    found = maximise(local, first, radius=0.5, tolerance=LEVEL, damping=1e-3)
    return found.point.reshape(2, -1), bool(found.converged)


def _above_floor(cells: _Cells, start: Floats) -> _Cells:
    """The cells above the speed, if any, under which a plain Weibull expects far more rows.

    Airports report a wind under 3 knots as calm, which leaves such a gap.
    """
    counts = cells.counts.sum(0)
    scale, shape = np.exp(_fitted(cells, basis(cells.angles, 0), counts, start)[0][:, 0])
    speeds, index = np.unique(cells.speeds, return_inverse=True)
    edges, each = np.maximum(speeds - cells.width / 2 - 1e-9, 0), np.bincount(index, counts)
    expected = -np.expm1(-((edges / scale) ** shape)) * counts.sum()
    lacking = expected - 4 * (np.cumsum(each) - each)
    if lacking.max() < 10:
        return cells
    kept, floor = index >= lacking.argmax(), float(edges[lacking.argmax()])
    return _Cells(cells.angles[kept], cells.speeds[kept], cells.counts[:, kept], cells.width, floor)


def _held_out(cells: _Cells, most: int, start: Floats) -> Floats:
    """Cross-validation, which stops once four more harmonics have not helped."""
    total, starts, scores = cells.counts.sum(0), [start] * len(cells.counts), list[float]()
    for order in range(most + 1):
        design, score = basis(cells.angles, order), 0.0
        for fold, counts in enumerate(cells.counts):
            starts[fold] = _fitted(cells, design, total - counts, starts[fold])[0]
            score += counts[counts > 0] @ _at(cells, starts[fold] @ design.T)[0][counts > 0]
        scores.append(score / total.sum() if np.isfinite(score) else -np.inf)
        if order - np.argmax(scores) >= 4:
            break
    return np.array(scores)


def fit_speeds(winds: Winds, folds: NDArray[np.intp], order: int | None) -> SpeedModel:
    """By maximum likelihood, with `order` harmonics or as many as predict held-out folds best."""
    cells = _cells(winds, folds)
    rows = cells.counts.sum()
    start = np.log([[cells.counts.sum(0) @ cells.speeds / rows], [1.5]])
    cells = _above_floor(cells, start) if winds.calm_share else cells
    counts = cells.counts.sum(0)
    # Half a row is added, since another year may have such a wind though this one has none.
    under_floor = float((rows - counts.sum() + 0.5) / (rows + 1)) if cells.floor else 0.0
    directions = len(np.unique(cells.angles))
    if order is not None and 2 * order >= directions:
        raise DataError(f"{directions} distinct directions cannot determine {order} harmonics")
    scores = np.empty(0)
    if order is None and len(cells.counts) > 1:
        scores = _held_out(cells, min(_MOST_HARMONICS, (directions - 1) // 2), start)
        order = int(np.argmax(scores))
    coefficients, converged = _fitted(cells, basis(cells.angles, order or 0), counts, start)
    return SpeedModel(coefficients, cells.floor, under_floor, winds.step, converged, scores)


def matched(model: SpeedModel, theta: Floats, masses: Floats, winds: Winds) -> SpeedModel:
    """The two constant terms moved so that the model has the rows' mean speed and mean cube.

    Real speeds are not quite Weibull, and the likelihood cares little for the strong winds that
    carry the energy. `masses` are the direction model's, at the angles `theta`.
    """
    targets = np.array([winds.mean(winds.speeds**p) for p in (1, 3)]) / (1 - winds.calm_share)

    def shifted(shift: Floats) -> SpeedModel:
        change = pad(shift[None], model.coefficients.shape[1]).T
        return replace(model, coefficients=model.coefficients + change)

    def misses(shift: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.log([masses @ shifted(shift).moment(p, theta) for p in (1, 3)] / targets)

    shift = optimize.root(misses, np.zeros(2), options={"factor": 0.3}).x
    return shifted(shift) if abs(misses(shift)).max() < 1e-6 else replace(model, converged=False)
