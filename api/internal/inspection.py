"""What `thiele check` can show of how a spec is compiled."""

from collections.abc import Iterator

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.structure import as_output, inputs
from thiele.compiler.pipeline import Request, make_plan
from thiele.compiler.scheduling.describe import by, describe
from thiele.compiler.traversal import post_order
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
    lines = ["Axes:", *(f"  {name}: {by(node.axes)}" for name, node in project.graphs.of(formulas).outputs.items())]
    for unknown, request in _requests(workspace):
        lines += ["", f"For each trial of {unknown}:"] if unknown else [""]
        lines += describe(make_plan(request, project.clock, project.data, workspace.tuning))
    return lines
