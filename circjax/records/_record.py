"""A record of angles: every row of a file, and what became of it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import wrap
from circjax._shared.errors import DataError, warn_caller
from circjax._shared.results import Result, Sections, Values, attributes, how_many, lines, listed
from circjax.records._clocks import Clock, clock_of, read_clock
from circjax.records._containers import aligned, as_array, as_numbers, mask_of, without_unit
from circjax.records._doubts import doubt_sample, looks_axial
from circjax.records._grid import detect_resolution, grid_offset
from circjax.records._reading import Reading
from circjax.records._spells import Spell, spells_of
from circjax.records._subjects import checked_subjects, comparable, rows_by_subject
from circjax.records._terms import Kind, Terms
from circjax.records._values import coded_speeds, read_angles
from circjax.records._words import CALM, MISSING, USED, VARIABLE, Words

Scalar = TypeVar("Scalar", bound=np.generic)

# In m/s. No mean wind on record is so fast, and NDBC and some loggers write 99 for no value.
FASTEST_WIND = 99.0
_SPELLS_SHOWN = 5
_UNREAD = Reading()


class Rows(NamedTuple):
    """One entry a row, used or not. `angles` is NaN wherever `status` is not `USED`."""

    angles: NDArray[np.float64]
    status: NDArray[np.int8]
    times: NDArray[np.datetime64] | None = None
    speeds: NDArray[np.float64] | None = None
    labels: NDArray[np.str_] | None = None
    imputed: NDArray[np.bool_] | None = None
    weights: NDArray[np.float64] | None = None
    utc_offsets: NDArray[np.timedelta64] | None = None
    subjects: NDArray[Any] | None = None
    flags: NDArray[np.int8] | None = None

    def take(self, index: NDArray[np.bool_ | np.integer] | slice) -> Rows:
        """The rows that a mask, a slice or an array of positions picks."""
        return Rows._make(None if values is None else values[index] for values in self)


_NO_TIME, _NO_OFFSET = np.datetime64("NaT", "ms"), np.timedelta64(0, "s")
_BLANKS = np.nan, 0, _NO_TIME, np.nan, "", False, 1.0, _NO_OFFSET, "", np.int8(0)


def joined_rows(tables: Sequence[Rows]) -> Rows:
    """One after another. A column that only some of them have is blank in the others."""
    columns: list[NDArray[Any] | None] = []
    for parts, blank in zip(zip(*tables, strict=True), _BLANKS, strict=True):
        if all(part is None for part in parts):
            columns.append(None)
            continue
        filled = [
            np.full(len(table.status), blank) if part is None else part
            for table, part in zip(tables, parts, strict=True)
        ]
        columns.append(np.concatenate(comparable(filled)))
    return Rows._make(columns)


@dataclass(frozen=True, eq=False, repr=False)
class Record(Result):
    """Directions, axes or times of day, with an account of the rows that hold none.

    `read` and `Record.from_angles` make one. `angles`, `times`, `speeds`, `weights` and `subjects`
    cover the used rows, and `rows == used + calm + variable + missing`.

    Attributes:
        table: arrays with an entry for every row, used or not: `angles`, `status`, `times`,
            `speeds`, `labels`, `imputed`, `weights`, `subjects` and `utc_offsets`. The last is how
            far each time is ahead of UTC, where the times state a zone other than UTC. An unused
            row may lack a subject, and then has "", NaN or the lowest int64. After `clean`,
            `flags` is 1 where the vane was stuck, 2 where the anemometer was, and 3 for both.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles.
        column: the name of the column that was read.
        format: the file's format, or "array".
        source: the name of the file.
        speed_unit: "m/s", or None where the unit of the speeds is not known.
        warnings: what looked doubtful in reading, as sentences.
        kind: "wind", "direction" or "time".
        axial: whether θ and θ + π are the same. The angles then lie in [0, π).
        utc: whether the times are known to be in UTC.
        reading: how the file was understood: `units`, `sense` ("from" or "towards"),
            `speed_column`, `speed_units`, `time_column` and `north`. Each may be None.
    """

    table: Rows
    resolution: float = 0.0
    column: str = ""
    format: str = "array"
    source: str = ""
    speed_unit: str | None = None
    warnings: tuple[str, ...] = ()
    kind: Kind = "direction"
    axial: bool = False
    utc: bool = False
    reading: Reading = _UNREAD

    @classmethod
    def from_angles(
        cls,
        angles: ArrayLike,
        times: ArrayLike | None = None,
        speeds: ArrayLike | None = None,
        resolution: float | None = None,
        *,
        units: str | None = None,
        axial: bool = False,
        weights: ArrayLike | None = None,
        words: Words | None = None,
        subjects: ArrayLike | None = None,
    ) -> Record:
        """A record of angles in memory. NaN is missing, and a speed of exactly 0 is calm.

        Args:
            angles: (n,) numbers, compass points or clock times, in any one-dimensional container.
            times: (n,) dates and times; by default the index of a Series or a DataArray.
            speeds: (n,) wind speeds. They make it a record of wind.
            resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
                default it is detected.
            units: "radians", "degrees", "tens" (of degrees), "hours" or "turns"; by default
                radians. A unit that the container itself states takes precedence.
            axial: whether θ and θ + 180° are the same.
            weights: (n,) frequency weights: each row counts that many times. A row whose weight
                is masked or null is missing.
            words: a dict of other words in the data, each with its degrees, or with "calm",
                "variable" or "missing".
            subjects: (n,) names or numbers of whatever gave several rows, such as people, animals
                or cells. Every analysis then takes the subjects, not the rows, as independent.

        Returns:
            A `Record`. Labelled times, speeds, weights and subjects are matched to the angles by
                label.

        Examples:
            >>> record = Record.from_angles([350, 10, float("nan"), 40], units="degrees")
            >>> record.used, record.missing
            (3, 1)
        """
        theta, status, unit = read_angles(angles, units, words)
        theta, status = _column(theta, "angles"), np.atleast_1d(status)
        if np.isinf(theta).any():
            raise DataError(f"the angle at index {np.isinf(theta).argmax()} is infinite")
        doubt_sample(theta, unit)
        if not axial and unit != "hours" and speeds is None and looks_axial(theta):
            warn_caller(
                "the angles fill the half turn under 180° and no more: if they are axes, pass "
                "circjax.Record.from_angles(values, axial=True)"
            )
        clock = clock_of(angles) if times is None else read_clock(aligned(times, angles, "times"))
        rows, size = Rows(theta, status), theta.size
        utc = clock is not None and clock.offsets is not None and not clock.offsets.any()
        if clock is not None:
            rows = rows._replace(
                times=_column(clock.times.astype("M8[ms]"), "times", size),
                utc_offsets=None if utc else clock.offsets,
            )
        speed_unit = None
        if speeds is not None:
            values, speed_unit = _speeds(aligned(speeds, angles, "speeds"))
            if (coded := coded_speeds(values)).any():
                warn_caller(f"the speed {values[coded][0]:g} was taken for a missing-value code")
                values[coded] = np.nan
            rows = rows._replace(speeds=_column(values, "speeds", size))
            status[values == 0] = CALM
        if weights is not None:
            weights = aligned(weights, angles, "weights")
            rows = rows._replace(weights=checked_weights(weights, size, status == USED))
            status[mask_of(weights)] = MISSING
        if subjects is not None:
            subjects = aligned(subjects, angles, "subjects")
            rows = rows._replace(subjects=checked_subjects(subjects, size, status == USED))
        theta[status != USED] = np.nan
        wrap_in_place(theta, np.pi if axial else 2 * np.pi)
        step = (
            detect_resolution(theta, rows.weights)
            if resolution is None
            else checked_resolution(resolution)
        )
        kind: Kind = "time" if unit == "hours" else "direction" if speeds is None else "wind"
        return cls(rows, step, speed_unit=speed_unit, kind=kind, axial=bool(axial), utc=utc)

    @property
    def _clock(self) -> Clock | None:
        times, offsets = self.table.times, self.table.utc_offsets
        if times is None:
            return None
        return Clock(times, np.zeros(self.rows, "m8[s]") if self.utc else offsets)

    @cached_property
    def _used_rows(self) -> Rows:
        used = self.table.status == USED
        return self.table if used.all() else self.table.take(used)

    def _count(self, status: int) -> int:
        return int(np.count_nonzero(self.table.status == status))

    @property
    def angles(self) -> NDArray[np.float64]:
        """Angles of the used rows, in [0, 2π), or for axes in [0, π)."""
        return self._used_rows.angles

    @property
    def times(self) -> NDArray[np.datetime64] | None:
        """Times of the used rows, NaT where one could not be read."""
        return self._used_rows.times

    @property
    def speeds(self) -> NDArray[np.float64] | None:
        """Speeds of the used rows, NaN where one is missing."""
        return self._used_rows.speeds

    @property
    def weights(self) -> NDArray[np.float64] | None:
        """How many times each used row counts."""
        return self._used_rows.weights

    @property
    def subjects(self) -> NDArray[Any] | None:
        """The subject of each used row."""
        return self._used_rows.subjects

    @cached_property
    def _subject_count(self) -> int | None:
        return None if self.subjects is None else len(np.unique(self.subjects))

    @cached_property
    def offset(self) -> float:
        """The first point at or after north of the grid that the angles were rounded to."""
        return grid_offset(self.angles, self.resolution, self.weights)

    @property
    def rows(self) -> int:
        """The number of rows, used or not."""
        return len(self.table.status)

    @property
    def used(self) -> int:
        """The number of rows that have an angle."""
        return self._count(USED)

    @property
    def calm(self) -> int:
        """The number of rows that have no direction because the wind was calm."""
        return self._count(CALM)

    @property
    def variable(self) -> int:
        """The number of rows whose direction was reported as variable."""
        return self._count(VARIABLE)

    @property
    def missing(self) -> int:
        """The number of rows whose angle is missing."""
        return self._count(MISSING)

    @property
    def imputed(self) -> int:
        """How many of the used rows were missing and have been filled in."""
        return 0 if self.table.imputed is None else int(self.table.imputed.sum())

    @property
    def flagged(self) -> int:
        """How many rows `clean` set aside. They count as missing, unless they were then imputed."""
        if self.table.flags is None:
            return 0
        return int(np.count_nonzero((self.table.flags > 0) & (self.table.status != CALM)))

    @property
    def spells(self) -> list[Spell]:
        """What `clean` found: `instrument`, `rows`, `first_row`, `first_time` and `last_time`."""
        table = self.table
        return [] if table.flags is None else spells_of(table.flags, table.times, table.subjects)

    def __len__(self) -> int:
        return self.used

    def select(self, mask: ArrayLike) -> Record:
        """Keep some of the rows.

        Args:
            mask: one boolean for each of `rows`, used or not. A masked one is false.

        Returns:
            A `Record` of the rows where the mask is true.
        """
        chosen = np.ma.filled(as_array(mask), False)
        if chosen.dtype != bool or chosen.shape != (self.rows,):
            raise DataError(f"the mask must hold one boolean for each of the {self.rows} rows")
        return replace(self, table=self.table.take(chosen))

    def _values(self) -> Values:
        first, last = _span(self.table.times)
        return {
            **attributes(self, "rows used calm variable missing imputed flagged"),
            "spells": [
                {k: _stamp(v) if isinstance(v, np.datetime64) else v for k, v in row.items()}
                for row in map(Spell._asdict, self.spells)
            ],
            "resolution_deg": round(math.degrees(self.resolution), 9),
            "offset_deg": round(math.degrees(self.offset), 9),
            "kind": self.kind,
            "axial": self.axial,
            "total_weight": None if self.weights is None else float(self.weights.sum()),
            "subjects": self._subject_count,
            **attributes(self, "utc column format source"),
            **self.reading._asdict(),
            "first_time": first,
            "last_time": last,
            "warnings": self.warnings,
        }

    def _sections(self) -> Sections:
        texts = _counts(self)
        if self.reading.units:
            texts.insert(0, self.reading.sentence(Terms.of(self).noun == "direction"))
        if self.source:
            texts.insert(0, f"{self.source} ({self.format}), column {self.column}")
        first, last = _span(self.table.times)
        if first and last:
            span = f"from {first} to {last}".replace("T", " ")
            texts.append(f"{span} UTC" if self.utc else span)
        return {"accounts": "\n".join(texts)}

    def __repr__(self) -> str:
        return f"<Record {'; '.join(str(self).splitlines())}>"


def _counts(record: Record) -> list[str]:
    terms = Terms.of(record)
    step = f"in steps of {terms.arc(record.resolution, 'g')}" if record.resolution else "exact"
    step += f" from {terms.arc(record.offset, 'g')}" if record.offset else ""
    texts = [f"{accounts(record)}; {terms.nouns} {step}"]
    if record._subject_count:
        texts[0] += f"; {how_many(record._subject_count, 'subject')}"
    if record.weights is not None:
        texts.append(f"with their weights, the used rows count as {record.weights.sum():,.10g}")
    if record.kind == "wind" and record.speeds is None:
        texts.append("no speed was found, so a calm is known only by its word or its code")
    if record.table.flags is not None:
        texts.append(_set_aside(record))
    return texts


def provenance(record: Record) -> str:
    """How the angles were read and what became of the rows, for a result's short form."""
    reading = record.reading._replace(speed_column=None, time_column=None)
    read = [f"{listed(record.source.split(', '), 2)}, column {record.column}"] * bool(record.source)
    read += [reading.sentence(Terms.of(record).noun == "direction")] if reading.units else []
    # The list of spells is left out.
    counts = (
        re.sub(r"(; the longest \d+)?:\n.*", "", text, flags=re.S) for text in _counts(record)
    )
    return lines(": ".join(read), *counts)


