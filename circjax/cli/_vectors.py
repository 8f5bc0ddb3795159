"""A file of vectors, axes or pairs of angles, as `cluster` and `describe` take it."""

import os
from argparse import Namespace
from dataclasses import replace

import numpy as np

import circjax
from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.errors import DataError, warn_caller
from circjax._shared.results import Result
from circjax.analysis.data import AnglePairs, VectorAccount, Vectors
from circjax.cli._common import stray_option
from circjax.io.internal import read_vectors
from circjax.io.tables import Index, angle_unit
from circjax.records import gives_planes


def _radians(pairs: Floats, columns: tuple[str, ...], units: str | None) -> tuple[Floats, str]:
    """With the units that were asked for, or that the header states, or that the range shows."""
    stated = {angle_unit(name) for name in columns} - {None}
    if len(stated) > 1 and not units:
        raise DataError(f"{' and '.join(columns)} are in different units")
    small = np.abs(pairs).max(initial=0) <= TWO_PI + 1e-3
    units = units or next(iter(stated), None) or ("radians" if small else "degrees")
    if units not in ("degrees", "radians"):
        raise DataError(f"pairs of angles must be in degrees or radians, not {units}")
    if (beyond := (np.abs(pairs) > 360).any(1)).any():
        raise DataError(
            f"row {beyond.argmax()} has an angle beyond 360: if that is a code for a missing "
            "value, remove the row"
        )
    return np.radians(pairs) if units == "degrees" else pairs, units


def vectors_of(args: Namespace, file: str, asked: str | None) -> tuple[Vectors, Index | None]:
    """With their rows' numbers in the file, if some rows were left out."""
    x, columns, coordinates, subjects, rows = read_vectors(
        file, asked, args.coordinates, args.subject_column
    )
    axial = args.axial or gives_planes(coordinates)
    origin = VectorAccount(0, 0, 0.0, os.path.basename(file), columns, coordinates, axial)
    if coordinates == "torus":
        if axial:
            raise DataError("--axial is for the circle and the sphere, not for pairs of angles")
        x, units = _radians(np.array(x, float), columns, args.units)
        return AnglePairs(x, origin=replace(origin, units=units), subjects=subjects), rows
    if args.units not in (None, "degrees"):
        raise DataError(f"--units {args.units} is not for a sphere, whose angles are in degrees")
    if coordinates == "trend-plunge" and not axial and np.all(x[:, 2] >= 0):
        warn_caller(
            "every line plunges downwards. If they have no sense, as lineations, add --axial"
        )
    return Vectors(x if x.nbytes > 2**28 else np.array(x), origin=origin, subjects=subjects), rows


def describe_vectors(args: Namespace) -> Result:
    if len(args.files) > 1:
        raise DataError("vectors and pairs of angles are described one file at a time")
    if option := stray_option(args, "by season time_column date_order encoding"):
        raise DataError(
            f"{option} is for one column of angles, and this file has vectors or pairs: name one "
            "column with --column, or leave the option out"
        )
    data, _ = vectors_of(args, args.files[0], args.column)
    return circjax.describe(data, independent=args.independent)
