"""The kinds of value that options take, and the options that commands share."""

import math
from argparse import Action, ArgumentParser, ArgumentTypeError, _SubParsersAction
from collections.abc import Callable
from typing import TypeAlias

from circjax.cli._paths import Input

Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"
AddArgument = Callable[..., Action]


def sizes(text: str) -> list[int]:
    """1-4, or 2,3,6, or none."""
    if text.strip().lower() in ("", "none", "0"):
        return []
    try:
        ranges = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
        if all(0 <= ends[-1] - ends[0] < 10_000 for ends in ranges):
            return [size for ends in ranges for size in range(ends[0], ends[-1] + 1)]
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a list of whole numbers such as 3, 1-8 or 2,4,6")


def numbers(text: str) -> list[float]:
    """3,5,10"""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers such as 3,5,10") from None


def degrees(text: str) -> float:
    return math.radians(float(text))


def season(text: str) -> tuple[str, list[int]]:
    """wet=11-3, or shoulder=4,10."""
    name, _, spec = text.rpartition("=")
    try:
        ranges = [[int(end) for end in part.split("-", 1)] for part in spec.split(",")]
        if name and all(1 <= month <= 12 for ends in ranges for month in ends):
            return name, [
                (e[0] + k - 1) % 12 + 1 for e in ranges for k in range((e[-1] - e[0]) % 12 + 1)
            ]
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a season such as wet=11-3 or shoulder=4,10")


def names(text: str) -> list[str]:
    """cardioid,kato_jones"""
    return [part.strip() for part in text.split(",") if part.strip()]


def add_bayesian(add: AddArgument) -> None:
    add(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=LAW",
        help="such as 'kappa=LogNormal(1.6,0.5)', 'loc=VonMises(270,2)' or weights=2; repeatable",
    )
    add("--predictive", action="store_true", help="with --save, add a posterior_predictive group")


def add_subjects(add: AddArgument) -> None:
    add(
        "--subject-column", metavar="NAME", help="who gave each row: a person, animal, cell or site"
    )


def add_clean(add: AddArgument) -> None:
    add("--clean", action="store_true", help="set aside a stuck or iced vane or anemometer's rows")


def add_flow(add: AddArgument) -> None:
    add(
        "--flow",
        choices=["wind", "current"],
        help='where the file does not say: a wind is given as "from", and a current as "towards"',
    )


def add_full(add: AddArgument) -> None:
    add("--full", action="store_true", help="print everything, and not just one screen")


def add_command(commands: Commands, name: str, handler: str, text: str) -> ArgumentParser:
    command = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
    command.set_defaults(handler=handler)
    command.add_argument("--json", action="store_true", help="print one JSON document")
    add_full(command.add_argument)
    command.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the random numbers (0)"
    )
    return command


def add_reading(command: ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add("--column", metavar="NAME", help="the direction column, or U,V for components")
    add(
        "--units",
        choices=["degrees", "radians", "tens", "hours", "turns"],
        help="of the file's numbers: tens of degrees, hours of a day, or fractions of a turn",
    )
    add_flow(add)
    add("--axial", action="store_true", help="θ and θ + 180° are the same")
    add("--weight-column", metavar="NAME", help="each row counts that many times")
    add_subjects(add)
    add("--words", metavar="NO=45,cv=calm", help="what the file's own words mean")
    add("--routine", action="store_true", help="keep only an airport's routine reports")
    add(
        "--resolution",
        type=degrees,
        metavar="DEG",
        help="the step of rounding; 0 for exact data (detected)",
    )
    add("--speed-column", metavar="NAME", help="the speed that belongs to the direction")
    add("--time-column", metavar="NAME", help="the time column, or DATE,TIME")
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 03/04/2020")
    add("--zero", choices=["north", "calm"], help="what direction 0 means")
    add("--encoding", metavar="NAME", help="of the text, such as cp1252")
    add("--sheet", metavar="NAME", help="of an xlsx workbook")
    add(
        "--calm-below",
        type=float,
        metavar="SPEED",
        help="count slower winds as calm (m/s if the unit is known)",
    )
    add("--start", metavar="DATE", help="the first date used, as 2017, 2017-03 or 2017-03-21")
    add("--end", metavar="DATE", help="the last date used")
    add_clean(add)
    add("--impute", action="store_true", help="fill in missing directions, and report how many")
    add("--interpolate", action="store_true", help="the same by interpolation, which is nearer")


def add_record_command(
    commands: Commands, name: str, handler: str, text: str, grouped: bool = True
) -> AddArgument:
    command = add_command(commands, name, handler, text)
    command.add_argument(
        "files",
        nargs="+",
        type=Input,
        metavar="FILE",
        help="one record, in order; - is standard input",
    )
    add_reading(command)
    if grouped:
        add = command.add_argument_group("groups").add_argument
        add(
            "--by",
            metavar="WHAT",
            help="season, monsoon, month, year, hour, file (a station each), subject or a column",
        )
        add(
            "--season",
            type=season,
            action="append",
            metavar="NAME=MONTHS",
            help="your own, as wet=11-3; repeatable",
        )
    command.add_argument(
        "--independent", action="store_true", help="ignore subjects and serial dependence"
    )
    return command.add_argument
