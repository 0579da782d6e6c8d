"""Keeps what is slow to make in a folder of the user's own. A failure here only costs time."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

MOST_BYTES = 500_000_000
_DIGEST_BYTES = 32


def folder() -> Path | None:
    """None if the cache is off, or if someone else could write to it: loading an entry runs its code."""
    chosen = os.environ.get("THIELE_CACHE", "")
    if chosen.lower() == "off":
        return None
    path = Path(chosen) if chosen else user_cache_path("thiele", appauthor=False)
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    return None if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022) else path


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def load(key: str) -> bytes | None:
    """The entry, unless it is missing or damaged."""
    with suppress(OSError):
        if home := folder():
            entry = home / f"{key}.entry"
            data = entry.read_bytes()
            if data[:_DIGEST_BYTES] == _seal(key, data[_DIGEST_BYTES:]):
                with suppress(OSError):
                    os.utime(entry)
                return data[_DIGEST_BYTES:]
    return None


def store(key: str, payload: bytes) -> None:
    """An entry appears whole or not at all, so several runs can share the folder."""
    if not (home := folder()):
        return
    with suppress(OSError):
        handle, draft = tempfile.mkstemp(".entry", "draft-", home)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, payload) + payload)
            os.replace(draft, home / f"{key}.entry")
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(home)


def _trim(home: Path) -> None:
    """Drop the entries that have gone unused the longest."""
    entries = sorted(((path.stat(), path) for path in home.glob("*.entry")), key=lambda pair: -pair[0].st_mtime)
    size = 0
    for status, path in entries:
        size += status.st_size
        if size > MOST_BYTES:
            path.unlink(missing_ok=True)