def accounts(record: Record) -> str:
    """What became of the rows, in one phrase."""
    of_wind = bool(record.kind == "wind" or record.calm or record.variable)
    return (
        f"{how_many(record.rows, 'row')}: {record.used:,} used, "
        + (f"{record.calm:,} calm, {record.variable:,} variable, " if of_wind else "")
        + f"{record.missing:,} missing"
    ) + (f" ({record.imputed:,} of the used were imputed)" if record.imputed else "")


def _set_aside(record: Record) -> str:
    spells = sorted(record.spells, key=lambda spell: -spell.rows)
    if not spells:
        return "cleaning found no stuck or iced instrument"
    which = f"; the longest {_SPELLS_SHOWN}" if len(spells) > _SPELLS_SHOWN else ""
    return (
        f"cleaning set aside {how_many(record.flagged, 'row')} as missing, in "
        f"{how_many(len(spells), 'spell')} of a stuck or iced instrument{which}:"
    ) + "".join(f"\n  {spell}" for spell in spells[:_SPELLS_SHOWN])


def by_subject(record: Record) -> dict[Any, Record]:
    """A record for each subject, in the order of their names."""
    if record.table.subjects is None:
        raise DataError(
            "the record has no subjects: name them with subject_column= in read, "
            "or subjects= in Record.from_angles"
        )
    found = rows_by_subject(record.table.subjects)
    return {name: replace(record, table=record.table.take(rows)) for name, rows in found.items()}


