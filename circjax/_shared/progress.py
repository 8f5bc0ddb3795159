"""The progress line on standard error. The command loads this before JAX or NumPy."""

import sys
import time

_CLEAR = "\r\x1b[K"


def say(text: str) -> None:
    """Print a line in place of any progress line."""
    print(_CLEAR + text if sys.stderr.isatty() else text, file=sys.stderr, flush=True)


class ProgressLine:
    """One line that updates on a terminal; in a log, a line every few seconds."""

    def __init__(self) -> None:
        self._last = -float("inf")

    def __call__(self, task: str, done: int, total: int) -> None:
        text = f"{task}: {done:,} of {total:,}"
        if done == 0:
            text += " (a first run compiles, which takes longer)"
        if sys.stderr.isatty():
            print(_CLEAR + text if done < total else _CLEAR, end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self._last > 5 or done == total:
            self._last = time.monotonic()
            say(text)
