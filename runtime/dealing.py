"""Deals the shares of a stage to this machine's cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, Protocol

from thiele.compiler.blueprint import Blueprint
from thiele.runtime.executables import call, executable
from thiele.runtime.feeds import AnyArray

Arrays = list[AnyArray]
Task = tuple[dict[int, AnyArray], AnyArray]
"""The inputs that differ by share, by their place; and how many real points the share has."""


class Job(NamedTuple):
    key: str
    blueprint: Blueprint
    common: Arrays
    """The inputs that every share reads, with blanks for the others."""

    def run(self, task: Task) -> Arrays:
        own, counts = task
        return call(
            executable(self.key, self.blueprint),
            [own.get(place, each) for place, each in enumerate(self.common)],
            counts,
        )


class Dealer(Protocol):
    def deal(self, job: Job, tasks: Iterable[Task], count: int) -> Iterator[Arrays]:
        """The outputs of each task, in order."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, "thiele")


class Cores(NamedTuple):
    workers: int | None = None

    def deal(self, job: Job, tasks: Iterable[Task], count: int) -> Iterator[Arrays]:
        workers = self.workers or available_cores()
        if workers == 1 or count == 1:
            return map(job.run, tasks)
        return in_order(lambda task: _pool(workers).submit(job.run, task), tasks, 2 * workers)


def in_order(submit: Callable[[Task], Any], tasks: Iterable[Task], at_once: int) -> Iterator[Arrays]:
    """Few answers are held at a time, and little is left running after an interrupt."""
    running: deque[Any] = deque()
    try:
        for task in tasks:
            running.append(submit(task))
            if len(running) > at_once:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
