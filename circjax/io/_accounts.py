"""From the cells of a table to a record in which every row is accounted for."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.io import _beside
from circjax.io._checks import doubtful_zero, subject_by_subject
from circjax.io._columns import Columns, doubtful_choices, unused_columns
from circjax.io._options import Options
from circjax.io._words import read_column
from circjax.io.formats import Format
from circjax.io.formats import publishers as formats
from circjax.io.formats import wind as wind
from circjax.io.tables import (
    UNREADABLE,
    AmbiguousDates,
    Cells,
    Layout,
    Notes,
    Times,
    angle_unit,
    distinct,
    is_axis,
    is_direction,
    is_hour,
    is_towards,
    is_wind,
    key,
    label_of,
    other_content,
    parse_cell,
    parse_numbers,
    parse_times,
    speed_factor,
    stem,
    text_of,
)
from circjax.records import (
    CALM,
    MISSING,
    USED,
    Kind,
    Names,
    Record,
    Rows,
    looks_axial,
    wrap_in_place,
)

Mask = NDArray[np.bool_]

_FEW_UNREADABLE = 3
_SHARE_UNREADABLE = 0.05
_STATED_ORDER = re.compile(r"(?i)(d)d?\W?mm?\W?y|mm?\W?dd?\W?y")


class CellTable(NamedTuple):
    cells: dict[int, Cells]  # by column; blank in damaged rows
    damaged: Mask
    layout: Layout
    format: Format
    columns: Columns


class Wind(NamedTuple):
    degrees: wind.Floats
    kinds: wind.Kinds
    speeds: wind.Floats | None
    speed_factor: float | None
    format: str
    kind: Kind = "wind"


def account(table: CellTable, options: Options, notes: Notes) -> Record:
    """The table's rows, oldest first. Calm comes before variable, and variable before missing."""
    cells, damaged, layout, format, columns = table
    read = _components if len(columns.direction) == 2 else _vane
    degrees, status, speeds, factor, format_name, kind = read(table, options, notes)
    unreadable = status == UNREADABLE
    _report_unreadable(unreadable, damaged, cells[columns.direction[0]], len(layout.names), notes)
    status[unreadable] = MISSING
    beside = {role: cells[index] for role, index in columns.beside.items()}
    _beside.overrule(beside, format, degrees, status, speeds, notes)

    notes.messages += doubtful_choices(layout, format, columns, options, degrees)
    if speeds is not None:
        status[(speeds == 0) | (speeds < (options.calm_below or 0))] = CALM
    elif options.calm_below is not None:
        raise DataError("--calm-below needs speeds, and none were found; see --speed-column")
    elif options.zero is None and format.missing is None and kind != "time" and not options.axial:
        notes.messages += doubtful_zero(degrees[status == USED])
    notes.messages += unused_columns(layout, columns)

    subjects = _beside.subjects(beside, status, notes)
    degrees[status != USED] = np.nan
    name, turn = layout.names[columns.direction[0]], 180.0 if options.axial else 360.0
    if kind == "direction" and not options.axial and (is_axis(name) or looks_axial(degrees, 180)):
        why = f"{name!r} may name lines" if is_axis(name) else "all values lie under 180°"
        notes.messages.append(f"{why}, but they were read as directions; for axes, use --axial")
    angles = wrap_in_place(
        np.multiply(wrap_in_place(degrees, turn), np.pi / 180, out=degrees), np.radians(turn)
    )
    times, ahead = _times(table, options, notes)
    labels = None if columns.label is None else _labels(cells[columns.label])
    weights = _beside.weights(beside, status, notes)
    rows = Rows(angles, status, times, speeds, labels, weights=weights, subjects=subjects)
    if ahead:
        rows = rows._replace(
            utc_offsets=np.broadcast_to(np.timedelta64(60 * ahead, "s"), len(angles))
        )
    rows = _beside.routine_rows(beside, rows, options.routine, notes)
    if rows.times is not None and _is_newest_first(rows.times, rows.subjects):
        rows = rows.take(slice(None, None, -1))
    return Record(
        rows,
        column=",".join(layout.names[index] for index in columns.direction),
        format=format_name,
        speed_unit="m/s" if factor else None,
        warnings=tuple(notes.messages),
        kind=kind,
        axial=options.axial,
        utc=(format.utc or format_name == "era5-uv") if ahead is None else ahead == 0,
    )


