"""Runs the chunks of a stage on this machine's cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

from thiele.runtime.settings import Answer, Task


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, "thiele")


class ThreadExecutor(NamedTuple):
    workers: int | None = None

    @property
    def most_at_once(self) -> int:
        """Enough that no core waits for its next task."""
        return 2 * (self.workers or available_cores()) + 1

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task], at_once: int) -> Iterator[Answer]:
        workers = self.workers or available_cores()
        if workers == 1 or at_once == 1:
            return map(function, tasks)
        return in_order(lambda task: _pool(workers).submit(function, task), tasks, min(at_once, self.most_at_once))


def in_order(submit: Callable[[Task], Any], tasks: Iterable[Task], at_once: int) -> Iterator[Any]:
    """Few answers are held at a time, and little is left running after an interrupt."""
    running: deque[Any] = deque()
    try:
        for task in tasks:
            running.append(submit(task))
            if len(running) >= at_once:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
