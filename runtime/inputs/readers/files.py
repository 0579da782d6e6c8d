"""Reads a user's file as bytes or text."""

import codecs
import difflib
import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from thiele.dsl.diagnostics import fault
from thiele.dsl.source import Span

MOST_DATA_BYTES = 8_000_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


_hashes: ContextVar[dict[str, str] | None] = ContextVar("hashes", default=None)


@contextmanager
def fingerprints() -> Iterator[dict[str, str]]:
    """Gathers the SHA-256 of each file as it is read, so that a later edit cannot reach the audit record."""
    found: dict[str, str] = {}
    token = _hashes.set(found)
    try:
        yield found
    finally:
        _hashes.reset(token)


def fingerprint(name: str, data: bytes) -> None:
    if (found := _hashes.get()) is not None:
        found[name] = hashlib.sha256(data).hexdigest()


def read_bytes(path: Path, span: Span | None, most: int = MOST_DATA_BYTES) -> bytes:
    try:
        if path.is_dir():
            specs = [f"did you mean '{each}'?" for each in sorted(path.glob("*.thiele"))[:1] if span is None]
            raise fault(f"{path} is a folder, and not a file", span, *specs)
        if path.is_char_device() or path.stat().st_size > most:
            raise fault(f"{path} is larger than the limit for such a file, {most:,} bytes", span)
        data = path.read_bytes()
    except FileNotFoundError:
        nearby = {other.stem: other.name for other in path.parent.glob("*")}
        notes = [
            f"did you mean '{nearby[stem]}'?" for stem in difflib.get_close_matches(path.stem, nearby, n=1, cutoff=0.7)
        ]
        raise fault(f"there is no file {path}", span, *notes) from None
    except (OSError, ValueError) as error:
        raise fault(f"cannot read {path}: {getattr(error, 'strerror', None) or error}", span) from None
    fingerprint(str(path), data)
    return data


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    start = data[:200]
    if start.count(0) > len(start) // 3:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    # Other text is almost never valid UTF-8 by chance.
    # A file with some UTF-8 letters and a stray byte would read as Windows-1252, with those letters garbled.
    return ["utf-8"] if not data.isascii() and re.search(rb"\xc3[\x80-\xbf]", data) else ["utf-8", "cp1252"]


def decode(data: bytes, name: str, span: Span | None) -> str:
    """The text, with one kind of line end."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    raise fault(f"{name} is not text in UTF-8, UTF-16 or Windows-1252", span, "save it as UTF-8")
