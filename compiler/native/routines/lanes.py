"""Calls a routine on vectors of any width, though it is compiled for one."""

from collections.abc import Callable

from thiele.compiler.native.function import Function, Routine
from thiele.compiler.native.values import Type, Value, joined

# With more calls than this, a loop is quicker to compile.
_MOST_CALLS_IN_A_ROW = 4


def out_of_line(f: Function, name: str, body: Callable[..., Value], *operands: Value) -> Value:
    """What `body` gives for the operands, worked out a register at a time. It must treat each lane alone."""
    lanes, width = operands[0].lanes, f.target.register_lanes
    register = Type("float", width)
    routine = Routine(f"thiele_{name}_{width}", (register,) * len(operands), register, body)
    if lanes < width:
        filled = (each.spread(width) if lanes == 1 else joined([each] * (width // lanes)) for each in operands)
        return f.call(routine, *filled).part(0, lanes)
    if lanes <= _MOST_CALLS_IN_A_ROW * width:
        parts = ([each.part(first, width) for each in operands] for first in range(0, lanes, width))
        return joined([f.call(routine, *part) for part in parts])
    slots = [f.stack(register, lanes // width) for _ in operands]
    for operand, slot in zip(operands, slots, strict=True):
        f.store(operand, slot)
    with f.loop(0, lanes, width) as first:
        f.store(f.call(routine, *(f.load(slot, "float", first, width) for slot in slots)), slots[0], first)
    return f.load(slots[0], "float", 0, lanes)


def unless_unusual(
    f: Function, quick: Value, is_unusual: Value, name: str, body: Callable[..., Value], x: Value
) -> Value:
    """`quick`, or the routine's result if any lane is unusual. In the other lanes the two must agree to the bit."""
    result = f.variable(quick)
    with f.when(f.across_lanes("or", is_unusual), is_rare=True):
        result.set(out_of_line(f, name, body, x))
    return result.get()
