"""The sheets of an xlsx workbook as CSV text, one line for each row."""

import csv
import datetime
import io
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import islice
from typing import Protocol

from circjax._shared.errors import DataError
from circjax.io.tables._source import check_size

_ROWS_TO_JUDGE = 300


def sheet_text(data: bytes, sheet: str | int | None, has_wind: Callable[[bytes], bool]) -> bytes:
    """The sheet asked for, by name or 1-based number, or else the only one with wind in it."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # They concern styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            with closing(book):
                return _as_csv(_choose(book.worksheets, sheet, has_wind))
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise DataError(f"it is not a readable xlsx workbook ({error})") from None


class _Sheet(Protocol):
    """What is used of openpyxl's read-only sheet, whose class is private."""

    title: str

    def reset_dimensions(self) -> None: ...
    def iter_rows(self, *, values_only: bool) -> Iterable[tuple[object, ...]]: ...


def _choose(
    sheets: list[_Sheet], wanted: str | int | None, has_wind: Callable[[bytes], bool]
) -> _Sheet:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if wanted is not None:
        name = str(wanted).strip().casefold()
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == name]
        found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == name]
        if not found:
            raise DataError(f"--sheet {wanted!r} is not among its sheets: {titles}")
        return found[0]
    heads = [(sheet, _as_csv(sheet, _ROWS_TO_JUDGE)) for sheet in sheets]
    filled = [(sheet, head) for sheet, head in heads if head.strip(b",\n")] or heads[:1]
    if len(filled) > 1:
        filled = [(sheet, head) for sheet, head in filled if has_wind(head)]
    if len(filled) != 1:
        raise DataError(f"it has several sheets ({titles}); choose one with --sheet")
    return filled[0][0]


def _as_csv(sheet: _Sheet, limit: int | None = None) -> bytes:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for values in islice(sheet.iter_rows(values_only=True), limit):
        row = [_cell(value) for value in values]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        cells += len(row)
        check_size(8 * cells, len(rows))
    width = max(map(len, rows), default=0)
    check_size(width * len(rows))
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        row + [""] * (width - len(row)) if row else row for row in rows
    )
    return out.getvalue().encode(errors="replace") or b"\n"


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else " ".join(str(value).split())
