"""A table's column of subjects: the one that was named, or one that should have been."""

import re
from collections.abc import Sequence

import numpy as np

from circjax._shared.errors import DataError
from circjax.io.tables import NO_LABEL, WIDEST_CELL, Cells, distinct, label_of
from circjax.records import NOBODY, Names, folded

# For each column that is named like one of subjects, its distinct cells.
Suspects = dict[str, Cells]

_PLAIN = r"(0|-?[1-9][0-9]{0,17})"
_MOST_DISTINCT = 0.6  # of the rows; two rows each, with a few subjects who gave only one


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