def without_rows(record: Record, lost: NDArray[np.bool_]) -> Record:
    """The record in which these rows are missing."""
    table = record.table._replace(
        angles=np.where(lost, np.nan, record.table.angles),
        status=np.where(lost, MISSING, record.table.status).astype(np.int8),
    )
    return replace(record, table=table)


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


def _column(array: NDArray[Scalar], name: str, size: int | None = None) -> NDArray[Scalar]:
    array = np.atleast_1d(array)
    if array.ndim != 1:
        raise DataError(f"the {name} must be one-dimensional, not of shape {array.shape}")
    if size is not None and array.size != size:
        raise DataError(f"there are {size} angles but {array.size} {name}")
    return array


def _speeds(values: Any) -> tuple[NDArray[np.float64], str | None]:
    """In m/s, if they are a quantity that converts."""
    if without_unit(values)[1] and hasattr(values, "to"):
        try:
            return np.atleast_1d(as_numbers(values.to("m/s"), "speeds")), "m/s"
        except (TypeError, ValueError) as error:
            raise DataError(f"the speeds cannot be read: {error}") from None
    return np.atleast_1d(as_numbers(values, "speeds")), None


def checked_weights(
    weights: object, rows: int, used: NDArray[np.bool_] | np.bool_ | bool = True
) -> NDArray[np.float64]:
    """Frequency weights: finite and not negative where the row is used, and 0 where masked."""
    values = as_numbers(weights, "weights")
    if values.shape != (rows,):
        raise DataError(f"there are {rows} rows, but the weights have shape {values.shape}")
    values[mask_of(weights)] = 0
    bad = ~(np.isfinite(values) & (values >= 0)) & used
    if bad.any():
        raise DataError(f"the weight of row {bad.argmax()} is {values[bad.argmax()]}")
    return values


def _span(times: NDArray[np.datetime64] | None) -> tuple[str | None, str | None]:
    known = None if times is None else times[~np.isnat(times)]
    if known is None or not known.size:
        return None, None
    return _stamp(known.min()), _stamp(known.max())


def _stamp(time: np.datetime64) -> str | None:
    return None if np.isnat(time) else str(time.astype("datetime64[s]"))
