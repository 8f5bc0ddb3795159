"""Any saved text as UTF-8 with plain line feeds."""

import codecs
import re

from circjax._shared.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or protected Excel workbook",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"GRIB": "a GRIB file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
}
# A code page gives itself away by how it spells "wind direction".
_TELLTALES = (
    ("gb18030", "风向"),
    ("cp932", "風向"),
    ("cp950", "風向"),
    ("cp949", "풍향"),
    ("cp1251", "аправлени"),
)
_HEAD = 1 << 16


def normalise(data: bytes | str, encoding: str | None) -> tuple[bytes, bool]:
    """The text as UTF-8 that ends in a line feed, and whether its code page was a guess."""
    guessed = False
    if isinstance(data, str):
        data = data.encode(errors="replace")
    elif encoding := encoding or _marked_encoding(data):
        data = _decode(data, encoding).encode(errors="replace")
    else:
        _refuse_binary(data)
        if not data.isascii():
            data, guessed = _unmarked(data)
    # Marks turn up in mid-file too, where files were joined; NUL and Ctrl-Z are old padding.
    for noise in (codecs.BOM_UTF8, b"\0", b"\x1a"):
        if noise[:1] in data:
            data = data.replace(noise, b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return (data if data.endswith(b"\n") else data + b"\n"), guessed


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 without a mark: in Latin text every other byte is NUL.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(0.3 * len(head), 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise DataError(f"--encoding {encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        raise DataError(f"it is not whole {encoding} text ({error}); see --encoding") from None


def _refuse_binary(data: bytes) -> None:
    for magic, kind in _OTHER_KINDS.items():
        if data.startswith(magic):
            raise DataError(f"it is {kind}; save it as CSV or xlsx")
    head = data[:4096].rstrip(b"\0") or data[:4096]
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > max(2, len(head) // 20):
        raise DataError("it is binary data, not a text table or an xlsx workbook")


def _unmarked(data: bytes) -> tuple[bytes, bool]:
    try:
        data.decode()
    except UnicodeDecodeError:
        pass
    else:
        return data, False
    for encoding, word in _TELLTALES:
        if word.encode(encoding) in data[:_HEAD]:
            return data.decode(encoding, errors="replace").encode(), False
    # Digits and separators are the same in every code page, so only names can come out wrong.
    # Valid UTF-8 is kept, for the file that has one stray byte.
    text = data.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]+", _western, text).encode(), True


def _western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
