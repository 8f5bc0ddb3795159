"""One file to one record: find its table, read its cells and account for every row."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from circjax._errors import DataError
from circjax.io import _formats as formats
from circjax.io import _wind as wind
from circjax.io._cells import UNREADABLE, parse_cell, parse_numbers, text_of
from circjax.io._checks import doubtful_zero
from circjax.io._columns import Columns, choose, header_tests
from circjax.io._fields import SPACES, Cells, Index, distinct, split_table
from circjax.io._formats import Format
from circjax.io._layout import Layout, find_layout, find_stop, is_filler
from circjax.io._names import angle_unit, speed_factor, stem
from circjax.io._notes import Notes
from circjax.io._numbers import is_list, split_list
from circjax.io._options import Options
from circjax.io._record import CALM, MISSING, USED, Record, Rows, wrap
from circjax.io._source import Source, is_workbook, load
from circjax.io._text import normalise
from circjax.io._times import AmbiguousDates, Times, parse_times
from circjax.io._workbook import sheet_text

Mask = NDArray[np.bool_]

_FEW_UNREADABLE = 3
_SHARE_UNREADABLE = 0.05
_ENCODING_HINT = "it is not UTF-8 and was read as Windows-1252 (see --encoding)"


def read_file(source: Source, options: Options) -> Record:
    """The file's rows in time order, with no resolution yet. Messages do not name the file."""
    data = load(source)
    if isinstance(data, bytes) and is_workbook(data):
        text = sheet_text(data, options.sheet, lambda head: _has_wind(head, options))
        record = _read_text(text, options)
        return replace(record, format="xlsx") if record.format == formats.TABLE.name else record
    text, guessed = normalise(data, options.encoding)
    del data
    try:
        record = _read_text(text, options)
    except DataError as error:
        if guessed and not str(error).replace("°", "").isascii():
            raise DataError(f"{error}; {_ENCODING_HINT}") from None
        raise
    labels = record.table.labels
    if guessed and labels is not None and not all(map(str.isascii, set(labels.tolist()))):
        return replace(record, warnings=(*record.warnings, _ENCODING_HINT))
    return record


def _has_wind(text: bytes, options: Options) -> bool:
    tests = header_tests(options.column)[:1]
    layout = find_layout(text, tests)
    return layout.named and bool(layout.sample) and tests[0](layout.names)


def _read_text(text: bytes, options: Options) -> Record:
    layout = find_layout(text, header_tests(options.column))
    format = formats.recognise(layout)
    if format is formats.TABLE and not layout.named:
        single = len(layout.names) == 1
        if single or (options.column is None and is_list(layout)):
            format = formats.NUMBERS
        if format is formats.NUMBERS and not single:
            entries, lines = split_list(text, layout)
            notes = Notes(lines)
            if len(layout.sample) > 2 and len({len(row) for row in layout.sample}) == 1:
                notes.messages.append("all its columns were read as one list (see --column)")
            layout = layout._replace(names=layout.names[:1], sample=[])
            columns = choose(layout, format, options)
            sound = np.zeros(len(lines), bool)
            return _record({0: entries}, sound, layout, format, columns, options, notes)
    stop = find_stop(text, layout)
    if stop <= layout.start:
        raise DataError("it has no rows of data")
    columns = choose(layout, format, options)
    cells, damaged, lines = _cells(text, stop, layout, format, columns)
    return _record(cells, damaged, layout, format, columns, options, Notes(lines))


def _cells(
    text: bytes, stop: int, layout: Layout, format: Format, columns: Columns
) -> tuple[dict[int, Cells], Mask, Index]:
    """The cells of the chosen columns, which rows are damaged, and each row's line."""
    chosen = {*columns.direction, *columns.times.values(), columns.speed, columns.label}
    wanted = sorted(index for index in chosen if index is not None)
    width = len(layout.names)
    fields = split_table(text, layout.start, stop, layout.delimiter, width, wanted)
    cells = dict(zip(wanted, fields.columns, strict=True))
    direction = cells[columns.direction[0]]

    # Rows that leave off their last fields are a habit if common, and damage if rare. Between
    # blanks, though, a gap could be anywhere, so only a format of fixed columns may have one.
    damaged = fields.counts != width
    if damaged.any() and (layout.delimiter != SPACES or format.directions):
        short = fields.counts < width
        if short[:-1].sum() >= max(2, 0.02 * len(short)):
            damaged &= ~short
            damaged[-1] |= fields.counts[-1] < fields.counts[:-1].min()

    # Only a line that is damaged, all empty or a repeat of the header is worth a closer look.
    above = [layout.names[columns.direction[0]], *layout.units[columns.direction[0]].split()]
    suspect = damaged | np.isin(direction, [name.encode() for name in above])
    suspect |= np.logical_and.reduce([column == b"" for column in fields.columns])
    suspect |= np.isin(np.frombuffer(text, np.uint8)[fields.offsets], list(b"#%"))
    keep = np.ones(len(damaged), bool)
    for row in np.flatnonzero(suspect).tolist():
        begin = text.rfind(b"\n", 0, fields.offsets[row]) + 1
        keep[row] = not is_filler(text_of(text[begin : text.index(b"\n", begin)]), layout)
    if not keep.any():
        raise DataError("it has no rows of data")
    if keep.all() and not damaged.any():
        return cells, damaged, fields.lines
    cells = {index: np.where(damaged, b"", column)[keep] for index, column in cells.items()}
    return cells, damaged[keep], fields.lines[keep]


