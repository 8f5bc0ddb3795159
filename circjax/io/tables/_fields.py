"""Split text into fields with array operations, keeping each row's line and field count.

A general CSV parser hides both, and without them a damaged row cannot be told from a sound one
or reported by its line.
"""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.errors import DataError
from circjax.io.tables._source import MAX_LINE_BYTES, check_size, count_lines

Cells = NDArray[np.bytes_]
Index = NDArray[np.integer]
Bytes = NDArray[np.uint8]

SPACES = " "  # as a delimiter, any run of blanks
WHOLE_LINE = "\n"  # as a delimiter, none
WIDEST_CELL = 128

_BLOCK = 1 << 19
_FEED, _QUOTE, _SPACE = b'\n" '
_PADDING = np.isin(np.arange(256), list(b' \t"'))
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], "<u8")
_SCATTER = np.uint64(0x9E3779B97F4A7C15)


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
    # Filling arrays made in advance halves the memory that joining the blocks would take.
    capacity, rows = count_lines(text), 0
    check_size(len(text), capacity)
    columns = [np.empty(capacity, "S8") for _ in wanted]
    counts, lines, offsets = np.empty((3, capacity), np.uint32)
    line = text.count(b"\n", 0, start) + 1
    for offset, end in _spans(text, start, stop):
        piece, feeds = _split_block(text[offset:end], delimiter, width, wanted)
        part = slice(rows, rows + len(piece.counts))
        for index, cells in enumerate(piece.columns):
            if cells.itemsize > columns[index].itemsize:
                narrow, columns[index] = columns[index], np.empty(capacity, cells.dtype)
                columns[index][:rows] = narrow[:rows]
            columns[index][part] = cells
        counts[part], lines[part] = piece.counts, piece.lines + line
        offsets[part] = piece.offsets + offset
        rows, line = part.stop, line + feeds
    return Fields([cells[:rows] for cells in columns], counts[:rows], lines[:rows], offsets[:rows])


def split_words(text: bytes) -> tuple[Cells, Index]:
    """Every blank-separated word of the text, with its line."""
    cells, lines, line, entries = [], [], 1, 0
    for start, stop in _spans(text, 0, len(text)):
        data = _padded(text[start:stop])
        feeds = np.flatnonzero(data == _FEED)
        begins, ends = _words(data > _SPACE)
        cells.append(_gather(data, *_stripped(data, begins, ends)))
        lines.append(line + np.searchsorted(feeds, begins))
        line += len(feeds)
        entries += len(begins)
        check_size(len(text), entries)
    return np.concatenate(cells), np.concatenate(lines)


