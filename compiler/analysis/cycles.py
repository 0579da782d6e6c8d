"""Finds the cycles of formulas that no order of steps can work out."""

from collections.abc import Callable

from thiele.compiler.graph.nodes import OVER_STEPS, Graph, Node, inputs, same_step_inputs
from thiele.compiler.traversal import components, shortest_path
from thiele.dsl.diagnostics import Diagnostic, Report

MOST_EXCERPTS = 8


def check_cycles(graph: Graph, report: Report) -> bool:
    """Report each bad cycle, and say whether there was none."""
    sound = True
    for group in components(graph.nodes(), inputs):
        if len(group) > 1 and (found := _bad_cycle(group)):
            report.add(found)
            sound = False
    return sound


def _bad_cycle(group: list[Node]) -> Diagnostic | None:
    members = set(group)

    def within(edges: Callable[[Node], list[Node]]) -> Callable[[Node], list[Node]]:
        return lambda node: [used for used in edges(node) if used in members]

    by_op = {node.op: node for node in sorted(group, key=lambda node: -node.span.start)}
    for op in sorted((OVER_STEPS | {"solve"}) & by_op.keys()):
        through = next(iter(within(inputs)(by_op[op])))
        path = [through, *shortest_path(through, by_op[op], within(inputs))]
        return _describe(path, f"depends on itself through '{op}'", f"'{op}' needs every step before it has a value")
    for knot in components(group, within(same_step_inputs)):
        if len(knot) > 1:
            start = min(knot, key=lambda node: (node.op != "formula", node.span.start))
            path = shortest_path(start, start, within(same_step_inputs))
            return _describe(
                path,
                "depends on itself",
                "to use the value of a neighbouring step, write prev(...) or next(...)",
            )
    earlier, later = (
        by_op.get("prev") or by_op.get("cumulative"),
        by_op.get("next") or by_op.get("prospective"),
    )
    if earlier and later:
        path = shortest_path(earlier, later, within(inputs)) + shortest_path(later, earlier, within(inputs))
        reason = f"depends on itself through both '{earlier.op}' and '{later.op}'"
        return _describe(path, reason, "a circle can run forward in time or backward, but not both")
    return None


def _describe(path: list[Node], reason: str, advice: str) -> Diagnostic:
    start = min(range(len(path)), key=lambda i: (path[i].op != "formula", path[i].span.start))
    path = path[start:] + path[:start]
    named = [
        node.attr.name
        for node in path
        if node.op == "formula" and ".after " not in node.attr.name and " from " not in node.attr.name
    ]
    named = [name for name, following in zip(named, [*named[1:], None], strict=True) if name != following]
    if len(named) > 20:
        named = [*named[:10], "...", *named[-10:]]
    # Only names that stand in the spec's own text are worth underlining.
    uses = [n.span for n in path if n.op == "name" and n.args[0].op == "formula" and n.span != n.args[0].span]
    first, *others = list(dict.fromkeys(uses))[:MOST_EXCERPTS] or [path[0].span]
    notes = (" -> ".join([*named, named[0]]), advice)
    return Diagnostic(f"'{named[0]}' {reason}", first, notes, related=tuple(others))
