"""Starts for a mixture, made by changing one component of a fit. They take NumPy or JAX arrays.

Points are (3, slots, ...) as in `batch_em`, with any number of lanes after the slots.
"""

import math
from typing import Any

import numpy as np

from circjax._shared.angles import Floats, with_namespace


def _slots(points: Any, xp: Any) -> Any:
    return xp.arange(points.shape[1]).reshape(-1, *[1] * (points.ndim - 2))


def spread(rng: np.random.Generator, shape: tuple[int, ...], starts: int) -> Floats:
    """(*shape, starts, 1) uniform numbers. As a Latin hypercube, they leave no kind of move out."""
    strata = rng.permuted(np.broadcast_to(np.arange(starts), (*shape, starts)), axis=-1)
    return (strata + rng.random(strata.shape))[..., None] / starts


def drawn(chances: Any, u: Any) -> Any:
    """An index into the first axis for each uniform number, with these relative chances."""
    totals = chances.cumsum(0)
    return (totals[:-1] <= u * totals[-1]).sum(0)


def moved(points: Any, size: Any, u: Any, overwrite: Any, split: Any, added: Any) -> Any:
    """Fill the last slot of `size`, or overwrite any, with half of a split component or `added`.

    `u` holds four uniform numbers for each lane, and `added` a log-weight, a loc and a log-kappa.
    """
    xp = with_namespace(points)[1]
    slots = _slots(points, xp)
    # A component of low weight is likeliest to be redundant, and a large one to cover two peaks.
    roots = xp.exp(0.5 * xp.maximum(points[0], -8))
    slot = slots == xp.where(overwrite, drawn((slots < size) / roots, u[0]), size - 1)
    donor = slots == drawn((slots < size) * roots * ~slot, u[1])
    log_weight, loc, log_kappa = xp.where(donor, points, 0).sum(1)

    # A split moves the halves apart, or makes one narrower than the other, or some of each.
    apart = (2 * u[2] - 1) * xp.minimum(xp.exp(-log_kappa / 2), 1)
    change = xp.stack([0 * apart, apart, 0.8 * u[3]])
    half = xp.stack([log_weight - math.log(2), loc, log_kappa + 0.3])
    points = xp.where(donor & split, (half - change)[:, None], points)
    return xp.where(slot, xp.where(split, half + change, added)[:, None], points)


def duplicated(points: Any, size: Any) -> Any:
    """A fit of `size` - 1 components written with `size`: its heaviest, halved and listed twice."""
    xp = with_namespace(points)[1]
    slots = _slots(points, xp)
    heaviest = slots == points[0].argmax(0)
    log_weight, loc, log_kappa = xp.where(heaviest, points, 0).sum(1)
    half = xp.stack([log_weight - math.log(2), loc, log_kappa])
    return xp.where(heaviest | (slots == size - 1), half[:, None], points)
