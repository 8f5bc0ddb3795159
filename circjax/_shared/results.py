"""What every result shares: strict JSON values and aligned text tables."""

import csv
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

COMPASS_POINTS = tuple("N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split())  # noqa: SIM905


class Result(ABC):
    """Prints readably, and `to_dict()` is what `--json` prints."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            A dict of plain Python values, with None for a figure that is undefined. Keys that end
                in `_deg` hold degrees.
        """

    @abstractmethod
    def __str__(self) -> str: ...

    def __repr__(self) -> str:
        return str(self)


def plain(value: Any) -> Any:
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


def in_degrees(values: dict[str, Any], angles: Iterable[str]) -> dict[str, Any]:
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


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in lines
    )


def write_csv(path: str | os.PathLike[str], rows: list[dict[str, Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    names = list(dict.fromkeys(name for row in rows for name in row))
    with open(path, "w", newline="", encoding="utf-8") as file:
        lines = [names, *([row.get(name) for name in names] for row in plain(rows))]
        csv.writer(file).writerows([cell(value) for value in line] for line in lines)
