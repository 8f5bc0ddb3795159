"""From the islands' estimates to the probabilities of the sizes, with their standard errors."""

from typing import NamedTuple

from circjax._shared.angles import with_namespace
from circjax._shared.arrays import Leaf


class Pooled(NamedTuple):
    """One value for each size."""

    probabilities: Leaf
    errors: Leaf
    log_evidences: Leaf
    log_evidence_errors: Leaf


def pooled(islands: Leaf, log_priors: Leaf, count: Leaf = None) -> Pooled:
    """From the first `count` of (islands, sizes) log evidences, in NumPy or JAX.

    The errors are the jackknife's, which stay accurate when one island outweighs the rest.
    """
    islands, xp = with_namespace(islands)
    count = xp.asarray(len(islands) if count is None else count, islands.dtype)
    run = (xp.arange(len(islands)) < count)[:, None]
    islands = xp.maximum(xp.where(run, islands, -xp.inf), -1e30)
    each = xp.exp(islands - (top := islands.max(0)))
    # The first row has every island, and each other row lacks one.
    sums = each.sum(0) - xp.concatenate([0 * each[:1], each])
    logs = xp.log(xp.maximum(sums, 1e-30) / count)
    joint = logs + (top + log_priors - xp.max(top + log_priors))
    chances = xp.exp(joint - joint.max(1, keepdims=True))
    chances /= chances.sum(1, keepdims=True)

    def error(without: Leaf) -> Leaf:
        squares = run * (without - (run * without).sum(0) / count) ** 2
        return xp.sqrt(squares.sum(0) * (count - 1) / count)

    return Pooled(chances[0], error(chances[1:]), logs[0] + top, error(logs[1:]))


def sweeps_for(precision: Leaf) -> Leaf:
    """So many give an easy sample's probabilities this standard error, from 512 particles."""
    precision, xp = with_namespace(precision)
    return xp.clip((0.06 / precision) ** 2, 4, 64).astype("int32")
