"""Joins what a treaty over several products works out for each of them."""

from dataclasses import replace
from functools import reduce

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order, reversed_edges
from thiele.dsl.diagnostics import Report

_ONE_MEANING = "so it has no one value for a treaty over several"


def join_members(nodes: list[Node], report: Report) -> None:
    """What differs by product is added over the products. Anything else counts once."""
    joins = [node for node in nodes if node.op in (nd.Placeholder.MEMBERS, fn.SAME_FOR_ALL)]
    if not joins:
        return
    users = reversed_edges(nodes, inputs)
    marked = (node for node in nodes if isinstance(node.op, nd.Name) and node.op.is_covered)
    reads_covered = set(post_order(marked, lambda node: (u for u in users[node] if u.op is not nd.Placeholder.MEMBERS)))
    covered = {node for node in joins if node.op is not fn.SAME_FOR_ALL and not reads_covered.isdisjoint(node.args)}
    # A margin, or another name for a table, can make the copies differ although no covered name is read.
    alike: set[tuple[Node, Node]] = set()
    differing = {n for n in joins if n in covered or not all(_are_alike(n.args[0], b, alike) for b in n.args[1:])}
    for node in joins:
        if node not in differing:
            node.become(nd.Name(), node.args[0])
        elif node.op is fn.SAME_FOR_ALL:
            treaty, _, name = node.owner.partition(".")
            report.error(f"'{node.owner}' differs by product", node.span, f"read it as {treaty}.PRODUCT.{name}")
            node.become(nd.Name(), node.args[0])
        else:
            _add_up(node, node in covered, report)


def _add_up(node: Node, reads_covered: bool, report: Report) -> None:
    products = [total.args[0].axes.points for total in node.args]
    if reads_covered and not any(products):
        report.error(f"this reads a covered product's own value, {_ONE_MEANING}: put it inside total(...)", node.span)
    elif not all(products) or (not reads_covered and len(set(products)) < len(products)):
        advice = "for each product, it must vary by that product's own points"
        report.error(f"this differs by product, {_ONE_MEANING}", node.span, advice)
    node.become(nd.Name(), reduce(lambda a, b: node.like(prim.ADD, a, b), node.args))


def _are_alike(first: Node, second: Node, known: set[tuple[Node, Node]]) -> bool:
    """Whether two values are worked out in one way from the same inputs. `known` gains the pairs that are."""
    assumed: set[tuple[Node, Node]] = set()
    waiting = [(first, second)]
    while waiting:
        one, other = waiting.pop()
        if one.axes.points != other.axes.points:
            return False
        a, b = pair = origin(one), origin(other)
        if a is b or pair in known or pair in assumed:
            continue
        if _form(a) != _form(b) or len(a.args) != len(b.args):
            return False
        assumed.add(pair)
        waiting += zip(a.args, b.args, strict=True)
    known |= assumed
    return True


def _form(node: Node) -> object:
    """An operation, without the names and nodes that are each copy's own."""

    def values(indexes: tuple[Index, ...]) -> list[object]:
        return [index.values for index in indexes]

    match op := node.op:
        case nd.Solve() | nd.Trial() | nd.Correlate():
            return type(op)
        case nd.Key(index) | nd.InGroup(index) | nd.Inside(keys=index):
            return type(op), index.values
        case nd.Knot():
            return op.keys.values, op.side, op.end
        case nd.DerivedLookup():
            return values(op.indexes)
        case nd.OverKeys():
            return op.function, values(op.indexes)
        case nd.OpenStatistic():
            return op.function, op.own_set
        case nd.Draw():
            return replace(op, keys=()), values(op.keys)
    return op
