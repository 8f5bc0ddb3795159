"""The columns that say more of a row: a remark, a quality code, a report, a weight, a subject."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax._shared.results import how_many
from circjax.io.formats import Format, wind
from circjax.io.tables import (
    NO_LABEL,
    WIDEST_CELL,
    Cells,
    Notes,
    Times,
    distinct,
    key,
    label_of,
    parse_cell,
    text_of,
)
from circjax.records import CALM, MISSING, NOBODY, USED, VARIABLE, Names, Rows, folded, has_subject

Beside = dict[str, Cells]
# For each column that is named like one of subjects, its distinct cells.
Suspects = dict[str, Cells]

_PLAIN = r"(0|-?[1-9][0-9]{0,17})"
_MOST_DISTINCT = 0.6  # of the rows; two rows each, with a few subjects who gave only one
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
        wrong = wind.rejected(beside["quality"], beside.get("source")) & (status == USED)
        notes.add(wrong, wind.MARKED_WRONG)
        status[wrong] = MISSING
    if speeds is not None and "speed quality" in beside:
        wrong = wind.rejected(beside["speed quality"], beside.get("speed source")) & (speeds >= 0)
        notes.add(wrong, "speeds that the publisher marks as erroneous are left blank")
        speeds[wrong] = np.nan
    if speeds is not None and format.zero_needs_speed:
        failed = (degrees == 0) & np.isnan(speeds) & (status == USED)
        notes.add(failed, "direction 0 with no speed is a logger's failure, and counts as missing")
        status[failed] = MISSING


def _is_name(text: str) -> bool:
    return text not in NO_LABEL and bool(text.strip("-–—.?"))


def subjects_of(cells: Cells) -> Names:
    """The names as they are written, or integers if all are plain whole numbers."""
    unique, place = distinct(cells)
    if np.strings.str_len(unique).max(initial=0) >= WIDEST_CELL:
        raise DataError(f"a subject's name must be under {WIDEST_CELL} bytes long")
    texts = [text if _is_name(text) else "" for text in map(label_of, unique.tolist())]
    # pandas writes 3 as 3.0 in a column that has a gap.
    for form in map(re.compile, (_PLAIN, rf"{_PLAIN}\.0")):
        if all(map(form.fullmatch, filter(None, texts))):
            return np.array([int(t.removesuffix(".0")) if t else NOBODY["i"] for t in texts])[place]
    return np.array(texts)[place]


def misspelt_subjects(subjects: Names | None) -> list[str]:
    """A warning if two names may be one subject's, typed in two ways."""
    if subjects is None or subjects.dtype.kind != "U":
        return []
    seen: dict[str, str] = {}
    for name in dict.fromkeys(subjects.tolist()):
        if (first := seen.setdefault("".join(folded(name).split()).strip(".,;"), name)) != name:
            return [
                f"{first!r} and {name!r} are nearly the same name, but were read as two subjects"
            ]
    return []


def unnamed_subjects(files: Sequence[Suspects], rows: int) -> list[str]:
    """A warning for the first column whose names repeat. Each file may hold only one of them."""
    for column in dict.fromkeys(name for file in files for name in file):
        cells = distinct(np.concatenate([file[column] for file in files if column in file]))[0]
        if len(cells) > _MOST_DISTINCT * rows + 1:
            continue
        names = set(filter(_is_name, map(label_of, cells.tolist())))
        measured = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", name) for name in names)
        if 1 < len(names) <= _MOST_DISTINCT * rows and not measured:
            return [
                f"column {column!r} seems to name {len(names):,} subjects with several rows each. "
                "If so, give it as --subject-column (subject_column= in Python), or the results "
                "may be far too sure"
            ]
    return []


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


def reports_by_minute(times: Times, stations: Cells | None) -> Cells:
    """The types of report in Iowa's files, which do not give them, from each month's schedule.

    Routine reports come at the same minutes of most hours. Where one of those is off the
    five-minute marks, as 53 is, the rows on the marks are the automatic ones in between.
    """
    minutes = times.astype("M8[m]").view(np.int64)
    month = np.unique(times.astype("M8[M]").view(np.int64), return_inverse=True)[1]
    station = 0 if stations is None else distinct(stations)[1]
    group = np.unique(station * (month.max() + 1) + month, return_inverse=True)[1]
    hour, minute = np.unique(minutes // 60, return_inverse=True)[1], minutes % 60
    hours = np.bincount(np.unique(group * len(times) + hour) // len(times))
    counts = np.bincount(60 * group + minute, minlength=60 * len(hours)).reshape(-1, 60)
    usual, marks = 2 * counts > hours[:, None], np.arange(60) % 5 == 0
    between = marks & np.isin((usual & ~marks).sum(1, keepdims=True), (1, 2, 3))
    between &= (usual & marks).sum(1, keepdims=True) > 3
    kinds = np.where(usual | ~usual.any(axis=1, keepdims=True), b"FM-15", b"FM-16")
    return np.where(between, b"5-min", kinds)[group, minute]


def routine_rows(beside: Beside, rows: Rows, only: bool, notes: Notes) -> Rows:
    """Special reports come when the weather changes, so they pull the mean towards storms."""
    if "report" not in beside:
        if only:
            raise DataError("--routine needs the reports of ISD, LCD, GHCNh or Iowa's ASOS")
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
