"""The options of `regimes`."""

from circjax.cli._arguments.common import Commands, add_command, add_reading, names, sizes
from circjax.cli._paths import Input, output


def add_commands(commands: Commands) -> None:
    text = "find the regimes of a record or a track, with a hidden Markov model"
    command = add_command(commands, "regimes", "_regimes.regimes", text)
    add = command.add_argument
    add(
        "files", nargs="+", type=Input, metavar="FILE", help="one record, or one table of positions"
    )
    add("--states", type=sizes, metavar="N", help="their number, or 2-5 to choose from (2)")
    add("--family", metavar="NAME", help="of a state's angles (von_mises)")
    add(
        "--magnitude",
        choices=["gamma", "weibull", "none"],
        help="the law of the step lengths or speeds (gamma for steps, weibull for speeds)",
    )
    add(
        "--autoregressive",
        type=int,
        choices=[0, 1, 2],
        help="the earlier directions that a row leans on (0 for a track, else as predicts best)",
    )
    add(
        "--covariates",
        type=names,
        metavar="NAMES",
        help="what switching depends on: hour, season, or a track's columns",
    )
    add("--positions", metavar="X,Y", help="the columns of a track (found by name)")
    add("--coordinates", choices=["planar", "lon-lat"], help="of those columns (by their names)")
    add("--forecast", type=int, metavar="STEPS", help="add a forecast, with 90%% intervals")
    add("--csv", type=output("CSV"), metavar="OUT.csv", help="write the rows' states, from 1")
    add("--report", type=output("HTML"), metavar="OUT.html", help="write a report")
    add("--save", type=output("JSON"), metavar="OUT.json", help="save the model, for circjax.load")
    add_reading(command)
