"""A record of directions, and the grid that they were rounded to. Nothing here loads JAX."""

from circjax.records._degrees import doubt_points, doubt_sample
from circjax.records._grid import detect_resolution, grid_offset, on_grid
from circjax.records._record import (
    CALM,
    MISSING,
    USED,
    VARIABLE,
    Record,
    Rows,
    accounts,
    checked_resolution,
    wrap_in_place,
)

__all__ = [
    "CALM",
    "MISSING",
    "USED",
    "VARIABLE",
    "Record",
    "Rows",
    "accounts",
    "checked_resolution",
    "detect_resolution",
    "doubt_points",
    "doubt_sample",
    "grid_offset",
    "on_grid",
    "wrap_in_place",
]
