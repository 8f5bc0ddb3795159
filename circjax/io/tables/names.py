"""What a column's name says about its content."""

import re
import unicodedata
from collections.abc import Sequence

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_DIRECTION = re.compile(
    r"direction|richtung|richting|direcc|direca|direzi|retning|riktning|kierunek|arahangin"
    r"|winddir|wnddir|winddeg|windbearing|windangle|windfrom|风向|風向|풍향|направлени"
    r"|^(dd|ddd|ddvec|drct)$|^(dir|wd|wdir|vane)\d"
)
_DIRECTION_WORDS = {"dir", "wd", "wdir", "drct", "dirn", "vane"}
_ANGLE_WORDS = {"angle", "angles", "theta", "bearing", "bearings", "azimuth", "heading", "θ"}
_AXIS_WORDS = {"orientation", "orientations", "strike", "strikes", "axis", "axes", "lineation"}
_ANGLE_WORDS |= _AXIS_WORDS | {"trend", "aspect"}
_ANGLE_UNITS = {"deg", "degrees", "rad", "radians", "compass"}
_SPEED = re.compile(
    r"speed|spd|geschw|snelheid|vitesse|veloci|hastighe|windforce|风速|風速|풍속|скорост"
    r"|^(ff|sknt|sped|wspm|ws[ae]vg?)$|^ws\d"
)
_SPEED_WORDS = {"ws", "wsp", "vel", "wv"}
_DECOY = re.compile(
    r"std|deviation|sigma|gust|peak|maxim|minim|flag|quality|qualit|source|uncert|status|error"
    r"|variance|spread|offset|backup|wave|swell|solar|radiation|vertical|rafale|racha|最大|极大"
    r"|(sd|max|(?<!\d)min|qc|code)$"
)
_DECOY_WORDS = {"sd", "sig", "max", "qc", "qa", "qf", "q", "code", "count", "var", "err", "sun"}
_DECOY_WORDS |= {"hi", "high", "range", "type", "unit", "units", "id", "valid", "ti", "dev"}
_DECOY_WORDS |= {"filter", "nr", "lower", "upper"}
_OTHER_QUANTITY = re.compile(r"^temp|pressure|humid|precip|rain|latitude|longitude")
_SPREAD = re.compile(r"std(?!ir)|deviation|sigma|variance|spread")
_SPREAD_WORDS, _FLAG_WORDS = {"sd", "sig", "dev"}, {"flag", "quality", "qc", "qa", "qf"}
_WEATHER_WORDS = {"temp", "temperature", "celsius", "pressure", "hpa", "millibars", "humidity"}
_WEATHER_WORDS |= {"rh", "rain", "precipitation", "volts"}
_EASTWARD = re.compile(r"(wind)?(\d*m?)u(a|as|wind|wnd|grd|comp(onent)?(ofwind)?)?(\d*m?|ms)")
KNOT, MILE_PER_HOUR = 1852 / 3600, 0.44704  # in m/s
_SPEED_UNITS = (
    (r"km ?/ ?hr?|km ?h|kph|kmph", 1 / 3.6),
    (r"mp/?h|mi/h|miles", MILE_PER_HOUR),
    (r"kn|kts?|knots?", KNOT),
    (r"cm/s", 0.01),
    (r"0\.1 ?m/s", 0.1),
    (r"m ?/ ?s(ec)?|m s\W*1|m\+1s-1|ms|mps|met(re|er)s?(/| per )sec(ond)?", 1.0),
)
_TIME_PARTS = {
    "year": ("year", "yr", "yy", "yyyy", "jahr", "annee", "ano", "年"),
    "month": ("month", "mon", "mo", "mm", "monat", "mois", "mes", "月"),
    "day": ("day", "dy", "dd", "tag", "jour", "dia", "日"),
    "hour": ("hour", "hr", "hh", "h", "stunde", "heure", "hora", "时"),
    "minute": ("minute", "min", "mn", "mi", "mm"),
    "yearday": ("doy", "dayofyear"),
}
_STAMP = re.compile(
    r"date|time|datum|zeit|fecha|yyyymmdd|epoch|^(valid|dt|ts)$|日期|时间|時間|日時"
)
_SUBJECT = re.compile(
    r"(id)?(subj(ect)?|sub|participant|ppt|person|patient|observer|individual|indiv|animal|bird|fish"
    r"|mouse|rat|monkey|bee|specimen|cell|neuron|track|proband|sujet|sujeto)"
    r"(id|no|nr|num(ber)?|name|code|(local)?identifier)?|(unit|tag|ind|user|p)?id"
)


def key(name: str) -> str:
    """A name without its case, accents, blanks and punctuation."""
    letters = unicodedata.normalize("NFKD", name.replace("º", "")).casefold()
    return unicodedata.normalize("NFC", "".join(filter(str.isalnum, letters)))


def stem(name: str) -> str:
    """`key` without any unit in brackets."""
    return key(_BRACKETS.sub("", name))


def is_direction(name: str) -> bool:
    named = _DIRECTION.search(stem(name)) or _words(_BRACKETS.sub("", name)) & _DIRECTION_WORDS
    water = "current" in key(name) and "wind" not in key(name)
    return bool(named) and not (water or is_decoy(name))


