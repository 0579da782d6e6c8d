"""Watches for the places where the chain rule can fail, so that a run that meets none needs no second look.

The average of two sides is right for a tie that has no other before it. It is not right for one that has, and 0 times
an infinite slope can be anything.
"""

from collections import defaultdict
from collections.abc import Mapping
from enum import Enum, auto

from thiele.compiler.graph.axes import SCALAR, Axes
from thiele.compiler.ir import opcodes, supplied
from thiele.compiler.ir.ops import Op, closure
from thiele.compiler.ir.program import Program
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.transforms.adjoint import sloped_by
from thiele.compiler.traversal import post_order, reversed_edges


class Doubt(Enum):
    NESTED_TIE = auto()
    SHARED_TIE = auto()
    """Any number of values may tie here, as in `greatest` or a sort."""
    INFINITE_SLOPE = auto()


def _can_tie(opcode: opcodes.Opcode) -> bool:
    if isinstance(opcode, opcodes.Sweep):
        return any(_can_tie(term.opcode) for term in opcode.terms)
    return isinstance(opcode, Primitive) and opcode.tie is not None


def doubts(p: Program, result: Op, weights: Mapping[Op, Op]) -> dict[Doubt, Op]:
    """For each doubt that can arise, an output that is 0 unless it does. `weights` are those of the reverse sweep."""
    # Those of the terms of a sweep are among the weights, and nowhere else.
    ops = closure([result, *weights])
    users = reversed_edges(ops, sloped_by)

    def after(firsts: list[Op]) -> set[Op]:
        return set(post_order((user for op in firsts for user in users[op]), users.__getitem__))

    # The slope of an unknown's equation is found apart, so its ties have no weight here.
    in_equations = after([op for op in ops if isinstance(op.source, supplied.Trial)])
    nested = after([op for op in weights if _can_tie(op.opcode)])
    sizes: defaultdict[Doubt, dict[Axes, Op]] = defaultdict(dict)

    def watch(doubt: Doubt, where: Op, size: Op) -> None:
        if where is not p.false:
            size = p(prim.SELECT, where, size, 0)
            sizes[doubt][size.axes] = p(prim.ADD, sizes[doubt].get(size.axes, 0), size)

    for op in ops:
        if not isinstance(primitive := op.opcode, Primitive) or not (op in weights or op in in_equations):
            continue
        p.site, ends = op.site, (op.args[0], op.args[-1])
        if primitive.is_steep and (op.args[0] in weights or op in in_equations):
            watch(Doubt.INFINITE_SLOPE, primitive.is_steep(p, *ends), p.value(1))
        if primitive.tie and (primitive is prim.SHARED or op in nested or op in in_equations):
            doubt = Doubt.SHARED_TIE if primitive is prim.SHARED else Doubt.NESTED_TIE
            watch(doubt, primitive.tie(p, *ends), p.value(1) if op in in_equations else p(prim.ABS, weights[op]))
    found = {}
    for doubt, parts in sizes.items():
        total = p.value(0)
        for axes, size in parts.items():
            total = p(prim.ADD, total, p.sum_to(size, axes, SCALAR))
        found[doubt] = p.output(total, SCALAR)
    return found
