"""From the cells of a file to directions and speeds, by the codes of its format."""

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax.io.formats.publishers import NUMBERS, Format
from circjax.io.tables import COMPASS, UNREADABLE, Cells, Notes, parse_cells, text_of
from circjax.records import CALM, FASTEST_WIND, MISSING, UNITS, USED, VARIABLE, coded_speeds

Kinds = NDArray[np.int8]
MARKED_WRONG = "directions that the publisher marks as erroneous count as missing"

# Codes for "no value" that loggers and archives use, with either sign.
_CODES = (777, 888, 997, 998, 999, 999.9, 999.99, 999.999, 6999, 7777, 7999, 8888, 9900, 9990)
_LONG_CODES = (9998, 9999, 9999.9, 9999.99, 32766, 32767, 32768, 65535, 99999, 99999.9)
_FASTEST_IN_MM = 6999  # a second; a real current passes the lower codes
_HUGE = 999_999
_VARIABLE_CODE = 990
_ERRONEOUS = b"3", b"7"  # among NOAA's quality codes
# GHCNh keeps each source's own codes. For these 5 is "removed", where for ISD's it is "passed".
_REMOVING_SOURCES = b"220", b"221", b"222", b"223", b"347", b"348"
_ISD_SOURCES = b"313", b"314", b"315", b"322", b"335", b"343", b"344", b"346", b""
_EDITED = b"A", b"C", b"I", b"M", b"P", b"R", b"U"  # ISD's letters for values that it accepts
# These could be real angles, but not where no other value is negative.
_NEGATIVE_CODES = (-99, -99.9, -99.99)
_SMALL_NEGATIVE_CODES = (-1, -9, -9.9, -9.99, -9.999, -88)


def directions(
    cells: Cells,
    values: Floats,
    kinds: Kinds,
    format: Format,
    unit: str | None,
    zero: str | None,
    notes: Notes,
) -> tuple[Floats, Kinds]:
    """Degrees, not yet wrapped, and the kind of each cell, from what the cells say."""
    numeric = kinds == USED
    if format.missing is None:
        _refuse_infinite(values, cells, format, notes)
        kinds[np.isinf(values)] = UNREADABLE
        _mark_usual_codes(values, kinds, notes)
        numeric = kinds == USED
        unit = unit or _plausible_unit(values, numeric, format, notes)
    else:
        kinds[numeric & ((values < 0) | (values > 360))] = UNREADABLE
        kinds[np.isin(values, format.missing)] = MISSING
        kinds[np.isin(values, format.variable)] = VARIABLE
        numeric = kinds == USED
    scale = format.scale if unit in (None, "degrees") else UNITS[unit]
    if scale != 1:
        values[numeric] *= scale
    if unit not in ("radians", "turns"):
        beyond = numeric & ((values < -360) | (values > 360))
        notes.add(beyond, "directions beyond a full turn were taken as angles all the same")
    if unit == "hours" and np.mean(values[numeric] > 360.01 if numeric.any() else 0) > 0.05:
        raise DataError("many of its hours are past 24: write times such as 1730 as 17:30")
    # Canadian files, in tens of degrees, write north as 36 and calm as 0.
    if (zero or ("calm" if unit == "tens" else format.zero)) == "calm":
        kinds[numeric & (values == 0)] = CALM
    kinds[kinds == COMPASS] = USED
    return values, kinds


def from_components(
    east: Cells, north: Cells, factors: list[float | None], notes: Notes
) -> tuple[Floats, Kinds, Floats]:
    """The direction that the flow is from, the kind of each row, and the speed, as converted."""
    (u, u_kinds), (v, v_kinds) = parse_cells(east), parse_cells(north)
    for values, cells in ((u, east), (v, north)):
        _refuse_infinite(values, cells, NUMBERS, notes)
    size = np.maximum(abs(u), abs(v))
    fastest = _FASTEST_IN_MM if factors[0] == 0.001 else min(_CODES)
    coded = (size >= fastest) | (np.isin(size, _CODES + _LONG_CODES) & (abs(u) == abs(v)))
    coded |= coded_speeds(size) | (np.isin(u, _NEGATIVE_CODES) & (u == v))
    u, v = u * (factors[0] or 1), v * (factors[1] or 1)
    notes.add(coded, "components that look like a missing-value code count as missing")
    kinds = np.where((u_kinds == USED) & (v_kinds == USED) & ~coded, USED, MISSING).astype(np.int8)
    kinds[(u_kinds >= COMPASS) | (v_kinds >= COMPASS)] = UNREADABLE
    return np.degrees(np.arctan2(-u, -v)), kinds, np.where(kinds == USED, np.hypot(u, v), np.nan)


