"""The loops of a table that reads its own cells, and of its transpose."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from thiele.compiler.ir.sweeps import reads_among
from thiele.compiler.native import tasks as tk
from thiele.compiler.native.places import Places, Positions
from thiele.compiler.native.storage import Array
from thiele.compiler.native.tasks import Dimension, Task
from thiele.compiler.native.values import Value, select
from thiele.compiler.traversal import post_order


class Sweeps:
    def __init__(
        self,
        places: Places,
        value: Callable[[Task], Value],
        positions: Callable[[tuple[Dimension, ...], list[Task]], Positions],
        scope: Callable[[], AbstractContextManager[object]],
    ) -> None:
        self._places, self._value, self._positions, self._scope = places, value, positions, scope
        self._table: Array | None = None
        self._given: dict[Task, Task] = {}

    def current(self, task: Task) -> Task:
        """A sweep may since have been given a copy of an argument that its cells read."""
        return self._given.get(task, task)

    def sweep(self, task: Task, action: tk.Sweep, table: Array) -> None:
        self._table, self._given = table, dict(zip(action.given, task.args, strict=True))
        with self._loops(action.keys, action.is_backward):
            self._places.store(self._number(action.cell), table)
        self._table, self._given = None, {}

    def own_cell(self, positions: Positions) -> Value:
        assert self._table is not None
        return self._places.load(self._table, positions)

    def sum_over(self, along: Dimension, term: Task) -> Value:
        f = self._places.f
        total = f.variable(f.constant(0, "float", self._places.width))
        with self._loops([along]):
            total.set(total.get() + self._number(term))
        return total.get()

    def sweep_back(self, task: Task, action: tk.SweepBack, weights: Array) -> None:
        places = self._places
        with self._loops(action.keys):
            places.store(self._value(task.args[0]), weights)
        with self._loops(action.keys, action.is_backward):
            weight = places.load(weights)
            for slope, *keys in reads_among(task.args, len(action.along)):
                summed = {each for arg in (slope, *keys) for each in arg.dimensions if each not in places.at}
                with self._loops(sorted(summed, key=lambda each: each.number)):
                    rate, read = self._value(slope).to("float"), self._positions(action.along, keys)
                    owed = select(weight.equals(0) | rate.equals(0), 0, weight * rate)
                    # Each lane has cells of its own, so no two add to one place.
                    places.store(places.load(weights, read) + owed, weights, read)

    def _number(self, root: Task) -> Value:
        """In order, so that a long formula does not recurse."""

        def terms(task: Task) -> list[Task]:
            return [] if task in self._given or isinstance(task.action, tk.SumOver) else task.operands

        for task in post_order([root], terms):
            self._value(task)
        return self._value(root).to("float")

    @contextmanager
    def _loops(self, dimensions: Iterable[Dimension], is_backward: bool = False) -> Iterator[None]:
        with ExitStack() as loops:
            for dimension in dimensions:
                count = loops.enter_context(self._places.f.loop(0, dimension.size))
                position = dimension.size - 1 - count if is_backward else count
                loops.enter_context(self._places.moved(dimension, position))
            with self._scope():
                yield
