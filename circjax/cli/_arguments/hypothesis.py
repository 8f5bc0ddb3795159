"""The options of `test`."""

from typing import Any

from circjax.cli._arguments.common import add_record_command


def add_commands(commands: Any) -> None:
    add = add_record_command(
        commands,
        "test",
        "_hypothesis.test",
        "test uniformity, a von Mises fit and equal means of groups",
    )
    add("--order", type=int, default=2, metavar="M", help="of the NNTS test of uniformity (2)")
