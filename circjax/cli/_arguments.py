"""The commands and their options. Nothing here may import JAX or NumPy."""

import math
import os
from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

from circjax import __version__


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


def _bayesian(add: Any) -> None:
    add(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=LAW",
        help="such as 'kappa=LogNormal(1.6,0.5)', 'loc=VonMises(270,2)' or weights=2; repeatable",
    )
    add("--predictive", action="store_true", help="with --save, add a posterior_predictive group")


def output(path: str) -> str:
    """Checked now, so that no long computation ends in a path that cannot be written."""
    if os.path.isdir(path) or not os.access(os.path.dirname(path) or ".", os.W_OK):
        raise ArgumentTypeError(
            f"cannot write to {path}: it is a folder, or its folder is missing or read-only"
        )
    return path


def _command(commands: Any, name: str, handler: str, text: str) -> ArgumentParser:
    command = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
    command.set_defaults(handler=handler)
    command.add_argument("--json", action="store_true", help="print one JSON document")
    command.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the random numbers (0)"
    )
    return command


def _reading(command: ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add("--column", metavar="NAME", help="the direction column, or U,V for wind components")
    add(
        "--units",
        choices=["degrees", "radians", "tens", "hours", "turns"],
        help="of the file's numbers: tens of degrees, hours of a day, or fractions of a turn",
    )
    add("--axial", action="store_true", help="θ and θ + 180° are the same")
    add("--weight-column", metavar="NAME", help="each row counts that many times")
    add("--words", metavar="NO=45,cv=calm", help="what the file's own words mean")
    add("--routine", action="store_true", help="keep only NOAA's routine reports (FM-15)")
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
    add("--impute", action="store_true", help="fill in missing directions, and report how many")


def _record_command(commands: Any, name: str, handler: str, text: str, grouped: bool = True) -> Any:
    command = _command(commands, name, handler, text)
    command.add_argument(
        "files", nargs="+", metavar="FILE", help="one record, in order; - is standard input"
    )
    _reading(command)
    if grouped:
        add = command.add_argument_group("groups").add_argument
        add(
            "--by",
            metavar="WHAT",
            help="season, monsoon, month, year, hour, file (a station each) or a column",
        )
        add(
            "--season",
            type=season,
            action="append",
            metavar="NAME=MONTHS",
            help="your own, as wet=11-3; repeatable",
        )
    if name != "describe":
        command.add_argument(
            "--independent", action="store_true", help="do not allow for serial dependence"
        )
    return command.add_argument


def _data_commands(commands: Any) -> None:
    add = _record_command(
        commands, "describe", "_data.describe", "summarise the directions in a file"
    )
    add("--sectors", type=int, default=16, metavar="N", help="the number of sectors (16)")

    add = _record_command(
        commands, "fit", "_data.fit", "fit every model on the circle and rank them"
    )
    add("--components", type=sizes, metavar="1-8", help="mixture sizes, or none")
    add("--orders", type=sizes, metavar="1-8", help="NNTS orders, or none")
    add("--families", type=names, metavar="A,B|all", help="more families, such as kato_jones")
    add("--max-concentration", type=float, metavar="K", help="a plain bound on a component's kappa")
    add(
        "--bootstrap",
        type=int,
        metavar="N",
        help="refit the best model to N resamples, of blocks if the rows are dependent",
    )
    add("--report", type=output, metavar="OUT.html", help="write a self-contained report")
    add("--figures", metavar="DIR", help="save the figures as PNG files")
    add("--csv", type=output, metavar="OUT.csv", help="write the table of models")
    add("--save", type=output, metavar="OUT.json", help="save the best model, for circjax.load")

    add = _record_command(
        commands, "test", "_data.test", "test uniformity, a von Mises fit and equal means of groups"
    )
    add("--order", type=int, default=2, metavar="M", help="of the NNTS test of uniformity (2)")

    add = _record_command(
        commands,
        "posterior",
        "_data.posterior",
        "find how many components the data supports",
        False,
    )
    add("--components", type=sizes, metavar="1-6", help="mixture sizes")
    add("--orders", type=sizes, metavar="1-6", help="give the posterior on the NNTS order instead")
    add("--save", type=output, metavar="OUT.nc", help="save the best size's draws as NetCDF")
    add("--family", metavar="NAME", help="of the components (von_mises)")
    add("--size-prior", choices=["factorial", "uniform"], help="1/H! (for mixtures) or equal")
    _bayesian(add)

    command = _command(
        commands, "lfrm", "_data.lfrm", "fit the rotation between two series that both have errors"
    )
    add = command.add_argument
    add("x_file", metavar="X_FILE")
    add("y_file", metavar="Y_FILE", nargs="?", help="if y is not in X_FILE")
    for side in "xy":
        add(f"--{side}-column", metavar="NAME", help=f"the column of {side}")
        add(
            f"--{side}-dates",
            metavar="START[/END]",
            help=f"the period of {side}, as 2016 or 2016-01/2016-02",
        )
    add(
        "--group-size", type=int, metavar="M", help="consecutive rows in a group (the paper's rule)"
    )
    add(
        "--ratio",
        type=float,
        metavar="LAMBDA",
        help="a known nu/kappa: the unreplicated Caires-Wyatt model",
    )
    add("--independent", action="store_true", help="do not allow for serial dependence")
    add("--figures", metavar="DIR", help="save the figures as PNG files")
    add("--csv", type=output, metavar="OUT.csv", help="write the table of estimates")
    add("--bayes", action="store_true", help="add the posterior, by NUTS")
    add("--save", type=output, metavar="OUT.nc", help="with --bayes, save the draws as NetCDF")
    _bayesian(add)
    _reading(command)


def _grid_command(commands: Any) -> None:
    add = _command(
        commands, "grid", "_data.grid", "fit mixtures at every point of a NetCDF grid"
    ).add_argument
    add("file", metavar="FILE")
    add("--column", metavar="NAME", help="the direction's variable, or U,V for wind components")
    add("--components", type=sizes, metavar="1-8", help="mixture sizes")
    add("--resolution", type=degrees, metavar="DEG", help="the step of rounding (detected)")
    add("--independent", action="store_true", help="do not allow for serial dependence")
    add("--output", type=output, metavar="OUT.nc", help="write every point's fits as NetCDF")
    add("--map", type=output, metavar="OUT.png", help="draw the prevailing directions")


def _study_command(studies: Any, name: str, text: str, kappas: str | None, rows: str) -> Any:
    command = _command(studies, name, f"_study.{name}", text)
    command.add_argument("--sizes", type=sizes, metavar=rows, help="numbers of rows")
    command.add_argument("--replicates", type=int, metavar="N", help="in each cell")
    command.add_argument("--csv", type=output, metavar="OUT.csv", help="write the tidy table")
    command.add_argument(
        "--precision",
        type=float,
        metavar="SE",
        help="stop at this Monte Carlo error; --replicates is then the most",
    )
    if name != "lfrm":
        command.add_argument(
            "--resolution", type=degrees, metavar="DEG", help="round the angles to this step"
        )
        command.add_argument(
            "--autocorrelation-time", type=float, metavar="ROWS", help="draw dependent series (1)"
        )
    if kappas:
        command.add_argument("--kappas", type=numbers, metavar=kappas, help="true concentrations")
    add = command.add_argument_group("scale").add_argument
    add("--checkpoint", metavar="DIR", help="keep finished chunks here, and resume from them")
    add("--dtype", choices=["float32", "float64"], help="the precision (float64)")
    add("--memory-mb", type=float, metavar="MB", help="the working memory of each device (512)")
    add("--chunk-size", type=int, metavar="N", help="replicates in a batch (automatic)")
    add("--distributed", action="store_true", help="join the other tasks of a Slurm or MPI job")
    add("--coordinator", metavar="HOST:PORT", help="join by hand: the address of process 0")
    add("--processes", type=int, metavar="N", help="with --coordinator, how many there are")
    add("--process-id", type=int, metavar="I", help="with --coordinator, which this is")
    return command.add_argument


def _study_commands(commands: Any) -> None:
    studies = commands.add_parser("study", help="run a simulation study").add_subparsers(
        required=True, metavar="STUDY"
    )
    add = _study_command(
        studies, "lfrm", "the bias of the LFRM's estimates", "3,5,10,15", "50,78,132,150"
    )
    add(
        "--nus",
        type=numbers,
        metavar="LIST",
        help="concentrations of y: one, or one for each kappa (equal)",
    )
    add(
        "--alpha",
        type=degrees,
        metavar="DEG",
        help="the true rotation in degrees (45); printed in radians",
    )
    add("--x-loc", type=degrees, metavar="DEG", help="the mean of the true direction X (114.6)")
    add("--x-kappa", type=float, metavar="K", help="the concentration of X; 0 is uniform (3)")
    add("--x-per", choices=["group", "row"], help="how often X is drawn (group)")
    add("--group-size", type=int, metavar="M", help="rows in a group (the paper's rule)")
    add("--corrected", action="store_true", default=None, help="add the bias-corrected estimates")
    add("--sampler", choices=["fitted", "exact"], help="of the errors (fitted)")
    for name, text in {
        "mixture": "how well a mixture is recovered",
        "selection": "how often AIC, BIC and R² choose the true size",
    }.items():
        add = _study_command(studies, name, text, "8,4", "100,400")
        add("--weights", type=numbers, metavar="0.6,0.4", help="of the true components")
        add(
            "--locs",
            type=lambda text: list(map(math.radians, numbers(text))),
            metavar="45,225",
            help="in degrees",
        )
    add("--largest", type=int, metavar="H", help="the largest size tried (two more than the truth)")
    add = _study_command(studies, "nnts", "how well an NNTS density is recovered", None, "100,400")
    add(
        "--coefficients",
        type=lambda text: list(map(complex, text.split(","))),
        metavar="1,0.4+0.3j",
        help="at any scale",
    )
    _study_command(
        studies, "kappa", "the estimators of kappa, side by side", "0.5,2,10", "10,30,100"
    )


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="circjax", description="Fit, rank and study models of wind direction and other angles."
    )
    top.add_argument("--version", action="version", version=f"circjax {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    _data_commands(commands)
    _grid_command(commands)
    _study_commands(commands)
    demo = commands.add_parser("demo", help="run the main analyses on the bundled data")
    demo.add_argument(
        "--output",
        default="demo-output",
        metavar="DIR",
        help="for the figures and the report (demo-output)",
    )
    demo.set_defaults(handler="_demo.demo")
    return top
