"""Two small real wind records. Their credit and terms are in the LICENSE files beside them."""

from __future__ import annotations

from pathlib import Path

from circjax._shared.errors import DataError
from circjax.io import read
from circjax.records import Record

__all__ = ["mast", "path", "sand_point"]

_NAMES = ("sand_point", "mast")


def path(name: str) -> Path:
    """Find the file of a bundled data set.

    Args:
        name: "sand_point" or "mast".

    Returns:
        The path of its CSV file.
    """
    if name not in _NAMES:
        raise DataError(f"there is no bundled data set {name!r}; choose {' or '.join(_NAMES)}")
    return Path(__file__).with_name(f"{name}.csv")


def sand_point() -> Record:
    """A typical year of hourly wind at Sand Point, Alaska, from NREL's TMY3.

    Returns:
        A `Record` of directions in steps of 10°, with their times and speeds.

    Examples:
        >>> import circjax
        >>> circjax.datasets.sand_point().rows
        8760
    """
    return read(path("sand_point"))


def mast() -> tuple[Record, Record]:
    """Four weeks of ten-minute wind from two vanes on BrightWind's demo mast.

    Returns:
        The `Record` of the vane at 78 m, and that of the vane at 58 m.
    """
    return read(path("mast"), "Dir78mS"), read(path("mast"), "Dir58mS")
