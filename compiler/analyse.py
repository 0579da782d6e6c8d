"""Runs the passes that take a spec to a checked graph. None of them needs JAX."""

from collections.abc import Sequence

from thiele.compiler.axes import check_axes, infer_axes, warn_of_totals
from thiele.compiler.circles import check_circles
from thiele.compiler.covers import attach_covers
from thiele.compiler.expand import expand
from thiele.compiler.graph import Graph, World
from thiele.compiler.kinds import infer_kinds
from thiele.compiler.names import Names
from thiele.compiler.reach import Reach, warn_of_idle_margins
from thiele.compiler.resolve import TableShapes, check_names
from thiele.compiler.timing import split_flows
from thiele.dsl.diagnostics import Report


def check_spec(names: Names, shapes: TableShapes, report: Report) -> None:
    """Report every error and warning in a spec, whether or not a result depends on it."""
    broken = check_names(names, shapes, report)
    values = [e for e in names.entries.values() if e.role != "table" and (names.timeline or e.role != "derived")]
    wanted: list[tuple[str, str, World]] = [(entry.name, entry.name, ()) for entry in values]
    applied = {margin for node in expand(names, broken, wanted).nodes() for margin in node.world}
    # A margin that the spec never applies is there for --under, and its lines are checked too.
    for margin in [margin for margin in names.margins if margin not in applied]:
        wanted += [(f"{target} under {margin}", target, (margin,)) for target in names.margins[margin]]
    graph = expand(names, broken, wanted)
    _check(graph, names, shapes, report)
    if not report.errors:
        warn_of_totals(graph, report)
        warn_of_idle_margins(graph, report)


def build_graph(names: Names, shapes: TableShapes, outputs: Sequence[str], world: World, report: Report) -> Graph:
    """The graph of some values of a spec that `check_spec` has passed, under the margins of a world."""
    graph = expand(names, set(), [(name, name, world) for name in outputs])
    _check(graph, names, shapes, report)
    report.raise_errors()
    reach = Reach(graph)
    for margin in world:
        if not any(reach.changes(margin, node) for node in graph.outputs.values()):
            report.warn(f"margin '{margin}' changes nothing in these results", None)
    return graph


def _check(graph: Graph, names: Names, shapes: TableShapes, report: Report) -> None:
    if not check_circles(graph, report):
        return
    flow_sums = split_flows(graph, report)
    infer_axes(graph.nodes())
    check_axes(graph, flow_sums, names.timeline is not None, report)
    infer_kinds(graph, names, shapes, report)
    if report.errors:
        return
    attach_covers(graph, report)
    # A cover is an input too: it can close a circle, or bring in the scenario axis.
    if check_circles(graph, report):
        infer_axes(graph.nodes())
