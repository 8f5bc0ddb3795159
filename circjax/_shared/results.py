"""The one way from a result to its text, its HTML and its JSON."""

import csv
import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

COMPASS_POINTS = tuple("N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split())  # noqa: SIM905
HEIGHT, WIDTH = 35, 100  # of the screen that a result must fit
_CUT = "... and more, which may include warnings"
_FEWEST_ROWS = 3  # that a table is cut to


@dataclass(frozen=True)
class Table:
    """It prints as aligned columns: the first to the left, the others to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""
    more: int = 0  # rows that were left out
    main: int = 2  # leading columns that stay, however wide they are
    hidden: tuple[str, ...] = ()  # the columns that were too wide for the screen

    def __bool__(self) -> bool:
        return bool(self.rows)

    def __str__(self) -> str:
        return lines(self.title, *self.aligned(), self.rest())

    def aligned(self) -> list[str]:
        cells = [[str(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return [
            "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for first, *rest in cells
        ]

    def rest(self) -> str:
        """The line that says what was left out."""
        parts = [how_many(self.more, "more row")] * bool(self.more)
        parts += [f"columns for {listed(self.hidden)}"] * any(self.hidden)
        return f"... and {', and '.join(parts)}" if parts else ""

    def head(self, count: int) -> "Table":
        """Its leading rows."""
        return replace(self, rows=self.rows[:count], more=self.more + len(self.rows[count:]))

    def without(self, *names: str) -> "Table":
        """Without the columns that have these names."""
        kept = [place for place, name in enumerate(self.header) if name not in names]
        header, *rows = ([row[place] for place in kept] for row in (self.header, *self.rows))
        return replace(self, header=list(map(str, header)), rows=rows)

    def narrowed(self) -> "Table":
        """With as many of its leading columns as the screen has room for."""
        table = self
        while len(table.header) > self.main and max(map(len, table.aligned())) > WIDTH:
            *header, last = table.header
            rows = [row[:-1] for row in table.rows]
            table = replace(table, header=header, rows=rows, hidden=(last, *table.hidden))
        return table


Block = str | Table
Sections = dict[str, Block | Sequence[Block] | None]
"""A result's paragraphs and tables in order, under names by which a report picks them."""
Values = dict[str, Any]


class Text(str):
    """A string that shows as it prints, and in a notebook as paragraphs and tables."""

    _blocks: Sequence[Block] = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return html(*self._blocks)


class Result(ABC):
    """A subclass states its `_sections`, and its `_values` unless those are its public fields.

    It prints its `_brief`, or else its sections, with the tables cut to fit one screen.
    """

    def _values(self) -> Values:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    @abstractmethod
    def _sections(self) -> Sections: ...

    def _brief(self) -> Sections | None:
        """The "answer", a few tables, and the "notes" that bear on them; None if that is all."""
        return None

    def full(self) -> str:
        """The whole result, as `--full` prints it. `print(result)` gives one screen of it.

        Returns:
            The text, which a notebook shows as paragraphs and tables.
        """
        return _text(_blocks(self._sections()))

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            A dict of plain Python values, with None for a figure that is undefined. Keys that end
                in `_deg` hold degrees.
        """
        return plain(self._values())

    def __str__(self) -> str:
        return str(screen(self))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return screen(self)._repr_html_()


def _named(parts: Sections) -> dict[str, list[Block]]:
    return {
        name: list(filter(None, [part] if isinstance(part, Block) else part or ()))
        for name, part in parts.items()
    }


def _blocks(parts: Sections) -> list[Block]:
    return [block for part in _named(parts).values() for block in part]


def _text(blocks: Sequence[Block], last: str = "") -> Text:
    text = Text(lines("\n\n".join(map(str, blocks)), last))
    text._blocks = [*blocks, last]
    return text


def sections(result: Result) -> dict[str, list[Block]]:
    """Each section's blocks, without the empty ones."""
    return _named(result._sections())


def brief(result: Result) -> dict[str, list[Block]]:
    """The same of the short form, before it is cut to the screen."""
    return _named(result._brief() or result._sections())


def _height(text: Block) -> int:
    return sum(math.ceil(len(line) / WIDTH) or 1 for line in str(text).splitlines())


def _shortened(blocks: list[Block], room: int) -> list[Block]:
    """The longest table loses rows first. Words may be cautions, so they go only when they must."""
    blocks = [b.head(room).narrowed() if isinstance(b, Table) else b for b in blocks]
    while _height(_text(blocks)) > room:
        tables = [(len(b.rows), i, b) for i, b in enumerate(blocks) if isinstance(b, Table)]
        if not tables or max(tables)[0] <= _FEWEST_ROWS:
            return _leading(blocks, room)
        count, place, table = max(tables)
        blocks[place] = table.head(count - 1)
    return blocks


def _leading(blocks: list[Block], room: int) -> list[Block]:
    """Those that fit, and the start of the next."""
    while len(blocks) > 1 and _height(_text(blocks[:-1])) + 3 > room:
        blocks = blocks[:-1]
    *kept, last = blocks
    room -= _height(_text(kept)) + 1 + bool(kept)
    pieces = (
        line[start : start + WIDTH] + "\n" * (start + WIDTH >= len(line))
        for line in str(last).splitlines()
        for start in range(0, len(line) or 1, WIDTH)
    )
    return [*kept, lines("".join(islice(pieces, room)).rstrip(), _CUT)]


def screen(result: Result, how: str = ".full()") -> Text:
    """The short form. If that leaves anything out, its last line says `how` to see the rest."""
    own = result._brief()
    blocks = _blocks(own or result._sections())
    if not own and _shortened(blocks, HEIGHT) == blocks:
        return _text(blocks)
    return _text(_shortened(blocks, HEIGHT - 1), f"For the rest, use {how}")


def tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _html_table(table: Table) -> str:
    cells = [
        "".join(tag("th", c) for c in table.header),
        *("".join(tag("td", c) for c in row) for row in table.rows),
    ]
    title, rows = table.title and tag("h3", table.title), "".join(f"<tr>{v}</tr>" for v in cells)
    return f'{title}<div class="table"><table>{rows}</table></div>{html(table.rest())}'


def html(*blocks: Block) -> str:
    """A result's tables, and a paragraph for each line of its text. All text is escaped."""
    return "".join(
        _html_table(block)
        if isinstance(block, Table)
        else "".join(tag("p", v) for v in block.splitlines())
        for block in blocks
    )


def lines(*blocks: Block | None) -> str:
    """One paragraph of these lines, without the empty ones."""
    return "\n".join(map(str, filter(None, blocks)))


def listed(names: Sequence[str], most: int = 4) -> str:
    """Such as "a, b, c, d and 20 more"."""
    names = list(filter(None, names))
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def attributes(owner: object, names: str) -> dict[str, object]:
    """Those whose names are listed, with spaces between."""
    return {name: getattr(owner, name) for name in names.split()}


def how_many(count: int, noun: str) -> str:
    """Such as "1 mode" or "2 modes"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def plain(value: object) -> Any:
    """Lists, dicts and Python numbers, with None for NaN and infinity."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def in_degrees(values: Mapping[str, Any], angles: Iterable[str]) -> dict[str, Any]:
    """The same entries, with those named turned from radians into keys that end in `_deg`."""
    return {
        (f"{key}_deg" if key in angles else key): np.degrees(value) if key in angles else value
        for key, value in values.items()
    }


def number(value: float | None, spec: str) -> str:
    """A formatted figure, or a dash if it is undefined."""
    return "-" if value is None or math.isnan(value) else format(value, spec)


def bearing(theta: float) -> str:
    """A direction as compass degrees and its point."""
    if math.isnan(theta):
        return "undefined"
    degrees = round(math.degrees(theta), 1) % 360
    return f"{degrees:.1f}° {COMPASS_POINTS[round(degrees / 22.5) % 16]}"


def minute(time: np.datetime64) -> str:
    """Such as "2017-03-21 14:05"."""
    return str(time.astype("M8[m]")).replace("T", " ")


def write_json(path: str | os.PathLike[str], content: object) -> None:
    """A saved file, in strict JSON."""
    Path(path).write_text(json.dumps(plain(content), allow_nan=False) + "\n", encoding="utf-8")


def write_csv(path: str | os.PathLike[str], rows: Sequence[Values]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    names = list(dict.fromkeys(name for row in rows for name in row))
    with open(path, "w", newline="", encoding="utf-8") as file:
        lines = [names, *([row.get(name) for name in names] for row in plain(rows))]
        csv.writer(file).writerows([cell(value) for value in line] for line in lines)
