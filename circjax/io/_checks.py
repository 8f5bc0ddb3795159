"""Signs that a record is not what it seems: a stuck vane, repeated times, mixed resolutions."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from circjax._shared.results import minute
from circjax._shared.tolerances import FINE
from circjax.records import USED, Record, coarsest_step, on_grid, stuck_instruments

_COARSE = math.radians(4)
_STRETCHES = 24
_SHORTEST_STRETCH = 100
_JUDGED = 2000


def doubts_of(record: Record) -> list[str]:
    """The warnings on a record's rows as a series, whether it is a station or a point of a grid."""
    stuck = [] if record.kind == "time" or record.axial else stuck_instruments(record)
    return stuck + _duplicate_times(record)


def _duplicate_times(record: Record) -> list[str]:
    """Among the used rows; rows with different labels or subjects may share a time."""
    times, table = record.times, record.table
    if times is None or (times.view(np.int64)[1:] > times.view(np.int64)[:-1]).all():
        return []
    keys = [
        times,
        *(v[table.status == USED] for v in (table.labels, table.subjects) if v is not None),
    ]
    order = np.lexsort(keys)
    repeats = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
    if not repeats.any():
        return []
    first = order[repeats.argmax()]
    whose = "" if record.subjects is None else f" in subject {record.subjects[first]}"
    return [
        f"duplicate times: {repeats.sum():,} of the used rows repeat an earlier time, first at "
        f"{minute(times[first])}{whose}; they are still used"
    ]


def mixed_resolutions(record: Record, files: Sequence[Record], most: int = _STRETCHES) -> list[str]:
    """Whether a file, a stretch of time or a large share of rows is coarser than the whole."""
    angles, whole = record.angles, record.resolution
    count = min(most, len(angles) // _SHORTEST_STRETCH)
    stretches = np.array_split(angles, count) if count > 1 else []
    if len(files) > 1:
        stretches += [file.angles for file in files]
    # Finer steps than a degree come and go with significant digits, and change no fit.
    finest = max(1.5 * whole, FINE)
    steps = (coarsest_step(stretch[:_JUDGED], None, finest) for stretch in stretches)
    if not (step := max(steps, default=0.0) or _interleaved_step(angles, whole)):
        return []
    used = f"in steps of {math.degrees(whole):g}°" if whole else "exact"
    return [
        f"mixed resolutions: some directions are in steps of {math.degrees(step):g}° and others "
        f"are finer; all were taken as {used} (see --resolution)"
    ]


def doubtful_zero(degrees: NDArray[np.float64]) -> list[str]:
    """Whether 0 looks like a code for calm, in a file with no speeds to settle it."""
    zeros = int((degrees == 0).sum())
    if zeros < max(20, 0.01 * len(degrees)):
        return []
    near = degrees[(degrees != 0) & (np.abs(degrees - 180) >= 135)]
    rival = np.unique(near, return_counts=True)[1].max(initial=0)
    both = (degrees == 360).any() and on_grid(degrees, 10.0).all()
    if not both and not 0 < 4 * rival < zeros:
        return []
    return [
        f"{zeros:,} rows have direction 0, which was read as north but may mean calm; "
        "say which with --zero north or --zero calm"
    ]


def _interleaved_step(angles: NDArray[np.float64], whole: float) -> float:
    """A coarse step that far more rows lie on than the record's own step would put there."""
    degrees = np.degrees(angles[:: max(1, len(angles) // (10 * _JUDGED))])
    if len(degrees) < 2 * _SHORTEST_STRETCH or whole > _COARSE:
        return 0.0
    for step in (10.0, 22.5):
        on = on_grid(degrees, step)
        # By distinct values too, or one stuck reading would pass for a grid.
        counts = np.unique(degrees[on], return_counts=True)[1]
        spread = counts.sum() - np.sort(counts)[-3:].sum()
        if spread / len(degrees) > math.degrees(whole) / step + 0.2:
            return math.radians(step)
    return 0.0
