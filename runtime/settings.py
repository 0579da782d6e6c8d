"""What one run is asked to assume."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph.nodes import Node
from thiele.compiler.ir import supplied

Floats = NDArray[np.float64]
Progress = Callable[[float], None]
"""Told the share of a run that is done, from 0 to 1."""


Task = TypeVar("Task")
Answer = TypeVar("Answer")


class Executor(Protocol):
    """This machine's cores, or a cluster."""

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task], at_once: int) -> Iterator[Answer]:
        """The answer to each task, in order. No more than `at_once` tasks and answers are held at a time."""


@dataclass(frozen=True)
class Settings:
    values: Mapping[str, Floats]
    """Each assumption, and the cells of each table. A column is here only while it is moved to check a derivative."""
    scenarios: int
    seed: int
    progress: Progress | None = None
    known: Mapping[supplied.Source, Floats] = field(default_factory=dict)
    """Unknowns that are solved or on trial, the slopes of their equations, and any subsample of scenarios."""
    executor: Executor | None = None
    """A cluster, in place of this machine's cores."""

    @property
    def smooth(self) -> bool:
        return any(isinstance(source, supplied.Subsample) for source in self.known)


Compute = Callable[[tuple[Node, ...], Settings], list[Floats]]
"""Runs compiled code for some outputs, without checking them."""
