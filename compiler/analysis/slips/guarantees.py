"""Recognises a guaranteed period: one amount, paid to everyone at first and later to those in force."""

from collections.abc import Callable
from typing import NamedTuple

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim

_MOST_FACTORS = 64
_TESTS = (*fn.COMPARISONS, fn.AND, fn.OR, fn.NOT)


class Payment(NamedTuple):
    amount: set[object]
    """The names and numbers that are multiplied, as they are written."""
    switches: list[Node]
    """The conditions on the step that it is multiplied by, or stands under."""

    def clocks(self, is_upper: bool) -> set[str]:
        """The clocks that it holds below some value, or above."""
        below, above = (fn.LESS, fn.AT_MOST), (fn.MORE, fn.AT_LEAST)
        return {
            test.args[not test.args[0].axes.step].span.text
            for test in self.switches
            if test.op in (below if is_upper == test.args[0].axes.step else above)
        }

    def gives_way_to(self, later: "Payment") -> bool:
        return self.amount <= later.amount and not self.clocks(is_upper=True).isdisjoint(later.clocks(is_upper=False))


def payment(value: Node, is_everyone: Callable[[Node], bool]) -> Payment:
    found, waiting = Payment(set(), []), [value]
    for _ in range(_MOST_FACTORS):
        if not waiting:
            break
        node = waiting.pop()
        if node.op in (prim.MUL, prim.DIV) or isinstance(node.op, nd.Name | nd.Timed):
            waiting += node.args
        elif node.op is fn.IF and node.args[0].axes.step and origin(node.args[2]).op == nd.Number(0):
            waiting += node.args[:2]
        elif _is_switch(origin(node)):
            found.switches.append(origin(node))
        elif not is_everyone(node):
            found.amount.add(node.op.name if isinstance(node.op, nd.Formula) else node.span.text)
    return found


def _is_switch(node: Node) -> bool:
    if node.op is prim.SUB and origin(node.args[0]).op == nd.Number(1):
        node = origin(node.args[1])
    return node.axes.step and node.op in _TESTS
