"""Finds the values that change only once a year.

A rate by policy year is the same for twelve months. Sorted points mostly share their anniversaries, so a
block can run from one anniversary to the next with such values worked out once.
"""

from collections.abc import Iterable

from thiele.compiler.ir import opcodes, supplied
from thiele.compiler.ir.ops import Op
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.timeline import Clock


def counts_steps(op: Op) -> bool:
    """Whether a value is the step plus something that does not vary by step."""
    while op.opcode in (prim.ADD, prim.SUB) and op.dtype == "int":
        moving = [arg for arg in op.args if arg.axes.step]
        if len(moving) > 1 or (op.opcode is prim.SUB and moving[0] is not op.args[0]):
            return False
        (op,) = moving
    return isinstance(op.opcode, opcodes.Step)


def counts_years(op: Op, clock: Clock) -> bool:
    return (
        op.opcode is prim.QUOTIENT
        and op.axes.step
        and op.args[1].constant == clock.per_year
        and counts_steps(op.args[0])
    )


def yearly_among(ops: Iterable[Op], clock: Clock, known: Iterable[Op] = ()) -> set[Op]:
    """The series that change only where one of their year counts does. Each operation follows its arguments."""
    yearly = set(known)
    for op in ops:
        is_plain = isinstance(op.opcode, Primitive | opcodes.GatherAlong)
        if counts_years(op, clock) or (
            is_plain and op.axes.step and all(arg in yearly or not arg.axes.step for arg in op.args)
        ):
            yearly.add(op)
    return yearly


def by_projection_year(ops: list[Op], clock: Clock) -> set[Op]:
    """The series without points that change only as a projection year starts."""
    known = [
        op
        for op in ops
        if isinstance(op.source, supplied.Draws) and op.axes.step and op.source.draw.period % clock.per_year == 0
    ]
    from_zero = (
        op
        for op in ops
        if not op.axes.points and (not counts_years(op, clock) or isinstance(op.args[0].opcode, opcodes.Step))
    )
    return yearly_among(from_zero, clock, known) if clock.per_year > 1 else set()
