"""From the cells of a table to a record in which every row is accounted for."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.io import _beside
from circjax.io._checks import doubtful_zero
from circjax.io._columns import Columns, doubtful_choices, question, unused_columns
from circjax.io._options import Options
from circjax.io._words import read_column
from circjax.io.formats import Format, flows
from circjax.io.formats import publishers as formats
from circjax.io.formats import wind as wind
from circjax.io.tables import (
    UNREADABLE,
    AmbiguousDates,
    Cells,
    Layout,
    Notes,
    Times,
    angle_pairs,
    angle_unit,
    distinct,
    is_axis,
    is_direction,
    is_hour,
    key,
    label_of,
    other_content,
    parse_cell,
    parse_numbers,
    parse_times,
    speed_factor,
    speed_unit,
    stem,
    text_of,
)
from circjax.io.tables.names import is_vague
from circjax.records import (
    CALM,
    MISSING,
    USED,
    Kind,
    Names,
    Reading,
    Record,
    Rows,
    looks_axial,
    subject_by_subject,
    wrap_in_place,
)

Mask = NDArray[np.bool_]

_FEW_UNREADABLE = 3
_SHARE_UNREADABLE = 0.05
_TELLING = 20  # rows, from which the range of a column's values says what it is
_OF_WATER = "cm/s", "mm/s"
_FASTEST_CURRENT = 2.0  # m/s, but for a few straits
_STATED_ORDER = re.compile(r"(?i)(d)d?\W?mm?\W?y|mm?\W?dd?\W?y")


class CellTable(NamedTuple):
    cells: dict[int, Cells]  # by column; blank in damaged rows
    damaged: Mask
    layout: Layout
    format: Format
    columns: Columns
    north: wind.Floats | float | None = None  # the bearing of a grid's y axis, if it is known


class Wind(NamedTuple):
    degrees: wind.Floats
    kinds: wind.Kinds
    speeds: wind.Floats | None
    speed_factor: float | None
    format: str
    kind: Kind
    reading: Reading


def account(table: CellTable, options: Options, notes: Notes) -> Record:
    """The table's rows, oldest first. Calm comes before variable, and variable before missing."""
    cells, damaged, layout, format, columns, _ = table
    read = _components if len(columns.direction) == 2 else _vane
    degrees, status, speeds, factor, format_name, kind, reading = read(table, options, notes)
    unreadable = status == UNREADABLE
    _report_unreadable(
        unreadable, damaged, [cells[i] for i in columns.direction], len(layout.names), notes
    )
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
    unsigned = kind == "direction" and not (options.axial or reading.sense)
    pairs = angle_pairs(layout.names) if unsigned and options.column is None else ()
    paired = [k for k, (first, _) in pairs if first == columns.direction[0] and k != "torus"]
    if paired:
        notes.messages.append(
            f"{name!r} was read alone, on the circle; for {paired[0]} on the sphere, use "
            "circjax.vectors, or the commands describe and cluster"
        )
    elif unsigned and (is_axis(name) or looks_axial(degrees, 180)):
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
    if format.name == formats.ASOS.name and times is not None:
        beside["report"] = _beside.reports_by_minute(times, beside.get("station"))
    rows = _beside.routine_rows(beside, rows, options.routine, notes)
    if rows.times is not None and _is_newest_first(rows.times, rows.subjects):
        rows = rows.take(slice(None, None, -1))
    if times is not None:
        timed = (layout.names[index] for index in columns.times.values())
        reading = reading._replace(time_column=",".join(timed))
    if speeds is not None and columns.speed is not None:
        reading = reading._replace(speed_column=layout.names[columns.speed])
    return Record(
        rows,
        column=",".join(layout.names[index] for index in columns.direction),
        format=format_name,
        speed_unit="m/s" if factor else None,
        warnings=tuple(notes.messages),
        kind=kind,
        axial=options.axial,
        utc=(format.utc or format_name == "era5-uv") if ahead is None else ahead == 0,
        reading=reading._replace(
            speed_units=speed_unit(factor), sense=None if options.axial else reading.sense
        ),
    )


def _vane(table: CellTable, options: Options, notes: Notes) -> Wind:
    cells, _, layout, format, columns, _ = table
    flow, (index,) = columns.flow, columns.direction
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
    signed = "°" if angle.dtype.kind == "S" and "°".encode() in angle[0] else ""
    unit = options.units or angle_unit(f"{name} {layout.units[index]} {signed}")
    unit = "hours" if clock or (unit is None and is_hour(name)) else unit
    # A column that plainly holds something else has a warning of its own.
    unit = unit or ("degrees" if other_content(name, layout.units[index]) else None)
    numeric = kinds == USED
    degrees, kinds = wind.directions(angle, values, kinds, format, unit, options.zero, notes)
    guessed = options.column is None and flow.rank >= flows.GUESSED and not (unit or options.words)
    if guessed and (why := _against(name, degrees[(kinds == USED) & numeric])):
        raise question(layout, flow, why)
    timed = unit == "hours"
    medium = "" if timed else _medium(table)
    sense = flows.SENSES.get(medium, flow.sense)
    if flow.sense not in (None, sense):
        degrees += 180
        verb = "the wind blows to" if medium == "wind" else "the current comes from"
        notes.messages.append(f"{name!r} is where {verb}, so it was turned by 180°")
    kind: Kind = "time" if timed else "wind" if medium == "wind" else "direction"
    written = "clock times" if clock else (unit or "degrees") if numeric.any() else "compass points"
    reading = Reading(written, sense)
    if speed is None or columns.speed is None or (timed and options.speed_column is None):
        return Wind(degrees, kinds, None, None, format.name, kind, reading)
    factor = _speed_factor(layout, format, columns.speed)
    speeds = wind.speeds(speed, factor, format, notes)
    return Wind(degrees, kinds, speeds, factor, format.name, kind, reading)


