"""A file of vectors or of pairs of angles: NumPy's .npy or .npz, Parquet, or a table of text."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError, warn_caller
from circjax.io._beside import misspelt_subjects, subjects_of, unnamed_subjects
from circjax.io._binary import binary_format, opening
from circjax.io._columns import find_columns
from circjax.io._file import cells_of_table
from circjax.io.tables import (
    NO_LABEL,
    Cells,
    Index,
    Layout,
    Notes,
    Source,
    angle_pairs,
    check_size,
    display_name,
    distinct,
    is_number,
    is_subject,
    label_of,
    load,
    normalise,
    parse_cell,
    parse_numbers,
    stem,
)
from circjax.records import FIELD_COORDINATES, Names, checked_subjects, from_degrees, from_quadrants

_SIDE = re.compile("(dip)?(quad(rant)?|dir(ection)?|side|sense|azimuth|azi?)")
_IN_A_HEADER = re.compile("plunge|dip|inc|psi|ψ|(theta|angle|chi).?2".encode(), re.IGNORECASE)
_QUADRANT = re.compile(rb"(?i)[nsw]|e(?![-+]?\d)")  # not the e of 1.2e+02
_SUBJECTS = "--subject-column"
_NO_COORDINATE = re.compile(
    r"|id|\w*index\w*|row|no|label|class|cluster|group|target|unnamed\d*"
    r"|year|month|day|date|time(stamp)?|(n|num)?tokens"
)
_NUMBER = rb"[-+]?(?:\d+\.?\d*(?:e[-+]?\d+)?|\.\d+|nan|inf|\.\.\.)"
_LIST = re.compile(
    rb"(?i)(?:array\(|tensor\()?\[?[\[({]\s*(%b[,;\s][-+\d.,;\senaif]+)[\])}]\]?\)?" % _NUMBER
)
_NO_VALUE = [word.encode() for word in NO_LABEL]
_BLANKS = bytes.maketrans(b",;", b"  ")
_LIST_NUMBER = "e-777"  # after its own number, this stands for a list while the table is split


class Matrix(NamedTuple):
    x: NDArray[np.number]  # (n, d), perhaps a memory map
    columns: tuple[str, ...] = ()
    coordinates: str = "cartesian"
    subjects: Names | None = None
    rows: Index | None = None  # their numbers in the table, if some were left out


class _Asked(NamedTuple):
    columns: str | None
    coordinates: str | None
    subject: str | None


def _numpy_file(path: Any, asked: _Asked) -> Matrix:
    name, kind = asked.columns, asked.coordinates or "cartesian"
    with opening("NumPy"):
        found = np.load(path, mmap_mode="r")
        if isinstance(found, np.ndarray):
            if asked.subject is not None:
                raise DataError("a .npy file holds only vectors: for subjects, use .npz or a table")
            if name and found.ndim == 2:
                found = found[:, _given([""] * found.shape[1], name, "--columns")]
            return Matrix(found, (), kind)
        with found:
            check_size(sum(member.file_size for member in found.zip.infolist()))
            names = [name] if name in found else [k for k in found if found[k].ndim == 2]
            if len(names) != 1:
                raise DataError(f"name one of its arrays ({', '.join(found)}) with --columns")
            x = found[names[0]]
            if asked.subject is None:
                return Matrix(x, (), kind)
            subjects = found[found.files[_place(found.files, asked.subject, _SUBJECTS)]]
            return Matrix(x, (), kind, checked_subjects(subjects, len(x)))


def _place(names: list[str], wanted: str, option: str) -> int:
    return find_columns(Layout(",", names, True, [], [], [], 0), wanted, option)[0]


def _families(names: list[str], numeric: list[int]) -> list[list[int]]:
    """The sets of columns that are named as one vector's: emb_0, emb_1, emb_2, or x, y, z."""
    found: dict[tuple[str, ...], dict[int, int]] = {}
    for index in numeric:
        name = stem(names[index])
        if numbered := re.fullmatch(r"(.*?)(\d+)(\D*)", name):
            found.setdefault((numbered[1], numbered[3]), {})[int(numbered[2])] = index
        for axis in re.finditer("^[xyzw]|[xyzw]$", name):
            rest = name[: axis.start()], name[axis.end() :], "axis"
            found.setdefault(rest, {})["xyzw".index(axis[0])] = index
    whole = [own for own in found.values() if len(own) == max(own) - min(own) + 1 >= 3]
    families = {tuple(own[k] for k in sorted(own)) for own in whole if min(own) <= 1}
    return sorted(map(list, families))


