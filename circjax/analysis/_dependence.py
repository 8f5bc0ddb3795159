"""How far a record's rows are from independent, and what is done about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._results import Result, plain
from circjax.stats._dependence import autocorrelation_time


@dataclass(frozen=True, repr=False)
class Dependence(Result):
    """`autocorrelation_time` consecutive rows count as one, which leaves `effective_rows`."""

    autocorrelation_time: float
    effective_rows: float
    note: str

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self))

    def __str__(self) -> str:
        return self.note


def estimate_dependence(vectors: NDArray[Any], positions: NDArray[Any], timed: bool) -> Dependence:
    """From unit vectors in row order, and the index of each row's angle among the distinct ones.

    Doubled angles are looked at too, since a wind that swings between opposite directions hides
    its memory from the vectors themselves.
    """
    rows = len(vectors)
    time, lags = max(autocorrelation_time(vectors), autocorrelation_time(vectors**2))
    if time == 1:
        return Dependence(1.0, rows, "The rows show no serial dependence.")
    steps = np.diff(positions)
    ties_together = np.count_nonzero(steps) == positions.max() and rows > 2 * positions.max()
    is_sorted = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)) <= 1
    grouped = lags > rows / 8 and rows < 25 * time
    if not timed and (is_sorted or ties_together or grouped):
        note = (
            "Rows were treated as independent: they have no times and look sorted or grouped. "
            "If they are a time series, it is too short to measure its dependence, and the "
            "uncertainty is understated."
        )
        return Dependence(1.0, rows, note)
    note = (
        f"Rows are serially dependent: the autocorrelation time is {time:.1f} rows, so "
        f"{rows:,} rows count as {rows / time:,.0f} independent ones."
    )
    if rows < 25 * time:
        note += " The record is short for so long a memory, so this is a rough figure."
    return Dependence(time, rows / time, note)
