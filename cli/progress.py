"""Shows the progress of a long run on standard error. A short run shows nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LOG_LINES = 5.0
_WIDTH = 30


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    started = time.monotonic()
    next_due = started + QUIET_SECONDS
    on_terminal = sys.stderr.isatty()

    def show(share: float) -> None:
        nonlocal next_due
        now = time.monotonic()
        if share >= 1:
            clear()
        elif now >= next_due:
            next_due = now + (0.1 if on_terminal else _SECONDS_BETWEEN_LOG_LINES)
            line = f"running [{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%} after {now - started:.0f} s"
            print(f"\r{line}" if on_terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    def clear() -> None:
        if on_terminal and next_due > started + QUIET_SECONDS:
            print(f"\r{' ' * (_WIDTH + 32)}\r", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        clear()
