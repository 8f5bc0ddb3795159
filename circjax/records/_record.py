"""A wind record: every row of a file, and what became of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import wrap
from circjax._shared.errors import DataError
from circjax.records._degrees import doubt_sample
from circjax.records._grid import detect_resolution, grid_offset

USED, CALM, VARIABLE, MISSING = range(4)


class Rows(NamedTuple):
    """One entry a row, used or not. `angles` is NaN wherever `status` is not `USED`."""

    angles: NDArray[np.float64]
    status: NDArray[np.int8]
    times: NDArray[np.datetime64] | None = None
    speeds: NDArray[np.float64] | None = None
    labels: NDArray[np.str_] | None = None
    imputed: NDArray[np.bool_] | None = None

    def take(self, index: NDArray[Any] | slice) -> "Rows":
        """The rows that a mask, a slice or an array of positions picks."""
        return Rows._make(None if values is None else values[index] for values in self)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Wind directions, with an account of the rows that hold none.

    `angles`, `times` and `speeds` cover the used rows and `table` covers all of them, so that
    `rows == used + calm + variable + missing`. Angles and `resolution` are in radians.
    `speed_unit` is "m/s", or None where the file does not give the unit of its speeds.
    """

    table: Rows
    resolution: float = 0.0
    column: str = ""
    format: str = "array"
    source: str = ""
    speed_unit: str | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_angles(
        cls,
        angles: ArrayLike,
        times: ArrayLike | None = None,
        speeds: ArrayLike | None = None,
        resolution: float | None = None,
    ) -> "Record":
        """A record of angles in radians. NaN is missing, and a speed of exactly 0 is calm."""
        theta = _vector(angles, "angles", np.float64)
        if np.isinf(theta).any():
            raise DataError(f"the angle at index {np.isinf(theta).argmax()} is infinite")
        doubt_sample(theta)
        when = None if times is None else _vector(times, "times", "datetime64[ms]", theta.size)
        speed = None if speeds is None else _vector(speeds, "speeds", np.float64, theta.size)
        status = np.where(np.isnan(theta), MISSING, USED).astype(np.int8)
        if speed is not None:
            status[speed == 0] = CALM
        theta = np.where(status == USED, wrap_in_place(theta, 2 * np.pi), np.nan)
        step = detect_resolution(theta) if resolution is None else checked_resolution(resolution)
        return cls(Rows(theta, status, when, speed), step)

    @cached_property
    def _used_rows(self) -> Rows:
        used = self.table.status == USED
        return self.table if used.all() else self.table.take(used)

    def _count(self, status: int) -> int:
        return int(np.count_nonzero(self.table.status == status))

    @property
    def angles(self) -> NDArray[np.float64]:
        """Directions of the used rows, in [0, 2π)."""
        return self._used_rows.angles

    @property
    def times(self) -> NDArray[np.datetime64] | None:
        """Times of the used rows, NaT where one could not be read."""
        return self._used_rows.times

    @property
    def speeds(self) -> NDArray[np.float64] | None:
        """Speeds of the used rows, NaN where one is missing."""
        return self._used_rows.speeds

    @cached_property
    def offset(self) -> float:
        """The first point at or after north of the grid that the angles were rounded to."""
        return grid_offset(self.angles, self.resolution)

    @property
    def rows(self) -> int:
        return len(self.table.status)

    @property
    def used(self) -> int:
        return self._count(USED)

    @property
    def calm(self) -> int:
        return self._count(CALM)

    @property
    def variable(self) -> int:
        return self._count(VARIABLE)

    @property
    def missing(self) -> int:
        return self._count(MISSING)

    @property
    def imputed(self) -> int:
        """How many of the used rows were missing and have been filled in."""
        return 0 if self.table.imputed is None else int(self.table.imputed.sum())

    def __len__(self) -> int:
        return self.used

    def select(self, mask: ArrayLike) -> "Record":
        """The record of the rows where `mask`, one boolean for each of `rows`, is true."""
        chosen = np.asarray(mask)
        if chosen.dtype != bool or chosen.shape != (self.rows,):
            raise DataError(f"the mask must hold one boolean for each of the {self.rows} rows")
        return replace(self, table=self.table.take(chosen))

    def to_dict(self) -> dict[str, Any]:
        """The accounts as plain values, fit for JSON."""
        first, last = _span(self.table.times)
        return {
            "rows": self.rows,
            "used": self.used,
            "calm": self.calm,
            "variable": self.variable,
            "missing": self.missing,
            "imputed": self.imputed,
            "resolution_deg": round(math.degrees(self.resolution), 9),
            "offset_deg": round(math.degrees(self.offset), 9),
            "column": self.column,
            "format": self.format,
            "source": self.source,
            "first_time": first,
            "last_time": last,
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        step = f"in steps of {math.degrees(self.resolution):g}°" if self.resolution else "exact"
        step += f" from {math.degrees(self.offset):g}°" if self.offset else ""
        lines = [f"{accounts(self)}; directions {step}"]
        if self.source:
            lines.insert(0, f"{self.source} ({self.format}), column {self.column}")
        first, last = _span(self.table.times)
        if first and last:
            lines.append(f"from {first.replace('T', ' ')} to {last.replace('T', ' ')}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Record {'; '.join(str(self).splitlines())}>"


def accounts(record: Record) -> str:
    """What became of the rows, in one phrase."""
    return (
        f"{record.rows:,} {'row' if record.rows == 1 else 'rows'}: {record.used:,} used, "
        f"{record.calm:,} calm, {record.variable:,} variable, {record.missing:,} missing"
    ) + (f" ({record.imputed:,} of the used were imputed)" if record.imputed else "")


def wrap_in_place(values: NDArray[np.float64], turn: float) -> NDArray[np.float64]:
    """Bring the values into [0, turn), touching only those outside: records are long."""
    outside = np.flatnonzero(np.signbit(values) | (values >= turn))
    values[outside] = wrap(values[outside], turn)
    return values


def checked_resolution(resolution: float) -> float:
    """A resolution given by the caller, in radians. A vanishing one stands for exact data."""
    if isinstance(resolution, str) or not 0 <= resolution <= math.pi:
        raise DataError("--resolution must lie between 0 and 180° (0 and π radians in Python)")
    # Narrower bins than this have edges that float64 cannot tell apart well.
    return float(resolution) if resolution >= 1e-10 else 0.0


def _vector(values: ArrayLike, name: str, dtype: Any, size: int | None = None) -> NDArray[Any]:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=dtype, ndmin=1)
    except (TypeError, ValueError) as error:
        raise DataError(f"the {name} cannot be read: {error}") from None
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = None
    if array.ndim != 1:
        raise DataError(f"the {name} must be one-dimensional, not of shape {array.shape}")
    if size is not None and array.size != size:
        raise DataError(f"there are {size} angles but {array.size} {name}")
    return array


def _span(times: NDArray[np.datetime64] | None) -> tuple[str | None, str | None]:
    known = None if times is None else times[~np.isnat(times)]
    if known is None or not known.size:
        return None, None
    return str(known.min().astype("datetime64[s]")), str(known.max().astype("datetime64[s]"))
