"""The engine: a statistic's values under a null hypothesis, a batch at a time, and its p-value."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax.analysis.hypothesis._significance import Significance, simulated_tail, with_its_error

RESAMPLES = 9999
# So small a share of a second statistic only orders the resamples that tie on the first.
TIE_BREAK = 1e-3
_BATCH_NUMBERS = 2**19


class Null(NamedTuple):
    """A null hypothesis: the data's statistic, and how to draw more. Large values are extreme."""

    observed: float
    draw: Callable[[np.random.Generator, int], Floats]  # (generator, count) -> statistics
    how: str  # what the resamples are, in the plural
    width: int = 1  # the numbers that one resample holds in memory


def drawn_statistics(null: Null, simulations: int, seed: int) -> Floats:
    """So many values of the statistic under the null hypothesis."""
    count = whole_number(simulations, "simulations", 19)
    rng = np.random.default_rng(whole_number(seed, "the seed", 0))
    batch = max(_BATCH_NUMBERS // null.width, 1)
    return np.concatenate([null.draw(rng, min(batch, count - at)) for at in range(0, count, batch)])


def resampled(
    name: str,
    hypothesis: str,
    statistic: float,
    null: Null,
    notes: Iterable[str],
    simulations: int,
    seed: int,
) -> Significance:
    """The test's result, with p = (1 + resamples as extreme) / (1 + resamples)."""
    values = drawn_statistics(null, simulations, seed)
    p, method = simulated_tail(values, null.observed, null.how)
    found = Significance(name, hypothesis, float(statistic), p, method, tuple(dict.fromkeys(notes)))
    return with_its_error(found, len(values))


def is_whole(weights: Floats) -> bool:
    """Whether the weights can be written out as rows."""
    return bool(np.all(weights == np.round(weights)))


def shuffles(rng: np.random.Generator, values: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """(count, n) random orders of the values."""
    return rng.permuted(np.broadcast_to(values, (count, len(values))), axis=1)
