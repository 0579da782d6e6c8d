"""The tasks that take in a whole row at once: searches, ranks, rates of return, and the greatest of some values."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

from thiele.compiler.ir import opcodes
from thiele.compiler.native import tasks as tk
from thiele.compiler.native.places import Places
from thiele.compiler.native.routines import ranks, returns
from thiele.compiler.native.storage import Array
from thiele.compiler.native.tasks import Dimension, Task
from thiele.compiler.native.values import Value, select

_MOST_COMPARED = 16


def searched(places: Places, table: Array, cells: Dimension, key: Value) -> Value:
    """As `primitives.SEARCH` counts."""
    f = places.f
    count = f.variable(f.constant(0, "int", key.lanes))
    if cells.size <= _MOST_COMPARED:
        with f.loop(0, cells.size) as cell:
            entry = places.load(table, {cells: cell}).to("float")
            count.set(count.get() + (entry < key).to("int") + (entry <= key).to("int"))
        return count.get()
    bits = cells.size.bit_length()
    with f.loop(0, bits) as bit:
        further = count.get() + (1 << (bits - 1 - bit)).to("int")
        is_below = (further <= cells.size) & (places.load(table, {cells: further - 1}).to("float") < key)
        count.set(select(is_below, further, count.get()))
    return 2 * count.get() + places.load(table, {cells: count.get()}).to("float").equals(key).to("int")


class Rows:
    def __init__(
        self, places: Places, value: Callable[[Task], Value], along: Callable[[Dimension], AbstractContextManager[None]]
    ) -> None:
        self._places, self._value, self._along = places, value, along

    def greatest(self, task: Task, action: tk.Greatest) -> Value:
        """Of values that are not negative."""
        f = self._places.f
        best = f.variable(f.constant(0, task.dtype))
        with ExitStack() as loops:
            for dimension in action.over:
                loops.enter_context(self._along(dimension))
            best.set(f.greatest(self._value(task.args[0]), best.get()))
        return best.get()

    def rank(self, task: Task, action: tk.Rank, workspace: Array, result: Array) -> None:
        f, places, along, opcode = self._places.f, self._places, action.along, action.opcode
        values, others, scratch = (f.address(places.pointer(workspace), "float", n * along.size) for n in range(3))
        is_sum = isinstance(opcode, opcodes.RankedSum)
        weights = task.args[1:] if is_sum else task.args[2:]
        with self._along(along):
            f.store(self._number(task.args[0]), values, places.at[along])
            f.store(self._number(*weights) if weights else f.constant(1, "float"), others, places.at[along])
        size, out = f.long(along.size), self._start(result, along)
        if isinstance(opcode, opcodes.RankedSum):
            f.call(ranks.ranked_sum(opcode.ranking), values, others, size, out, scratch)
            return
        assert isinstance(opcode, opcodes.RankWeights | opcodes.RankWeightSlopes)
        level = f.variable(f.constant(0, "float"))
        with self._along(along), f.when(places.at[along].equals(0)):
            level.set(self._number(task.args[1]))
        routine = ranks.rank_weights if isinstance(opcode, opcodes.RankWeights) else ranks.rank_weight_slopes
        f.call(routine(opcode.rule), values, others, level.get(), size, out, scratch)

    def rates_of_return(
        self, task: Task, action: tk.RatesOfReturn, workspace: Array, result: Array, step: Dimension, per_year: int
    ) -> None:
        f, places, slots = self._places.f, self._places, 2 * step.size + 1
        amounts, guess = places.pointer(workspace), f.variable(f.constant(0, "float"))
        f.clear(amounts, 8 * slots)
        with self._along(step):
            guess.set(self._number(task.args[-1]))
            for part, offset in zip(task.args[:-1], action.offsets, strict=True):
                slot = 2 * places.at[step] + int(2 * offset)
                f.store(f.load(amounts, "float", slot) + self._number(part), amounts, slot)
        out, scratch = self._start(result, action.parts), f.address(amounts, "float", slots)
        f.call(returns.rates_of_return(per_year), amounts, f.long(slots), guess.get(), out, scratch)

    def _number(self, task: Task) -> Value:
        return self._value(task).to("float")

    def _start(self, result: Array, along: Dimension) -> Value:
        assert result.strides[along] == 1
        f, at = self._places.f, self._places.at
        offsets = (at[each] * stride for each, stride in result.strides.items() if each is not along)
        return f.address(self._places.pointer(result), "float", sum(offsets, f.long(0)))