def is_angle(name: str) -> bool:
    """A weaker sign than `is_direction`, for tables that have no better column."""
    return bool(_words(name) & _ANGLE_WORDS or stem(name) in _ANGLE_UNITS) and not is_decoy(name)


def is_speed(name: str) -> bool:
    named = _SPEED.search(stem(name)) or _words(_BRACKETS.sub("", name)) & _SPEED_WORDS
    measured = "wind" in _words(name) and speed_factor(name)
    other = _words(name) & {"rotor", "generator", "ship", "vehicle", "current", "fan", "sound"}
    return bool(named or measured) and not (other or is_decoy(name) or is_direction(name))


def is_decoy(name: str) -> bool:
    """Whether the column is a spread, an extreme, a flag or the direction of something else."""
    # "Min" is a minimum, but "10 min" is a period.
    least = "min" in _words(re.sub(r"(?i)(?<![a-z\d])\d+[ _-]?min", "", name))
    return bool(_DECOY.search(key(name)) or _words(name) & _DECOY_WORDS or least)


def is_other_quantity(name: str) -> bool:
    return is_decoy(name) or is_speed(name) or bool(_OTHER_QUANTITY.search(key(name)))


def other_content(name: str, unit: str) -> str | None:
    """What a column plainly holds in place of a direction. A gust's or a wave's is one still."""
    words = _words(name)
    if _SPREAD.search(key(name)) or words & _SPREAD_WORDS or "std" in _words(unit):
        return "a spread"
    if words & _FLAG_WORDS:
        return "a quality flag"
    if _DIRECTION.search(stem(name)) or words & (_DIRECTION_WORDS | _ANGLE_WORDS):
        return None
    if _SPEED.search(stem(name)) or words & _SPEED_WORDS or speed_factor(f"{name} {unit}"):
        return "a speed"
    return "another quantity" if (words | _words(unit)) & _WEATHER_WORDS else None


def is_towards(name: str) -> bool:
    """Whether the direction is where the wind goes, as in CF's "wind_to_direction"."""
    return bool(re.search("windtodir|toward|blowingto", key(name)))


def is_tally(name: str) -> bool:
    return bool(re.fullmatch("counts?|freq(uenc(y|ies))?|weights?|n|w|number|tally", stem(name)))


def is_subject(name: str) -> bool:
    return bool(_SUBJECT.fullmatch(stem(name)))


def is_axis(name: str) -> bool:
    """Whether the name is that of a line, which points both ways."""
    return bool(_words(name) & _AXIS_WORDS)


def is_wind(name: str) -> bool:
    return bool(
        re.search(
            r"wind|wnd|(?<!e)vi?ent|vane|angin|wiatr|风|風|풍|ветр|^(wd|wdir|dd|ddd|drct)(\d|$)",
            key(name),
        )
    )


def is_hour(name: str) -> bool:
    return stem(name) in ("hour", "hours", "hourofday", "timeofday", "decimalhour", "decimalhours")


def is_packed_clock(name: str) -> bool:
    """Whether the name suits times written as 1730. Loggers name that column by its time zone."""
    return bool(re.fullmatch("time|hhmm|hrmn|utc|gmt|[a-z]{1,2}st|[cemp]dt|cet", stem(name)))


def is_stamp(name: str) -> bool:
    return bool(_STAMP.search(stem(name)))


def component_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of each eastward component and its northward partner."""
    stems = [stem(name) for name in names]
    pairs = []
    for index, name in enumerate(stems):
        if _EASTWARD.fullmatch(name):
            partner = name.replace("u", "v", 1)
        else:
            partner = name.replace("eastward", "northward").replace("zonal", "meridional")
        if partner != name and partner in stems and not is_decoy(names[index]):
            pairs.append((index, stems.index(partner)))
    return pairs


def time_parts(names: Sequence[str]) -> dict[str, int]:
    """The columns that hold a year, a month and so on. Of two "MM", the first is the month."""
    parts: dict[str, int] = {}
    for index, name in enumerate(names):
        # A bilingual name such as 年/Year is known by its Latin half.
        word = stem(name).encode("ascii", "ignore").decode() or stem(name)
        for part, spellings in _TIME_PARTS.items():
            if word in spellings and part not in parts:
                parts[part] = index
                break
    if "year" not in parts or not parts.keys() & {"month", "yearday"}:
        return {"hour": parts["hour"]} if "hour" in parts else {}
    return parts


def angle_unit(text: str) -> str | None:
    """The unit that a name or a unit row states: "degrees", "tens", "radians" or None."""
    if re.search(r"(?i)(10'?s|tens)( of)? deg", text):
        return "tens"
    if _words(text) & {"rad", "radian", "radians"}:
        return "radians"
    return "degrees" if re.search(r"(?i)deg|grad|[°º˚度]", text) else None


def speed_factor(text: str) -> float | None:
    """Metres per second in the unit that a name or a unit row states."""
    for unit, factor in _SPEED_UNITS:
        if re.search(rf"(?<![a-z\d.])({unit})(?![a-z])", text.lower()):
            return factor
    return None


def height(name: str) -> float | None:
    """The first number in a name, which on a mast is the instrument's height."""
    match = re.search(r"\d+(\.\d+)?", _BRACKETS.sub("", name)) or re.search(r"\d+(?= ?m\b)", name)
    return float(match[0]) if match else None


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return set(re.findall(r"[^\W\d_]+", spaced.casefold()))
