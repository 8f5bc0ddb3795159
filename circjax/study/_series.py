"""The rows of a ready study: exact or rounded, independent or serially dependent."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.compute import evaluate, pad
from circjax._shared.errors import DataError
from circjax.distributions.internal import rounded, walking_levels
from circjax.records import whole_steps
from circjax.study._returns import Cell

_TABLE = 2**14


class Recording(NamedTuple):
    """The step that angles are rounded to, and the autocorrelation time of their main direction."""

    resolution: float
    autocorrelation_time: float

    def conditions(self) -> dict[str, float]:
        """Entries for a cell. The defaults add none, since a cell's values decide its key."""
        whole_steps(self.resolution)
        if not 1 <= self.autocorrelation_time < math.inf:
            raise DataError(
                f"the autocorrelation time must be at least 1, not {self.autocorrelation_time}"
            )
        given = zip(self._fields, self, (0, 1), strict=True)
        return {name: float(value) for name, value, default in given if value != default}

    def prepared(self, cdf: Callable[..., Array], *parameters: object) -> dict[str, int | Floats]:
        """What `drawn` needs in a cell, for the distribution with this CDF."""
        entries: dict[str, int | Floats] = {"points": whole_steps(self.resolution)}
        if self.autocorrelation_time > 1:
            entries["table"] = _cdf_table(lambda theta: evaluate(cdf, theta, *parameters))
        return entries


def _cdf_table(cdf: Callable[[Floats], Floats]) -> Floats:
    """Levels and angles, close enough for straight lines between them at any concentration."""
    angles = np.linspace(0, TWO_PI, 1025)
    for _ in range(30):
        levels = np.maximum.accumulate(cdf(angles))
        heavy = np.diff(levels) > 4 / _TABLE
        if not heavy.any():
            break
        angles = np.union1d(angles, (angles[1:] + angles[:-1])[heavy] / 2)
    return pad(np.stack([levels, angles[: len(levels)]], 1), max(_TABLE, len(levels)), "edge").T


def drawn(key: Array, cell: Cell, independent: Callable[[Array], Array]) -> Array:
    """One series of the cell's `n` angles, given a sampler of independent, exact ones."""
    if "table" in cell:
        time = cell["autocorrelation_time"]
        step = jnp.sqrt(2 * jnp.log((time + 1) / (time - 1)))
        theta = jnp.interp(walking_levels(key, step, cell["n"]), *cell["table"])
    else:
        theta = independent(key)
    return rounded(theta, cell["points"]) if cell["points"] else theta


def width_of(cell: Cell) -> float:
    """The cell's resolution, as a plain number."""
    return TWO_PI / cell["points"] if cell["points"] else 0.0


def counted(theta: Array, points: int) -> Array:
    """The rows at each point of a grid that starts at 0."""
    steps = jnp.round(theta * (points / TWO_PI)).astype(jnp.int32) % points
    return jnp.bincount(steps, length=points).astype(theta.dtype)


def angles_and_counts(theta: Array, cell: Cell) -> tuple[Array, Array]:
    """One series, counted on its grid if that has fewer points than the series has rows."""
    if 0 < (points := cell["points"]) < len(theta):
        return jnp.arange(points, dtype=theta.dtype) * width_of(cell), counted(theta, points)
    return theta, jnp.ones_like(theta)
