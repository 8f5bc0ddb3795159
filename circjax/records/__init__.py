"""A record of directions, and the grid that they were rounded to. Nothing here loads JAX."""

from circjax.records._containers import aligned, as_numbers, labels_of, without_unit
from circjax.records._doubts import doubt_points, doubt_sample, looks_axial
from circjax.records._grid import detect_resolution, grid_offset, on_grid
from circjax.records._record import (
    FASTEST_WIND,
    Record,
    Rows,
    accounts,
    checked_resolution,
    checked_weights,
    wrap_in_place,
)
from circjax.records._terms import UNITS, Kind, Terms
from circjax.records._values import as_radians, checked_units
from circjax.records._words import (
    CALM,
    LANGUAGES,
    MISSING,
    USED,
    VARIABLE,
    Meaning,
    Words,
    clock_time,
    compass_point,
    folded,
    own_words,
    state_of,
    translated,
)

__all__ = [
    "CALM",
    "FASTEST_WIND",
    "LANGUAGES",
    "MISSING",
    "UNITS",
    "USED",
    "VARIABLE",
    "Kind",
    "Meaning",
    "Record",
    "Rows",
    "Terms",
    "Words",
    "accounts",
    "aligned",
    "as_numbers",
    "as_radians",
    "checked_resolution",
    "checked_units",
    "checked_weights",
    "clock_time",
    "compass_point",
    "detect_resolution",
    "doubt_points",
    "doubt_sample",
    "folded",
    "grid_offset",
    "labels_of",
    "looks_axial",
    "on_grid",
    "own_words",
    "state_of",
    "translated",
    "without_unit",
    "wrap_in_place",
]
