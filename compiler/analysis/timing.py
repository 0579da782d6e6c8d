"""Splits each flow into the parts that are paid at the start, middle and end of a step."""

from thiele.compiler.graph.nodes import DISCOUNTING, Graph, Node
from thiele.compiler.traversal import post_order
from thiele.dsl.diagnostics import Report

Parts = dict[float, Node]
"""A flow: its amounts, by the share of the step that has passed when they are paid."""

_OFFSETS = {"start": 0.0, "middle": 0.5, "end": 1.0}
_KEEP_TIMING = ("name", "formula", "world", "neg", "total", "total if any", "keyed", "pick", "sum for", "same for all")


def split_flows(graph: Graph, report: Report) -> list[Node]:
    """Give pv, prospective and irr their flow's parts as arguments, before the rate if any.

    Returns the places where two flows meet, which are checked once axes are known.
    """
    flows: dict[Node, Parts] = {}
    spoiled: set[Node] = set()
    sums = []
    for node in graph.in_step_order():
        if node.op == "unknown" or any(arg in spoiled for arg in node.args):
            spoiled.add(node)
        if node.op == "formula" and node.attr.must_flow and node.args[0] not in flows:
            if not _is_zero(node.args[0]) and node not in spoiled:
                _no_timing(f"'{node.attr.name}' counts toward cash_flow, but", node.args[0], flows, report)
            node.args = [_paid_at_start(node.args[0], flows)]
        if node.op in DISCOUNTING:
            if node.args[0] not in flows and node.args[0] not in spoiled:
                _no_timing(f"'{node.op}' needs a flow, but", node.args[0], flows, report)
            parts = sorted(flows.get(node.args[0], {0.0: node.args[0]}).items())
            node.attr = tuple(offset for offset, _ in parts)
            node.args = [*(part for _, part in parts), *node.args[1:]]
        elif found := _parts(node, flows):
            flows[node] = found
            if node.op in ("+", "-", "if") and all(arg in flows for arg in node.args[-2:]):
                sums.append(node)
    return sums


def _paid_at_start(amount: Node, flows: dict[Node, Parts]) -> Node:
    flow = amount.like("at", amount, attr="start")
    flows[flow] = {0.0: flow}
    return flow


def _is_zero(node: Node) -> bool:
    """A literal 0, or a choice between two."""
    return all(
        n.op == "if" or (n.op == "number" and n.attr == 0)
        for n in post_order([node], lambda n: n.args[1:] * (n.op == "if"))
    )


def _parts(node: Node, flows: dict[Node, Parts]) -> Parts | None:
    if node.op == "at":
        return {_OFFSETS[node.attr]: node}
    timed = [arg in flows for arg in node.args]
    keeps = (
        (node.op in _KEEP_TIMING and timed[0])
        or (node.op in ("+", "-", "members") and all(timed))
        or (node.op == "*" and sum(timed) == 1)
        or (node.op == "/" and timed == [True, False])
        or (
            node.op == "if"
            and any(timed[1:])
            and all(arg in flows or _is_zero(arg) or arg.op == "error" for arg in node.args[1:])
        )
    )
    if not keeps:
        return None
    carriers = [index for index, is_timed in enumerate(timed) if is_timed and (node.op, index) != ("if", 0)]
    carriers = carriers[:1] if node.op in _KEEP_TIMING else carriers
    offsets = sorted({offset for index in carriers for offset in flows[node.args[index]]})
    if len(offsets) == 1:
        return {offsets[0]: node}

    def part(offset: float) -> Node:
        args = list(node.args)
        for index in carriers:
            # An absent part is a zero with its flow's axes, so that every part can be totalled.
            args[index] = flows[args[index]].get(offset) or node.like("zero like", args[index])
        when = next(word for word, share in _OFFSETS.items() if share == offset)
        return node.like(node.op, *args, attr=node.attr._replace(part=when) if node.op == "formula" else node.attr)

    return {offset: part(offset) for offset in offsets}


def _no_timing(opening: str, series: Node, flows: dict[Node, Parts], report: Report) -> None:
    notes = ["say when it is paid: add 'at start', 'at middle' or 'at end'"]
    cause = series
    while cause.op in _KEEP_TIMING:
        cause = cause.args[0]
    if any(arg in flows for arg in cause.args):
        notes.insert(0, f"the timing is lost on line {cause.span.line}, where '{cause.op}' gives a plain amount")
    report.error(f"{opening} this has no timing", series.span, *notes)
