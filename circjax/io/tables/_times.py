"""Dates and times in any common spelling.

Cells that differ only in their digits share a shape. Each shape is matched once, and its digits
are then read from all its cells together, so every spelling is as quick as ISO 8601.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax.io.tables._blocks import row_blocks
from circjax.io.tables._cells import parse_numbers, text_of
from circjax.io.tables._fields import Bytes, Cells, Index, as_bytes, distinct

Times = NDArray[np.datetime64]
Durations = NDArray[np.timedelta64]
Whole = NDArray[np.int32]

_CLOCK = (
    r"(?P<hour>00?)(?:[:h.](?P<minute>00?)(?:[:.](?P<second>00)(?:[.,](?P<part>0{1,3})0*)?)?)?"
    r" ?(?P<half>[ap])?(?:\.?m\.?)?"
)
_ZONE = (
    r" ?(?:(?P<utc>z|utc|gmt)|[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<zone>00?):?(?P<zoneminute>00)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DATES = (
    r"(?P<year>0000)[-/. ](?P<month>00?)[-/. ](?P<day>00?)",
    r"(?P<year>0000)~{3}(?P<month>00?)~{3}(?P<day>00?)~{3}",  # 2024年1月31日, byte for byte
    r"(?P<first>00?)(?P<mark>[-/. ])(?P<other>00?)[-/. ](?P<year>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME}[- ](?P<day>00?)(?:st|nd|rd|th)?[-, ]+(?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
)
_STAMPS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:[t_:]|,? +){_CLOCK})?{_ZONE}") for date in _DATES),
    re.compile(r"(?P<year>0000)[-/](?P<month>00)"),
    re.compile(
        r"(?P<year>0000)-?(?P<month>00)-?(?P<day>00)"
        rf"(?:[t_ :]?(?P<hour>00)(?::?(?P<minute>00)(?::?(?P<second>00))?)?)?{_ZONE}"
    ),
]
_CLOCKS = [
    re.compile(_CLOCK + _ZONE),
    re.compile(r"(?P<hour>00?)(?P<minute>00) ?(?P<utc>z|utc|gmt)?"),
]
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS.split(), 1)}
_MONTH_NUMBERS |= {"mrz": 3, "mrt": 3, "mai": 5, "mei": 5, "okt": 10, "dez": 12}
_DAY_FIRST = ("first", "other")
_DAY = 86_400_000
_EPOCH = np.datetime64(0, "ms")
_NO_TIME = np.datetime64("NaT", "ms")
_NO_DURATION = np.timedelta64("NaT", "ms")


class Shape(NamedTuple):
    """Cells that differ only in their digits."""

    rows: Index | slice
    match: re.Match[str]
    matrix: Bytes

    def has(self, group: str) -> bool:
        return bool(self.match.groupdict().get(group))

    def number(self, group: str) -> Whole:
        """Each cell's digits in a group of the match, and 0 if it has no such group."""
        if not self.has(group):
            return np.zeros(len(self.matrix), np.int32)
        begin, end = self.match.span(group)
        number = self.matrix[:, begin].astype(np.int32)
        for position in range(begin + 1, end):
            number *= 10
            number += self.matrix[:, position].astype(np.int32)
        number -= ord("0") * int("1" * (end - begin))
        return number


class AmbiguousDates(DataError):
    """Day and month could be either way round."""


def parse_times(columns: Mapping[str, Cells], order: str | None) -> tuple[Times, int | None]:
    """Times from a "stamp" column or from "year", "month" and so on, NaT where unreadable.

    They come with the minutes by which they are ahead of UTC, if the cells say.
    """

    def whole(part: str) -> Whole:
        numbers = parse_numbers(columns[part])
        return np.where((numbers >= 0) & (numbers < 10_000), numbers, -1).astype(np.int32)

    shapes: list[Shape] = []
    if "stamp" in columns:
        times, shapes = _stamps(columns["stamp"], order)
    elif "month" in columns and ("day" in columns or "yearday" not in columns):
        month = whole("month")
        day = whole("day") if "day" in columns else np.ones_like(month)
        times = _midnight(whole("year"), month, day)
    else:
        days = parse_numbers(columns["yearday"]) - 1
        one = np.ones(len(days), np.int32)
        times = _midnight(whole("year"), one, one)
        times += _duration(np.where((days >= 0) & (days < 366), days * _DAY, np.nan))
    if "clock" in columns:
        clock = np.full(len(times), _NO_DURATION)
        clocks = _shapes(columns["clock"], _CLOCKS)
        shapes = clocks if any(map(_is_zoned, clocks)) else shapes
        for shape in clocks:
            clock[shape.rows] = _time_of_day(shape)
        times += clock
    elif "hour" in columns:
        hour = parse_numbers(columns["hour"])
        minute = parse_numbers(columns["minute"]) if "minute" in columns else np.zeros(len(hour))
        if "minute" not in columns and (hour >= 100).mean() > 0.5:
            hour, minute = np.divmod(hour, 100)
        times += _duration(np.where((hour >= 0) & (hour <= 24), 60 * hour + minute, np.nan) * 60e3)
    # Where the offset from UTC changes for summer, every row is put on standard time.
    offsets = [(shape.rows, _offset(shape)) for shape in filter(_is_zoned, shapes)]
    standard = min((int(minutes.min()) for _, minutes in offsets), default=None)
    for rows, minutes in offsets:
        times[rows] -= (minutes - (standard or 0)).astype("timedelta64[m]")
    return times, standard


