"""Places on the axes, and the shape of the evaluator's rules."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from thiele.compiler.graph.axes import Dim, Index
from thiele.compiler.graph.nodes import Node
from thiele.runtime.interpreter.dual import Dual, Undefined


class At(NamedTuple):
    """A place on each axis, counted from 0."""

    scenario: int | None = None
    point: int | None = None
    step: int | None = None
    keys: tuple[tuple[Index, int], ...] = ()

    def of(self, node: Node) -> "At":
        axes = node.axes
        keys = tuple((index, self.on(index)) for index in axes.indexes) if axes.indexes else ()
        return At(
            self.scenario if axes.scenario else None,
            self.point if axes.points else None,
            self.step if axes.step else None,
            keys,
        )

    def on(self, dim: Dim) -> int:
        return dict(self.keys)[dim] if isinstance(dim, Index) else getattr(self, dim) or 0

    def moved(self, dims: Iterable[Dim], places: Iterable[int]) -> "At":
        at = self
        for dim, place in zip(dims, places, strict=True):
            change: dict[str, Any] = (
                {"keys": tuple({**dict(at.keys), dim: int(place)}.items())}
                if isinstance(dim, Index)
                else {dim: int(place)}
            )
            at = at._replace(**change)
        return at

    def within(self, node: Node) -> tuple[int, ...]:
        """The position in a node's array, as users see it."""
        return tuple(map(self.on, node.axes.shown))


Asked = tuple[Node, At]
Rule = Generator[Asked, Any, Any]
"""Yields the values that it needs, and returns its own."""


@dataclass
class Fault(Exception):
    cause: Undefined
    trail: list[Asked]
    """From the value that was asked for, down to the one where the fault arose."""


def each(asked: Iterable[Asked]) -> Generator[Asked, Any, list[Any]]:
    values = []
    for one in asked:
        values.append((yield one))
    return values


def bare(value: Dual | str) -> float | str:
    return value.value if isinstance(value, Dual) else value
