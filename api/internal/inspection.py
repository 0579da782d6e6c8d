"""What `thiele check` can show of how a spec is compiled."""

from collections.abc import Iterator

from thiele.compiler.analysis.analyse import build_graph
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.printer import graph_lines
from thiele.compiler.graph.structure import Graph, as_output, inputs
from thiele.compiler.ir.printer import ProgramPrinter, Roots
from thiele.compiler.pipeline import Request, make_plan
from thiele.compiler.scheduling.describe import describe
from thiele.compiler.scheduling.printer import schedule_lines
from thiele.compiler.traversal import post_order
from thiele.dsl.diagnostics import Report
from thiele.internal.workspace import Workspace


def _requests(workspace: Workspace) -> Iterator[tuple[str | None, Request]]:
    """That for the results; then that for the equation of each unknown, with its name."""
    project = workspace.project
    results = tuple(project.graphs.of(workspace.result_names).outputs.values())
    yield None, Request(results, project.defaults.scenarios)
    for node in post_order(results, inputs):
        if isinstance(node.op, nd.Solve):
            yield node.owner, Request((as_output(node.args[0], node.axes),), project.defaults.scenarios)


def plan_lines(workspace: Workspace) -> list[str]:
    project = workspace.project
    formulas = [
        name for name in workspace.value_names if project.names.entries[name].role in ("formula", "solve", "random")
    ]
    lines = [
        "Axes:",
        *(f"  {name}: {node.axes.in_words}" for name, node in project.graphs.of(formulas).outputs.items()),
    ]
    for unknown, request in _requests(workspace):
        lines += ["", f"For each trial of {unknown}:"] if unknown else [""]
        lines += describe(make_plan(request, project.clock, project.data, workspace.tuning))
    return lines


class _Listing:
    """Shows a form after each pass, or says that the pass left it as it was."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._last: list[str] | None = None

    def add(self, heading: str, body: list[str]) -> None:
        self.lines += [f"== {heading}: no change", ""] if body == self._last else [f"== {heading}", *body, ""]
        self._last = body


def ir_lines(workspace: Workspace) -> list[str]:
    project, listing = workspace.project, _Listing()

    def show_graph(name: str, graph: Graph) -> None:
        listing.add(f"graph after {name}", graph_lines(graph))

    build_graph(project.names, project.data, workspace.result_names, (), Report(), show_graph)
    for unknown, request in _requests(workspace):
        _add_program(listing, f"program for each trial of {unknown}" if unknown else "program", request, workspace)
    return listing.lines[:-1]


def _add_program(listing: _Listing, subject: str, request: Request, workspace: Workspace) -> None:
    printers = []

    def show_program(name: str, roots: Roots) -> None:
        printers.append(ProgramPrinter(roots))
        listing.add(f"{subject} after {name}", printers[-1].lines())

    plan = make_plan(request, workspace.project.clock, workspace.project.data, workspace.tuning, show_program)
    listing.add(f"{subject} after schedule", schedule_lines(plan, printers[-1]))
