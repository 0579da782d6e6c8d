"""Orders the work of one stage into passes through time, forward and backward in turn.

A later pass recomputes what it needs of an earlier one from the earlier one's states, so only states
are kept for every step.
"""

from dataclasses import dataclass, field

from thiele.compiler.ir.program import Op, sources
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.traversal import components, post_order

WHOLE_SERIES = frozenset({"root", "root count", "root time"})
"""These read every step of their arguments at once."""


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


def _accumulates(op: Op) -> bool:
    return op.name == "sum steps" or (op.name == "scatter" and op.args[0].axes.step)


def plan_passes(stage: Stage) -> list[Pass]:
    inside = set(stage.body)
    turn: dict[Op, int] = {}
    usable: dict[Op, int] = {}
    for group in components(stage.body, lambda op: (used for used in sources(op) if used in inside)):
        earliest = max((usable.get(used, 0) for op in group for used in sources(op)), default=0)
        if state := next((op for op in group if op.name == "state"), None):
            earliest += earliest % 2 != (state.attr < 0)
        for op in group:
            turn[op], usable[op] = earliest, earliest + (_accumulates(op) or op.name in WHOLE_SERIES)

    passes = [Pass(backward=number % 2 == 1) for number in range(max(usable.values()) + 1)]
    for op in stage.body:
        if _accumulates(op):
            passes[turn[op]].sums.append(op)
        elif op.name == "state":
            passes[turn[op]].states.append(op)
        elif not op.axes.step:
            passes[usable[op]].before.append(op)
        if op.name in WHOLE_SERIES:
            for arg in op.args:
                if arg in inside and arg.axes.step:
                    _record(passes[turn[arg]], arg)
    for op in stage.outputs:
        if op.axes.step:
            _record(passes[turn[op]], op)

    for number in reversed(range(len(passes))):
        this = passes[number]

        def is_fresh(op: Op, number: int = number) -> bool:
            return op in inside and op.axes.step and (op.name != "state" or turn[op] == number)

        roots = [*this.records, *(used for op in (*this.states, *this.sums) for used in sources(op))]
        for op in sorted(post_order(roots, lambda op: op.args if is_fresh(op) else ()), key=lambda op: op.id):
            if is_fresh(op) and op.name != "state":
                this.body.append(op)
            elif op.axes.step and not is_fresh(op):
                this.reads.append(op)
                if op in inside:
                    _record(passes[turn[op]], op)
    return passes


def _record(earlier: Pass, op: Op) -> None:
    if op not in earlier.records:
        earlier.records.append(op)
