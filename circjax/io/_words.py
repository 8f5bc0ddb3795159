"""A column's cells that are not numbers: the user's own words, compass points and clock times."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax.io.tables import (
    COMPASS,
    UNREADABLE,
    Cells,
    Notes,
    distinct,
    is_date,
    parse_cells,
    parse_times,
    text_of,
)
from circjax.records import USED, Meaning, clock_time, folded, translated


class Column(NamedTuple):
    values: NDArray[np.float64]  # degrees, where the kind is `COMPASS`
    kinds: NDArray[np.int8]
    clock: bool  # whether it holds times of day


def read_column(cells: Cells, name: str, words: dict[str, Meaning], notes: Notes) -> Column:
    """What each cell says. The words of one column must be of one language."""
    values, kinds = parse_cells(cells)
    rows = np.arange(len(cells)) if words else np.flatnonzero(kinds >= COMPASS)
    if not rows.size:
        return Column(values, kinds, False)
    unique, place = distinct(cells[rows])
    texts, counts = [folded(text_of(cell)) for cell in unique.tolist()], np.bincount(place)
    said, own = parse_cells(unique)
    open_ = [i for i, text in enumerate(texts) if text not in words and own[i] >= COMPASS]

    def most(chosen: list[int]) -> bool:
        return bool(counts[chosen].sum() > np.count_nonzero(kinds == USED))

    times = {i: time for i in open_ if (time := clock_time(texts[i])) is not None}
    if dated := [i for i in open_ if is_date(texts[i]) and ":" in texts[i]]:
        stamps = parse_times({"stamp": unique[dated]}, "dmy")[0]
        stamps = np.where(np.isnat(stamps), parse_times({"stamp": unique[dated]}, "mdy")[0], stamps)
        degrees = (stamps - stamps.astype("M8[D]")) / np.timedelta64(4, "m")
        times |= {i: time for i, time in zip(dated, degrees, strict=True) if time == time}
    clock = most(list(times))
    # Among numbers, a stray O or 12:30 is a slip and not a foreign word or a time.
    if clock or most(open_):
        points, doubt = translated([texts[i] for i in open_[:500]], name)
        found = times if clock else {i: points[texts[i]] for i in open_ if texts[i] in points}
        own[open_] = UNREADABLE
        said[list(found)], own[list(found)] = list(found.values()), COMPASS
        notes.messages += [doubt] if doubt and not clock else []
    else:
        english = translated(
            [texts[i] for i in open_ if re.fullmatch("[nesw -]+|.*(th|st)", texts[i])]
        )[0]
        own[[i for i in open_ if texts[i] not in english]] = UNREADABLE
    for i, text in enumerate(texts):
        if text in words:
            said[i], own[i] = words[text][0], COMPASS if words[text][1] == USED else words[text][1]
    values[rows], kinds[rows] = said[place], own[place]
    return Column(values, kinds, clock)


def as_digits(head: bytes, words: dict[str, Meaning]) -> bytes:
    """The text with each of the user's words as zeros, so that its rows are known as rows."""
    for word in words:
        cell = rb'(?im)(?:^|(?<=[,;|\t" ]))%b(?=[ "]*(?:$|[,;|\t]))' % re.escape(word.encode())
        head = re.sub(cell, lambda match: b"0" * len(match[0]), head)
    return head
