"""Whether a record's rows are serially dependent, and their effective sample size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats, centre
from circjax._shared.results import Result, Sections
from circjax.analysis.data._timeline import Timeline
from circjax.stats.dependence import autocorrelation_time, looks_grouped

_FEWEST_ROWS = 8


@dataclass(frozen=True, repr=False)
class Dependence(Result):
    """The serial dependence of a sample's rows.

    Attributes:
        autocorrelation_time: the number of rows that carry the information of one independent row
            about the main direction; 1 for independent rows.
        effective_rows: the effective sample size: the rows over that time.
        note: the same in a sentence.
    """

    autocorrelation_time: float
    effective_rows: float
    note: str

    def _sections(self) -> Sections:
        return {"note": self.note}


def assumed_independent(rows: float, why: str) -> Dependence:
    """No dependence, with the reason for taking it so."""
    return Dependence(1.0, rows, f"Rows were treated as independent, {why}.")


def _time_of(vectors: NDArray[np.complex128], slots: NDArray[np.intp]) -> float:
    centred = vectors - vectors.mean()
    sums = np.bincount(slots, centred.real) + 1j * np.bincount(slots, centred.imag)
    time = autocorrelation_time(sums)
    if len(sums) == len(vectors):
        return time
    # Rows that share a slot, as those of two vanes do, may be alike whatever the slots are.
    within = np.vdot(sums, sums).real / max(np.vdot(centred, centred).real, 1e-300)
    alike = time > 1 or within > 1 + 3.5 * np.sqrt(2 / len(sums))
    return max(time * within, 1.0) if alike else 1.0


def _looks_sorted(theta: Floats) -> bool:
    """Whether the rows were listed by value, whole or group by group, or class by class."""
    steps = centre(np.diff(theta))
    moves, distinct = np.count_nonzero(steps), len(np.unique(theta))
    against = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0))
    return bool(against <= max(1, moves / 10) or moves < distinct <= len(theta) / 2)


def estimate_dependence(angles: Floats, timeline: Timeline) -> Dependence:
    """From the distinct angles and the rows' order in time.

    Doubled angles are looked at too, since a wind that swings between opposite directions hides
    its autocorrelation from the unit vectors themselves.
    """
    rows, vectors = len(timeline.positions), np.exp(1j * angles)[timeline.positions]
    if timeline.slots[-1] + 1 < _FEWEST_ROWS:
        return assumed_independent(rows, "since they are too few to show dependence")
    time = max(_time_of(v, timeline.slots) for v in (vectors, vectors**2))
    if time == 1:
        return assumed_independent(rows, "since they show no serial dependence")
    if timeline.days is None and (
        _looks_sorted(angles[timeline.positions])
        or (rows < 50 * time and looks_grouped(np.stack([vectors, vectors**2], 1).view(float)))
    ):
        return assumed_independent(
            rows,
            "since they have no times and look sorted or grouped. If they are a time series, "
            "give their times",
        )
    note = (
        f"Rows are serially dependent: the autocorrelation time is {time:.1f} rows, so for the "
        f"main direction {rows:,} rows count as {rows / time:,.0f} independent ones."
    )
    if rows < 25 * time:
        note += " That is a rough figure, as the record is under 25 autocorrelation times long."
    return Dependence(time, rows / time, note)
