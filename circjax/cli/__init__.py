"""The `circjax` command. JAX loads only once the arguments have been understood."""

import atexit
import gc
import importlib
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from circjax._shared.errors import DataError
from circjax.cli import _arguments, _paths, _terminal

__all__ = ["main"]


def _start_quickly() -> None:
    """Importing and tracing make many objects and little garbage, and need no source locations."""
    if "jax" not in sys.modules:
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")


def _run(arguments: Namespace) -> None:
    _paths.prepare_outputs(arguments)
    _start_quickly()
    module, name = arguments.handler.split(".")
    result = getattr(importlib.import_module(f"circjax.cli.{module}"), name)(arguments)
    if result is None:
        return
    from circjax._shared.results import screen

    if arguments.json:
        print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
    else:
        print(result.full() if arguments.full else screen(result, "--full"), flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Args:
        argv: the words after `circjax`; by default those of this process.

    Returns:
        The exit status: 0, or 2 for bad input, or 130 after Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    arguments = _arguments.parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _terminal.show_warning
            _run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DataError, OSError) as error:
        _terminal.say(f"circjax: error: {error}")
        return 2
    except KeyboardInterrupt:
        resumable = getattr(arguments, "checkpoint", None)
        hint = "; the same command resumes the study" if resumable else ""
        _terminal.say(f"circjax: interrupted{hint}")
        return 130
    return 0
