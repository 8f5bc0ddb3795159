"""The options of `test` and `regress`."""

from circjax.cli._arguments.common import Commands, add_bayesian, add_record_command
from circjax.cli._paths import Folder, output


def add_commands(commands: Commands) -> None:
    text = "test uniformity, symmetry and a von Mises fit, and compare groups"
    add = add_record_command(commands, "test", "_hypothesis.test", text)
    add("--order", type=int, default=2, metavar="M", help="of the NNTS test of uniformity (2)")
    add("--direction", metavar="DEG", help="add the V-test for this direction, or time as 06:30")
    add("--simulations", type=int, metavar="N", help="the resamples behind a simulated p-value")

    text = "regress a direction on numbers, factors and other angles"
    add = add_record_command(commands, "regress", "_regression.regress", text, grouped=False)
    for flag, text in {
        "--on": "a covariate of the mean: a column, speed, season, monsoon, month, year, hour, "
        "time-of-day or time-of-year",
        "--kappa-on": "a covariate of the concentration",
        "--factor": "this covariate's numbers are only labels",
        "--angle": "this covariate is an angle",
    }.items():
        add(flag, action="append", default=[], metavar="NAME", help=f"{text}; repeatable")
    add("--offset", metavar="NAME", help="an angle that the direction follows round the circle")
    add("--figures", type=Folder, metavar="DIR", help="write plots of the residuals")
    add("--bayes", action="store_true", help="add the posterior")
    add(
        "--save",
        type=output("NetCDF"),
        metavar="OUT.nc",
        help="with --bayes, save the draws for ArviZ",
    )
    add_bayesian(add)
