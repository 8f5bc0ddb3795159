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
KNOT, MILE_PER_HOUR = 1852 / 3600, 0.44704  # in m/s
_METRES, _OVER = r"met(?:re|er)s?", r"(?: ?/ ?|[ _]per[ _])"


def _rate(length: str, time: str = "s|sec|seconds?") -> str:
    """As people and UDUNITS write it: m/s, m per s, m s-1, m.s^-1, m s**-1."""
    return rf"(?:{length})(?:{_OVER}(?:{time})|[ .*·_]?(?:{time})\W*1)"


_HOUR = "h|hr|hours?"
_SPEED_UNITS = {
    "km/h": (_rate(f"km|kilo{_METRES}", _HOUR) + "|km ?h|kph|kmph", 1 / 3.6),
    "mph": (_rate("mi|miles?", _HOUR) + "|mp/?h|miles", MILE_PER_HOUR),
    "knots": ("kn|kts?|knots?", KNOT),
    "cm/s": (_rate(f"cm|centi{_METRES}"), 0.01),
    "mm/s": (_rate(f"mm|milli{_METRES}"), 0.001),
    "ft/s": (_rate("ft|f(?:oo|ee)t"), 0.3048),
    "0.1 m/s": (r"0\.1 ?" + _rate("m"), 0.1),
    "m/s": (_rate(f"m|{_METRES}") + r"|m\+1s-1|ms|mps", 1.0),
}
_OTHER_UNIT = re.compile(
    r"(?i)[(\[]\s*(mm|cm|%|k|(°|deg(rees?)?) ?_?[cf]|h?pa|w ?/? ?m\W*2)\s*[)\]]"
)
_CURRENT = re.compile(
    r"current|sea(water|ice)|ocean|drift|tid(e|al)|water|^[uv]?cur(r|dir|spd|\d|$)|^c(dir|spd)"
)
# What may stand beside "wd" or "dir" in a name that is still plainly a direction's.
_QUALIFIERS = (
    "avg average mean vec vector res true mag m s n e w deg degrees sonic mast met top wvt"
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
# For each way of giving a direction by two angles, the names of its columns in order.
_PAIRS = {
    "trend-plunge": ("trend|azimuth|azi?|bearing|plungedir(ection)?", "plunge"),
    "strike-dip": ("strike(rhr)?", "dip(angle)?"),
    "dipdirection-dip": ("dip(dir(ection)?|azimuth|azi?)", "dip(angle)?"),
    "dec-inc": ("dec(lination)?|d|trend", "inc(lination)?|i|plunge"),
    "torus": ("phi|φ|(theta|angle|chi)1", "psi|ψ|(theta|angle|chi)2"),
    "lat-lon": ("lat(itude)?", "lon|lng|long|longitude"),
}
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


def names_direction(name: str) -> bool:
    """Whether the name is that of a direction, of whatever it may be."""
    named = _DIRECTION.search(stem(name)) or _words(_BRACKETS.sub("", name)) & _DIRECTION_WORDS
    return bool(named or stem(name) in ("cdir", "curdir")) and not is_decoy(name)


def is_direction(name: str) -> bool:
    return names_direction(name) and medium(name) != "current"


def is_vague(name: str) -> bool:
    """Whether it only has a direction's abbreviation among other words, as `smd_wd` has."""
    others = _words(name) - _DIRECTION_WORDS - set(_QUALIFIERS.split())
    return bool(others) and not (_DIRECTION.search(stem(name)) or medium(name) or is_angle(name))


def has_other_unit(text: str) -> bool:
    """Whether a unit in brackets is one that no angle has."""
    speeds = (speed_factor(unit) for unit in _BRACKETS.findall(text))
    return bool(_OTHER_UNIT.search(text)) or any(speeds)


def medium(text: str) -> str:
    """What a name says is flowing: "wave", "wind", "current" or nothing."""
    if re.search("wave|swell", word := key(text)):
        return "wave"
    return "wind" if is_wind(text) else "current" if _CURRENT.search(word) else ""


def is_angle(name: str) -> bool:
    """A weaker sign than `is_direction`, for tables that have no better column."""
    return bool(_words(name) & _ANGLE_WORDS or stem(name) in _ANGLE_UNITS) and not is_decoy(name)


def is_speed(name: str) -> bool:
    named = _SPEED.search(stem(name)) or _words(_BRACKETS.sub("", name)) & _SPEED_WORDS
    measured = "wind" in _words(name) and speed_factor(name)
    other = _words(name) & {"rotor", "generator", "ship", "vehicle", "fan", "sound"}
    return bool(named or measured) and not (other or is_decoy(name) or names_direction(name))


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


def sense(text: str) -> str | None:
    """Whether a direction says that it is "from" or "towards", as CF's wind_to_direction does."""
    if re.search("(wind|velocity|water|ice|wave|current)todir|toward|blowingto", key(text)):
        return "towards"
    from_ = re.search("fromdir|(wind|blowing|coming)from|fromwhich", key(text))
    return "from" if from_ else None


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


def angle_pairs(names: Sequence[str], among: Sequence[int] = ()) -> list[tuple[str, list[int]]]:
    """Each two columns that give a point by two angles, with the kind of their coordinates.

    They are sought `among` some columns, or else among all.
    """
    among = among or range(len(names))
    stems = {i: re.sub("(deg(rees)?|rad(ians)?)$", "", stem(names[i])) for i in among}
    pairs = []
    for kind, patterns in _PAIRS.items():
        first, second = ([i for i in stems if re.fullmatch(p, stems[i])] for p in patterns)
        if len(first) == len(second) == 1:
            pairs.append((kind, first + second))
        # Or their names differ in that one word, as MagIC's dir_dec and dir_inc do.
        rests = [{_without_word(names[i], p): i for i in stems} for p in patterns]
        both = [[i, rests[1][rest]] for rest, i in rests[0].items() if rest and rest in rests[1]]
        pairs += [(kind, pair) for pair in both if (kind, pair) not in pairs]
    return pairs


def _without_word(name: str, pattern: str) -> tuple[str, ...]:
    """A name's other words, if one of its words fits the pattern."""
    words = re.findall(r"[^\W_]+", _BRACKETS.sub("", name).casefold())
    rest = tuple(word for word in words if len(word) < 3 or not re.fullmatch(pattern, word))
    return rest if len(rest) == len(words) - 1 else ()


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
    for unit, factor in _SPEED_UNITS.values():
        if re.search(rf"(?<![a-z\d.])({unit})(?![a-z])", text.lower()):
            return factor
    return None


def speed_unit(factor: float | None) -> str | None:
    """The name of the unit that is so many metres per second."""
    return next((name for name, (_, own) in _SPEED_UNITS.items() if own == factor), None)


def height(name: str) -> float | None:
    """The first number in a name, which on a mast is the instrument's height."""
    match = re.search(r"\d+(\.\d+)?", _BRACKETS.sub("", name)) or re.search(r"\d+(?= ?m\b)", name)
    return float(match[0]) if match else None


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return set(re.findall(r"[^\W\d_]+", spaced.casefold()))
