"""Finds the opening values that a spec pays in on the first step, as in `prev(fund, 0) + (t == 0) * account`."""

from collections.abc import Iterator

from thiele.compiler.analysis.changed_rows import is_amount
from thiele.compiler.analysis.clocks import PRODUCTS, SUMS, Operand, operands_of
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order

_CARRYING = (*SUMS, *PRODUCTS, prim.MIN, prim.MAX, fn.IF)
_FIRST_STEP = ((fn.EQUAL, nd.Number(0)), (fn.AT_MOST, nd.Number(0)), (fn.LESS, nd.Number(1)))
_LATER_STEPS = ((fn.UNEQUAL, nd.Number(0)), (fn.MORE, nd.Number(0)), (fn.AT_LEAST, nd.Number(1)))


def _carried(node: Node) -> list[Node]:
    return node.args if node.axes.step and (node.op in _CARRYING or isinstance(node.op, nd.Transparent)) else []


def _paid_first(test: Operand) -> Node | None:
    """What this operand lets through on the first step alone, if it is such a test."""
    user, comparison = test.user, origin(test.node)
    if comparison.op not in fn.COMPARISONS:
        return None
    time, bound = (origin(arg).op for arg in comparison.args)
    if time is not nd.Leaf.T and (time is not nd.Leaf.TIME or bound != nd.Number(0)):
        return None
    if (comparison.op, bound) in _FIRST_STEP and user.op is prim.MUL:
        return user.args[1 - test.place]
    if (user.op, test.place) != (fn.IF, 0):
        return None
    form = (comparison.op, bound)
    return user.args[1] if form in _FIRST_STEP else user.args[2] if form in _LATER_STEPS else None


def deposits(account: Node) -> Iterator[tuple[Operand, Node]]:
    """Each test for the first step, with its amount, in a `cumulative` or a recursion that no cell opens."""
    parts = post_order(account.args[:1], _carried)
    if account.op is fn.PREV and (account not in parts or is_amount(account.args[1])):
        return
    for test in (each for part in parts if _carried(part) for each in operands_of(part)):
        if (amount := _paid_first(test)) and is_amount(amount):
            yield test, amount
