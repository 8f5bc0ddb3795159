"""Whether 1,063 is a thousand or one. Only the other cells of its column can tell."""

import re
from statistics import median
from typing import NamedTuple

GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)")
_CODE = re.compile(r"-?([789])\1\1+([.,]\d*)?|-?99([.,]9*0*)?")
_NINES = re.compile(r"-?9+,999")


class Reading(NamedTuple):
    values: dict[str, float]  # of the cells whose digits are in groups
    doubt: str = ""  # a cell that was read with a decimal sign, and may have none
    mixed: bool = False  # whether a wrong guess would change more than the column's unit


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def thousands(texts: list[str]) -> Reading:
    """Read the distinct cells of a column."""
    grouped = {text: match[1] for text in texts if (match := GROUPED.fullmatch(text))}
    sure = {text: mark for text, mark in grouped.items() if not _EITHER.fullmatch(text)}
    values = {text: _decimal(text.replace(mark, "")) for text, mark in sure.items()}
    plain = [text for text in texts if text not in grouped and _PLAIN.fullmatch(text)]
    signs = set("".join([*plain, *(text.replace(mark, "") for text, mark in sure.items())]))
    largest = max((abs(_decimal(text)) for text in plain if not _CODE.fullmatch(text)), default=0)
    reading = Reading(values)
    for mark in sorted({*".,"} - signs):
        if not (either := [t for t, own in grouped.items() if own == mark and t not in sure]):
            continue
        # As thousands, they would lie nearer the column's other numbers than as decimals.
        nearer = 1000**0.5 * median(abs(_decimal(text)) for text in either) < largest < 1000
        # A point is a decimal sign in most files, and is doubted only where commas are.
        likely = nearer and (mark == "," or "," in signs)
        if likely or mark in sure.values() or all(map(_NINES.fullmatch, either)):
            values |= {text: float(text.replace(mark, "")) for text in either}
        elif nearer or mark == ",":
            reading = Reading(values, either[0], mark == "," and largest > 0)
    return reading
