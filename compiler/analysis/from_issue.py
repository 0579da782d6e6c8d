"""Refuses what would be read on the wrong step where points are projected from their issue.

There, each point's step 0 is a different date. The names that tell the time allow for that, and nothing else does.
"""

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import Graph, formulas_among
from thiele.compiler.graph.worlds import FROM_ISSUE
from thiele.compiler.names.dated import ISSUE_STEP
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations.entries import AxisRule
from thiele.compiler.traversal import post_order, reversed_edges
from thiele.dsl.diagnostics import Report

_ACROSS_STEPS = (AxisRule.DELAY, AxisRule.RUNNING, AxisRule.OVER_STEPS)


def check_from_issue(graph: Graph, report: Report) -> None:
    for start in graph.nodes():
        if isinstance(start.op, nd.Switch) and (margin := start.op.margin or "").endswith(FROM_ISSUE):
            _check(graph, start, margin, report)


def _check(graph: Graph, start: Node, margin: str, report: Report) -> None:
    product = margin.removesuffix(FROM_ISSUE)

    def is_inside(node: Node) -> bool:
        return any(applied.margin == margin for applied in node.world)

    nodes = post_order(start.args, lambda node: node.args if is_inside(node) else ())
    issue = f"{product}.{ISSUE_STEP}"
    issues = {node for node in graph.nodes() if isinstance(node.op, nd.Formula) and node.op.name == issue}
    users = reversed_edges(nodes, lambda node: node.args if is_inside(node) and node not in issues else ())
    own = (node for node in nodes if isinstance(node.op, nd.Formula) and node.op.product and node not in issues)
    columns = (node for node in nodes if isinstance(node.op, nd.Column))
    of_points = set(post_order([*own, *columns], users.__getitem__))
    moving = {formula.margin for formula in formulas_among(post_order(issues, lambda node: node.args))}

    for node in filter(is_inside, nodes):
        if problem := _problem(node, of_points, moving):
            what, remedy = problem
            where = [] if start.span.source.is_library else [f"that is on line {start.span.line}"]
            report.error(f"{what}, so it cannot be projected from each point's issue", node.span, *where, remedy)


def _problem(node: Node, of_points: set[Node], moving: set[str | None]) -> tuple[str, str] | None:
    if node.op is fn.TOTAL and node.axes.step:
        return "this total adds up the points on each step of the calendar", "take the total outside 'from_issue'"
    if isinstance(node.op, nd.Draw) and node.op.period:
        return "this is drawn for each period of the timeline", "read it under deterministic"
    if node.axis_rule in _ACROSS_STEPS and node not in of_points:
        remedy = "work it out from t, time or calendar_year alone, or define it in the product"
        return f"this '{node.op}' runs along the timeline from the valuation date", remedy
    if isinstance(node.op, nd.Switch) and node.axes.step:
        changed = {applied.margin for applied in {*node.world} ^ {*node.args[0].world}}
        if not moving.isdisjoint(changed):
            return "this is read where a margin gives its point another step of issue", "reduce it over its steps first"
    return None
