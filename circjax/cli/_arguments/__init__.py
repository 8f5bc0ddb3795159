"""The commands and their options. Nothing here may import JAX or NumPy."""

from argparse import ArgumentParser

from circjax import __version__
from circjax.cli._arguments import hypothesis, models, sequences, study, wind
from circjax.cli._arguments.common import add_full
from circjax.cli._paths import Folder


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="circjax", description="Fit, rank and study models of wind direction and other angles."
    )
    top.add_argument("--version", action="version", version=f"circjax {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for group in (models, hypothesis, wind, sequences, study):
        group.add_commands(commands)
    demo = commands.add_parser("demo", help="run the main analyses on the bundled data")
    demo.add_argument(
        "--output",
        type=Folder,
        default="demo-output",
        metavar="DIR",
        help="for the figures and the report (demo-output)",
    )
    add_full(demo.add_argument)
    demo.set_defaults(handler="_demo.demo", json=False)
    return top
