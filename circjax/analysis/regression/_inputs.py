"""A regression's input, checked and reduced to the rows that have every value."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Sample
from circjax.analysis.hypothesis import beside, complete_rows, partners
from circjax.analysis.regression._design import (
    Covariate,
    Design,
    named_columns,
    read_covariate,
    stated_kinds,
)
from circjax.records import USED, Record

Named = dict[str, Covariate]
OFFSET = "the offset"


def read_all(
    record: Record, theta: Data, x: object, z: object, offset: Data | None, **stated: Iterable[str]
) -> tuple[list[Named], tuple[str, ...]]:
    """The covariates of the mean, those of κ and the offset, for every row; and notes."""
    given = [named_columns(x, "x"), named_columns(z, "z")]
    if not any(given):
        raise DataError("there is no covariate: for the mean direction alone, use fit_family")
    kinds = stated_kinds(given[0] | given[1], **stated) | {OFFSET: "angle"}
    if isinstance(offset, Record) and offset.axial and not record.axial:
        raise DataError("an axis cannot be the offset of a direction")
    given.append({} if offset is None else {OFFSET: offset})
    notes: list[str] = []

    def read(name: str, values: Any) -> Covariate:
        # The model doubles an offset itself, so the axes of one stay as they are.
        plain = name == OFFSET and isinstance(values, Record)
        kind: Any = kinds.get(name)
        found = (
            Covariate(kind, values.table.angles) if plain else read_covariate(name, values, kind)
        )
        rows, matched = partners(record, theta, values, found.values.shape, name)
        notes.extend(matched)
        found = found._replace(values=beside(found.values, rows))
        if record.used and not found.known.any():
            raise DataError(f"no data: {name} has no value in any row")
        return found

    parts = [{name: read(name, values) for name, values in part.items()} for part in given]
    return parts, tuple(dict.fromkeys(notes))


def complete(record: Record, parts: list[Named]) -> tuple[Record, list[Named], tuple[str, ...]]:
    """The record and the covariates without the rows in which any is missing, and a note."""
    known = np.all([c.known for part in parts for c in part.values()], 0)
    if record.table.weights is not None:
        known &= record.table.weights != 0
    kept = complete_rows(record, known)[0]
    lost, used = record.used - kept.used, kept.table.status == USED
    parts = [{name: c._replace(values=c.values[used]) for name, c in p.items()} for p in parts]
    note = f"{lost:,} rows lack a covariate or have weight 0, and count as missing."
    return kept, parts, ((note,) if lost > 0 else ())


def designs(sample: Sample, of_mean: Named, of_kappa: Named) -> tuple[Design, Design]:
    """Those of the mean and of κ, if the rows can tell all their columns apart."""
    if sample.n < 4:
        raise DataError(f"too few rows: a regression needs at least 4, and there are {sample.n:g}")
    rows = sample.record.used
    mean, spread = Design.of(of_mean, rows), Design.of(of_kappa, rows)
    parameters = len(mean.names + spread.names) + 2
    if sample.n <= parameters or rows <= max(len(mean.names), len(spread.names)):
        raise DataError(
            f"too few rows: {parameters} parameters need at least {parameters + 1} complete rows, "
            f"and there are {min(sample.n, rows):g}"
        )
    if len(sample.angles) == 1:
        raise DataError("the angles are all alike, so there is nothing to explain")
    mean.require_full_rank()
    spread.require_full_rank()
    return mean, spread
