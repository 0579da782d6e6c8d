"""Orders the work of one stage into passes through time, forward and backward in turn.

A later pass recomputes what it needs of an earlier one from the earlier one's states, so only states
are kept for every step.
"""

from dataclasses import dataclass, field

from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op, sources
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.traversal import components, post_order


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
    inside = set(stage.body)
    turn: dict[Op, int] = {}
    usable: dict[Op, int] = {}
    for group in components(stage.body, lambda op: (used for used in sources(op) if used in inside)):
        earliest = max((usable.get(used, 0) for op in group for used in sources(op)), default=0)
        if state := next((op for op in group if op.is_state), None):
            earliest += earliest % 2 != state.is_backward
        for op in group:
            turn[op], usable[op] = earliest, earliest + (_accumulates(op) or reads_whole_series(op))

    passes = [Pass(backward=number % 2 == 1) for number in range(max(usable.values()) + 1)]
    for op in stage.body:
        if _accumulates(op):
            passes[turn[op]].sums.append(op)
        elif op.is_state:
            passes[turn[op]].states.append(op)
        elif not op.axes.step:
            passes[usable[op]].before.append(op)
        if reads_whole_series(op):
            for arg in op.args:
                if arg in inside and arg.axes.step:
                    _record(passes[turn[arg]], arg)
    for op in stage.outputs:
        if op.axes.step:
            _record(passes[turn[op]], op)

    for number in reversed(range(len(passes))):
        this = passes[number]

        def is_fresh(op: Op, number: int = number) -> bool:
            return op in inside and op.axes.step and (not op.is_state or turn[op] == number)

        roots = [*this.records, *(used for op in (*this.states, *this.sums) for used in sources(op))]
        for op in sorted(post_order(roots, lambda op: op.args if is_fresh(op) else ()), key=lambda op: op.id):
            if is_fresh(op) and not op.is_state:
                this.body.append(op)
            elif op.axes.step and not is_fresh(op):
                this.reads.append(op)
                if op in inside:
                    _record(passes[turn[op]], op)
    return passes


def _record(earlier: Pass, op: Op) -> None:
    if op not in earlier.records:
        earlier.records.append(op)
