"""Finds an interval for each operation, from those of one run's inputs.

It holds at every point, scenario and step of the timeline, inside a cover or not.
"""

import math
from collections.abc import Callable, Sequence, Set

from thiele.compiler.graph.axes import Index
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op, sources
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.transforms import intervals
from thiele.compiler.transforms.intervals import ANYTHING, HUGE, NAN, RULES, SLACK, ZERO, Interval, from_bounds
from thiele.compiler.traversal import components

Cells = tuple[int, int] | None
"""The first and last of some of a table's cells. None stands for the whole of any array."""
Measure = Callable[[Op, Cells], Interval]
"""Gives the interval of an input."""

_MOST_TERMS = 2.0**64
"""In a sum over points or scenarios, whose number the code must not depend on."""
_ROUNDS_BEFORE_WIDENING = 3
_SCALE_WITH_THEIR_ARGUMENTS = (prim.ADD, prim.SUB, prim.NEG, prim.ABS, prim.MIN, prim.MAX, prim.GATHER, prim.SHARED)


def find_intervals(
    inputs: Sequence[Op], body: Sequence[Op], as_written: Set[Op], steps: int, measure: Measure
) -> dict[Op, Interval]:
    analysis = _Analysis(inputs, as_written, steps, measure)
    inside = set(body)
    for group in components(body, lambda op: (used for used in sources(op) if used in inside)):
        if any(op.is_state for op in group):
            analysis.add_recursion(sorted(group, key=lambda op: op.id))
        else:
            analysis.add(group)
    return analysis.found


