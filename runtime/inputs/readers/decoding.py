"""Bytes as text, in the encoding that the spec states or the file shows."""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from thiele.dsl.diagnostics import Diagnostic, ThieleError, fault
from thiele.dsl.source import Span
from thiele.runtime.inputs.readers.code_pages import WESTERN, other_readings, page_that_holds

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_COMPRESSED = (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"7z\xbc\xaf")
_INNER_NUL = re.compile(r'[^\s\0,;|"]\0+[^\s\0,;|"\x1a]')
_END_MARK = re.compile(r"^\x1a+|\x1a[\x1a\s]{0,1000}\Z", re.M)


class Decoded(NamedTuple):
    text: str
    """With one kind of line end, and without padding or end marks."""
    is_presumed: bool = False
    """Whether it was read as Windows-1252 for want of any sign."""
    notices: tuple[Diagnostic, ...] = ()


def decode(data: bytes, name: str, span: Span | None) -> str:
    """For a file whose encoding no option can state."""
    for encoding in _likely_encodings(data):
        with suppress(UnicodeError):
            return _tidied(data.decode(encoding), name, span)
    raise fault(f"{name} is not text in UTF-8, UTF-16 or Windows-1252", span, "save it as UTF-8")


def decode_data(data: bytes, name: str, span: Span, stated: str | None, headers: Collection[str]) -> Decoded:
    if data.startswith(_COMPRESSED):
        raise fault(f"{name} is compressed", span, "unpack it, and read the file inside")
    if stated:
        return _as_stated(data, name, span, stated)
    encodings = _likely_encodings(data)
    try:
        return Decoded(_tidied(data.decode(encodings[0]), name, span))
    except UnicodeDecodeError as error:
        failure = error
    if encodings[0] == "utf-8" and (page := page_that_holds(data, headers)):
        note = Diagnostic(f'{name} is read with encoding "{page}", in which it has the headers', span, (), "note")
        return Decoded(_tidied(data.decode(page), name, span), notices=(note,))
    if WESTERN in encodings:
        with suppress(UnicodeError):
            return Decoded(_tidied(data.decode(WESTERN), name, span), is_presumed=True)
    raise _undecodable(failure, name, span, "UTF-8, UTF-16 or Windows-1252")


def contradicts_mark(data: bytes, stated: str) -> bool:
    """Whether a byte-order mark says that the file is in another encoding."""
    return (marked := _marked(data)) is not None and codecs.lookup(stated).name[:6].rstrip("-") not in marked


def _marked(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def _likely_encodings(data: bytes) -> list[str]:
    if marked := _marked(data):
        return [marked]
    # UTF-16 has its zeros in every other byte, and padding has them in runs.
    start = data[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 5:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    # Other text is almost never valid UTF-8 by chance.
    # A file with some UTF-8 letters and a stray byte would read as Windows-1252, with those letters garbled.
    return ["utf-8"] if not data.isascii() and re.search(rb"\xc3[\x80-\xbf]", data) else ["utf-8", WESTERN]


def _as_stated(data: bytes, name: str, span: Span, stated: str) -> Decoded:
    is_unicode = codecs.lookup(stated).name.startswith("utf")
    notices: tuple[Diagnostic, ...] = ()
    if not is_unicode and not data.isascii():
        with suppress(UnicodeError):
            data.decode("utf-8")
            message = f'{name} is read with encoding "{stated}", but looks like UTF-8'
            notices = (Diagnostic(message, span, ("if it is, leave out 'encoding'",), "warning"),)
    try:
        return Decoded(_tidied(data.decode(_marked(data) or stated), name, span), notices=notices)
    except UnicodeDecodeError as error:
        raise _undecodable(error, name, span, f'encoding "{stated}"') from None


def _undecodable(error: UnicodeDecodeError, name: str, span: Span, tried: str) -> ThieleError:
    data = error.object
    start = data.rfind(b"\n", 0, error.start) + 1
    line = data[start : error.start + 200].splitlines()[0]
    number = data.count(b"\n", 0, start) + 1
    return fault(
        f"{name}, line {number} is not text in {tried}",
        span,
        'save it as UTF-8, or name its code page after the path, as in: encoding "gbk"',
        *other_readings(line),
    )


def _tidied(text: str, name: str, span: Span | None) -> str:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        if inner := _INNER_NUL.search(text):
            line = text.count("\n", 0, inner.start()) + 1
            raise fault(
                f"{name}, line {line} has a NUL character inside a value",
                span,
                "the file is damaged, or is not text: if it is text, save it as UTF-8",
            )
        # A space keeps columns in line, and is trimmed as any other.
        text = text.replace("\0", " ")
    return _END_MARK.sub("", text) if "\x1a" in text else text