def _vane(table: CellTable, options: Options, notes: Notes) -> Wind:
    cells, _, layout, format, columns = table
    (index,) = columns.direction
    name, angle = layout.names[index], cells[index]
    speed = None if columns.speed is None else cells[columns.speed]
    if format is formats.ISD_CSV and stem(name) in format.directions:
        angle, packed = wind.unpack_isd(angle, notes)
        speed = packed if columns.speed == index else speed
    elif format.name == formats.LCD.name:
        # A trailing "s" marks a value as suspect; the publisher still reports it.
        angle = np.strings.rstrip(angle, b"s")
        speed = None if speed is None else np.strings.rstrip(speed, b"s")
    values, kinds, clock = read_column(angle, key(name), options.words, notes)
    signed = "°" if "°".encode() in angle[0] else ""
    unit = options.units or angle_unit(f"{name} {layout.units[index]} {signed}")
    unit = "hours" if clock or (unit is None and is_hour(name)) else unit
    # A column that plainly holds something else has a warning of its own.
    unit = unit or ("degrees" if other_content(name, layout.units[index]) else None)
    degrees, kinds = wind.directions(angle, values, kinds, format, unit, options.zero, notes)
    of_wind = is_wind(name) or format.name not in (formats.TABLE.name, formats.NUMBERS.name)
    of_wind |= columns.speed is not None and is_wind(layout.names[columns.speed])
    kind: Kind = "time" if unit == "hours" else "wind" if of_wind else "direction"
    if is_towards(name):
        degrees += 180
        notes.messages.append(f"{name!r} is where the wind blows to, so it was turned by 180°")
    if speed is None or columns.speed is None or (kind == "time" and options.speed_column is None):
        return Wind(degrees, kinds, None, None, format.name, kind)
    factor = _speed_factor(layout, format, columns.speed)
    kind = "wind" if kind == "direction" and is_direction(name) else kind
    return Wind(degrees, kinds, wind.speeds(speed, factor, notes), factor, format.name, kind)


def _components(table: CellTable, options: Options, notes: Notes) -> Wind:
    cells, _, layout, format, columns = table
    east, north = columns.direction
    degrees, kinds, speeds = wind.from_components(cells[east], cells[north], notes)
    era5 = layout.names[east].lower() in ("u10", "u100")
    if options.speed_column is not None and columns.speed is not None:
        factor = _speed_factor(layout, format, columns.speed)
        speeds = wind.speeds(cells[columns.speed], factor, notes)
    else:
        factor = _speed_factor(layout, format, east) or (1.0 if era5 else None)
        speeds *= factor or 1.0
    return Wind(degrees, kinds, speeds, factor, "era5-uv" if era5 else "uv")


def _speed_factor(layout: Layout, format: Format, index: int) -> float | None:
    stated = speed_factor(f"{layout.names[index]} {layout.units[index]}")
    return format.speeds.get(stem(layout.names[index]), stated)


def _report_unreadable(bad: Mask, damaged: Mask, cells: Cells, width: int, notes: Notes) -> None:
    example = text_of(cells[bad.argmax()])[:40]
    outside = parse_cell(example)[1] == USED
    problems = (
        (bad, f"{example!r} {'is out of range' if outside else 'cannot be read'} as a direction"),
        (damaged, f"the row is cut short or does not have {width} fields"),
    )
    count = int((bad | damaged).sum())
    if count > max(_FEW_UNREADABLE, _SHARE_UNREADABLE * len(bad)):
        causes = "; ".join(f"{notes.where(rows)}: {text}" for rows, text in problems if rows.any())
        hint = "; if this is the wrong column, see --column" if bad.any() and width > 1 else ""
        if bad.any() and not re.search(r"\d", example):
            hint += "; --words says what its words mean"
        if damaged.all():
            hint += "; a header needs one name for each field"
        raise DataError(f"{count:,} of its {len(bad):,} rows cannot be read ({causes}){hint}")
    for rows, text in problems:
        notes.add(rows, f"{text}; counted as missing")


def _times(table: CellTable, options: Options, notes: Notes) -> tuple[Times | None, int | None]:
    """The rows' times, and the minutes by which they are ahead of UTC, if they say."""
    cells, damaged, layout, format, columns = table
    if not columns.times:
        if options.need_times:
            raise DataError("dates are needed, and none were found; see --time-column")
        return None, None
    parts = {part: cells[index] for part, index in columns.times.items()}
    lead = next(iter(columns.times.values()))
    stated = _STATED_ORDER.search(f"{layout.names[lead]} {layout.units[lead]}")
    order = options.date_order or format.date_order or (stated and ("dmy" if stated[1] else "mdy"))
    try:
        times, ahead = parse_times(parts, order)
    except AmbiguousDates as error:
        if options.need_times:
            raise
        notes.messages.append(f"its times were left out: {error}")
        return None, None
    if format is formats.EPW and options.time_column is None:
        # EnergyPlus counts minutes within the hour that ends at the stated one.
        times[parse_numbers(parts["minute"]) > 0] -= np.timedelta64(1, "h")
    unread = np.isnat(times) & ~damaged
    example = " ".join(text_of(part[unread.argmax()]) for part in parts.values())[:40]
    if 2 * unread.sum() > len(times):
        problem = f"{example!r} in column {layout.names[lead]!r} cannot be read as a date"
        if options.need_times or options.time_column is not None:
            raise DataError(f"{problem}; see --time-column and --date-order")
        notes.messages.append(f"its times were left out: {problem} (see --time-column)")
        return None, None
    notes.add(unread, f"{example!r} cannot be read as a date; the row is kept without one")
    return times, ahead


def _is_newest_first(times: Times, subjects: Names | None) -> bool:
    order, same = subject_by_subject(subjects)
    ticks = times[order].view(np.int64)
    back, forth = (ticks[1:] < ticks[:-1]) & same, (ticks[1:] > ticks[:-1]) & same
    return bool(np.count_nonzero(back) > 4 * np.count_nonzero(forth))


def _labels(cells: Cells) -> NDArray[np.str_]:
    unique, place = distinct(cells)
    return np.array(list(map(label_of, unique.tolist())))[place]