def _against(name: str, values: wind.Floats) -> str | None:
    """Why a column that was only guessed, and that states no unit, does not hold directions."""
    if not values.size:
        return None
    low, top = values.min(), values.max()
    if is_vague(name) and max(top, -low) < 120:
        return f"its values lie between {low:g} and {top:g}"
    if len(values) < _TELLING:
        return None
    if top > 360 and np.mean(values > 360) > 0.25:
        return f"many of its values are over 360, up to {top:g}"
    if -1 <= low < top <= 16 and not (values % 1).any():
        return f"it holds only whole numbers from {low:g} to {top:g}, as codes do"
    return None


def _medium(table: CellTable) -> str:
    """What a column gives the direction of, by its own name, its format or its speed."""
    _, _, layout, format, columns, _ = table
    flow, speed = columns.flow, columns.speed
    if flow.medium or format.name not in (formats.TABLE.name, formats.NUMBERS.name):
        return flow.medium or "wind"
    if speed is None or (said := flows.medium_of(layout, speed)):
        return "" if speed is None else said
    plain = is_direction(layout.names[flow.columns[0]]) and flow.sense != "towards"
    signs = flows.at_sea(layout) + (speed_unit(_speed_factor(layout, format, speed)) in _OF_WATER)
    return ("wind", "", "current")[signs] if plain else ""


def _components(table: CellTable, options: Options, notes: Notes) -> Wind:
    cells, _, layout, format, columns, north = table
    flow, pair = columns.flow, columns.direction
    title = ",".join(layout.names[index] for index in pair)
    era5 = layout.names[pair[0]].lower() in ("u10", "u100")
    factor, other = (_speed_factor(layout, format, index) for index in pair)
    factor = factor or other or (1.0 if era5 else None)
    degrees, kinds, speeds = wind.from_components(
        cells[pair[0]], cells[pair[1]], [factor, other or factor], notes
    )
    if not flow.medium and flow.rank >= flows.GUESSED:
        known = speeds[kinds == USED]
        slow = len(known) >= _TELLING and np.quantile(known, 0.99) < _FASTEST_CURRENT
        if (
            flows.at_sea(layout)
            or speed_unit(factor) in _OF_WATER
            or (slow and options.column is None)
        ):
            raise DataError(
                f"{title!r} may be a current, which is named by where it goes, or a wind, which is "
                "named by where it comes from: say which with --flow current or --flow wind"
            )
    if flow.along_grid and north is None:
        doubt = f"{title!r} lie along a grid's axes, and nothing in it says where those point"
        if options.column is None:
            raise DataError(
                f"{doubt}: add its grid mapping or its latitudes and longitudes, or name them with "
                "--column to measure directions from the grid's y axis"
            )
        notes.messages.append(f"{doubt}, so 0° is the grid's y axis and not true north")
    towards = flow.medium in ("current", "wave")
    degrees += 180 * towards + (0 if north is None else north)
    if options.speed_column is not None and columns.speed is not None:
        factor = _speed_factor(layout, format, columns.speed)
        speeds = wind.speeds(cells[columns.speed], factor, format, notes)
    turned = ("grid" if north is None else "turned") if flow.along_grid else None
    reading = Reading("components", "towards" if towards else "from", north=turned)
    name = "era5-uv" if era5 and not (flow.along_grid or towards) else "uv"
    return Wind(degrees, kinds, speeds, factor, name, "direction" if towards else "wind", reading)


def _speed_factor(layout: Layout, format: Format, index: int) -> float | None:
    stated = speed_factor(f"{layout.names[index]} {layout.units[index]}")
    return format.speeds.get(stem(layout.names[index]), stated)


def _report_unreadable(
    bad: Mask, damaged: Mask, columns: list[Cells], width: int, notes: Notes
) -> None:
    if not (bad.any() or damaged.any()):
        return
    example = ", ".join(text_of(cells[bad.argmax()])[:40] for cells in columns)
    outside = len(columns) == 1 and parse_cell(example)[1] == USED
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
    cells, damaged, layout, format, columns, _ = table
    if not columns.times:
        if options.need_times:
            raise DataError("dates are needed, and none were found; see --time-column")
        return None, None
    parts = {part: cells[index] for part, index in columns.times.items()}
    lead = next(iter(columns.times.values()))
    if cells[lead].dtype.kind == "M":
        times = cells[lead].astype("M8[ms]")
        notes.add(np.isnat(times), "the time is no real date; the row is kept without one")
        return times, None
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