class _Analysis:
    def __init__(self, inputs: Sequence[Op], as_written: Set[Op], steps: int, measure: Measure) -> None:
        self._inputs, self._as_written, self._steps, self._measure = set(inputs), as_written, steps, measure
        self.found = {op: measure(op, None) for op in inputs}

    def add(self, ops: list[Op]) -> None:
        for op in ops:
            interval = self._interval(op)
            if op.bounds:
                proved = from_bounds(op.bounds)
                interval = proved if interval.is_empty else interval.within(proved)
            self.found[op] = interval

    def _interval(self, op: Op) -> Interval:
        args = [self.found[arg] for arg in op.args]
        if op.constant is not None:
            return Interval(op.constant, op.constant) if op.bounds else NAN
        if op.opcode is prim.GATHER and op.args[0] in self._inputs and args[1].is_finite:
            first, last = max(int(args[1].low), 0), min(int(args[1].high), op.args[0].axes.cells - 1)
            return self._measure(op.args[0], (first, last)) if first <= last else args[0]
        if share := _share_taken(op):
            return intervals.multiply(args[0], intervals.complement(self.found[share]))
        if op.opcode is prim.DIV and op in self._as_written:
            return intervals.divide_as_written(*args)
        if isinstance(op.opcode, Primitive):
            return RULES[op.opcode](*args) if op.opcode in RULES else ANYTHING
        return self._of_array_operation(op, args)

    def _of_array_operation(self, op: Op, args: list[Interval]) -> Interval:
        """Each of these rules scales with its argument."""
        match op.opcode:
            case opcodes.Output() | opcodes.Flatten() | opcodes.GatherAlong():
                return args[0]
            case opcodes.Shift():
                return intervals.add(args[0], args[0]).hull(args[0]).hull(args[1])
            case opcodes.SumSteps():
                return intervals.sum_of(self._steps, args[0])
            case opcodes.SumAlong(Index() as index):
                return intervals.sum_of(len(index), args[0])
            case opcodes.SumAlong() | opcodes.Total() | opcodes.SumCells():
                return intervals.sum_of(_MOST_TERMS, args[0])
        return ANYTHING

    def add_recursion(self, group: list[Op]) -> None:
        """For states and the operations on their cycles. A state is 0, or what its update was on another step."""
        updates = {op: op.update for op in group if op.update}
        ops = [op for op in group if op not in updates]
        self._widen(updates, ops, dict.fromkeys(updates, ANYTHING))
        if any(self.found[state].may_be_infinite for state in updates) and (limits := self._limits(updates, ops)):
            self._widen(updates, ops, limits)

    def _widen(self, updates: dict[Op, Op], ops: list[Op], limits: dict[Op, Interval]) -> None:
        """To a fixed point. An end that keeps moving goes straight to its limit, which must be known to hold."""
        found, rounds = self.found, 0
        states = dict.fromkeys(updates, ZERO)
        while True:
            found |= states
            self.add(ops)
            rounds += 1
            for state, update in updates.items():
                before, limit = found[state], limits[state]
                low, high, may_be_nan = before.hull(found[update])
                if rounds >= _ROUNDS_BEFORE_WIDENING:
                    low, high = limit.low if low < before.low else low, limit.high if high > before.high else high
                states[state] = Interval(max(low, limit.low), min(high, limit.high), may_be_nan)
            if all(states[state] == found[state] for state in updates):
                return

    def _limits(self, updates: dict[Op, Op], ops: list[Op]) -> dict[Op, Interval] | None:
        """How far the states can grow within the timeline, if no step does more than scale them and add to them.

        If one step takes a box B into gB, and any multiple of B into that multiple of gB, n steps stay within g^n B.
        """
        box = dict.fromkeys(updates, ZERO)
        for _ in range(_ROUNDS_BEFORE_WIDENING):
            after = self._scaled(box, ops)
            box = {state: box[state].hull(after.get(update, self.found[update])) for state, update in updates.items()}
        # In a box so large, what each step adds counts for little beside what it multiplies by.
        sizes = {state: self._steps * max(box[state].magnitude, 1.0) for state in updates}
        if max(sizes.values()) > HUGE:
            return None
        after = self._scaled({state: self._up_to(size, state) for state, size in sizes.items()}, ops)
        ratios = (after.get(update, self.found[update]).magnitude / sizes[state] for state, update in updates.items())
        growth = self._steps * math.log(max(1.0, *ratios) * (1 + SLACK * len(ops)))
        largest = max(each.magnitude for each in after.values() if not each.may_be_infinite)
        if growth + math.log(max(largest, *sizes.values())) > math.log(HUGE):
            return None
        return {state: self._up_to(size * math.exp(growth), state) for state, size in sizes.items()}

    def _up_to(self, size: float, state: Op) -> Interval:
        return Interval(-size, size).within(self.found[state])

    def _scaled(self, box: dict[Op, Interval], ops: list[Op]) -> dict[Op, Interval]:
        """Intervals about 0: with the states in k times the box, for k >= 1, each value is in k times its own."""
        scaled = dict(box)
        for op in ops:
            args = [(scaled.get(arg) or self.found[arg]).hull(ZERO) for arg in op.args]
            scaled[op] = self._scaled_interval(op, args).hull(ZERO).within(self.found[op].hull(ZERO))
        return scaled

    def _scaled_interval(self, op: Op, args: list[Interval]) -> Interval:
        fixed = [self.found[arg] for arg in op.args]
        if share := _share_taken(op):
            return intervals.multiply(args[0], intervals.complement(self.found[share]))
        match opcode := op.opcode:
            case prim.MUL | prim.STRONG_MUL:
                either = intervals.multiply(args[0], fixed[1]), intervals.multiply(fixed[0], args[1])
                return min(either, key=lambda each: each.magnitude)
            case prim.DIV:
                return RULES[prim.DIV](args[0], fixed[1])
            case prim.FLOOR | prim.CEIL:
                return intervals.add(args[0], Interval(-1.0, 1.0))
            case prim.SELECT:
                return RULES[prim.SELECT](fixed[0], *args[1:])
            case Primitive():
                return RULES[opcode](*args) if opcode in _SCALE_WITH_THEIR_ARGUMENTS else ANYTHING
        return self._of_array_operation(op, args)


def _share_taken(op: Op) -> Op | None:
    """The q of `x - x * q`. Taken term by term, that would seem able to pass below 0, and to grow."""
    if op.opcode is prim.SUB and op.dtype == "float" and op.args[1].opcode is prim.MUL:
        whole, (left, right) = op.args[0], op.args[1].args
        return right if left is whole else left if right is whole else None
    return None