def speeds(cells: Cells, factor: float | None, format: Format, notes: Notes) -> Floats:
    """Speeds times `factor`, and NaN for codes and words other than calm."""
    values, kinds = parse_cells(cells)
    notes.add((kinds >= COMPASS) | np.isinf(values), "the speed cannot be read and is left blank")
    limit: float = _FASTEST_IN_MM if factor == 0.001 else 999
    limit = min(limit, FASTEST_WIND / factor) if factor else limit
    values[(values < 0) | (values >= limit) | (kinds != USED)] = np.nan
    if format.missing is None and (coded := coded_speeds(values)).any():
        notes.add(coded, f"the speed {values[coded][0]:g} was taken for a missing-value code")
        values[coded] = np.nan
    values[kinds == CALM] = 0.0
    values *= factor or 1.0
    return values


def rejected(quality: Cells, source: Cells | None) -> NDArray[np.bool_]:
    """GHCNh's values that are erroneous or removed, or that a letter says failed a check."""
    source = np.zeros(len(quality), "S8") if source is None else source
    quality, source = (np.strings.partition(cells, b".")[0] for cells in (quality, source))
    edited = np.isin(quality, _EDITED) & np.isin(source, _ISD_SOURCES)
    failed = np.strings.isalpha(quality) & (np.strings.str_len(quality) == 1) & ~edited
    removed = (quality == b"5") & np.isin(source, _REMOVING_SOURCES)
    return np.isin(quality, _ERRONEOUS) | failed | removed


def unpack_isd(cells: Cells, notes: Notes) -> tuple[Cells, Cells]:
    """The direction and speed in ISD's "260,5,N,0046,5": angle, quality, type, speed, quality."""
    parts = []
    rest = cells
    for _ in range(4):
        part, _, rest = np.strings.partition(rest, b",")
        parts.append(part)
    # A part that no cell has comes back with a width of zero.
    angle, quality, kind, speed = (part.astype("S8") for part in parts)
    wrong = np.isin(quality, _ERRONEOUS) & (angle != b"999")
    notes.add(wrong, MARKED_WRONG)
    angle = np.where(wrong, b"999", angle)
    # Type V with a number is a wind that varies about that direction.
    angle = np.where(
        kind == b"C", b"calm", np.where((kind == b"V") & (angle == b"999") & ~wrong, b"vrb", angle)
    )
    speed = np.where(np.isin(rest, _ERRONEOUS), b"", speed)
    # A cell without all its parts is passed on with a mark that makes it unreadable.
    return np.where((rest == b"") & (cells != b""), np.strings.add(cells, b"..."), angle), speed


def _refuse_infinite(values: Floats, cells: Cells, format: Format, notes: Notes) -> None:
    infinite = np.isinf(values)
    # Campbell loggers write INF for a failed measurement.
    if infinite.any() and format.name != "toa5":
        cell = text_of(cells[infinite.argmax()])
        raise DataError(f"{notes.where(infinite)}: {cell!r} is infinite, so it gives no direction")


def _mark_usual_codes(values: Floats, kinds: Kinds, notes: Notes) -> None:
    """In a file of no known format, set aside what is far likelier a code than an angle."""
    odd = (kinds == USED) & ((values < 0) | (values > 360))
    if not odd.any():
        return
    size = np.abs(values)
    coded = odd & (np.isin(size, _CODES + _LONG_CODES) | (size >= _HUGE))
    negative = odd & (values < 0) & ~coded
    unsigned = ((values > 180) & (values <= 360)).any()
    if np.isin(values[negative], _NEGATIVE_CODES + _SMALL_NEGATIVE_CODES * int(unsigned)).all():
        coded |= negative
    kinds[coded] = MISSING
    shown = ", ".join(f"{code:g}" for code in np.unique(values[coded])[:4])
    notes.add(coded, f"{shown} was taken for a missing-value code, not an angle")
    variable = odd & (values == _VARIABLE_CODE)
    kinds[variable] = VARIABLE
    notes.add(variable, f"{_VARIABLE_CODE} was taken for the code of a variable wind")


def _plausible_unit(
    values: Floats, numeric: NDArray[np.bool_], format: Format, notes: Notes
) -> str:
    """Degrees, unless the values of a table that states no unit all look like radians."""
    if (numeric & (values > 36)).any():
        return "degrees"
    values = values[numeric]
    largest = np.abs(values).max(initial=0)
    if largest <= 6.3 and (values != np.rint(values)).any():
        doubt = "every direction is within 2π of 0, so they may be radians"
        if format is not NUMBERS:
            others = ", or --units turns" if largest <= 1 else ""
            raise DataError(f"{doubt}; say which with --units degrees or --units radians{others}")
        others = " or --units turns" if largest <= 1 else ""
        notes.messages.append(f"{doubt}; they were read as degrees (see --units radians{others})")
    elif 18 <= largest <= 24 and len(values) >= 20 and values.min() >= 0:
        notes.messages.append(
            "no value is above 24, so they may be hours of the day (--units hours); "
            "they were read as degrees (--units degrees confirms it)"
        )
    elif 25 <= largest <= 36 and len(values) >= 20 and (values == np.rint(values)).all():
        notes.messages.append(
            "no direction is above 36, so they may be tens of degrees (--units tens); "
            "they were read as degrees (--units degrees confirms it)"
        )
    return "degrees"
