"""From the islands' estimates to the probabilities of the sizes, with their standard errors."""

from collections.abc import Iterable
from typing import NamedTuple

from circjax._shared.angles import with_namespace
from circjax._shared.arrays import Leaf


class Pooled(NamedTuple):
    """One value for each size."""

    probabilities: Leaf
    errors: Leaf
    log_evidences: Leaf
    log_evidence_errors: Leaf


def _jackknifed(islands: Leaf, count: Leaf) -> Leaf:
    """The log of the columns' means: first with every island, and then without each."""
    islands, xp = with_namespace(islands)
    islands = xp.maximum(
        xp.where(xp.arange(len(islands))[:, None] < count, islands, -xp.inf), -1e30
    )
    each = xp.exp(islands - (top := islands.max(0)))
    sums = each.sum(0) - xp.concatenate([0 * each[:1], each])
    return xp.log(xp.maximum(sums, 1e-30) / count) + top


def _error(values: Leaf, count: Leaf) -> Leaf:
    values, xp = with_namespace(values)
    run = xp.arange(len(values) - 1)[:, None] < count
    changes = run * (values[1:] - values[0])
    return xp.sqrt(xp.sum(run * (changes - changes.sum(0) / count) ** 2, 0) * (count - 1) / count)


def pooled(
    islands: Leaf, log_priors: Leaf, count: Leaf = None, controls: Iterable[Leaf] = ()
) -> Pooled:
    """From the first `count` of (islands, sizes) log evidences, in NumPy or JAX.

    The errors are the jackknife's, which stay accurate when one island outweighs the rest. A
    control is an (islands, 2) pair of estimates of one mass, of which the second shares the
    islands' luck. Each size is corrected by the pair's ratio, if that makes it more precise.
    """
    islands, xp = with_namespace(islands)
    count = xp.asarray(len(islands) if count is None else count, islands.dtype)
    logs = plain = _jackknifed(islands, count)
    for pair in controls:
        corrected = plain - xp.diff(_jackknifed(pair, count))
        logs = xp.where(_error(corrected, count) < _error(logs, count), corrected, logs)
    chances = xp.exp(logs + log_priors - xp.max(logs + log_priors, 1, keepdims=True))
    chances /= chances.sum(1, keepdims=True)
    return Pooled(chances[0], _error(chances, count), logs[0], _error(logs, count))


def pooled_alone(islands: Leaf, controls: Iterable[Leaf] = ()) -> tuple[Leaf, Leaf]:
    """One size's log evidence and its error, from the (islands,) estimates."""
    found = pooled(islands[:, None], 0.0, controls=controls)
    return found.log_evidences[0], found.log_evidence_errors[0]


def sweeps_for(precision: Leaf) -> Leaf:
    """So many give an easy sample's probabilities this standard error, from 512 particles."""
    precision, xp = with_namespace(precision)
    return xp.clip((0.06 / precision) ** 2, 4, 64).astype("int32")
