"""Turn text in any usual encoding, with any line ends, into UTF-8 with LF or CR LF."""

from __future__ import annotations

import codecs
import re

from ...errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GUESSED = (
    "The file is not UTF-8 and was read as Windows-1252; if its names look wrong, pass encoding."
)


def as_utf8(content: bytes, encoding: str | None, source: str) -> tuple[bytes, str]:
    """Return the text, and a hint for later messages if its code page had to be assumed."""
    hint = ""
    encoding = encoding or _wide_encoding(content)
    if encoding is not None:
        try:
            content = content.decode(encoding).encode()
        except (LookupError, TypeError):
            raise DataError(f"encoding is {encoding!r}, which is no known encoding.") from None
        except UnicodeError as error:
            raise DataError(
                f"{source} is truncated or is not {encoding} text ({error}). Pass its encoding."
            ) from None
    elif not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            # Digits and separators are alike in all code pages, so only names can come out wrong.
            content, hint = content.decode("cp1252", errors="replace").encode(), _GUESSED
    while content.startswith(codecs.BOM_UTF8) and not content.startswith(codecs.BOM_UTF8 * 4):
        content = content[3:]
    if content.endswith((b"\0", b"\x1a")):  # A logger's unused space, or DOS's end of file.
        content = content.rstrip(b"\0\x1a")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", content[:4096])) > 0.02 * len(content[:4096]):
        raise DataError(
            f"{source} is not a text file, nor a MATLAB, xlsx, npz or Parquet file. "
            "Export the log in one of these formats."
        )
    # The readers take CR LF as it is, which saves a copy of a large file.
    if re.search(rb"\r[^\n]", content[: 2**16]):
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, hint


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    even, odd = content[:2000:2], content[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None
