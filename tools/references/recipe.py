"""What the scripts share: where the files are, and what a script promises."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT / "tests" / "reference"

Place = tuple[str | int, ...]
"""The way to a value: its file's name, and then keys and indices."""
Tolerance = Callable[[Place, float], float]
"""How far a new number may be from the committed one at a place. Infinity checks only its type."""


class Unavailable(Exception):
    """A script lacks a program, a package or data."""


@dataclass(frozen=True)
class Recipe:
    files: tuple[str, ...]
    """The files and folders that it makes, under tests/reference."""
    make: Callable[[Path, float], Tolerance]
    """Writes them under a folder, with an effort of which 1 is in full."""
    frozen: bool = False
    """Whether they record what an earlier version did, and so are never replaced."""


def within(relative: float, absolute: float = 0.0) -> Tolerance:
    return lambda _, old: relative * abs(old) + absolute


def committed(name: str) -> Any:
    """Only for a file's inputs, such as a sample whose seed is not known."""
    return json.loads((REFERENCE / name).read_bytes())


def write(path: Path, document: Any) -> None:
    path.write_text(json.dumps(document) + "\n")


def station_files() -> Path:
    folder = os.environ.get("CIRCJAX_STATION_FILES")
    if not folder or not Path(folder).is_dir():
        raise Unavailable("set CIRCJAX_STATION_FILES to the folder of real station files")
    return Path(folder)
