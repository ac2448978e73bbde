"""Read a user's file, however it was saved."""

import codecs
import hashlib
import re
from contextlib import suppress
from pathlib import Path

from .errors import InputError

MEGABYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit_bytes: int) -> None:
    try:
        if not path.exists():
            raise InputError(f"{path}: there is no such file.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of one.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if size > limit_bytes:
        raise InputError(
            f"{path} has {size / MEGABYTE:,.1f} MB, above the limit of "
            f"{limit_bytes / MEGABYTE:,.0f} MB for such a file. Cut it down to what the run needs."
        )


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero beside every ASCII character.
    head = raw[:4096]
    for zeros, encoding in (head[1::2], "utf-16-le"), (head[::2], "utf-16-be"):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("netsim.cp1252", _as_windows_1252)


def is_guessed(path: Path) -> bool:
    """Whether `read_text` has to fall back on Windows-1252."""
    raw = path.read_bytes()
    return not _marked_encoding(raw) and raw.decode(errors="ignore").encode() != raw


def read_text(path: Path, limit_bytes: int) -> str:
    check_file(path, limit_bytes)
    return decoded(path, path.read_bytes())


def decoded(path: Path, raw: bytes, encoding: str | None = None) -> str:
    """The text of a file's content, with `\\n` line ends.

    Without a mark or a stated encoding, what is not UTF-8 is read as its XML declaration says, or
    else as Windows-1252. Digits and separators are the same in all Windows code pages, so that
    guess can garble only names.
    """
    encoding = _marked_encoding(raw) or encoding
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding:
            reason = getattr(error, "reason", "no such encoding")
            raise InputError(
                f"{path} is not {encoding} text ({reason}). Save it as UTF-8."
            ) from None
        if declared := re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!(?i:utf))([\w-]+)""", raw):
            with suppress(LookupError, ValueError):
                raw = raw.decode(declared[1].decode()).encode()
        text = raw.decode("utf-8", errors="netsim.cp1252")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text or raw.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file. Export it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
