"""Dates and times in any common spelling.

Cells that differ only in their digits share a shape. Each shape is matched once, and its digits
are then read from all its cells together, so every spelling is as quick as ISO 8601.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from circjax._errors import DataError
from circjax.io._cells import parse_numbers, text_of
from circjax.io._fields import Bytes, Cells, Index, as_bytes, distinct

Times = NDArray[np.datetime64]
Floats = NDArray[np.float64]

_CLOCK = (
    r"(?P<hour>00?)(?:[:h.](?P<minute>00?)(?:[:.](?P<second>00)(?:[.,](?P<part>0{1,9}))?)?)?"
    r" ?(?P<half>[ap])?(?:\.?m\.?)?"
)
_ZONE = r" ?(?:[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<zone>00?):?(?P<zoneminute>00)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DATES = (
    r"(?P<year>0000)[-/. ](?P<month>00?)[-/. ](?P<day>00?)",
    r"(?P<year>0000)~{3}(?P<month>00?)~{3}(?P<day>00?)~{3}",  # 2024年1月31日, byte for byte
    r"(?P<first>00?)(?P<mark>[-/.])(?P<other>00?)[-/.](?P<year>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME}[- ](?P<day>00?)(?:st|nd|rd|th)?[-, ]+(?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
)
_STAMPS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:[t_:]|,? +){_CLOCK})?{_ZONE}") for date in _DATES),
    re.compile(
        r"(?P<year>0000)-?(?P<month>00)-?(?P<day>00)"
        rf"(?:[t_ :]?(?P<hour>00)(?::?(?P<minute>00)(?::?(?P<second>00))?)?)?{_ZONE}"
    ),
]
_CLOCKS = [re.compile(_CLOCK + _ZONE), re.compile(r"(?P<hour>00?)(?P<minute>00)z?")]
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS.split(), 1)}
_MONTH_NUMBERS |= {"mrz": 3, "mrt": 3, "mai": 5, "mei": 5, "okt": 10, "dez": 12}
_DAY = 86_400_000.0
_SHAPE_OF = np.frombuffer(
    bytes(range(128)).lower().translate(bytes.maketrans(b"123456789", b"0" * 9)) + b"~" * 128,
    np.uint8,
)


class AmbiguousDates(DataError):
    """Day and month could be either way round."""


def parse_times(columns: Mapping[str, Cells], order: str | None) -> Times:
    """Times from a "stamp" column or from "year", "month" and so on, NaT where unreadable."""
    numbers = {
        part: parse_numbers(cells)
        for part, cells in columns.items()
        if part not in ("stamp", "clock")
    }
    if "stamp" in columns:
        ticks = _stamps(columns["stamp"], order)
    elif "month" in numbers and "day" in numbers:
        ticks = _midnight(numbers["year"], numbers["month"], numbers["day"])
    else:
        one = np.ones_like(numbers["year"])
        ticks = _midnight(numbers["year"], one, one) + (numbers["yearday"] - 1) * _DAY
    if "clock" in columns:
        clock = np.full(len(ticks), np.nan)
        for rows, match, matrix in _shapes(columns["clock"], _CLOCKS):
            clock[rows] = _time_of_day(match, matrix)
        ticks += clock
    elif "hour" in numbers:
        hour, minute = numbers["hour"], numbers.get("minute", 0.0)
        if "minute" not in numbers and (hour >= 100).mean() > 0.5:
            hour, minute = np.divmod(hour, 100)
        ticks += np.where((hour >= 0) & (hour <= 24), (60 * hour + minute) * 60_000, np.nan)
    known = np.abs(ticks) < 1e15
    times = np.rint(np.where(known, ticks, 0)).astype(np.int64).view("datetime64[ms]")
    times[~known] = np.datetime64("NaT")
    return times


def _stamps(cells: Cells, order: str | None) -> Floats:
    """Milliseconds since 1970 on the file's own clock."""
    if (counted := _counted(cells)) is not None:
        return counted
    shapes = list(_shapes(cells, _STAMPS))
    order = order or _date_order(shapes, cells)
    ticks, zones = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for rows, match, matrix in shapes:
        groups = match.groupdict()
        if groups.get("first"):
            first, other = _digits(match, matrix, "first"), _digits(match, matrix, "other")
            day, month = (other, first) if order == "mdy" else (first, other)
        else:
            day, month = _digits(match, matrix, "day"), _digits(match, matrix, "month")
        if groups.get("name"):
            month += _MONTH_NUMBERS.get(match["name"][:3], 0)
        ticks[rows] = _midnight(_digits(match, matrix, "year"), month, day)
        ticks[rows] += _time_of_day(match, matrix)
        if groups.get("zone"):
            minutes = 60 * _digits(match, matrix, "zone") + _digits(match, matrix, "zoneminute")
            zones[rows] = minutes * (60_000 if match["sign"] == "+" else -60_000)
    if not np.isnan(zones).all():
        # Where the offset changes for summer, every row is put on standard time.
        ticks -= np.nan_to_num(zones - np.nanmin(zones))
    return ticks


