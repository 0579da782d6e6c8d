"""What a report adds to a run's own results: cash flows, the weights of scenarios, and one result's sensitivities."""

import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from thiele.compiler.analysis.axis_inference import inferred_output
from thiele.compiler.graph.axes import Dim, Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import formulas_among, unless_solving
from thiele.compiler.names.symbols import DETERMINISTIC, WEIGHT
from thiele.compiler.operations import functions as fn
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import ThieleWarning
from thiele.internal.results import RunResults, SensitivityResults
from thiele.internal.workspace import Workspace
from thiele.runtime.settings import Floats


def flows_behind(workspace: Workspace, run: RunResults) -> dict[str, list[str]]:
    """The income and outgo of each product and treaty that the results read."""
    asked = workspace.outputs(list(run), run.basis.under)[0].values() if run else ()
    nodes = post_order(list(asked), unless_solving)
    read = {formula.name.partition(".")[0] for formula in formulas_among(nodes)}
    flows = defaultdict(list)
    for name, formula in workspace.project.names.declared(st.Formula).items():
        if formula.role in ("income", "outgo"):
            flows[name.partition(".")[0]].append(name)
    return {block: names for block, names in flows.items() if block in read}


class CashFlows(NamedTuple):
    totals: dict[str, Floats]
    is_mean: bool
    """Whether they vary by scenario even without randoms, as with a file of scenarios."""


def cash_flows(workspace: Workspace, run: RunResults, block: str, flows: list[str]) -> CashFlows:
    """The total of each flow and of their balance by step, with every random at its centre."""
    outputs = workspace.outputs([*flows, f"{block}.cash_flow"], [*run.basis.under, DETERMINISTIC])[0]
    # A treaty over several products has a copy of each flow for each. Those for the whole block count once.
    totals = {
        name.removeprefix(f"{block}.") if node.axes.points else name.rpartition(".")[2]: _total(node)
        for name, node in outputs.items()
    }
    values = workspace.valuer.run(list(totals.values()), run.basis.settings).values
    found = {}
    for (name, node), array in zip(totals.items(), values, strict=True):
        for dim in node.axes.shown[:-1]:
            array = np.average(array, 0, _weights(workspace, run, dim))
        found[name] = array
    return CashFlows(found, any(array.ndim > 1 for array in values))


def _total(output: Node) -> Node:
    if not output.axes.points:
        return output
    total = output.like(fn.TOTAL, output.args[0])
    total.cover = output.cover
    return inferred_output(total)


def weights(workspace: Workspace, run: RunResults, name: str) -> Floats | None:
    """Those of a result's scenarios, if the spec gives any."""
    return _weights(workspace, run, run.axes_by_name[name].shown[run.dimensions(name).index("scenario")])


def _weights(workspace: Workspace, run: RunResults, dim: Dim) -> Floats | None:
    project, named = workspace.project, [dim.name] if isinstance(dim, Index) else []
    name = ".".join([*named, WEIGHT])
    if name not in project.names.entries:
        return None
    margins = [margin for margin in run.basis.under if margin not in project.names.scenario_sets]
    output = project.graphs.of([name], workspace.world([*named, *margins])).outputs[name]
    (values,) = workspace.valuer.run([output], run.basis.settings).values
    return values if values.ndim else None


def sensitivities(workspace: Workspace, run: RunResults, of: str | None) -> SensitivityResults | None:
    """Of the named result, or else the first single number, taking those that the spec shows before the others."""
    names = [*(name for shown in run.sets for name in shown.names), *run]
    of = of or next((name for name in names if isinstance(run[name], float)), None)
    settings = run.basis.settings
    if of is None or not settings.values:
        return None
    changes = {name: settings.values[name] for name in run.basis.changed}
    # The run has given its warnings, and the report itself shows the flags.
    with warnings.catch_warnings(action="ignore", category=ThieleWarning):
        return workspace.sensitivities(
            of, set=changes, under=run.basis.under, scenarios=settings.scenarios, seed=settings.seed, checks=False
        )
