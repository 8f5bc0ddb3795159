"""The options of `climate` and `lfrm`."""

from circjax.cli._arguments.common import (
    Commands,
    add_bayesian,
    add_command,
    add_reading,
    add_record_command,
)
from circjax.cli._paths import Folder, Input, output


def add_commands(commands: Commands) -> None:
    _add_climate(commands)
    _add_lfrm(commands)


def _add_climate(commands: Commands) -> None:
    text = "model speed with direction: energy, the sector table, and files for wind tools"
    add = add_record_command(commands, "climate", "_climate.climate", text, grouped=False)
    add("--sectors", type=int, metavar="N", help="in the table and the exports (12)")
    add("--air-density", type=float, metavar="RHO", help="in kg/m³ (1.225)")
    add(
        "--speed-unit",
        choices=["m/s", "knots", "km/h", "mph"],
        help="of the speeds, if the file does not state it",
    )
    add(
        "--harmonics",
        type=int,
        metavar="N",
        help="in the change of speed with direction (as many as predict best)",
    )
    add(
        "--export",
        type=output(None),
        action="append",
        default=[],
        metavar="OUT.tab|.yaml|.csv",
        help="for WAsP, windIO or FLORIS; repeatable",
    )
    add("--latitude", type=float, metavar="DEG", help="of the station, north, for a .tab")
    add("--longitude", type=float, metavar="DEG", help="of the station, east, for a .tab")
    add("--height", type=float, metavar="METRES", help="of the anemometer, for a .tab or .yaml")
    add("--report", type=output("HTML"), metavar="OUT.html", help="write a report")
    add(
        "--save", type=output("JSON"), metavar="OUT.json", help="save the climate, for circjax.load"
    )


def _add_lfrm(commands: Commands) -> None:
    command = add_command(
        commands, "lfrm", "_lfrm.lfrm", "fit the rotation between two series that both have errors"
    )
    add = command.add_argument
    add("x_file", type=Input, metavar="X_FILE")
    add("y_file", type=Input, metavar="Y_FILE", nargs="?", help="if y is not in X_FILE")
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
    add("--independent", action="store_true", help="ignore subjects and serial dependence")
    add(
        "--changes", action="store_true", help="find when the rotation stepped: a vane that slipped"
    )
    add("--figures", type=Folder, metavar="DIR", help="save the figures as PNG files")
    add("--csv", type=output("CSV"), metavar="OUT.csv", help="write the table of estimates")
    add("--bayes", action="store_true", help="add the posterior, by NUTS")
    add(
        "--save",
        type=output("NetCDF"),
        metavar="OUT.nc",
        help="with --bayes, save the draws as NetCDF",
    )
    add_bayesian(add)
    add_reading(command)
