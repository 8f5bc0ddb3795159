"""Two small real wind records. Their credit and terms are in the LICENSE files beside them."""

from pathlib import Path

from circjax._shared.errors import DataError
from circjax.io import read
from circjax.records import Record

__all__ = ["mast", "path", "sand_point"]

_NAMES = ("sand_point", "mast")


def path(name: str) -> Path:
    """The CSV file of "sand_point" or "mast"."""
    if name not in _NAMES:
        raise DataError(f"there is no bundled data set {name!r}; choose {' or '.join(_NAMES)}")
    return Path(__file__).with_name(f"{name}.csv")


def sand_point() -> Record:
    """A typical year of hourly wind at Sand Point, Alaska, in 10° steps, from NREL's TMY3."""
    return read(path("sand_point"))


def mast() -> tuple[Record, Record]:
    """Four weeks of ten-minute wind from vanes at 78 m and 58 m on BrightWind's demo mast."""
    return read(path("mast"), "Dir78mS"), read(path("mast"), "Dir58mS")
