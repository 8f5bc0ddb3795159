"""The options of `lfrm`."""

from typing import Any

from circjax.cli._arguments.common import add_bayesian, add_command, add_reading, output


def add_commands(commands: Any) -> None:
    command = add_command(
        commands, "lfrm", "_lfrm.lfrm", "fit the rotation between two series that both have errors"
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
    add_bayesian(add)
    add_reading(command)
