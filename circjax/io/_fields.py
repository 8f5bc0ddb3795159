"""Split text into fields with array operations, keeping each row's line and field count.

A general CSV parser hides both, and without them a damaged row cannot be told from a sound one
or reported by its line.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._errors import DataError
from circjax.io._source import MAX_LINE_BYTES

Cells = NDArray[np.bytes_]
Index = NDArray[np.intp]
Bytes = NDArray[np.uint8]

SPACES = " "  # as a delimiter, any run of blanks
WHOLE_LINE = "\n"  # as a delimiter, none
WIDEST_CELL = 128

_BLOCK = 1 << 20
_FEED, _QUOTE, _SPACE = b'\n" '
_PADDING = np.isin(np.arange(256), list(b' \t"'))


class Fields(NamedTuple):
    """One entry for each line that holds something."""

    columns: list[Cells]  # stripped of blanks and quotes; empty where the row is too short
    counts: Index  # fields in the row, without empty ones beyond the table's width
    lines: Index  # 1-based
    offsets: Index  # of the row's first byte


def split_line(line: str, delimiter: str) -> list[str]:
    """The fields of one line."""
    if delimiter == WHOLE_LINE:
        fields = [line]
    elif delimiter == SPACES:
        fields = re.findall(r'(?:"[^"]*"|[^ \t])+', line)
    elif '"' in line and len(line) < csv.field_size_limit():
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(delimiter)
    return [field.strip().strip('"').strip() for field in fields]


def split_table(
    text: bytes, start: int, stop: int, delimiter: str, width: int, wanted: Sequence[int]
) -> Fields:
    """The `wanted` columns of the rows in `text[start:stop]`, which is not empty."""
    pieces = []
    for offset, line, block in _blocks(text, start, stop):
        data = np.frombuffer(block + bytes(WIDEST_CELL), np.uint8)
        feeds = np.flatnonzero(data == _FEED)
        begins, ends, first, counts = _bounds(block, data, feeds, delimiter, width)
        columns = []
        for column in wanted:
            at = first + np.minimum(column, counts - 1)
            columns.append(_gather(data, begins[at], np.where(column < counts, ends[at], 0)))
        heads = begins[first]
        if counts.max(initial=0) > width:
            spare = ends[first + counts - 1] - ends[first + np.minimum(width, counts) - 1]
            counts = np.where(spare == counts - width, width, counts)
        pieces.append((*columns, counts, line + np.searchsorted(feeds, heads), offset + heads))
    *columns, counts, lines, offsets = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return Fields(columns, counts, lines, offsets)


def split_words(text: bytes) -> tuple[Cells, Index]:
    """Every blank-separated word of the text, with its line."""
    cells, lines = [], []
    for _, line, block in _blocks(text, 0, len(text)):
        data = np.frombuffer(block + bytes(WIDEST_CELL), np.uint8)
        begins, ends = _words(data > _SPACE)
        cells.append(_gather(data, begins, ends))
        lines.append(line + np.searchsorted(np.flatnonzero(data == _FEED), begins))
    return np.concatenate(cells), np.concatenate(lines)


def as_bytes(cells: Cells) -> Bytes:
    """The cells as a matrix with one row each, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def distinct(cells: Cells) -> tuple[Cells, Index]:
    """The distinct cells and each cell's place among them, by sorting integers, not strings."""
    size = -(-cells.itemsize // 8)
    words = cells.astype(f"S{8 * size}").view(np.uint64).reshape(len(cells), size)
    if (words == words[:1]).all():
        return cells[:1], np.zeros(len(cells), np.intp)
    key = words[:, 0]
    for word in words.T[1:]:
        key = (key ^ (key >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + word
    keys, place = np.unique(key, return_inverse=True)
    example = np.empty(len(keys), np.intp)
    example[place] = np.arange(len(cells))
    if size > 1 and (words[example][place] != words).any():
        return np.unique(cells, return_inverse=True)
    return cells[example], place


def _blocks(text: bytes, start: int, stop: int) -> Iterator[tuple[int, int, bytes]]:
    """Runs of whole lines that fit the processor's cache, each with its offset and first line."""
    line = text.count(b"\n", 0, start) + 1
    while start < stop:
        end = text.index(b"\n", min(start + _BLOCK, stop - 1)) + 1
        if end - start > MAX_LINE_BYTES + _BLOCK:
            raise DataError(f"a line is over the limit of {MAX_LINE_BYTES >> 20} MiB")
        if text.find(b'"', start, end) >= 0 and text.count(b'"', start, end) % 2:
            closing = text.find(b'"', end, min(end + _BLOCK, stop))
            end = end if closing < 0 else text.index(b"\n", closing) + 1
        block = text[start:end]
        yield start, line, block
        start, line = end, line + block.count(b"\n")


def _bounds(
    block: bytes, data: Bytes, feeds: Index, delimiter: str, width: int
) -> tuple[Index, Index, Index, Index]:
    """Where each field begins and ends, and each non-empty row's first field and field count."""
    marks = data <= _SPACE if delimiter == SPACES else (data == ord(delimiter)) | (data == _FEED)
    if b'"' in block and delimiter != WHOLE_LINE:
        marks &= ~_quoted(block, data, marks, feeds, delimiter, width)
    if delimiter == SPACES:
        begins, ends = _words(~marks)
        after = np.searchsorted(begins, feeds[marks[feeds]])
    else:
        ends = np.flatnonzero(marks)
        begins = np.concatenate([[0], ends[:-1] + 1])
        after = np.flatnonzero(data[ends] == _FEED) + 1
    counts = np.diff(after, prepend=0)
    first, counts = (after - counts)[counts > 0], counts[counts > 0]
    filled = ends[first + counts - 1] - begins[first] >= counts
    return begins, ends, first[filled], counts[filled]


def _words(solid: NDArray[np.bool_]) -> tuple[Index, Index]:
    edges = np.flatnonzero(np.diff(solid, prepend=False))
    return edges[0::2], edges[1::2]


def _quoted(
    block: bytes, data: Bytes, marks: NDArray[np.bool_], feeds: Index, delimiter: str, width: int
) -> NDArray[np.bool_]:
    """Which bytes lie inside quotes. A stray quote must not swallow the rows that follow it."""
    is_quote = data == _QUOTE
    quotes = np.flatnonzero(is_quote)
    opens, closes = quotes[0::2], quotes[1::2]
    if len(opens) == len(closes):
        beside = np.concatenate([opens[opens > 0] - 1, closes + 1])
        long = np.searchsorted(feeds, opens) != np.searchsorted(feeds, closes)
        if (marks[beside] | _PADDING[data[beside]]).all() and all(
            block.count(delimiter.encode(), a, b) < width - 1
            for a, b in zip(opens[long], closes[long], strict=True)
        ):
            return np.logical_xor.accumulate(is_quote)
    inside = np.zeros(len(data), bool)
    field = rb'(?m)(?:^|%b) *("(?:[^"\n]|"")*+")' % re.escape(delimiter.encode())
    for match in re.finditer(field, block):
        inside[match.start(1) : match.end(1)] = True
    return inside


def _gather(data: Bytes, begins: Index, ends: Index) -> Cells:
    begins, ends = begins.copy(), np.maximum(begins, ends)
    for edge, look, step in ((begins, 0, 1), (ends, -1, -1)):
        rows = np.flatnonzero(_PADDING[data[edge + look]] & (begins < ends))
        for _ in range(WIDEST_CELL):
            if not rows.size:
                break
            edge[rows] += step
            rows = rows[_PADDING[data[edge[rows] + look]] & (begins[rows] < ends[rows])]
    lengths = np.minimum(ends - begins, WIDEST_CELL).astype(np.uint8)
    size = max(int(lengths.max(initial=0)), 1)
    matrix = np.lib.stride_tricks.sliding_window_view(data, size)[begins]
    if lengths.min(initial=size) < size:
        matrix *= np.arange(size, dtype=np.uint8) < lengths[:, None]
    return matrix.view(f"S{size}").ravel()
