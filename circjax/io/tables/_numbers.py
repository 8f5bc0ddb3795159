"""Files of bare numbers with several on a line, and how to tell them from tables."""

import re
from itertools import takewhile

import numpy as np

from circjax._shared.errors import DataError
from circjax.io.tables._cells import UNREADABLE, is_date, is_number, parse_cell
from circjax.io.tables._fields import Cells, Index, split_words
from circjax.io.tables._layout import Layout

_NUMBERS_ONLY = re.compile(r"[-+\d\s.,;|[\]]*(#.*)?")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?")


def is_list(layout: Layout) -> bool:
    """Whether a headerless file with several fields a line is one list of angles."""
    rows = [
        [field.split(" #")[0].strip("[]") for field in takewhile(lambda f: f != "#", row) if field]
        for row in layout.sample
    ]
    fields = [word for row in rows for field in row for word in field.rstrip(",").split()][:2000]
    unreadable = sum(parse_cell(field)[1] == UNREADABLE for field in fields)
    if not fields or any(map(is_date, fields)) or unreadable > max(1, len(fields) // 10):
        return False
    width = len(layout.names)
    full = [row for row in rows if len(row) == width]
    if len(rows) <= 2 or (len(rows) <= width and len(rows) < 5):
        return True
    if _has_decimal_commas(layout):
        if len(full) < len(rows):
            return True
        raise DataError(
            f"a line such as {','.join(rows[0])!r} could be two columns or a decimal comma; "
            "name a column with --column, or put a header line above decimal commas"
        )
    if 2 * len(full) <= len(rows):
        return True
    # The columns of a list wrapped over lines are alike, and those of a table are not.
    values = np.array([[parse_cell(field)[0] for field in row] for row in full])
    spans = np.ptp(np.nan_to_num(values, posinf=0), axis=0)
    return width > 3 and bool(spans.min() >= spans.max() / 4)


def split_list(text: bytes, layout: Layout) -> tuple[Cells, Index]:
    """Every entry of the list, with its line."""
    # A line that is separated otherwise than the rest may have been taken for a title.
    above = [line if _NUMBERS_ONLY.fullmatch(line) else "" for line in layout.preamble]
    body = "".join(f"{line}\n" for line in above).encode() + text[layout.start :]
    body = re.sub(rb"(?m)(?:^|(?<=\s))(?:#(?!N/A)|```).*|[][]", b"", body)
    separator = b"[;|]" if _has_decimal_commas(layout) else b"[;|,]"
    # Nothing between two separators is a missing value.
    body = re.sub(rb"(%b)[ \t]*(?=%b)" % (separator, separator), rb"\1nan", body)
    return split_words(re.sub(separator, b" ", body))


def _has_decimal_commas(layout: Layout) -> bool:
    """Whether commas can only be, or on short lines may be, decimal signs."""
    if layout.delimiter != ",":
        return any("," in field and is_number(field) for row in layout.sample for field in row)
    lines = [",".join(row) for row in layout.sample]
    words = [word for line in lines for word in line.split()]
    several = len(lines) > 2 or len(words) > len(lines)
    return several and all(map(_DECIMAL_COMMA.fullmatch, words))