def _coordinates(
    names: list[str], numeric: list[int], sample: Callable[[int], Floats]
) -> list[int]:
    """A vector's own columns, and otherwise all the numbers that may be coordinates."""
    if len(families := _families(names, numeric)) > 1:
        listed = "; ".join(f"{names[own[0]]} to {names[own[-1]]}" for own in families)
        raise DataError(f"it has several vectors in a row ({listed}): choose with --columns")
    chosen = (
        families[0]
        if families
        else [i for i in numeric if not _NO_COORDINATE.fullmatch(stem(names[i]))]
    )
    if len(chosen) < 3 or (families and not names[chosen[0]].startswith("field ")):
        return chosen
    # Whole numbers that dwarf the fractions beside them count or label the rows.
    values = {i: np.abs(sample(i)) for i in chosen}
    sizes = [np.nanmax(own, initial=0) for own in values.values() if np.nansum(own % 1)]
    large = [
        i for i, own in values.items() if sizes and np.nanmax(own, initial=0) > 10 * max(sizes)
    ]
    if large:
        raise DataError(
            f"{', '.join(repr(names[i]) for i in large[:8])} holds whole numbers far larger than "
            "the other columns, and may be no coordinate: name the coordinates with --columns"
        )
    return chosen


def _given(names: list[str], wanted: str | None, option: str) -> list[int]:
    """The columns in "a,b,c", or in a range such as "emb_0:emb_767"."""
    found: list[int] = []
    for part in filter(None, (wanted or "").split(",")):
        ends = part.split(":") if part.count(":") == 1 and part not in names else [part]
        places = [_place(names, end, option) for end in ends]
        found += range(places[0], places[-1] + 1)
    return found


def _chosen(
    names: list[str], numeric: list[int], asked: _Asked, sample: Callable[[int], Floats]
) -> tuple[list[int], str]:
    """The columns of the coordinates, and their kind."""
    given = _given(names, asked.columns, "--columns")
    subject = None if asked.subject is None else _place(names, asked.subject, _SUBJECTS)
    if subject is not None and subject in given:
        raise DataError(f"{names[subject]!r} cannot be both the subject and a coordinate")
    numeric, coordinates = [i for i in numeric if i != subject], asked.coordinates
    pairs = angle_pairs(names, given)
    pairs = [(kind, pair) for kind, pair in pairs if coordinates in (None, kind)]
    if pairs and len(given) in (0, 2):
        kind, pair = pairs[0]
        # A latitude may only say where a vector is from, and a plane may carry a line.
        rivals = [(k, own) for k, own in pairs if not {*own} & {*pair}]
        rivals = [(k, own) for k, own in rivals if k != "lat-lon" or kind == k]
        plain = kind != "lat-lon" and min(len(stem(names[i])) for i in pair) > 1
        if given or {*numeric} <= {*pair} or ((plain or coordinates) and not rivals):
            return pair, kind
        if kind != "lat-lon" or not _families(names, numeric):
            rivals.insert(0, (kind, pair))
            listed = "; ".join(",".join(names[i] for i in own) for _, own in rivals)
            raise DataError(
                f"it has pairs of angles ({listed}) among other columns: choose with --coordinates "
                f"{' or '.join(dict(rivals))} or --columns"
            )
    chosen = given or _coordinates(names, numeric, sample)
    if not given and (
        left := [repr(name) for i, name in enumerate(names) if i not in (*chosen, subject) and name]
    ):
        warn_caller(
            f"these columns were not taken as coordinates: {', '.join(left[:8])}; see --columns"
        )
    return chosen, coordinates or "cartesian"


def _doubt_tilts(names: list[str], cells: Callable[[int], Cells]) -> None:
    """MagIC lists a site once as it was found, and again with its beds made level."""
    for index in (i for i, name in enumerate(names) if stem(name) == "dirtiltcorrection"):
        if len(tilts := {*map(label_of, distinct(cells(index))[0].tolist())} - {""}) > 1:
            warn_caller(
                f"{names[index]!r} varies ({', '.join(sorted(tilts)[:5])}), so the directions are "
                "in different frames, and a site may count twice: keep the rows of one value"
            )


