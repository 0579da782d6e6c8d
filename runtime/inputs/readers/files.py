"""Reads a user's file as bytes."""

import difflib
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from thiele.dsl.diagnostics import fault
from thiele.dsl.source import Span
from thiele.runtime.memory import require

MOST_DATA_BYTES = 8_000_000_000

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
        require(path.stat().st_size, f"reading {path}", span=span)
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
