"""What words in place of a number mean: compass points in each language, calm and variable."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple

from circjax._shared.errors import DataError
from circjax._shared.results import COMPASS_POINTS

USED, CALM, VARIABLE, MISSING = range(4)
Meaning = tuple[float, int]  # degrees or NaN, and what becomes of the row
Words = Mapping[str, float | str] | str


class Language(NamedTuple):
    points: str  # the spellings of north, east, south and west
    heading: str = "^$"  # a pattern for a column's name that gives the language away
    east_first: bool = False  # whether north-east is written as east-north


# Where a word fits several and nothing else decides, the earliest is taken.
LANGUAGES = {
    "English": Language("n|north e|east s|south w|west"),
    "German": Language("n|nord|norden o|ost|osten s|sud|sued|suden w|west|westen", "richtung"),
    "Dutch": Language("n|noord|noorden o|oost|oosten z|zuid|zuiden w|west|westen", "richting"),
    "Spanish": Language("n|nor|norte e|este s|sur|sud o|oeste", "direcci|viento"),
    "French": Language("n|nord e|est s|sud o|ouest", r"vent\b"),
    "Italian": Language("n|nord e|est s|sud o|ovest", "direzion"),
    "Portuguese": Language("n|nor|norte l|e|leste|este s|sul|sud o|oeste", "direca|direcca"),
    "Nordic": Language("n|nord ø|o|øst|ost s|syd|sør v|vest|vast", "retning|riktning"),
    "Russian": Language("с|север|северо в|восток ю|юг|юго з|запад"),
    "Japanese": Language("北 東 南 西"),
    "Korean": Language("북 동 남 서"),
    "Chinese": Language("北 东|東 南 西", east_first=True),
}
_STATES = (
    (
        CALM,
        re.compile(
            r"c|calm[aeo]?|clm|windstil(le?)?|still|静风|静穏|靜風|штиль|calm, no wind|no wind"
        ),
    ),
    (
        VARIABLE,
        re.compile(r"v|vrb|vrbl|var|variab(le|el|ile)( wind( direction)?)?|umlaufend|veranderlijk"),
    ),
    (MISSING, re.compile(r"[-–—*/?._]*|m|mm|n/?[ad]|<na>|[-+]?nan|nat|null|none|nil|#n/a")),
    (MISSING, re.compile(r"missing|no ?data|n\.[ad]\.?|\\n")),
)
_AROUND_A_POINT = re.compile(r"^(wind )?(blowing )?from (the )?|[- .]|[风風]$")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?(?:m\.?)?)?")


def folded(text: str) -> str:
    """A cell without its case, its width or the blanks round it."""
    return (
        unicodedata.normalize("NFKC", text.replace("˚", "°").replace("−", "-")).strip().casefold()
    )


def state_of(word: str) -> int | None:
    """Calm, variable or missing, if a folded word says so."""
    return next((state for state, words in _STATES if words.fullmatch(word)), None)


@cache
def _spellings(language: str) -> tuple[re.Pattern[str], list[re.Pattern[str]]]:
    groups = [sorted(part.split("|"), key=len)[::-1] for part in LANGUAGES[language].points.split()]
    every = sorted((word for group in groups for word in group), key=len)[::-1]
    return re.compile("|".join(every)), [re.compile("|".join(group)) for group in groups]


def compass_point(word: str, language: str) -> float | None:
    """The degrees of one of the 16 points, written in letters or in full."""
    plain = _AROUND_A_POINT.sub("", word).translate(str.maketrans("üäö", "uao"))
    every, each = _spellings(language)
    parts = every.findall(plain)
    if not 0 < len(parts) <= 3 or "".join(parts) != plain:
        return None
    letters = "".join("NESW"[[bool(p.fullmatch(part)) for p in each].index(True)] for part in parts)
    if LANGUAGES[language].east_first:
        letters = letters[:-2] + letters[-2:][::-1]
    return 22.5 * COMPASS_POINTS.index(letters) if letters in COMPASS_POINTS else None


def translated(words: Collection[str], heading: str = "") -> tuple[dict[str, float], str | None]:
    """The compass points of the language that explains the most words, and any doubt about it."""
    readings = {
        name: {word: point for word in words if (point := compass_point(word, name)) is not None}
        for name in LANGUAGES
    }
    most = max(map(len, readings.values()))
    fitting = [name for name, points in readings.items() if len(points) == most]
    first, *others = [
        name for name in fitting if re.search(LANGUAGES[name].heading, heading)
    ] or fitting
    for other in others:
        for word, point in readings[first].items():
            if (rival := readings[other].get(word, point)) != point:
                return readings[first], (
                    f"{word.upper()!r} was read as {first}, {point:g}°, but in {other} it is "
                    f'{rival:g}°: say which with --words "{word.upper()}={rival:g},..."'
                )
    return readings[first], None


def clock_time(word: str) -> float | None:
    """The degrees from midnight of a folded time such as 23:30 or 5:15 pm."""
    if not (match := _CLOCK.fullmatch(word)):
        return None
    hour, minute, second = (float(part or 0) for part in match.groups()[:3])
    if hour + minute / 60 > (12.99 if match[4] else 24) or minute >= 60 or second >= 61:
        return None
    hour = hour % 12 + 12 * (match[4] == "p") if match[4] else hour
    return 15 * (hour + minute / 60 + second / 3600)


def own_words(words: Words | None) -> dict[str, Meaning]:
    """From a dict, or from text such as "NO=45,O=90,cv=calm". Numbers are degrees."""
    states = {"calm": CALM, "variable": VARIABLE, "missing": MISSING}
    given = (
        [part.rpartition("=")[::2] for part in words.split(",")]
        if isinstance(words, str)
        else dict(words or {}).items()
    )
    meanings = {}
    for word, meaning in given:
        try:
            state = states.get(folded(str(meaning)), USED)
            degrees = float(meaning) if state == USED else math.nan
            if not str(word).strip() or (state == USED and not math.isfinite(degrees)):
                raise ValueError
        except (TypeError, ValueError):
            raise DataError(
                "--words gives each word degrees, calm, variable or missing, as in "
                f'"NO=45,cv=calm", and cannot read "{word}={meaning}"'
            ) from None
        meanings[folded(str(word))] = degrees, state
    return meanings
