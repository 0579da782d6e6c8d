"""Keeps the searches for the step of `expire when` to those that are needed, and refuses any that could go wrong.

The step on which the condition first holds is found in a world where cover runs on. Up to that step the two worlds
agree, but only in values that look neither ahead nor at other points.
"""

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Applied, Node
from thiele.compiler.graph.structure import Graph, inputs, origin
from thiele.compiler.graph.worlds import UNENDED
from thiele.compiler.names.dated import EXPIRE_STEP, HAS_ENDED
from thiele.compiler.operations import functions as fn
from thiele.compiler.traversal import post_order
from thiele.dsl.diagnostics import Diagnostic, Report
from thiele.dsl.source import Span

_UNENDED = Applied(UNENDED)


def drop_needless_searches(graph: Graph) -> None:
    """Each product has a cover in every world, even one that is made for the points of another.

    A condition could make no sense there, as where `t` counts from the issue of the other's points.
    """
    ending = {product for (product, _), (_, stop) in graph.boundaries.items() if _is_unended_stop(stop)}
    spare = {key: ends for key, ends in graph.boundaries.items() if key[0] in ending and key[1]}
    if not spare:
        return
    everything = graph.boundaries
    graph.boundaries = {key: ends for key, ends in everything.items() if key not in spare}
    graph.rewired()

    def with_covers(node: Node) -> list[Node]:
        keys = [(each.axes.points or "", node.world) for each in (node, *node.args)]
        return [*inputs(node), *(end for key in keys for end in spare.get(key, ()))]

    needed = set(post_order(graph.nodes(), with_covers))
    graph.boundaries = {key: ends for key, ends in everything.items() if needed.issuperset(ends)}
    graph.rewired()


def check_endings(graph: Graph, report: Report) -> None:
    """Report each condition whose own value would depend on where cover ends."""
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


def _is_unended_stop(node: Node) -> bool:
    return _is_named(node, EXPIRE_STEP) and node.op_as(nd.Formula).margin == UNENDED


def _sees_the_end(node: Node) -> bool:
    if isinstance(node.op, nd.Name):
        return _is_unended_stop(node.args[0])
    if node.cover is None or _UNENDED not in node.cover.margins or node.function in (None, fn.PREV, fn.CUMULATIVE):
        return False
    return not (node.op is fn.ON_STEP and origin(node.args[1]).op == nd.Number(0))


def _refusal(condition: Node, cause: Node) -> Diagnostic:
    related: tuple[Span, ...] = ()
    if not cause.function:
        what = f"'{cause.owner}'"
    elif cause.owner == condition.owner:
        what = f"'{cause.op}'"
    else:
        what, related = f"'{cause.op}', in '{cause.owner}',", (cause.span,)
    return Diagnostic(
        f"this condition cannot end the cover, because {what} depends on where cover ends",
        condition.span,
        ("it may rest on the point's own values, on this step and earlier ones, and on what has no 'expire when'",),
        related=related,
    )
