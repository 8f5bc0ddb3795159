"""The one way from a result to its text and its JSON."""

import csv
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

COMPASS_POINTS = tuple("N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split())  # noqa: SIM905


@dataclass(frozen=True)
class Table:
    """It prints as aligned columns: the first to the left, the others to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""

    def __bool__(self) -> bool:
        return bool(self.rows)

    def __str__(self) -> str:
        cells = [[str(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligned = (
            "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for first, *rest in cells
        )
        return "\n".join([self.title, *aligned] if self.title else aligned)


Block = str | Table
Sections = dict[str, Block | Sequence[Block] | None]
"""A result's paragraphs and tables in order, under names by which a report picks them."""
Values = dict[str, Any]


class Result(ABC):
    """A subclass states its `_sections`, and its `_values` unless those are its public fields."""

    def _values(self) -> Values:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    @abstractmethod
    def _sections(self) -> Sections: ...

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            A dict of plain Python values, with None for a figure that is undefined. Keys that end
                in `_deg` hold degrees.
        """
        return plain(self._values())

    def __str__(self) -> str:
        return "\n\n".join(str(block) for part in sections(self).values() for block in part)

    def __repr__(self) -> str:
        return str(self)


def sections(result: Result) -> dict[str, list[Block]]:
    """Each section's blocks, without the empty ones."""
    return {
        name: list(filter(None, [part] if isinstance(part, Block) else part or ()))
        for name, part in result._sections().items()
    }


def lines(*blocks: Block | None) -> str:
    """One paragraph of these lines, without the empty ones."""
    return "\n".join(map(str, filter(None, blocks)))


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


def write_csv(path: str | os.PathLike[str], rows: Sequence[Values]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    names = list(dict.fromkeys(name for row in rows for name in row))
    with open(path, "w", newline="", encoding="utf-8") as file:
        lines = [names, *([row.get(name) for name in names] for row in plain(rows))]
        csv.writer(file).writerows([cell(value) for value in line] for line in lines)
