"""Finds the value that a series will have on the next step, where this step knows it already.

The next opening balance is this step's closing one. Read so, a `next` needs no pass backward through time, and what
uses it need not wait for a third.
"""

from thiele.compiler.ir.ops import Op
from thiele.compiler.ir.program import Program
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Cost
from thiele.compiler.traversal import post_order

_MOST_REPEATED = 16
"""More operations than this cost less to store and read back."""


def on_next_step(p: Program, series: Op) -> Op | None:
    """By the same arithmetic, and so with the same digits and faults. On the last step it means nothing."""
    ops = post_order([series], lambda op: () if _tests_the_step(p, op) else (a for a in op.args if a.axes.step))
    if sum(not op.is_state for op in ops) > _MOST_REPEATED:
        return None
    ahead: dict[Op, Op] = {}
    for op in ops:
        if not op.axes.step:
            ahead[op] = op
        elif op.update and not op.is_backward:
            ahead[op] = op.update
        elif _tests_the_step(p, op):
            ahead[op] = p.again(op, tuple(p(prim.ADD, arg, 1) if arg is p.t else arg for arg in op.args))
        elif op.is_elementwise and op.opcode.cost is not Cost.HIGH:
            ahead[op] = p.again(op, tuple(ahead.get(arg, arg) for arg in op.args))
        else:
            return None
    return ahead[series]


def _tests_the_step(p: Program, op: Op) -> bool:
    """Any other use of the step may rest on its bounds, which the one after the last would leave."""
    return op.opcode in (prim.LT, prim.LE, prim.EQ) and [arg for arg in op.args if arg.axes.step] == [p.t]
