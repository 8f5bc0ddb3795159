"""Errors and warnings, on standard error."""

from typing import Any

from circjax._shared.progress import say

__all__ = ["say", "show_warning"]


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"circjax: warning: {message}")