def _with_subjects(
    found: Matrix, names: list[str], asked: _Asked, cells: Callable[[int], Cells]
) -> Matrix:
    """Or else with a warning, if some column looks like one of subjects."""
    _doubt_tilts(names, cells)
    if asked.subject is None:
        # Here a site is one of many that were sampled, where in a station file it is a series.
        alike = [i for i, name in enumerate(names) if is_subject(name) or stem(name) == "site"]
        suspects = {names[i]: distinct(cells(i))[0] for i in alike}
        doubts = unnamed_subjects([suspects], len(found.x))
    else:
        subjects = subjects_of(cells(_place(names, asked.subject, _SUBJECTS)))
        found = found._replace(subjects=checked_subjects(subjects, len(found.x)))
        doubts = misspelt_subjects(subjects)
    for doubt in doubts:
        warn_caller(doubt)
    return found


def _parquet(data: bytes, asked: _Asked) -> Matrix:
    with opening("Parquet"):
        import pyarrow as pa
        from pyarrow import compute, parquet

        file = parquet.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(4 * sum(g.column(i).num_values for g in groups for i in range(g.num_columns)))
        table = file.read()
        names, types = table.column_names, table.schema.types
        lists = [
            n
            for n, t in zip(names, types, strict=True)
            if hasattr(t, "value_field") and asked.columns in (None, n)
        ]
        if len(lists) > 1:
            raise DataError(f"choose one of its lists ({', '.join(lists)}) with --columns")
        if lists:
            lengths = compute.list_value_length(table[lists[0]]).fill_null(0).to_numpy()
            if (odd := lengths != lengths[0]).any():
                raise DataError(
                    f"row {odd.argmax()} has {lengths[odd][0]} coordinates, not {lengths[0]}"
                )
            x = compute.list_flatten(table[lists[0]]).to_numpy().reshape(len(lengths), -1)
            found = Matrix(x, (lists[0],), asked.coordinates or "cartesian")
        else:
            numeric = [
                i for i, t in enumerate(types) if pa.types.is_floating(t) or pa.types.is_integer(t)
            ]
            chosen, kind = _chosen(names, numeric, asked, lambda i: table[i][:60].to_numpy())
            x = np.transpose([table[i].to_numpy() for i in chosen])
            found = Matrix(x, tuple(names[i] for i in chosen), kind)

    def cells(index: int) -> Cells:
        return np.array(
            [b"" if v is None else str(v).encode() for v in table[index].to_pylist()], "S"
        )

    return _with_subjects(found, names, asked, cells)


def _listed_vectors(text: bytes, asked: _Asked) -> Matrix | None:
    """From a column that holds a whole vector in each cell, as "[0.9, 0.1, 0.1]"."""
    if not _LIST.search(text[: 2**20]):
        return None
    lists: list[bytes] = []

    def set_aside(match: re.Match[bytes]) -> bytes:
        lists.append(match[1])
        return f"{len(lists) - 1}{_LIST_NUMBER}".encode()

    layout, cut = cells_of_table(_LIST.sub(set_aside, text))
    names, rows = layout.names, layout.sample
    found = [
        i
        for i in _given(names, asked.columns, "--columns") or range(len(names))
        if 2 * sum(row[i].endswith(_LIST_NUMBER) for row in rows if i < len(row)) > len(rows)
    ]
    if not found:
        return None
    if len(found) > 1:
        listed = ", ".join(names[i] for i in found)
        raise DataError(f"choose one of its lists ({listed}) with --columns")
    (cells, lines), vectors = cut(found), list[Floats]()
    for cell, line in zip(cells[found[0]].tolist(), lines, strict=True):
        where = f"row {len(vectors)}, near line {line},"
        place = cell.removesuffix(_LIST_NUMBER.encode())
        try:
            words = lists[int(place) if place != cell else len(lists)]
            vectors.append(np.array(words.translate(_BLANKS).split(), float))
        except (ValueError, IndexError):
            raise DataError(
                f"{where} has no whole list of numbers for {names[found[0]]!r}; NumPy writes a "
                'long one with "..." for its middle'
            ) from None
        if len(vectors[-1]) != len(vectors[0]):
            raise DataError(f"{where} has {len(vectors[-1])} coordinates, not {len(vectors[0])}")
    matrix = Matrix(np.array(vectors), (names[found[0]],), asked.coordinates or "cartesian")
    return _with_subjects(matrix, names, asked, lambda i: cut([*found, i])[0][i])