def as_bytes(cells: Cells) -> Bytes:
    """The cells as a matrix with one row each, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def distinct(cells: Cells) -> tuple[Cells, Index]:
    """The distinct cells and each cell's place among them, by hashing: sorting text is slow."""
    size = -(-cells.itemsize // 8)
    words = np.ascontiguousarray(cells, f"S{8 * size}").view(np.uint64).reshape(len(cells), size)
    key = words[:, 0]
    for word in words.T[1:]:
        key = key * _SCATTER
        key ^= (key >> np.uint64(29)) ^ word
    bits = len(cells).bit_length() or 1
    slots = hash_slots(key, bits)
    table = np.full(1 << bits, -1, np.intp)
    table[slots] = np.arange(len(cells))
    filled = np.flatnonzero(table >= 0)
    examples = table[filled]
    table[filled] = np.arange(len(filled))
    place = table.take(slots)
    clashes = np.flatnonzero((words[examples].take(place, axis=0) != words).any(axis=1))
    if not clashes.size:
        return cells[examples], place
    others, other_place = distinct(cells[clashes])
    place[clashes] = len(examples) + other_place
    return np.concatenate([cells[examples], others]), place


def hash_slots(words: NDArray[np.uint64], bits: int) -> Index:
    """Where each word goes in a table of 2**bits entries."""
    slots = words * _SCATTER
    slots >>= np.uint64(64 - bits)
    return slots.view(np.int64)


def _spans(text: bytes, start: int, stop: int) -> list[tuple[int, int]]:
    """Runs of whole rows, each small enough for the processor's cache."""
    spans = []
    while start < stop:
        end = text.index(b"\n", min(start + _BLOCK, stop - 1)) + 1
        if end - start > MAX_LINE_BYTES + _BLOCK:
            raise DataError(f"a line is over the limit of {MAX_LINE_BYTES >> 20} MiB")
        if text.find(b'"', start, end) >= 0 and text.count(b'"', start, end) % 2:
            closing = text.find(b'"', end, min(end + _BLOCK, stop))
            end = end if closing < 0 else text.index(b"\n", closing) + 1
        spans.append((start, end))
        start = end
    return spans


def _padded(block: bytes) -> Bytes:
    """With room after the last cell to read a cell's full width."""
    return np.frombuffer(block + bytes(WIDEST_CELL + 8), np.uint8)


def _split_block(
    block: bytes, delimiter: str, width: int, wanted: Sequence[int]
) -> tuple[Fields, int]:
    """The block's rows, with lines and offsets counted from 0, and its number of lines."""
    data = _padded(block)
    is_feed = data == _FEED
    feeds = int(np.count_nonzero(is_feed))
    marks = data <= _SPACE if delimiter == SPACES else (data == ord(delimiter)) | is_feed
    if b'"' in block and delimiter != WHOLE_LINE:
        marks &= ~_quoted(block, data, marks, np.flatnonzero(is_feed), delimiter, width)
    if delimiter == SPACES:
        begins, ends = _words(~marks)
    else:
        ends = np.flatnonzero(marks)
        begins = np.concatenate([[0], ends[:-1] + 1])

    if width > 1 and len(ends) == width * feeds and is_feed.take(ends[width - 1 :: width]).all():
        # Every line is one full row, as in nearly every block of nearly every file.
        bounds = [(begins[column::width], ends[column::width]) for column in wanted]
        counts, lines, heads = np.full(feeds, width, np.int32), np.arange(feeds), begins[::width]
    else:
        after = np.searchsorted(begins, np.flatnonzero(marks & is_feed), side="right")
        counts = np.diff(after, prepend=0)
        first, counts = (after - counts)[counts > 0], counts[counts > 0]
        filled = ends[first + counts - 1] - begins[first] >= counts
        first, counts = first[filled], counts[filled]
        bounds = []
        for column in wanted:
            at = first + np.minimum(column, counts - 1)
            bounds.append((begins[at], np.where(column < counts, ends[at], begins[at])))
        spare = ends[first + counts - 1] - ends[first + np.minimum(width, counts) - 1]
        counts = np.where(spare == counts - width, width, counts).astype(np.int32)
        heads = begins[first]
        lines = np.searchsorted(np.flatnonzero(is_feed), heads)

    if b" " in block or b'"' in block or b"\t" in block:
        bounds = [_stripped(data, *pair) for pair in bounds]
    columns = [_gather(data, *pair) for pair in bounds]
    return Fields(columns, counts, lines, heads), feeds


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
            block.count(delimiter.encode(), a, b) < max(width - 1, 2) and not marks[a + 1]
            for a, b in zip(opens[long], closes[long], strict=True)
        ):
            return np.logical_xor.accumulate(is_quote)
    inside = np.zeros(len(data), bool)
    field = rb'(?m)(?:^|%b) *("(?:[^"\n]|"")*+")' % re.escape(delimiter.encode())
    for match in re.finditer(field, block):
        inside[match.start(1) : match.end(1)] = True
    return inside


def _stripped(data: Bytes, begins: Index, ends: Index) -> tuple[Index, Index]:
    """The same fields without blanks and quotes at their ends."""
    begins, ends = begins.copy(), ends.copy()
    for edge, look, step in ((begins, 0, 1), (ends, -1, -1)):
        rows = np.flatnonzero(data.take(edge + look) <= _QUOTE)
        for _ in range(WIDEST_CELL):
            rows = rows[_PADDING[data[edge[rows] + look]] & (begins[rows] < ends[rows])]
            if not rows.size:
                break
            edge[rows] += step
    return begins, ends


def _gather(data: Bytes, begins: Index, ends: Index) -> Cells:
    """Copy fields out as whole eight-byte words, and blank what lies past each one's end."""
    lengths = ends - begins
    size = min(max(-(-int(lengths.max(initial=0)) // 8), 1), WIDEST_CELL // 8)
    windows = np.ndarray(len(data) - WIDEST_CELL, f"V{8 * size}" if size > 1 else "<u8", data, 0, 1)
    words = windows[begins].view("<u8").reshape(len(begins), size)
    for index in range(int(lengths.min(initial=8 * size)) // 8, size):
        words[:, index] &= _FIRST_BYTES.take(lengths - 8 * index, mode="clip")
    return words.view(f"S{8 * size}").ravel()
