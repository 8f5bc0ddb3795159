"""The bytes behind a path, a stream or standard input, unpacked and within the size limits."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from circjax._shared.errors import DataError
from circjax.io.tables._blocks import row_blocks

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

MAX_BYTES = 2 << 30
MAX_LINES = 30_000_000
MAX_LINE_BYTES = 64 << 20

_BLOCK = 4 << 20
_KEPT_ON_TRUST = 256 << 20
_OPENERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def display_name(source: Source) -> str:
    """The file's name without its folders."""
    if isinstance(source, str) and source == "-":
        return "standard input"
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    if not isinstance(name, str | os.PathLike):
        return "stream" if hasattr(source, "read") else "the input"
    # A name that the locale cannot decode holds surrogates, which cannot be printed.
    return os.fsencode(Path(name).name or name).decode(errors="replace")


def load(source: Source) -> bytes | str:
    """The whole content, decompressed. Only a text stream gives a string."""
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise DataError(
            f"expected a path or an open file, not {type(source).__name__}. For columns in memory, "
            "use Record.from_angles, track or vectors"
        )
    if source == "-":
        data = _standard_input(sys.stdin)
    elif isinstance(source, str | os.PathLike):
        data = _file(Path(source))
    else:
        data = _stream(source)
    if isinstance(data, bytes):
        # Twice, since a download is sometimes compressed again on its way.
        data = _unpack(_unpack(data))
    return data


def is_workbook(data: bytes) -> bool:
    """Whether unpacked content is an xlsx workbook, the one archive that `load` leaves whole."""
    return data.startswith(b"PK\x03\x04")


def check_size(size: int, lines: int = 0) -> None:
    if size > MAX_BYTES:
        raise DataError(f"it is over the limit of {MAX_BYTES / 2**30:g} GiB, once decompressed")
    if lines > MAX_LINES:
        raise DataError(f"it is over the limit of {MAX_LINES:,} rows")


def count_lines(data: bytes) -> int:
    """`data.count(b"\\n")`, several times faster."""
    codes = np.frombuffer(data, np.uint8)
    return sum(int(np.count_nonzero(codes[part] == ord("\n"))) for part in row_blocks(len(codes)))


@lru_cache(maxsize=1)
def _standard_input(stream: IO[str] | None) -> bytes | str:
    """Kept, so that a second column can be read from the same input."""
    if stream is None:
        raise DataError("it is closed")
    return _stream(getattr(stream, "buffer", stream))


def _file(path: Path) -> bytes | str:
    try:
        if path.is_dir():
            raise DataError("it is a directory, not a file")
        check_size(path.stat().st_size)
        with path.open("rb") as stream:
            return stream.read() if path.is_file() else _stream(stream)
    except FileNotFoundError:
        raise DataError(f"no such file: {os.fspath(path)!r}") from None
    except OSError as error:
        raise DataError(f"it cannot be opened: {error.strerror}") from None


def _stream(stream: IO[Any]) -> bytes | str:
    blocks, size = [], 0
    try:
        while block := stream.read(_BLOCK):
            blocks.append(block)
            size += len(block)
            check_size(size)
    except DataError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise DataError(f"it cannot be read: {error}") from None
    return blocks[0][:0].join(blocks) if blocks else b""


def _unpack(data: bytes) -> bytes:
    try:
        for magic, opener in _OPENERS.items():
            if data.startswith(magic):
                with opener(io.BytesIO(data)) as stream:
                    return _inflate(stream)
        if not is_workbook(data):
            return data
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return data if (member := _unzip(archive)) is None else member
    except (*_DAMAGE, RuntimeError) as error:
        raise DataError(f"the compressed file is cut short or damaged ({error})") from None


def _unzip(archive: zipfile.ZipFile) -> bytes | None:
    """The one file in it, or None for a workbook."""
    check_size(sum(member.file_size for member in archive.infolist()))
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if "[Content_Types].xml" in names:
        return None
    # DWD packs one "produkt" file with a dozen files of metadata.
    names = [name for name in names if name.startswith("produkt")] or names
    if len(names) != 1:
        raise DataError(f"the archive holds {len(names)} files; unpack it and name those to read")
    with archive.open(names[0]) as stream:
        return _inflate(stream)


def _inflate(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    """Decompress. Large content is measured before it is held, so a refusal costs no memory."""
    blocks = []
    size = lines = unbroken = 0
    while block := stream.read(_BLOCK):
        ends = count_lines(block) or block.count(b"\r")
        size, lines = size + len(block), lines + ends
        unbroken = 0 if ends else unbroken + len(block)
        check_size(size, lines)
        if unbroken > MAX_LINE_BYTES:
            raise DataError(f"a line is over the limit of {MAX_LINE_BYTES >> 20} MiB")
        if size <= _KEPT_ON_TRUST:
            blocks.append(block)
    if size <= _KEPT_ON_TRUST:
        return b"".join(blocks)
    blocks.clear()
    stream.seek(0)
    return stream.read()
