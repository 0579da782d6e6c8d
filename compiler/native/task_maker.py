"""Makes tasks, and finds as it does which are too cheap to store and on which steps each series can change.

A rate by policy year is the same for twelve months, and a test of the step against a point's term changes once. Both
rest on a counter: the step plus an offset that has no steps.
"""

from functools import cache

from thiele.compiler.ir.ops import Dtype, Op
from thiele.compiler.native import tasks as tk
from thiele.compiler.native.frame import Frame
from thiele.compiler.native.tasks import Anniversary, Break, Dimension, Dimensions, Task, Threshold
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive

_DEEPEST_INLINE = 12
_MOST_BREAKS = 64


class TaskMaker:
    def __init__(self, frame: Frame, holds: bool) -> None:
        self.turn = 0
        self._frame, self._holds = frame, holds
        self._depths: dict[Task, int] = {}
        """For what rests on constants and positions alone, how long its longest chain is."""
        self._offsets: dict[Task, Task] = {}
        self._offset_of = cache(lambda primitive, *args: self.apply(primitive, list(args), "int", is_finite=True))
        self.position = cache(self._position)
        self._zero = self.constant(0)
        self._offsets[self.position(frame.step)] = self._zero

    def _leaf(self, action: tk.Action, dimensions: Dimensions, dtype: Dtype, is_finite: bool) -> Task:
        return Task(action, [], dimensions, dtype, is_finite=is_finite, rests_on=())

    def given(self, place: int, op: Op, is_yearly: bool) -> Task:
        task = self._leaf(tk.Given(place), self._frame.of(op.axes), op.dtype, op.bounds is not None)
        task.breaks = (Anniversary(self._zero),) if is_yearly else None
        return task

    def constant(self, value: float, dtype: Dtype = "int") -> Task:
        task = self._leaf(tk.Constant(value), frozenset(), dtype, is_finite=value == value)
        self._depths[task] = 0
        return task

    def _position(self, dimension: Dimension) -> Task:
        task = self._leaf(tk.Position(dimension), frozenset([dimension]), "int", is_finite=True)
        if dimension.role != "cell":
            self._depths[task] = 0
        return task

    def task(self, action: tk.Action, args: list[Task], dimensions: Dimensions, dtype: Dtype = "float") -> Task:
        task = Task(action, args, dimensions, dtype, self.turn)
        step = self._frame.step
        is_within_a_step = not isinstance(action, tk.Add) or step in action.kept
        if step in dimensions and is_within_a_step and not isinstance(action, tk.Recall | tk.Carry | tk.Enter):
            moving = [arg.breaks for arg in args if step in arg.dimensions]
            if self._holds and None not in moving:
                breaks = tuple(dict.fromkeys(each for some in moving for each in some or ()))
                task.breaks = breaks if len(breaks) <= _MOST_BREAKS else None
        return task

    def read(
        self, source: Task, positions: dict[Dimension, Task], dimensions: Dimensions, dtype: Dtype = "float"
    ) -> Task:
        task = self.task(tk.Read(tuple(positions)), [self._stored(source), *positions.values()], dimensions, dtype)
        task.across = frozenset([*positions, *source.spans])
        return task

    def search(self, table: Task, key: Task, cells: Dimension, dtype: Dtype) -> Task:
        task = self.task(tk.Search(cells), [self._stored(table), key], key.dimensions, dtype)
        task.across = frozenset([cells])
        return task

    def _stored(self, source: Task) -> Task:
        if source.is_inline and not isinstance(source.action, tk.Given):
            return self.task(tk.Copy(), [source], source.dimensions, source.dtype)
        return source

    def apply(
        self, primitive: Primitive, args: list[Task], dtype: Dtype, is_finite: bool = False, is_as_written: bool = False
    ) -> Task:
        is_whole = dtype != "float" and all(arg.dtype != "float" for arg in args)
        counters = [arg for arg in args if arg in self._offsets]
        is_on_a_counter = is_whole and counters == [arg for arg in args if self._frame.step in arg.dimensions]
        counter = counters[0] if is_on_a_counter and len(counters) == 1 else None
        if counter and (primitive is prim.ADD or (primitive is prim.SUB and counter is args[0])):
            return self._counter(self._offset_of(primitive, *(self._offsets.get(arg, arg) for arg in args)))

        dimensions = frozenset().union(*(arg.dimensions for arg in args))
        task = self.task(tk.Apply(primitive, is_as_written), args, dimensions, dtype)
        task.is_finite = is_finite
        if counter and self._holds:
            task.breaks = self._breaks(primitive, args, counter)
        if is_whole and all(self._depths.get(arg, _DEEPEST_INLINE) < _DEEPEST_INLINE for arg in args):
            self._depths[task], task.rests_on = 1 + max(self._depths[arg] for arg in args), ()
        return task

    def _counter(self, offset: Task) -> Task:
        step = self.position(self._frame.step)
        task = Task(tk.Apply(prim.ADD), [step, offset], step.dimensions | offset.dimensions, "int", is_finite=True)
        task.rests_on, self._offsets[task] = tuple(tk.placed([offset])), offset
        if offset in self._depths:
            self._depths[task] = self._depths[offset] + 1
        return task

    def _breaks(self, primitive: Primitive, args: list[Task], counter: Task) -> tuple[Break, ...] | None:
        offset, per_year, is_first = self._offsets[counter], self._frame.clock.per_year, counter is args[0]
        other = args[-1] if is_first else args[0]
        if (
            primitive is prim.QUOTIENT
            and is_first
            and per_year > 1
            and other.constant
            and other.constant % per_year == 0
        ):
            return (Anniversary(offset),)
        if primitive is prim.EQ:
            return Threshold(offset, other, 0), Threshold(offset, other, 1)
        if primitive in (prim.LT, prim.LE):
            return (Threshold(offset, other, int(is_first == (primitive is prim.LE))),)
        return None

    def holds_on_one_step(self, test: Task) -> bool:
        return test.action in (tk.Apply(prim.EQ), tk.Apply(prim.EQ, True)) and any(
            arg in self._offsets for arg in test.args
        )