def _counted(cells: Cells) -> Floats | None:
    """Times written as a spreadsheet's days since 1900, or as Unix seconds or milliseconds."""
    sample = parse_numbers(cells[:: max(1, len(cells) // 50)])
    if 2 * np.isnan(sample).sum() >= len(sample):
        return None
    typical = np.nanmedian(sample)
    if 10_000 <= typical < 80_000:
        return np.rint((parse_numbers(cells) - 25_569) * 86_400) * 1000
    # From 1.85e9 on, ten digits spell a year, a month, a day and an hour.
    if 1e8 <= typical < 1.85e9:
        return parse_numbers(cells) * 1000
    if 3e11 <= typical < 4e12:
        return parse_numbers(cells)
    return None


def _shapes(
    cells: Cells, patterns: list[re.Pattern[str]]
) -> Iterator[tuple[Index | slice, re.Match[str], Bytes]]:
    """The rows of each shape that fits a pattern, with the match and the rows' bytes."""
    matrix = as_bytes(cells)
    outline = matrix.tobytes().translate(_SHAPE_OF.tobytes())
    shapes, place = distinct(np.frombuffer(outline, cells.dtype))
    groups: list[Index | slice] = [slice(None)]
    if len(shapes) > 1:
        groups = [*np.split(np.argsort(place, kind="stable"), np.bincount(place).cumsum()[:-1])]
    for shape, rows in zip(shapes.tolist(), groups, strict=False):
        if match := next(filter(None, (p.fullmatch(shape.decode()) for p in patterns)), None):
            yield rows, match, matrix[rows]


def _digits(match: re.Match[str], matrix: Bytes, group: str) -> Floats:
    number = np.zeros(len(matrix), np.int32)
    if match.groupdict().get(group):
        for position in range(*match.span(group)):
            number *= 10
            number += matrix[:, position] & 15
    return number.astype(np.float64)


def _date_order(shapes: list[tuple[Index | slice, re.Match[str], Bytes]], cells: Cells) -> str:
    """Day or month first, by which of the two fields ever exceeds 12."""
    day_first = month_first = 0
    example = None
    for rows, match, matrix in shapes:
        if match.groupdict().get("first"):
            first, other = _digits(match, matrix, "first"), _digits(match, matrix, "other")
            day_first += int((first > 12).sum())
            month_first += int((other > 12).sum())
            # Nobody writes the month first with dots.
            if example is None and match["mark"] != "." and (first != other).any():
                example = text_of(cells[rows][(first != other).argmax()])
    if example and day_first == month_first:
        raise AmbiguousDates(
            f"dates such as {example!r} could have the day or the month first; "
            "say which with --date-order dmy or --date-order mdy"
        )
    return "mdy" if month_first > day_first else "dmy"


def _time_of_day(match: re.Match[str], matrix: Bytes) -> Floats:
    hour, minute, second = (_digits(match, matrix, part) for part in ("hour", "minute", "second"))
    groups = match.groupdict()
    valid = (hour <= 24) & (minute < 60) & (second <= 60)
    if groups.get("half"):
        hour = hour % 12 + (12 if groups["half"] == "p" else 0)
    if groups.get("part"):
        second += _digits(match, matrix, "part") / 10 ** len(groups["part"])
    return np.where(valid, ((60 * hour + minute) * 60 + second) * 1000, np.nan)


def _midnight(year: Floats, month: Floats, day: Floats) -> Floats:
    """The start of each day, NaN where the calendar has no such day."""
    if (year < 100).any():
        year = np.where(year < 50, year + 2000, np.where(year < 100, year + 1900, year))
    valid = (year >= 1000) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.intp)
    earliest = months.min(initial=0)
    calendar = np.arange(earliest, months.max(initial=0) + 2).astype("datetime64[M]")
    starts = calendar.astype("datetime64[D]").astype(np.float64)
    months -= earliest
    valid &= day <= np.diff(starts)[months]
    return np.where(valid, (starts[months] + day - 1) * _DAY, np.nan)
