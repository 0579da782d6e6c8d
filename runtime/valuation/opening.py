"""Loads a project, and leaves out the rows that its spec does not keep."""

from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs as inputs_of
from thiele.compiler.names.resolve import Resolution
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations.bounds import Bounds
from thiele.compiler.pipeline import Request
from thiele.compiler.traversal import post_order
from thiele.compiler.tuning import Tuning
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault
from thiele.runtime.collector import collector_paused
from thiele.runtime.diagnosis.wording import one_line
from thiele.runtime.execution.calculator import Calculator
from thiele.runtime.execution.direct import worked_out
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.inputs.points import Mask, sifted
from thiele.runtime.loading.graphs import GraphCache
from thiele.runtime.loading.project import Draft, Project
from thiele.runtime.settings import Floats, Settings
from thiele.runtime.valuation.valuer import Valuer

_TUNING = Tuning(native=False)
"""A condition is small, and is seldom compiled at all. JAX's code serves whichever back end the run will have."""


@collector_paused()
def open_project(path: Path, inputs: Mapping[str, Any], text: str | None = None, date: str | None = None) -> Project:
    """`text` stands in for the spec's file, while it is being edited. `date` replaces its valuation date."""
    draft, undecided = Draft(path, inputs, text, date), []
    if draft.names.keeps:
        Resolution(draft.names, draft.data, draft.report)
    for product in () if draft.report.errors else draft.names.keeps:
        with draft.report.absorbing():
            undecided += _sift(draft, product)
    project = draft.checked()
    if undecided:
        _explain_undecided(project, list(project.graphs.of(undecided).outputs.values()))
    return project


def _explain_undecided(project: Project, conditions: list[Node]) -> None:
    """No bad cell in a kept row says why these had no value, so a run must."""
    values = Valuer(project, _TUNING).run(conditions, project.defaults).values
    for condition in (condition for condition, holds in zip(conditions, values, strict=True) if not holds.all()):
        message = "a column that this condition reads is written in one way in some rows, and in another elsewhere"
        raise fault(message, condition.span, "write it in one way, or leave those rows out by another column")


class _Unsifted(Dataset):
    """Any cell may be empty. Its labels have codes of their own, so that the run's code does not follow the file."""

    def __init__(self, data: Dataset) -> None:
        vars(self).update({name: copy(each) if isinstance(each, dict) else each for name, each in vars(data).items()})

    def column_bounds(self, column: str) -> Bounds | None:
        return None


def _sift(draft: Draft, product: str) -> list[str]:
    """Leaves rows out. Gives the conditions that have no value for some row that is kept."""
    names, data, every = draft.names, _Unsifted(draft.data), draft.data.points[product]
    project = Project(names, data, GraphCache(names, data), Settings({}, 1, 0), [], [], [], {})
    outputs, calculator = project.graphs.of(names.keeps[product]).outputs, Calculator(project, _TUNING)
    failing: list[tuple[str, Mask]] = []
    at_fault: dict[str, Mask] = {}
    for name, output in outputs.items():
        nodes = post_order([output], inputs_of)
        _refuse_what_can_change(output, nodes, product, data)
        values = np.broadcast_to(_values(output, calculator, project.defaults), len(every))
        at_fault[name] = ~np.isfinite(values) | _mistaken_for_empty(nodes, every.unfit, len(every))
        failing.append((one_line(output.span.text), (values == 0) & ~at_fault[name]))
    (declared,) = names.products[product].all(st.Points)
    draft.data.replace_points(sifted(every, declared, failing, draft.data.spellings, draft.report))
    is_left_out = np.logical_or.reduce([fails for _, fails in failing])
    return [name for name, faults in at_fault.items() if (faults & ~is_left_out).any()]


def _values(output: Node, calculator: Calculator, settings: Settings) -> Floats:
    if simple := calculator.engines.simple(Request((output,), settings.scenarios)):
        return worked_out(simple, calculator.engines.input_arrays, settings)
    return calculator.compute((output,), settings)[0]


def _mistaken_for_empty(nodes: list[Node], unfit: Mapping[str, Mask], count: int) -> Mask:
    """The rows in which `empty` is asked of a cell that holds something unreadable."""
    tested = post_order((node for node in nodes if node.op is fn.EMPTY), inputs_of)
    masks = [unfit[node.op.name.rpartition(".")[2]] for node in tested if isinstance(node.op, nd.Column)]
    return np.asarray(np.logical_or.reduce([np.zeros(count, bool), *masks]))


def _refuse_what_can_change(output: Node, nodes: list[Node], product: str, data: Dataset) -> None:
    """The points are settled as the spec loads, and are the same in every run."""
    for node in nodes:
        found = None
        if isinstance(node.op, nd.Assumption):
            found = f"the assumption '{node.op.name}'"
        elif isinstance(node.op, nd.Lookup) and data.tables[node.op.table].is_assumption:
            found = f"the numbers of table '{node.op.table}'"
        elif node.op is fn.TOTAL or isinstance(node.op, nd.Solve):
            found = "a total" if node.op is fn.TOTAL else "an unknown"
        elif node.axes.step or node.axes.scenario or isinstance(node.op, nd.Draw):
            found = f"a value that varies by {'step' if node.axes.step else 'scenario'}"
        elif node.axes.points not in (None, product):
            found = f"the points of '{node.axes.points}'"
        if found:
            allowed = "it may read this product's columns, valuation_date, tables of labels, and formulas of those"
            raise fault(f"'keep where' cannot read {found}", output.span, allowed)
