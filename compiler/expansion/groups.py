"""The graph of a total or a sum by groups, which fills the cells of a derived table."""

from functools import reduce

from thiele.compiler.expansion.builder import GraphBuilder
from thiele.compiler.expansion.context import Context
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.operations import functions as fn
from thiele.dsl import expressions as ex
from thiele.dsl.diagnostics import counted, fault

_EXAMPLES = {
    "total": "table claims_by[plan in term.plan] = total(term.claims by term.plan)",
    "sum": "table claims_in[y in 2027..2066] = sum(total(term.claims) by calendar_year)",
}


def share_of_cell(builder: GraphBuilder, node: Node, grouped: ex.Grouped, context: Context) -> Node:
    """The value of a point or a step where it belongs to the cell that is being defined, and 0 elsewhere."""
    like, keys = node.like, [(key, key.op.index) for key in context.keys if isinstance(key.op, nd.Key)]
    if context.scope.margin or len(grouped.args) - 1 != len(keys):
        message = f"this belongs in a table with {counted(len(grouped.args) - 1, 'key')}"
        raise fault(message, node.span, f"for example: {_EXAMPLES[grouped.function]}")
    value, *groups = (builder.later(arg, context) for arg in grouped.args)

    def matches(group: Node, key: Node, in_group: nd.InGroup) -> Node:
        if in_group.member == "point":
            return like(in_group, group, key)
        # A step with nothing in it may lie outside the keys. Inside them it still has a derivative.
        counts = like(fn.UNEQUAL, value, like(nd.Number(0.0)))
        counts.seamless = True
        return like(fn.IF, counts, like(in_group, group, key), like(fn.EQUAL, group, key))

    tests = (
        matches(group, key, nd.InGroup(index, "point" if grouped.function == "total" else "step"))
        for group, (key, index) in zip(groups, keys, strict=True)
    )
    return like(fn.IF, reduce(lambda a, b: like(fn.AND, a, b), tests), value, like(nd.Number(0.0)))
