"""What a cell says: a number, a compass point, a word for calm, variable or missing, or nothing."""

import math
import re
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError, warn_caller
from circjax.io.tables._blocks import row_blocks
from circjax.io.tables._fields import Cells, distinct, hash_slots
from circjax.io.tables._thousands import GROUPED, Reading, thousands
from circjax.records import LANGUAGES, MISSING, USED, compass_point, folded, state_of

# Beyond the four states of a row: a compass point is used, but is in degrees whatever the
# column's unit, and an unreadable cell is missing, but has to be reported.
COMPASS, UNREADABLE = 4, 5

# What programs write for no value. Any other word, such as M or None, can be a label.
NO_LABEL = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null", r"\N")

_MEMORY_BITS = 17
_HEAD = 64
# A comma is a decimal sign, and float() would take "1_0" for ten.
_FOR_FLOAT = bytes.maketrans(b",_", b".?")
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"'?({_NUMBER}) ?(?:[°º˚o]|deg(?:rees?)?\.?|度)?")
_DATE = re.compile(r"\d{1,4}[-/.年 ]+(\d\d?|[a-z]{3,9})[-/.,月 ]+\d|[a-z]{3,9}\.? \d\d?,? \d{4}")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]\.?(m\.?)?)?|\d{4} ?(utc|gmt|z)")


@lru_cache(maxsize=4096)
def parse_cell(cell: str) -> tuple[float, int]:
    """The number in a cell, NaN if there is none, and the kind of cell."""
    text = folded(cell)
    if match := _WITH_UNIT.fullmatch(text):
        return float(match[1].replace(",", ".")), USED
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return math.inf, USED
    if (state := state_of(text)) is not None:
        return math.nan, state
    # Which language it is can be told only from the whole column.
    for language in LANGUAGES if len(text) < 50 and not text[:1].isdigit() else ():
        if (point := compass_point(text, language)) is not None:
            return point, COMPASS
    return math.nan, UNREADABLE


def parse_cells(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """`parse_cell` for a column of angles or speeds, in which thousands are rare, and codes."""
    if cells.dtype.kind == "f":  # a NetCDF file's own numbers
        values = cells.astype(float)
        return values, np.where(np.isnan(values), MISSING, USED).astype(np.int8)
    values, kinds = _parse_each(cells)
    if 2 * np.count_nonzero(marked := _marked(cells)) < len(cells):
        rows, large, _ = _in_thousands(cells, marked)
        values[rows] = np.where(kinds[rows] == USED, large, values[rows])
    return values, kinds


def parse_amounts(
    cells: Cells, name: str | None = None
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """The same for numbers of any size. With the column's name, a doubt about them is raised."""
    values, kinds = _parse_each(cells)
    rows, large, reading = _in_thousands(cells, _marked(cells) | (kinds == UNREADABLE))
    values[rows], kinds[rows] = large, USED
    if name is not None and reading.doubt:
        doubt = f"the mark in {reading.doubt!r} in {name} could be for thousands or decimals"
        if reading.mixed:
            raise DataError(f"{doubt}: write it without, or with another number of decimals")
        warn_caller(f"{doubt}, and was read as decimals")
    return values, kinds


def _texts(cells: Cells) -> list[str]:
    return [folded(text_of(cell)) for cell in cells.tolist()]


def _marked(cells: Cells) -> NDArray[np.bool_]:
    """The cells with a point or comma, unless the first few show that it is a decimal sign."""
    shown = "".join(t for t in _texts(cells[:_HEAD]) if is_number(t) and not GROUPED.fullmatch(t))
    marked = np.zeros(len(cells), bool)
    for mark in (mark.encode() for mark in ".," if mark not in shown):
        for rows in row_blocks(len(cells)):
            if mark in cells[rows].tobytes():
                marked[rows] |= np.strings.find(cells[rows], mark) >= 0
    return marked


def _in_thousands(
    cells: Cells, suspects: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.float64], Reading]:
    """The rows whose digits are in groups, and their values."""
    if not suspects.any() or not any(map(GROUPED.fullmatch, _texts(distinct(cells[suspects])[0]))):
        return np.empty(0, np.intp), np.empty(0), Reading({})
    unique, place = distinct(cells)
    reading = thousands(words := _texts(unique))
    large = np.array([reading.values.get(word, np.nan) for word in words])[place]
    rows = np.flatnonzero(~np.isnan(large))
    return rows, large[rows], reading


def _parse_each(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    if cells.itemsize != 8:
        return _convert(cells)
    # Short cells repeat, so what each one says is kept in a hash table, indexed by its bytes.
    # The table starts out full of blank cells.
    bits = min(len(cells).bit_length() + 1, _MEMORY_BITS)
    known, known_values = np.zeros(1 << bits, np.uint64), np.full(1 << bits, np.nan)
    known_kinds = np.full(1 << bits, MISSING, np.int8)
    values, kinds = np.empty(len(cells)), np.empty(len(cells), np.int8)
    for rows in row_blocks(len(cells)):
        words = cells[rows].view(np.uint64)
        slots = hash_slots(words, bits)
        known_values.take(slots, out=values[rows], mode="wrap")
        known_kinds.take(slots, out=kinds[rows], mode="wrap")
        new = np.flatnonzero(known.take(slots) != words)
        unique, place = distinct(cells[rows][new])
        new_values, new_kinds = _convert(unique)
        values[rows][new], kinds[rows][new] = new_values[place], new_kinds[place]
        slots, first = np.unique(hash_slots(unique.view(np.uint64), bits), return_index=True)
        known[slots] = unique.view(np.uint64)[first]
        known_values[slots], known_kinds[slots] = new_values[first], new_kinds[first]
    return values, kinds


def parse_numbers(cells: Cells) -> NDArray[np.float64]:
    """The finite numbers of a column, and NaN for everything else."""
    values, kinds = parse_amounts(cells)
    return np.where((kinds == USED) & np.isfinite(values), values, np.nan)


def text_of(cell: bytes) -> str:
    return cell.decode(errors="replace")


def label_of(cell: bytes) -> str:
    return text_of(cell).replace('""', '"').strip()


def is_number(field: str) -> bool:
    return _WITH_UNIT.fullmatch(field.lower()) is not None


def is_date(field: str) -> bool:
    return _DATE.match(field.lower()) is not None


def is_clock(field: str) -> bool:
    return _CLOCK.fullmatch(field.lower()) is not None


def is_value(field: str) -> bool:
    """Whether a field is a number, a date or a time of day, as no column name or unit is."""
    return is_number(field) or is_date(field) or is_clock(field)


def _convert(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """Plain numbers in bulk, then each distinct other cell on its own."""
    values, kinds = np.empty(len(cells)), np.full(len(cells), USED, np.int8)
    for rows in row_blocks(len(cells)):
        plain = np.frombuffer(cells[rows].tobytes().translate(_FOR_FLOAT), cells.dtype).tolist()
        try:
            values[rows] = np.fromiter(map(float, plain), np.float64, len(plain))
        except ValueError:
            values[rows] = np.fromiter(map(_number, plain), np.float64, len(plain))
    rest = np.flatnonzero(np.isnan(values))
    if rest.size:
        words, place = distinct(cells[rest])
        parsed = np.array([parse_cell(text_of(word)) for word in words.tolist()])
        values[rest], kinds[rest] = parsed[place].T
    return values, kinds


def _number(cell: bytes) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
