"""The types of the options that name files, by which every command's outputs are checked."""

import os
from argparse import Namespace
from collections.abc import Callable

from circjax._shared.errors import DataError
from circjax._shared.outputs import check_distinct, check_file, check_folder


class Input(str):
    """A file that is read."""


class Folder(str):
    """A folder that is made if need be, and written in."""


class _Output(str):
    holds: str | None


def output(format: str | None) -> Callable[[str], str]:
    """The type of a file that is written in this format, or in the one that its ending names."""

    def named(text: str) -> str:
        path = _Output(text)
        path.holds = format
        return path

    return named


def prepare_outputs(args: Namespace) -> None:
    """Make the folders, and refuse what could not be written once the work is done."""
    given = [
        item
        for value in vars(args).values()
        for item in (value if isinstance(value, list) else [value])
        if item
    ]
    inputs = ["/dev/stdin" if path == "-" else path for path in given if isinstance(path, Input)]
    folders = [path for path in given if isinstance(path, Folder)]
    files = [path for path in given if isinstance(path, _Output)]
    check_distinct(inputs, [*folders, *files])
    for folder in folders:
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise DataError(f"cannot make the folder {folder}: {error.strerror}") from None
        check_folder(folder)
    for file in files:
        check_file(file, file.holds)
