"""Loads a project, leaves out the rows that its spec does not keep, and finds the groups of the others."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs as inputs_of
from thiele.compiler.names.resolve import Resolution
from thiele.compiler.names.symbols import Names
from thiele.compiler.operations import functions as fn
from thiele.compiler.traversal import post_order
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault
from thiele.runtime.collector import collector_paused
from thiele.runtime.diagnosis.wording import one_line
from thiele.runtime.inputs.points import Mask, sifted
from thiele.runtime.loading.project import Draft, Project
from thiele.runtime.valuation.no_cover import warnings_of_no_cover
from thiele.runtime.valuation.settled import TUNING, SettledValues
from thiele.runtime.valuation.valuer import Valuer


@collector_paused()
def open_project(path: Path, inputs: Mapping[str, Any], text: str | None = None, date: str | None = None) -> Project:
    """`text` stands in for the spec's file, while it is being edited. `date` replaces its valuation date."""
    draft, undecided = Draft(path, inputs, text, date), []
    as_keys = _formulas_as_keys(draft.names)
    if draft.names.keeps or as_keys:
        Resolution(draft.names, draft.data, draft.report)
    for product in () if draft.report.errors else draft.names.keeps:
        with draft.report.absorbing():
            undecided += _sift(draft, product)
    if as_keys and not draft.report.errors:
        with draft.report.absorbing():
            _find_groups(draft, as_keys)
    project = draft.checked()
    if undecided:
        _explain_undecided(project, list(project.graphs.of(undecided).outputs.values()))
    return replace(project, warnings=[*project.warnings, *warnings_of_no_cover(project)])


def _explain_undecided(project: Project, conditions: list[Node]) -> None:
    """No bad cell in a kept row says why these had no value, so a run must."""
    values = Valuer(project, TUNING).run(conditions, project.defaults).values
    for condition in (condition for condition, holds in zip(conditions, values, strict=True) if not holds.all()):
        message = "a column that this condition reads is written in one way in some rows, and in another elsewhere"
        raise fault(message, condition.span, "write it in one way, or leave those rows out by another column")


def _sift(draft: Draft, product: str) -> list[str]:
    """Leaves rows out. Gives the conditions that have no value for some row that is kept."""
    names, every, settled = draft.names, draft.data.points[product], SettledValues(draft.names, draft.data)
    failing: list[tuple[str, Mask]] = []
    at_fault: dict[str, Mask] = {}
    for name in names.keeps[product]:
        output = settled.output(name, "'keep where'")
        values = np.broadcast_to(settled.of(output), len(every))
        at_fault[name] = ~np.isfinite(values) | _mistaken_for_empty(output, every.unfit, len(every))
        failing.append((one_line(output.span.text), (values == 0) & ~at_fault[name]))
    (declared,) = names.products[product].all(st.Points)
    draft.data.replace_points(sifted(every, declared, failing, draft.data.spellings, draft.report))
    is_left_out = np.logical_or.reduce([fails for _, fails in failing])
    return [name for name, faults in at_fault.items() if (faults & ~is_left_out).any()]


def _find_groups(draft: Draft, formulas: list[str]) -> None:
    """The values of each formula, as keys. A point for which it has none is a fault where a total meets it."""
    settled = SettledValues(draft.names, draft.data)
    for name in formulas:
        output = settled.output(name, "a formula that gives a table its keys")
        values = settled.of(output)
        distinct = np.unique(values[np.isfinite(values)]).tolist()
        if output.kind == "date" or not distinct:
            raise fault(f"'{name}' gives no numbers or labels to serve as keys", output.span)
        draft.data.groups[name] = tuple(sorted(settled.labels(distinct)) if output.kind == "label" else distinct)


def _formulas_as_keys(names: Names) -> list[str]:
    sources = (
        names.find(source.name, entry.scope)
        for entry in names.entries.values()
        if isinstance(entry.statement, st.Formula)
        for binder in entry.statement.keys
        if binder.form == "keys" and isinstance(source := binder.source[0], ex.Name)
    )
    return sorted({e.name for e in sources if e and e.scope.product and e.role == "formula" and not e.is_keyed})


def _mistaken_for_empty(condition: Node, unfit: Mapping[str, Mask], count: int) -> Mask:
    """The rows in which `empty` is asked of a cell that holds something unreadable."""
    tested = post_order((node for node in post_order([condition], inputs_of) if node.op is fn.EMPTY), inputs_of)
    masks = [unfit[node.op.name.rpartition(".")[2]] for node in tested if isinstance(node.op, nd.Column)]
    return np.asarray(np.logical_or.reduce([np.zeros(count, bool), *masks]))
