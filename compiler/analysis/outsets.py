"""Writes a value as a valuation at the later date would have it on its first step."""

from dataclasses import replace

from thiele.compiler.analysis.clocks import is_at_outset, is_valuation_date
from thiele.compiler.analysis.rolling import Roll, is_dated, on_step
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations.entries import AxisRule
from thiele.compiler.traversal import post_order


def _parts(node: Node) -> list[Node]:
    """What its value on the first step is worked out from."""
    if node.op is fn.PREV:
        return node.args[1:2]
    if node.op is fn.CUMULATIVE or is_at_outset(node):
        return node.args[:1]
    is_plain = node.axis_rule is AxisRule.ELEMENTWISE or isinstance(node.op, nd.Transparent | nd.Lookup)
    return node.args if is_plain and not is_dated(node) else []


def at_later_outset(roll: Roll, series: Node) -> Node:
    """So `1.05 ^ policy_year` goes on from where it was, and an index that counts from the valuation is 1 again."""
    calendar, copies = roll.names.calendar, dict[Node, Node]()
    assert calendar is not None
    for node in post_order([series], _parts):
        parts = [copies[part] for part in _parts(node)]
        if is_valuation_date(node):
            copy = replace(node, op=nd.Day(calendar.step_date(roll.steps)))
        elif not parts:
            is_time = isinstance(node.op, nd.Leaf) and not is_dated(node)
            copy = on_step(node, 0 if is_time else roll.steps) if node.axes.step else node
        elif node.axis_rule not in (AxisRule.ELEMENTWISE, None):
            (copy,) = parts
        else:
            if node.op is fn.STEP_OF:
                parts[1] = replace(parts[1], op=nd.Day(calendar.first_day(roll.steps)))
            is_same = parts == node.args
            copy = node if is_same else replace(node, args=parts, axes=node.axes.without("step"), cover=None, home=None)
        copies[node] = copy
    return copies[series]
