"""Writes the reverse sweep as more of the same program.

The derivative of a forward recursion is a backward one, and that of a total is a value that every point
shares. So derivatives are scheduled, blocked and cut like everything else, and need no more memory than
one block's states.
"""

from collections import defaultdict

from thiele.compiler.graph.axes import Axes
from thiele.compiler.ir.program import Op, Program, Unpick, closure
from thiele.compiler.ir.slopes import SLOPED, times_slope
from thiele.compiler.traversal import post_order, reversed_edges

_SUMS = frozenset({"sum steps", "sum along", "total", "output"})
_READS = frozenset({"gather", "pick", "flatten"})


def _sloped_by(op: Op) -> list[Op]:
    if op.dtype != "float":
        return []
    if op.update:
        return [op.update]
    if op.name in _SUMS or op.name in _READS or op.name == "weight below":
        return [op.args[op.name == "weight below"]]
    return [op.args[index] for index in SLOPED.get(op.name, ())]


def gradients(p: Program, result: Op, inputs: list[Op]) -> dict[Op, Op]:
    """The derivative of a single number by each input from which a slope leads to it."""
    upstream = set(post_order([result], _sloped_by))
    users = reversed_edges(upstream, _sloped_by)
    active = set(post_order((op for op in inputs if op in upstream), users.__getitem__))
    ops = [op for op in closure([result]) if op in active]

    # What is owed to each operation, by the axes of the user that owes it.
    owed: defaultdict[Op, dict[Axes, Op]] = defaultdict(dict)

    def owe(op: Op, amount: Op, axes: Axes) -> None:
        owed[op][axes] = p("add", owed[op].get(axes, 0), amount)

    owe(result, p.value(1), result.axes)
    returning = {op: p.state(-op.attr, op.axes) for op in ops if op.update}
    for state, back in returning.items():
        assert state.update is not None
        owe(state.update, back, state.axes)

    found = {}
    for op in reversed(ops):
        weight = p.value(0)
        for axes, amount in owed.pop(op).items():
            weight = p("add", weight, p.sum_to(amount, axes, op.axes))
        if op.name == "input":
            found[op] = weight
        elif op.update:
            returning[op].update = weight
        elif op.name in _READS:
            owe(op.args[0], *_unread(p, op, weight))
        elif op.name == "weight below":
            # A weight counts for all that rank above it.
            below = p.make(op.name, (op.args[0], weight), op.attr, op.axes)
            owe(op.args[1], p("sub", p("sub", p.sum_along(weight, op.attr.dim), below), weight), op.axes)
        elif op.name in _SUMS:
            summed = Axes(points=op.attr) if op.name == "total" else op.axes
            owe(op.args[0], weight, op.args[0].axes.join(op.axes, summed))
        else:
            for place in SLOPED[op.name]:
                if op.args[place] in active:
                    owe(op.args[place], times_slope(p, op.name, op.attr, op.args, op, place, weight), op.axes)
    return found


def _unread(p: Program, op: Op, weight: Op) -> tuple[Op, Axes]:
    """Send the weight of a read back to the place that was read."""
    source, *places = op.args
    if op.name == "gather":
        return p.make("scatter", (places[0], weight), None, source.axes), source.axes
    if op.name == "flatten":
        flat = p.value(0)
        for index in source.axes.indexes:
            flat = p("add", p("mul", flat, len(index)), p.position(index))
        return p("gather", weight, flat), source.axes
    axes = source.axes.join(Axes(step=op.axes.step, scenario=op.axes.scenario))
    return p.make("unpick", (weight, *places), Unpick(op.attr, op.axes.points), axes), axes
