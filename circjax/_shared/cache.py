"""The folder in which compiled programs are kept between processes.

An entry is machine code, so it is read only from a file and a folder that no other user can write.
"""

import contextlib
import hashlib
import os
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

_MOST_BYTES = 256 * 2**20
_ENTRY, _UNFINISHED = ".program", ".program-part"


def _is_private(status: os.stat_result) -> bool:
    # Windows has no such modes, and keeps a user's own folders private.
    return os.name == "nt" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


@cache
def _warn_of_shared(path: str) -> None:
    warnings.warn(
        f"other users can write to {path}, so compiled programs are not kept there: set "
        "CIRCJAX_CACHE_DIR to a folder of your own, or to nothing",
        stacklevel=2,
    )


def folder() -> Path | None:
    """The folder, made if need be. None if it is turned off or cannot be used."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path = os.environ.get("CIRCJAX_CACHE_DIR", os.path.join(base, "circjax"))
    try:
        os.makedirs(path, mode=0o700, exist_ok=True)
        if _is_private(os.stat(path)):
            return Path(path)
    except OSError:
        return None
    _warn_of_shared(path)
    return None


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(home: Path, name: str) -> bytes | None:
    """An entry's content, or None if it is absent, damaged or not private."""
    path = home / (name + _ENTRY)
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(32), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return content if checksum == _checksum(name, content) else None


def write(home: Path, name: str, content: bytes) -> None:
    """Store an entry whole or not at all. A full or read-only disk only costs the next run time."""
    with contextlib.suppress(OSError):
        handle, unfinished = tempfile.mkstemp(_UNFINISHED, dir=home)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(name, content) + content)
            os.replace(unfinished, home / (name + _ENTRY))
        finally:
            Path(unfinished).unlink(missing_ok=True)
        _trim(home)


def _trim(home: Path) -> None:
    """Remove the entries that were used longest ago, and what a killed process left."""
    entries, room = [], _MOST_BYTES
    for path in home.iterdir():
        # Another process may be trimming too.
        with contextlib.suppress(OSError):
            if path.suffix == _ENTRY:
                entries.append((path.stat(), path))
            elif path.suffix == _UNFINISHED and path.stat().st_mtime < time.time() - 3600:
                path.unlink()
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (room := room - status.st_size) < 0:
            path.unlink(missing_ok=True)
