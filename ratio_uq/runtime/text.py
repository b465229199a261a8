"""Read a text file however an editor or a spreadsheet saved it."""

import codecs
import re
import stat
import warnings
from collections.abc import Iterable
from pathlib import Path

MAX_BYTES = 64 * 2**20
MAX_LINES = 2**21  # twice the rows of a spreadsheet, which can export them all

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """The text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252. Any fault is a ValueError."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ValueError(f"{path} is not a regular file")
        with open(path, "rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise ValueError(f"{path} is larger than the limit of {max_bytes // 2**20} MiB")
    if raw.startswith(_WORKBOOK_MARKS):
        raise ValueError(f"{path} is a workbook or an archive: save it as text, such as CSV")
    text = _decode(raw)
    if text is None or "\0" in text:
        raise ValueError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"{path} has more lines than the limit of {MAX_LINES:,}")
    # Joined files carry a byte-order mark in the middle, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def as_label(text: str) -> str:
    """A name on one line, without the control characters that a terminal would act on."""
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f]", "", text).split())


def warn_of_guessed_names(path: Path, names: Iterable[str | None], raw: bytes | None = None) -> None:
    """Digits are the same in every code page, but letters are not, and a file does not say which it has."""
    doubtful = next((name for name in names if name and not name.isascii()), None)
    if doubtful is None:
        return
    raw = path.read_bytes() if raw is None else raw
    if _encodings(raw) is None and raw.decode(errors="ignore").encode() != raw:
        warnings.warn(
            f"{path} is not in UTF-8, so it was read as Windows-1252. If the name {doubtful!r} is misspelt, "
            "save the file as UTF-8",
            stacklevel=1,
        )


def _encodings(raw: bytes) -> list[str] | None:
    """Those that the bytes show, which only UTF-16 and UTF-32 do."""
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if marked or 32 * raw.count(0) <= len(raw):  # a stray zero shows nothing
        return marked or None
    # UTF-16 without a mark: the high bytes of Latin letters are zero.
    return ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]


def _decode(raw: bytes) -> str | None:
    for encoding in _encodings(raw) or ["utf-8", "cp1252"]:
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None
