"""The columns that say more of a row: a remark, a quality code, a report, a weight, a subject."""

import re

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax._shared.results import how_many
from circjax.io._subjects import subjects_of
from circjax.io.formats import Format, wind
from circjax.io.tables import Cells, Notes, distinct, key, parse_cell, text_of
from circjax.records import CALM, MISSING, USED, VARIABLE, Names, Rows, has_subject

Beside = dict[str, Cells]
_ROUTINE = "fm15"


def overrule(
    beside: Beside,
    format: Format,
    degrees: Floats,
    status: NDArray[np.int8],
    speeds: Floats | None,
    notes: Notes,
) -> None:
    """Change the rows' status and speeds where another column knows better than the number."""
    if "remark" in beside:
        unique, place = distinct(beside["remark"])
        # NOAA writes "C-Calm" and "V-Variable".
        said = np.array(
            [parse_cell(text_of(cell).rpartition("-")[2])[1] for cell in unique.tolist()]
        )[place]
        # For NOAA, a variable wind that has a direction varies about it.
        status[(said == VARIABLE) & ((status != USED) | (not format.directions))] = VARIABLE
        status[said == CALM] = CALM
    if "quality" in beside:
        wrong = np.isin(beside["quality"], wind.ERRONEOUS) & (status == USED)
        notes.add(wrong, "directions that the publisher marks as erroneous count as missing")
        status[wrong] = MISSING
    if speeds is not None and "speed quality" in beside:
        speeds[np.isin(beside["speed quality"], wind.ERRONEOUS)] = np.nan
    if speeds is not None and format.zero_needs_speed:
        failed = (degrees == 0) & np.isnan(speeds) & (status == USED)
        notes.add(failed, "direction 0 with no speed is a logger's failure, and counts as missing")
        status[failed] = MISSING


def subjects(beside: Beside, status: NDArray[np.int8], notes: Notes) -> Names | None:
    """Each row's subject. A row that has none is not used."""
    if "subject" not in beside:
        return None
    names = subjects_of(beside["subject"])
    lost = ~has_subject(names) & (status == USED)
    cell = text_of(beside["subject"][lost.argmax()])
    which = f"{how_many(int(lost.sum()), 'row')} with an angle and no subject"
    notes.add(lost, f"{which}{f' ({cell!r})' if cell else ''}; counted as missing")
    status[lost] = MISSING
    return names


def weights(beside: Beside, status: NDArray[np.int8], notes: Notes) -> Floats | None:
    """Each row's weight, which a used row must have."""
    if "weight" not in beside:
        return None
    unique, place = distinct(beside["weight"])
    cells = [re.sub(r"(?<=\d)[\s'](?=\d{3}\b)", "", text_of(cell)) for cell in unique.tolist()]
    values, kinds = np.array(list(map(parse_cell, cells)))[place].T
    if (bad := ~((values >= 0) & (values < np.inf) & (kinds == USED)) & (status == USED)).any():
        cell = cells[place[bad.argmax()]]
        raise DataError(f"{notes.where(bad)}: the weight {cell!r} is not a number of 0 or more")
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    if marked and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
        doubt = f"the mark in weights such as {marked[0]!r} could be for thousands or decimals"
        if any(map(str.isdecimal, cells)):
            raise DataError(f"{doubt}: write them without it, or with another number of decimals")
        notes.messages.append(f"{doubt}, and was read as decimals")
    return values


def routine_rows(beside: Beside, rows: Rows, only: bool, notes: Notes) -> Rows:
    """Special reports come when the weather changes, so they pull the mean towards storms."""
    if "report" not in beside:
        if only:
            raise DataError("--routine needs the report types of NOAA's ISD, LCD or GHCNh")
        return rows
    unique, place = distinct(beside["report"])
    kinds = np.array([key(text_of(cell))[:4] for cell in unique.tolist()])[place]
    others = (kinds != _ROUTINE) & (rows.status == USED)
    if _ROUTINE not in kinds or not (only or others.any()):
        if only:
            raise DataError("it has no routine reports (FM-15); leave out --routine")
        return rows
    if only:
        notes.messages.append(
            f"{np.sum(kinds != _ROUTINE):,} rows that are not routine reports were left out"
        )
        return rows.take(kinds == _ROUTINE)
    names, counts = np.unique(kinds[others], return_counts=True)
    listed = ", ".join(
        f"{count:,} {name.upper().replace('FM', 'FM-') or 'unmarked'}"
        for name, count in zip(names, counts, strict=True)
    )
    notes.messages.append(
        f"{others.sum():,} of the used rows are not routine reports ({listed}), and can bias the "
        "result; --routine keeps only the FM-15 rows"
    )
    return rows
