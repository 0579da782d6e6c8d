"""Refuses a condition of `expire when` whose own value would depend on where cover ends.

The step on which it first holds is found in a world where cover runs on. Up to that step the two worlds agree, but only
in values that look neither ahead nor at other points.
"""

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Applied, Node
from thiele.compiler.graph.structure import Graph, origin
from thiele.compiler.graph.worlds import UNENDED
from thiele.compiler.names.dated import EXPIRE_STEP, HAS_ENDED
from thiele.compiler.operations import functions as fn
from thiele.compiler.traversal import post_order
from thiele.dsl.diagnostics import Diagnostic, Report

_UNENDED = Applied(UNENDED)


def check_endings(graph: Graph, report: Report) -> None:
    searching = (node for node in graph.nodes() if _UNENDED in node.world)
    refused = set()
    for condition in (node for node in searching if _is_named(node, HAS_ENDED)):
        behind = post_order([condition], lambda node: () if _sees_the_end(node) else _in_search(node.args))
        for node in filter(_sees_the_end, behind):
            if (site := (condition.owner, node.span)) not in refused:
                refused.add(site)
                report.add(_refusal(condition, node))


def _in_search(nodes: list[Node]) -> list[Node]:
    return [node for node in nodes if _UNENDED in node.world]


def _is_named(node: Node, name: str) -> bool:
    return isinstance(node.op, nd.Formula) and node.op.name == f"{node.op.product}.{name}"


def _sees_the_end(node: Node) -> bool:
    if isinstance(node.op, nd.Name) and _is_named(step := node.args[0], EXPIRE_STEP):
        return step.op_as(nd.Formula).margin == UNENDED
    if node.cover is None or _UNENDED not in node.cover.margins or node.function in (None, fn.PREV, fn.CUMULATIVE):
        return False
    return not (node.op is fn.ON_STEP and origin(node.args[1]).op == nd.Number(0))


def _refusal(condition: Node, cause: Node) -> Diagnostic:
    what = f"'{cause.op}', in '{cause.owner}'," if cause.function else f"'{cause.owner}'"
    what = f"'{cause.op}'" if cause is not condition and cause.owner == condition.owner else what
    return Diagnostic(
        f"this condition cannot end the cover, because {what} depends on where cover ends",
        condition.span,
        ("it may rest on the point's own values, on this step and earlier ones, and on what has no 'expire when'",),
        related=(cause.span,) if cause.function and cause.owner != condition.owner else (),
    )