def _table(data: bytes | str, asked: _Asked) -> Matrix:
    text = normalise(data, None)[0]
    if listed := _listed_vectors(text, asked):
        return listed
    layout, cut = cells_of_table(text)
    samples = [[row[i] for row in layout.sample if i < len(row)] for i in range(len(layout.names))]
    numeric = [i for i, cells in enumerate(samples) if any(map(is_number, cells))]
    chosen, kind = _chosen(
        layout.names, numeric, asked, lambda i: np.array([parse_cell(c)[0] for c in samples[i]])
    )
    if len(chosen) < 2:
        raise DataError("a vector needs two columns of numbers or more: see --columns")
    sides = [i for i, name in enumerate(layout.names) if _SIDE.fullmatch(stem(name))]
    sides = [i for i in sides if kind == "strike-dip" and i not in chosen][:1]
    cells, lines = cut(chosen + sides)
    x = np.transpose([parse_numbers(cells[i]) for i in chosen])
    words = b" ".join(b" ".join(cells[i]) for i in chosen) if kind in FIELD_COORDINATES else b""
    if len(chosen) == 2 and (sides or _QUADRANT.search(words)):
        x = from_quadrants(
            zip(*(map(label_of, cells[i]) for i in chosen + sides), strict=True), kind
        )
    # A table of sites or outcrops has rows for other measurements too.
    blank = np.all([np.isin(cells[i], _NO_VALUE) for i in chosen], 0) & (kind != "cartesian")
    rows = np.flatnonzero(~blank) if blank.any() and not blank.all() else None
    if rows is not None:
        warn_caller(
            f"{Notes(lines).where(blank)}: rows with neither angle, or with the wrong number of "
            f"fields, were left out: {blank.sum():,} of {len(blank):,}"
        )
    if (bad := np.isnan(x) & (rows is None or ~blank[:, None])).any():
        row, column = np.argwhere(bad)[0]
        name = layout.names[chosen[column]]
        raise DataError(
            f"row {row}, on line {lines[row]}, is damaged or has no finite number for {name!r}"
        )
    kept = slice(None) if rows is None else rows
    found = Matrix(x[kept], tuple(layout.names[i] for i in chosen), kind, rows=rows)
    return _with_subjects(found, layout.names, asked, lambda i: cut([chosen[0], i])[0][i][kept])


def _cartesian(found: Matrix) -> Matrix:
    """x points north or to longitude 0, y east, and z down or to the north pole."""
    if found.x.ndim != 2 or found.x.dtype.kind not in "fiu":
        raise DataError(f"it holds {found.x.dtype} of shape {found.x.shape}, not (n, d) numbers")
    if found.coordinates == "cartesian":
        if found.x.shape[1] == 2:
            warn_caller("its two columns were read as x and y; for two angles, see --coordinates")
        return found
    if found.x.shape[1] != 2:
        raise DataError(
            f"{found.coordinates} needs two columns, not {found.x.shape[1]}: see --columns"
        )
    if found.coordinates == "torus":
        return found
    return found._replace(x=from_degrees(np.asarray(found.x, float), found.coordinates))


def has_pairs(source: Source, columns: str | None = None) -> bool:
    """Whether a table's header names two angles that belong together, and those were asked for."""
    if not (isinstance(source, str) and os.path.isfile(source)) or "," not in (columns or ","):
        return False
    try:
        data = load(source)
        if not isinstance(data, bytes) or binary_format(data):
            return False
        text = normalise(data[: 2**16], None)[0]
        names = cells_of_table(text)[0].names if _IN_A_HEADER.search(text) else []
        given = _given(names, columns, "--column")
    except DataError:
        return False
    pairs = angle_pairs(names, given)
    return any(
        kind != "lat-lon" and {stem(names[i]) for i in pair} != {"d", "i"} for kind, pair in pairs
    )


def read_vectors(
    source: Source,
    columns: str | None = None,
    coordinates: str | None = None,
    subject_column: str | None = None,
) -> Matrix:
    """A .npy file is mapped and not loaded, so it may be larger than memory."""
    asked = _Asked(columns, coordinates, subject_column)
    try:
        start = b""
        if isinstance(source, str) and os.path.isfile(source):
            with open(source, "rb") as file:
                start = file.read(256)
        if start.startswith(b"\x93NUMPY") or (start.startswith(b"PK") and b".npy" in start):
            return _cartesian(_numpy_file(source, asked))
        data = load(source)
        is_parquet = isinstance(data, bytes) and binary_format(data) == "parquet"
        return _cartesian((_parquet if is_parquet else _table)(data, asked))  # type: ignore[arg-type]
    except DataError as error:
        raise DataError(f"{display_name(source)}: {error}") from None
