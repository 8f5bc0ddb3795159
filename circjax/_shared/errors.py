"""The error and warning types of the package."""

import sys
import warnings

# A cached property puts a frame of functools between two of the package's.
_INSIDE = "circjax.", "functools"


class DataError(ValueError):
    """The data, or an option given with it, cannot be analysed. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data deserves a look, though the analysis went ahead."""


class FitWarning(UserWarning):
    """A fit or a sampler gave an answer that should not be taken at face value."""


def warn_caller(message: str) -> None:
    """A `DataWarning` that points at the first line outside the package, however deep this is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
