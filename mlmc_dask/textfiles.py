"""Reading the text files that people write, as their editors save them."""

import codecs
import difflib
import os
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from .errors import InputError

MAX_FILE_BYTES = 2_000_000


def read_text(path: Path, most_bytes: int = MAX_FILE_BYTES) -> str:
    """Return the file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # This is 0 for a pipe.
            data = file.read(most_bytes + 1) if size <= most_bytes else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if max(size, len(data)) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // 10**6} MB")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if "\r" in text:  # One character is far quicker to look for than the pair.
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            return text.removesuffix("\x1a")
    raise InputError(f"{path}: not a text file; save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in data:  # In UTF-16 without a byte order mark, the zero bytes tell the order.
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    return ["utf-8-sig", "cp1252"]


def _spelt_out(name: str) -> str:
    """Return it in lower case with Greek letters spelt out, so that 'sigma' finds 'σ'."""
    names = [(letter, unicodedata.name(letter, "")) for letter in name]
    spelt = "".join(full.split()[-1] if "GREEK" in full else letter for letter, full in names)
    return spelt.lower().replace("lamda", "lambda")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a clause that proposes the nearest known name, or "" if none is near."""
    spellings = {_spelt_out(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(_spelt_out(name[:100]), spellings, n=1)
    return f"; did you mean '{spellings[nearest[0]]}'?" if nearest else ""


def shorten(text: object, length: int = 60) -> str:
    """Return the text as one printable line of at most `length` characters, for a message."""
    line = str(text)[: length + 1]
    if not line.isprintable():
        line = "".join(c if c.isprintable() else " " for c in line)
    return line if len(line) <= length else line[: length - 1] + "…"


def match_keys(table: Mapping[Any, Any], known: Collection[str]) -> dict[str, Any]:
    """Return the table with its keys spelt as in `known`, whatever their case. Refuse others."""
    matched: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower().replace("-", "_")
        if name not in known:
            hint = suggestion(name, known) or f"; the keys are {', '.join(known)}"
            raise InputError(f"unknown key '{shorten(key)}'{hint}")
        if name in matched:
            raise InputError(f"'{name}' is given twice")
        matched[name] = value
    return matched