def _record(
    cells: dict[int, Cells],
    damaged: Mask,
    layout: Layout,
    format: Format,
    columns: Columns,
    options: Options,
    notes: Notes,
) -> Record:
    first = columns.direction[0]
    name = ",".join(layout.names[index] for index in columns.direction)
    shown = cells[first]
    speed_cells = None if columns.speed is None else cells[columns.speed]
    factor = _speed_factor(layout, format, first if columns.speed is None else columns.speed)
    speeds = None
    if len(columns.direction) == 2:
        degrees, status, speeds = wind.from_components(shown, cells[columns.direction[1]], notes)
        era5 = bool(re.fullmatch(r"u(100?)v\1", stem(name)))
        format = Format("era5-uv" if era5 else "uv")
        factor = factor or (1.0 if era5 else None)
        speeds *= factor or 1.0
    else:
        direction_cells = shown
        if format is formats.ISD_CSV and stem(name) in format.directions:
            direction_cells, packed = wind.unpack_isd(shown, notes)
            speed_cells = packed if columns.speed == first else speed_cells
        elif format.name == formats.LCD.name:
            # A trailing "s" marks a value as suspect; the publisher still reports it.
            direction_cells = np.strings.rstrip(shown, b"s")
            speed_cells = None if speed_cells is None else np.strings.rstrip(speed_cells, b"s")
        unit = options.units or angle_unit(f"{name} {layout.units[first]}")
        unit = unit or ("degrees" if "°".encode() in shown[0] else None)
        degrees, status = wind.directions(direction_cells, format, unit, options.zero, notes)
    _report_unreadable(status == UNREADABLE, damaged, shown, len(layout.names), notes)
    status[status == UNREADABLE] = MISSING

    if speed_cells is not None:
        speeds = wind.speeds(speed_cells, factor, notes)
    if speeds is not None:
        status[(speeds == 0) | (speeds < (options.calm_below or 0))] = CALM
    elif options.calm_below is not None:
        raise DataError("--calm-below needs speeds, and none were found; see --speed-column")
    if speeds is None and options.zero is None and format.missing is None:
        notes.messages += doubtful_zero(degrees[status == USED])

    degrees[status != USED] = np.nan
    angles = wrap(np.radians(wrap(degrees, 360.0)), 2 * np.pi)
    times = _times(cells, damaged, layout, format, columns, options, notes)
    labels = None if columns.label is None else _labels(cells[columns.label])
    rows = Rows(angles, status, times, speeds, labels)
    if times is not None and _is_newest_first(times):
        rows = rows.take(slice(None, None, -1))
    unit = "m/s" if speeds is not None and factor else None
    return Record(rows, 0.0, name, format.name, speed_unit=unit, warnings=tuple(notes.messages))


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
        raise DataError(f"{count:,} of its {len(bad):,} rows cannot be read ({causes}){hint}")
    for rows, text in problems:
        notes.add(rows, f"{text}; counted as missing")


def _times(
    cells: dict[int, Cells],
    damaged: Mask,
    layout: Layout,
    format: Format,
    columns: Columns,
    options: Options,
    notes: Notes,
) -> Times | None:
    if not columns.times:
        if options.need_times:
            raise DataError("dates are needed, and none were found; see --time-column")
        return None
    parts = {part: cells[index] for part, index in columns.times.items()}
    lead = next(iter(columns.times.values()))
    stated = re.search(
        r"(d)d?\W?mm?\W?y|(m)m?\W?dd?\W?y", (layout.names[lead] + layout.units[lead]).lower()
    )
    order = options.date_order or format.date_order or (stated and ("dmy" if stated[1] else "mdy"))
    try:
        times = parse_times(parts, order)
    except AmbiguousDates as error:
        if options.need_times:
            raise
        notes.messages.append(f"its times were left out: {error}")
        return None
    if format is formats.EPW:
        # EnergyPlus counts minutes within the hour that ends at the stated one.
        times[parse_numbers(parts["minute"]) > 0] -= np.timedelta64(1, "h")
    unread = np.isnat(times) & ~damaged
    example = " ".join(text_of(part[unread.argmax()]) for part in parts.values())[:40]
    if 2 * unread.sum() > len(times):
        problem = f"{example!r} in column {layout.names[lead]!r} cannot be read as a date"
        if options.need_times or options.time_column is not None:
            raise DataError(f"{problem}; see --time-column and --date-order")
        notes.messages.append(f"its times were left out: {problem} (see --time-column)")
        return None
    notes.add(unread, f"{example!r} cannot be read as a date; the row is kept without one")
    return times


def _is_newest_first(times: Times) -> bool:
    steps = np.diff(times[~np.isnat(times)].view(np.int64))
    return bool((steps < 0).sum() > 4 * (steps > 0).sum())


def _labels(cells: Cells) -> NDArray[np.str_]:
    unique, place = distinct(cells)
    return np.array([text_of(cell).replace('""', '"').strip() for cell in unique.tolist()])[place]
