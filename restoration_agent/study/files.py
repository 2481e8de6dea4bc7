"""Open users' files: within the size limits, and in whatever encoding they were saved."""

from __future__ import annotations

import codecs
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from restoration_agent.errors import InputError

MEGABYTE = 1_000_000
MAX_STUDY_BYTES = 10 * MEGABYTE
MAX_DATA_BYTES = 500 * MEGABYTE
UNSEEN = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\ufeff\u200b\xad")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def blamed_on(path: Path | str) -> Iterator[None]:
    """Puts the file's name before any message about it, unless a more specific file is named already."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            raise InputError(f"{path}: {error}", file=str(path)) from None
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}", file=str(path)) from None


def check_size(path: Path, most_bytes: int = MAX_DATA_BYTES) -> None:
    """A workbook counts unpacked."""
    if not path.is_file():
        raise InputError("is not a file" if path.exists() else "no such file")
    size = path.stat().st_size
    if not size:
        raise InputError("the file is empty")
    if size <= most_bytes and is_workbook(path):
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
        except zipfile.BadZipFile:
            raise InputError("not a whole Excel workbook; is it cut short?") from None
    if size > most_bytes:
        raise InputError(f"{size / MEGABYTE:.0f} MB is above the limit of {most_bytes // MEGABYTE} MB")


def visible(text: str) -> str:
    """As it looks: a no-break space is a space, and accents are composed."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(UNSEEN)


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def read_text(path: Path, most_bytes: int = MAX_DATA_BYTES, encoding: str | None = None) -> str:
    """By its byte-order mark, else `encoding`, else UTF-8, else Windows-1252. Line ends become \\n."""
    check_size(path, most_bytes)
    data = path.read_bytes()
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), encoding)
    if encoding is None and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"[csv] encoding {encoding!r} is not known") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"byte {error.start} is not {encoding} text") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
