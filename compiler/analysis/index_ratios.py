"""Brackets an index with its level at the valuation date, as in `pension * price[year] / price[first_year]`."""

from thiele.compiler.analysis.clocks import is_valuation_date, operands_of
from thiele.compiler.analysis.jumps import inputs_of
from thiele.compiler.analysis.rolling import made
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order


def bracket_index_ratios(result: Node) -> None:
    """The graph must be the caller's own. A movement can then start the ratio again as one index."""
    for node in post_order([result], inputs):
        if node.op is not prim.DIV or not (node.axes.step and node.axes.points):
            continue
        amount, base = node.args
        if base.axes.names or not any(map(is_valuation_date, post_order([base], inputs))):
            continue
        # No name stands between these products, so nothing else reads them.
        products = post_order([amount], lambda each: each.args if each.op is prim.MUL else ())
        factors = [each for product in products if product.op is prim.MUL for each in operands_of(product)]
        for user, place, factor in factors:
            if factor.axes.step and not factor.axes.points and inputs_of(factor) & inputs_of(base):
                user.args[place] = made(node, prim.DIV, factor, base)
                node.become(nd.Name(), amount)
                break
