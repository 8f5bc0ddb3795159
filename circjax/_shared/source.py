"""What identifies the circjax that this process runs. It is imported with the package."""

import hashlib
import os
from functools import cache
from pathlib import Path

_ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _files(folder: str = _ROOT) -> dict[str, tuple[int, int]]:
    """Each module's time of last change, and its size."""
    found = {}
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.name.endswith(".py"):
                    found[entry.path] = entry.stat().st_mtime_ns, entry.stat().st_size
                elif entry.name != "__pycache__" and entry.is_dir():
                    found |= _files(entry.path)
    except OSError:
        return {}
    return found


_AT_IMPORT = _files()


@cache
def _digest() -> str:
    return hashlib.sha256(b"".join(Path(p).read_bytes() for p in sorted(_AT_IMPORT))).hexdigest()


def source_digest() -> str | None:
    """A hash of the source, or None if it is not on disk or has changed since the import.

    Modules load on first use, so after an upgrade the process runs parts of two versions.
    """
    try:
        digest = _digest()
    except OSError:
        return None
    return digest if _AT_IMPORT and _files() == _AT_IMPORT else None
