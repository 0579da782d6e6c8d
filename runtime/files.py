"""Reads a user's file as bytes or text."""

import codecs
import difflib
from pathlib import Path

from thiele.dsl.diagnostics import fault
from thiele.dsl.source import Span


def read_bytes(path: Path, span: Span | None) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        nearby = {other.stem: other.name for other in path.parent.glob("*")}
        notes = [
            f"did you mean '{nearby[stem]}'?" for stem in difflib.get_close_matches(path.stem, nearby, n=1, cutoff=0.7)
        ]
        raise fault(f"there is no file {path}", span, *notes) from None
    except (OSError, ValueError) as error:
        raise fault(f"cannot read {path}: {getattr(error, 'strerror', None) or error}", span) from None


def decode(data: bytes, name: str, span: Span | None) -> str:
    """The text, with one kind of line end. Only a byte-order mark can name an encoding other than UTF-8."""
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise fault(f"{name}, line {line} is not UTF-8 text", span, "save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
