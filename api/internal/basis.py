"""The basis of a run as a reviewer reads it: each assumption with its value and its source, and the margins."""

import os
from typing import Any, NamedTuple

import numpy as np

from thiele.compiler.analysis.jumps import inputs_of
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import formulas_among, inputs
from thiele.compiler.names.symbols import DETERMINISTIC
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.source import Span
from thiele.runtime.diagnosis.wording import one_line
from thiele.runtime.inputs.tables import Table
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Floats
from thiele.runtime.valuation.audit import Basis

_MOST_CELLS = 130
"""Enough for a rate at every age."""


class Cells(NamedTuple):
    keys: list[list[str]]
    values: list[Any]
    """None for an empty cell."""
    otherwise: Any = None


class TableFacts(NamedTuple):
    key_names: list[str]
    count_of_cells: int
    ends: tuple[float, float] | None
    """Its least and greatest values, if it holds numbers."""
    cells: Cells | None
    """Only for a small table."""
    rules: list[str]
    """How it is read between its keys and beyond them."""
    group: str | None
    is_contractual: bool


class Input(NamedTuple):
    name: str
    value: float | str | TableFacts
    unit: str
    sources: list[str]
    """Several, for a table that is chosen among others."""
    is_read: bool


class Margin(NamedTuple):
    name: str
    changes: list[str]
    results: list[str]
    source: str


def is_contractual(table: Table) -> bool:
    """Rows that are added up by policy are data about the contracts too."""
    return table.statement.options.contractual or table.statement.options.summed


def located(project: Project, source: str, name: str = "") -> str:
    """From the spec's own folder, unless the input of this name was replaced."""
    # A table is also replaced with the others that its statement reads.
    group = name.rpartition(".")[0]
    if name in project.data.replacements or (group in project.data.replacements and group not in project.data.points):
        return f"--input {source}"
    return source.removeprefix(f"{project.files[0].parent}{os.sep}")


def _place(project: Project, span: Span) -> str:
    return located(project, f"{span.source.name}, line {span.line}")


def inputs_used(project: Project, basis: Basis, outputs: list[Node]) -> list[Input]:
    """All that the results read, and whatever else the user's own files state outside a margin."""
    formulas = {formula.name for formula in formulas_among(post_order(outputs, inputs))}
    # A margin's own assumption is read only where no argument stands in for it.
    read = inputs_of(*outputs) | (formulas - set(project.names.declared(st.Assume)))
    read |= {answer.name for name, answer in project.data.tables.answers.items() if name in read}
    found = []
    for name, entry in project.names.entries.items():
        statement, values = entry.statement, basis.settings.values
        if name not in read and (statement.span.source.is_library or name.partition(".")[0] in project.names.margins):
            continue
        value: float | str | TableFacts
        if isinstance(statement, st.Assume):
            value, unit, sources = float(values[name]), statement.unit, [_place(project, statement.span)]
        elif isinstance(statement, st.Random):
            value, unit, sources = _distribution(statement), None, [_place(project, statement.span)]
        elif (table := project.data.tables.get(name)) is not None:
            value = _facts(table, values.get(name, table.values))
            unit, sources = table.statement.options.unit, _sources(project, table)
        else:
            continue
        if name in basis.changed:
            sources = [f"--set, in place of {source}" for source in sources]
        found.append(Input(name, value, (unit or "").replace("_", ","), sources, name in read))
    return sorted(found, key=lambda each: isinstance(each.value, TableFacts))


def _distribution(random: st.Random) -> str:
    arguments = ", ".join(f"{name}: " * bool(name) + one_line(expr.span.text) for name, expr in random.written)
    return f"{random.distribution}({arguments}) per {f'{random.years:g} ' * (random.years != 1)}{random.per}"


def _sources(project: Project, table: Table) -> list[str]:
    if not (isinstance(table.statement, st.ChosenTable) and table.parts):
        return [located(project, table.source, table.name)]
    choices = (", ".join(key.text for key in row.keys) for row in table.statement.rows)
    return [f"[{choice}] {located(project, part.source)}" for choice, part in zip(choices, table.parts, strict=True)]


def _cells(table: Table, values: Floats) -> Cells:
    listed: list[Any] = [table.labels[int(code)] for code in values] if table.labels else values.tolist()
    if table.holds_truths:
        listed = ["true" if each else "false" for each in listed]
    otherwise = listed.pop() if table.fallback >= 0 else None
    if table.cell_names or len(table.cells) > 2 * _MOST_CELLS:
        return Cells(table.cell_keys()[: len(listed)], listed, otherwise)
    # Empty cells keep their place, so that columns from one file line up as they do there.
    keys = [table.row_keys(row) for row in range(len(table.cells))]
    return Cells(keys, [listed[cell] if cell >= 0 else None for cell in table.cells], otherwise)


def _facts(table: Table, values: Floats) -> TableFacts:
    statement, own = table.statement, values[: table.fallback] if table.fallback >= 0 else values
    return TableFacts(
        [key.name for key in table.keys],
        len(own),
        (float(np.min(own)), float(np.max(own))) if table.is_assumption and len(own) else None,
        _cells(table, values) if 0 < len(own) <= _MOST_CELLS else None,
        _rules(statement.options),
        statement.group if isinstance(statement, st.FileTable) else None,
        is_contractual(table),
    )


def _rules(options: st.TableOptions) -> list[str]:
    rules = [f"Each {key} starts a band." for key in options.bands]
    for key in options.interpolate:
        rules.append(f"It is interpolated {'log-linearly' if key in options.loglinear else 'linearly'} by {key}.")
    rules += [f"It is flat below its first {key}." for key in options.carry_below]
    rules += [f"It is flat beyond its last {key}." for key in options.carry]
    return rules


def margins_applied(project: Project, basis: Basis, outputs: dict[str, Node]) -> list[Margin]:
    names, users = project.names, {margin: list(outputs) for margin in basis.under}
    for name, output in outputs.items():
        switches = (node.op for node in post_order([output], inputs) if isinstance(node.op, nd.Switch))
        for margin in dict.fromkeys(each.margin for each in switches if each.word == "under" and each.margin):
            # One with a space in its name is the compiler's own.
            if margin not in basis.under and " " not in margin:
                users.setdefault(margin, []).append(name)
    blocks = {block.name: block for block in names.spec.all(st.Margin)}
    found = []
    for margin, results in users.items():
        lines = (change for line in names.margins.get(margin, {}).values() for change in line.changes)
        changes = list(dict.fromkeys(one_line(each.target.span.to(each.expr.span).text) for each in lines))
        source = _place(project, blocks[margin].span) if margin in blocks else "built in"
        if margin == DETERMINISTIC:
            changes = ["every random at its central value"]
        elif margin in names.scenario_sets:
            changes.insert(0, "its own set of scenarios")
        found.append(Margin(margin, changes, results, f"--under, {source}" if margin in basis.under else source))
    return found
