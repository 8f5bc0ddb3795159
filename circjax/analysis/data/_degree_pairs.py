"""Two columns of degrees, such as strike and dip, out of an array or a table."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.errors import DataError, warn_caller
from circjax.analysis.data._unit_rows import column_names, is_matrix
from circjax.records import FIELD_COORDINATES, as_array, as_numbers, from_quadrants, gives_planes

_SIDE = re.compile("(?i)[nsew]{1,3}")


def _side(x: Any, others: list[str]) -> list[NDArray[np.object_]]:
    """The first of a table's other columns that holds only compass letters, if one does."""
    for name in others:
        cells = [v.strip() if isinstance(v, str) else "" for v in np.asarray(x[name], object)]
        if any(cells) and all(map(_SIDE.fullmatch, filter(None, cells))):
            # A lone third column is the side by convention. Among several, that is a guess.
            if len(others) > 1:
                warn_caller(f"{name!r} was taken as the side to which each row slopes")
            return [np.array(cells, object)]
    return []


def _by_name(x: Any, coordinates: str) -> Any:
    """A table's two columns in order, and any that gives the dip's side, if its names tell."""
    from circjax.io.tables import angle_pairs  # an array needs no readers

    names = column_names(x)
    found = angle_pairs(names)
    own = [pair for kind, pair in found if kind == coordinates]
    if len(own) > 1:
        listed = "; ".join(", ".join(names[i] for i in pair) for pair in own)
        raise DataError(f"the table has {coordinates} several times ({listed}): pass two columns")
    if not own:
        # Lines are the same by either of their names, but planes are not.
        for kind, pair in found[:1] if len(names) <= 3 else ():
            if gives_planes(kind) or gives_planes(coordinates):
                first, second = (names[i] for i in pair)
                warn_caller(f"{first} and {second} name {kind}, but were taken as {coordinates}")
        return x
    columns = [np.asarray(x[names[i]]) for i in own[0]]
    if coordinates in FIELD_COORDINATES:
        columns += _side(x, [name for i, name in enumerate(names) if i not in own[0]])
    return np.stack(columns, 1)


def degree_pairs(x: Any, coordinates: str) -> Floats:
    """The (n, 2) degrees of numbers, or of bearings with quadrant letters."""
    x = _by_name(x, coordinates) if column_names(x) else x
    cells = as_array(x) if coordinates in FIELD_COORDINATES and is_matrix(x) else np.empty(0)
    if cells.dtype.kind in "UO" and cells.shape[1:] in ((2,), (3,)):
        x = from_quadrants(cells, coordinates)
        if (bad := np.isnan(x).any(1)).any():
            row = ", ".join(map(str, cells[bad.argmax()]))
            raise DataError(f"row {bad.argmax()} ({row}) cannot be read as {coordinates}")
    if (x := as_numbers(x, coordinates)).shape[1:] != (2,):
        raise DataError(f"{coordinates} must have shape (n, 2), not {x.shape}")
    if np.any(x % 1) and np.all(np.sort(np.abs(x).max(0)) <= (math.pi / 2, TWO_PI)):
        warn_caller(f"{coordinates} is read in degrees, but these look like radians")
    return x
