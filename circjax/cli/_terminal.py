"""Errors and warnings, on standard error."""

from circjax._shared.progress import say

__all__ = ["say", "show_warning"]


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"circjax: warning: {message}")