def _duration(milliseconds: Floats) -> Durations:
    return np.rint(np.where(abs(milliseconds) < 1e14, milliseconds, np.nan)).astype("m8[ms]")


def _stamps(cells: Cells, order: str | None) -> tuple[Times, list[Shape]]:
    """Times as they are written, and the shapes of their cells."""
    sample = cells[:: max(1, len(cells) // 50)]
    numbers = parse_numbers(sample)
    if 2 * np.isnan(numbers).sum() < len(sample):
        if (counted := _counted(cells, float(np.nanmedian(numbers)))) is not None:
            return _EPOCH + _duration(counted), []
        if not np.strings.isdigit(sample).all():
            # 2024013118 has been through a column of floats, and come out as 2024013118.0.
            cells = np.nan_to_num(parse_numbers(cells)).clip(0, 1e15).astype(np.int64).astype("S16")
    shapes = _shapes(cells, _STAMPS)
    order = order or _date_order(shapes, cells)
    times = np.full(len(cells), _NO_TIME)
    for shape in shapes:
        if shape.has("first"):
            day, month = map(shape.number, ("other", "first") if order == "mdy" else _DAY_FIRST)
        else:
            day, month = shape.number("day") + (not shape.has("day")), shape.number("month")
        if shape.has("name"):
            month += _MONTH_NUMBERS.get(shape.match["name"][:3], 0)
        times[shape.rows] = _midnight(shape.number("year"), month, day) + _time_of_day(shape)
    return times, shapes


def _is_zoned(shape: Shape) -> bool:
    return shape.has("zone") or shape.has("utc")


def _offset(shape: Shape) -> Whole:
    minutes = 60 * shape.number("zone") + shape.number("zoneminute")
    return minutes if shape.match.groupdict().get("sign") == "+" else -minutes


def _counted(cells: Cells, typical: float) -> Floats | None:
    """Milliseconds since 1970, if the cells are a spreadsheet's day numbers or Unix times."""
    if 10_000 <= typical < 80_000:
        return np.rint((parse_numbers(cells) - 25_569) * 86_400) * 1000
    # From 1.85e9 on, ten digits spell a year, a month, a day and an hour.
    if 1e8 <= typical < 1.85e9:
        return parse_numbers(cells) * 1000
    if 3e11 <= typical < 4e12:
        return parse_numbers(cells)
    return None


def _shapes(cells: Cells, patterns: list[re.Pattern[str]]) -> list[Shape]:
    """Each block's rows of each shape that fits a pattern."""
    found = []
    for block in row_blocks(len(cells)):
        matrix = as_bytes(cells[block])
        digits = matrix - np.uint8(ord("0"))
        digits *= digits < 10
        outline = (matrix - digits).view(cells.dtype).ravel()
        groups: list[Index | slice] = [block]
        shapes = outline[:1]
        if (as_bytes(outline[1:]) != as_bytes(outline[:-1])).any():
            shapes, place = distinct(outline)
            order = block.start + np.argsort(place, kind="stable")
            groups = [*np.split(order, np.bincount(place).cumsum()[:-1])]
        for shape, rows in zip(shapes.tolist(), groups, strict=True):
            text = shape.lower().decode("ascii", "replace").replace("\ufffd", "~")
            if match := next(filter(None, (p.fullmatch(text) for p in patterns)), None):
                found.append(Shape(rows, match, as_bytes(cells[rows])))
    return found


def _date_order(shapes: list[Shape], cells: Cells) -> str:
    """Day or month first, by which of the two fields ever exceeds 12."""
    day_first = month_first = 0
    example = None
    for shape in shapes:
        if shape.has("first"):
            first, other = map(shape.number, _DAY_FIRST)
            day_first += int((first > 12).sum())
            month_first += int((other > 12).sum())
            # Nobody writes the month first with dots.
            if example is None and shape.match["mark"] != "." and (first != other).any():
                example = text_of(cells[shape.rows][(first != other).argmax()])
    if example and day_first == month_first:
        raise AmbiguousDates(
            f"dates such as {example!r} could have the day or the month first; "
            "say which with --date-order dmy or --date-order mdy"
        )
    return "mdy" if month_first > day_first else "dmy"


def _time_of_day(shape: Shape) -> Durations:
    hour, minute, second = map(shape.number, ("hour", "minute", "second"))
    invalid = (hour > 24) | (minute >= 60) | (second > 60)
    if shape.has("half"):
        hour = hour % 12 + (12 if shape.match["half"] == "p" else 0)
    milliseconds = ((60 * hour + minute) * 60 + second) * 1000
    if shape.has("part"):
        milliseconds += shape.number("part") * 10 ** (3 - len(shape.match["part"]))
    durations = milliseconds.astype(np.int64).view("timedelta64[ms]")
    durations[invalid] = _NO_DURATION
    return durations


def _midnight(year: Whole, month: Whole, day: Whole) -> Times:
    """The start of each day, NaT where the calendar has no such day."""
    if year.min() < 100:
        century = np.where(year < 50, 2000, 1900).astype(np.int32)
        year = np.where((year >= 0) & (year < 100), year + century, year)
    valid = (year >= 1000) & (month >= 1) & (month <= 12) & (day >= 1)
    months = ((year - 1970) * 12 + month - 1) * valid
    earliest = months.min()
    starts = np.arange(earliest, months.max() + 2).astype("M8[M]").astype("M8[D]").view(np.int64)
    place = (months - earliest).astype(np.intp)
    days = starts.take(place) + (day - 1)
    valid &= days < starts[1:].take(place)
    times = (days * _DAY).view("datetime64[ms]")
    times[~valid] = _NO_TIME
    return times
