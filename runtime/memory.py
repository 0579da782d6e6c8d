"""How much memory this process may still use, and the refusal of work that needs more."""

import errno
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from thiele.dsl.diagnostics import ThieleError, fault
from thiele.dsl.source import Span

TOO_LITTLE_TO_ASK = 32_000_000
"""Bytes. Asking the system takes as long as a small run does."""
_LARGEST_LIBRARY = 1_000_000_000
_WORDS_FOR_EXHAUSTION = ("RESOURCE_EXHAUSTED", "Out of memory", "bad_alloc", "can't start new thread")


class Room(NamedTuple):
    size: int
    """Bytes that are still free."""
    bound: str
    """What sets the limit, worded to follow "free"."""


def room() -> Room:
    """The least that the machine, the container and the process's own limits leave."""
    rooms = [_on_machine()]
    if sys.platform == "linux":
        rooms += [*_in_control_groups(Path("/")), *_under_process_limits()]
    size, bound = min(rooms)
    return Room(max(size, 0), bound)


def require(size: int, what: str, *notes: str, span: Span | None = None) -> None:
    """Refuse, unless `size` more bytes can be had. `what` is the subject of "needs", and the notes give the remedy."""
    if size > TOO_LITTLE_TO_ASK and size > (free := room()).size:
        raise refusal(size, free, what, *notes, span=span)


def refusal(size: int, free: Room, what: str, *notes: str, span: Span | None = None) -> ThieleError:
    message = f"{what} needs about {in_units(size)} of memory, and {in_units(free.size)} is free {free.bound}"
    return fault(message, span, *notes)


def is_exhaustion(error: BaseException) -> bool:
    """XLA, Python's threads and the system each have their own way to say that memory ran out."""
    if isinstance(error, ImportError):
        # A disk that forbids running code gives the same words.
        return "failed to map segment" in str(error) and room().size < _LARGEST_LIBRARY
    if isinstance(error, RuntimeError):
        return any(words in str(error) for words in _WORDS_FOR_EXHAUSTION)
    return isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM)


@contextmanager
def exhaustion_explained(what: str, *notes: str) -> Iterator[None]:
    """For what no estimate foresaw, such as another program taking the memory meanwhile."""
    try:
        yield
    except Exception as error:
        if not is_exhaustion(error):
            raise
        # The traceback would keep every array of the failed work alive.
        traceback.clear_frames(error.__traceback__)
        raise fault(f"{what} ran out of memory", None, *notes) from None


def in_units(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def _on_machine() -> Room:
    import psutil

    memory = psutil.virtual_memory()
    if sys.platform == "darwin":
        # macOS keeps little free, and makes room on demand by compressing other programs and adding swap.
        return Room(memory.total - psutil.Process().memory_info().rss, "on this machine")
    swap = 0
    # Windows reads this from performance counters, which may be switched off.
    with suppress(OSError, RuntimeError):
        swap = psutil.swap_memory().free
    return Room(memory.available + swap, "on this machine")


def _under_process_limits() -> Iterator[Room]:
    """Only Linux holds a process to these. They count what is reserved, whether or not it is used."""
    if sys.platform == "linux":
        import resource

        import psutil

        used = psutil.Process().memory_info()
        for kind, taken, flag in ((resource.RLIMIT_AS, used.vms, "-v"), (resource.RLIMIT_DATA, used.data, "-d")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield Room(limit - taken, f"under this process's limit (ulimit {flag})")


class _Accounts(NamedTuple):
    """Where one version of Linux's control groups keeps its figures."""

    mount: str
    limit: str
    usage: str
    file_cache: tuple[str, str]


_VERSION_1 = _Accounts(
    "sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
_VERSION_2 = _Accounts("sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file"))


def _in_control_groups(root: Path) -> Iterator[Room]:
    """Each group above the process limits it too. A container may see only its own, at the top of the mount."""
    try:
        memberships = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        accounts = _VERSION_1 if controllers else _VERSION_2
        own = PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            # A group with no limit has no such file, or "max" in it.
            with suppress(OSError, ValueError):
                yield Room(_free_in(root / accounts.mount / group, accounts), "in this container")


def _free_in(group: Path, accounts: _Accounts) -> int:
    """Usage includes cached files, which the system gives up when it must."""
    free = int((group / accounts.limit).read_text()) - int((group / accounts.usage).read_text())
    with suppress(OSError):
        figures = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        free += sum(int(figures.get(name, 0)) for name in accounts.file_cache)
    return free
