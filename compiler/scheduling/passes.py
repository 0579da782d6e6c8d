"""Orders the work of one stage into passes through time, forward and backward in turn.

A later pass works out again what it needs of an earlier one, from that one's stored states. Where that would repeat
much, it reads a few other stored series instead.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op, sources
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.transforms.recording import storing_cost, working_cost, worth_storing
from thiele.compiler.traversal import components, post_order

_LEAST_GAIN = 0.1
"""Costs are rough, and states alone take the least memory as a rule."""


@dataclass
class Pass:
    backward: bool
    before: list[Op] = field(default_factory=list)
    """What has no steps, and can be worked out ahead of this pass."""
    reads: list[Op] = field(default_factory=list)
    """Series that are stored already."""
    states: list[Op] = field(default_factory=list)
    body: list[Op] = field(default_factory=list)
    sums: list[Op] = field(default_factory=list)
    records: list[Op] = field(default_factory=list)
    """Series that this pass stores."""

    @property
    def is_loop(self) -> bool:
        return bool(self.states or self.sums or self.records)


def _accumulates(op: Op) -> bool:
    is_scatter = isinstance(op.opcode, opcodes.Scatter)
    return isinstance(op.opcode, opcodes.SumSteps) or (is_scatter and op.args[0].axes.step)


def reads_whole_series(op: Op) -> bool:
    return isinstance(op.opcode, opcodes.Root)


def plan_passes(stage: Stage) -> list[Pass]:
    planner = _Planner(stage)
    plain = planner.passes(repeated=[])
    bodies = [planner.moving.intersection(this.body) for this in plain]
    repeated = [body.intersection(chain(*bodies[:number])) for number, body in enumerate(bodies)]
    spared_at_most = sum(working_cost(op) for ops in repeated for op in ops)
    if spared_at_most <= _LEAST_GAIN * planner.cost(plain):
        return plain
    storing = planner.passes(repeated)
    is_cheaper = planner.cost(storing) < (1 - _LEAST_GAIN) * planner.cost(plain)
    # A coupled stage stores its series for all points at once.
    return storing if is_cheaper and (not stage.coupled or _stored(storing) <= _stored(plain)) else plain


def _stored(passes: list[Pass]) -> int:
    return sum(storing_cost(op) for this in passes for op in this.records)


class _Planner:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._inside = stage, set(stage.body)
        self._made_once = {
            op
            for op in stage.body
            if op.is_state or (isinstance(op.opcode, opcodes.SumAlong) and op in stage.as_written)
        }
        """No other pass can repeat a state. It might add up a decisive sum in another order."""
        self._turn: dict[Op, int] = {}
        self._usable: dict[Op, int] = {}
        for group in components(stage.body, lambda op: (used for used in sources(op) if used in self._inside)):
            earliest = max((self._usable.get(used, 0) for op in group for used in sources(op)), default=0)
            if state := next((op for op in group if op.is_state), None):
                earliest += earliest % 2 != state.is_backward
            for op in group:
                self._turn[op], self._usable[op] = earliest, earliest + (_accumulates(op) or reads_whole_series(op))
        self.moving = {op for op in stage.inputs if op.axes.step}.difference(stage.yearly or ())
        """The series that change on every step. The others are mostly held, and so cost little to repeat."""
        for op in stage.body:
            if op.is_state or (op.axes.step and not self.moving.isdisjoint(op.args)):
                self.moving.add(op)

    def cost(self, passes: list[Pass]) -> int:
        return _stored(passes) + sum(working_cost(op) for this in passes for op in this.body if op in self.moving)

    def passes(self, repeated: list[set[Op]]) -> list[Pass]:
        """`repeated` is what each pass would work out again from states. Without it, no other series is read back."""
        passes = self._without_bodies()
        for number, this in reversed(list(enumerate(passes))):
            roots = [*this.records, *(used for op in (*this.states, *this.sums) for used in sources(op))]
            needed = self._needed(roots, number, set())
            if repeated and repeated[number]:
                needed = self._needed(roots, number, self._worth_storing(roots, needed, number, repeated[number]))
            for op, is_fresh in needed.items():
                if not is_fresh:
                    this.reads.append(op)
                    if op in self._inside:
                        _record(passes[self._turn[op]], op)
                elif not op.is_state:
                    this.body.append(op)
        return passes

    def _without_bodies(self) -> list[Pass]:
        stage, turn = self._stage, self._turn
        passes = [Pass(backward=number % 2 == 1) for number in range(max(self._usable.values()) + 1)]
        for op in stage.body:
            if _accumulates(op):
                passes[turn[op]].sums.append(op)
            elif op.is_state:
                passes[turn[op]].states.append(op)
            elif not op.axes.step:
                passes[self._usable[op]].before.append(op)
            if reads_whole_series(op):
                for arg in op.args:
                    if arg in self._inside and arg.axes.step:
                        _record(passes[turn[arg]], arg)
        for op in stage.outputs:
            if op.axes.step:
                _record(passes[turn[op]], op)
        return passes

    def _needed(self, roots: list[Op], number: int, stored: set[Op]) -> dict[Op, bool]:
        """The series that a pass needs, in order, and whether it works each out itself."""

        def is_fresh(op: Op) -> bool:
            is_stored = op in stored or (op in self._made_once and self._turn[op] != number)
            return op in self._inside and op.axes.step and not is_stored

        ops = sorted(post_order(roots, lambda op: op.args if is_fresh(op) else ()), key=lambda op: op.id)
        return {op: is_fresh(op) for op in ops if op.axes.step}

    def _worth_storing(self, roots: list[Op], needed: Iterable[Op], number: int, repeated: set[Op]) -> set[Op]:
        earlier = dict.fromkeys(op for op in needed if op in self.moving and self._turn.get(op, number) < number)
        used = chain(roots, *(op.args for op in needed if self._turn.get(op) == number))
        return worth_storing(earlier, (op for op in used if op in earlier), repeated.__contains__, self._made_once)


def _record(earlier: Pass, op: Op) -> None:
    if op not in earlier.records:
        earlier.records.append(op)
