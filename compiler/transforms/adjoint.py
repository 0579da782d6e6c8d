"""Writes the reverse sweep as more of the same program.

The derivative of a forward recursion is a backward one, and that of a total is a value that every point
shares. So derivatives are scheduled, blocked and cut like everything else, and need no more memory than
one block's states.
"""

from collections import defaultdict
from collections.abc import Iterator

from thiele.compiler.graph.axes import Axes
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op, closure
from thiele.compiler.ir.program import Program
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive, Tangent
from thiele.compiler.traversal import post_order, reversed_edges

_Sum = opcodes.SumSteps | opcodes.SumAlong | opcodes.Total | opcodes.Output


def _is_read(op: Op) -> bool:
    return op.opcode is prim.GATHER or isinstance(op.opcode, opcodes.GatherAlong | opcodes.Flatten)


def sloped_by(op: Op) -> list[Op]:
    if op.dtype != "float":
        return []
    if op.update:
        return [op.update]
    if isinstance(op.opcode, _Sum) or _is_read(op):
        return [op.args[0]]
    if isinstance(op.opcode, opcodes.Shift):
        return list(op.args)
    if isinstance(op.opcode, opcodes.RankWeights | opcodes.RankedSum):
        return [op.args[1]]
    if isinstance(op.opcode, Primitive):
        return [arg for arg, rule in zip(op.args, op.opcode.derivative, strict=True) if rule]
    return []


def gradients(p: Program, result: Op, inputs: list[Op]) -> dict[Op, Op]:
    """The derivative of a single number by each operation on a slope that leads to it from the inputs."""
    upstream = set(post_order([result], sloped_by))
    users = reversed_edges(upstream, sloped_by)
    active = set(post_order((op for op in inputs if op in upstream), users.__getitem__))
    ops = [op for op in closure([result]) if op in active]

    # What is owed to each operation, by the axes of the user that owes it.
    owed: defaultdict[Op, dict[Axes, Op]] = defaultdict(dict)

    def owe(op: Op, amount: Op, axes: Axes) -> None:
        owed[op][axes] = p(prim.ADD, owed[op].get(axes, 0), amount)

    owe(result, p.value(1), result.axes)
    returning = {op: p.state("forward" if op.is_backward else "backward", op.axes) for op in ops if op.update}
    for state, back in returning.items():
        assert state.update is not None
        owe(state.update, back, state.axes)

    found = {}
    for op in reversed(ops):
        weight = p.value(0)
        for axes, amount in owed.pop(op).items():
            weight = p(prim.ADD, weight, p.sum_to(amount, axes, op.axes))
        found[op] = weight
        if op.update:
            returning[op].update = weight
        elif not op.source:
            for arg, amount, axes in _passed_back(p, op, weight, active):
                owe(arg, amount, axes)
    return found


def _passed_back(p: Program, op: Op, weight: Op, active: set[Op]) -> Iterator[tuple[Op, Op, Axes]]:
    """What an operation with a weight owes to its arguments, each amount with the axes that it is taken to have."""
    opcode, args = op.opcode, op.args
    if _is_read(op):
        yield args[0], *_transposed_read(p, op, weight)
    elif isinstance(opcode, Primitive):
        for arg, rule in zip(args, opcode.derivative, strict=True):
            if rule and arg in active:
                yield arg, rule(p, Tangent(args[0], args[-1], op, weight)), op.axes
    elif isinstance(opcode, opcodes.Shift):
        index = opcode.index
        moved_to = p(prim.MIN, p(prim.ADD, p.position(index), 1), len(index) - 1)
        for arg, at, axes in zip(args, (moved_to, p.value(0)), (op.axes, op.axes.without(index)), strict=True):
            if arg in active:
                yield arg, p.gather_along(weight, {index: at}), axes
    elif isinstance(opcode, opcodes.RankWeights):
        slopes = p.make(opcodes.RankWeightSlopes(opcode.dim, opcode.rule), args, op.axes)
        yield args[1], p(prim.STRONG_MUL, weight, slopes), op.axes
    elif isinstance(opcode, opcodes.RankedSum):
        yield args[1], _transposed_ranked_sum(p, op, opcode, weight), op.axes
    else:
        assert isinstance(opcode, _Sum), op
        summed = Axes(points=opcode.product) if isinstance(opcode, opcodes.Total) else op.axes
        yield args[0], weight, args[0].axes.join(op.axes, summed)


def _transposed_ranked_sum(p: Program, op: Op, opcode: opcodes.RankedSum, weight: Op) -> Op:
    """What counts for all that rank higher is owed by the whole, less all that do not."""
    if opcode.ranking == "equal":
        return p.make(opcode, (op.args[0], weight), op.axes)
    rest = opcodes.RankedSum(opcode.dim, "not higher" if opcode.ranking == "lower" else "lower")
    return p(prim.SUB, p.sum_along(weight, opcode.dim), p.make(rest, (op.args[0], weight), op.axes))


def _transposed_read(p: Program, op: Op, weight: Op) -> tuple[Op, Axes]:
    """Send the weight of a read back to the place that was read."""
    source, *places = op.args
    if isinstance(op.opcode, opcodes.GatherAlong):
        axes = source.axes.join(Axes(step=op.axes.step, scenario=op.axes.scenario))
        return p.make(opcodes.ScatterAlong(op.opcode.indexes, op.axes.points), (weight, *places), axes), axes
    if isinstance(op.opcode, opcodes.Flatten):
        flat = p.value(0)
        for index in source.axes.indexes:
            flat = p(prim.ADD, p(prim.MUL, flat, len(index)), p.position(index))
        return p(prim.GATHER, weight, flat), source.axes
    return p.make(opcodes.Scatter(), (places[0], weight), source.axes), source.axes
