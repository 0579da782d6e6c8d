"""Reads a user's file as bytes or text."""

import codecs
from pathlib import Path

from thiele.dsl.diagnostics import did_you_mean, fault
from thiele.dsl.source import Span


def read_bytes(path: Path, span: Span | None) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        nearby = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        raise fault(f"there is no file {path}", span, *did_you_mean(path.name, nearby)) from None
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
