"""What changed in the matched rows of two valuations, and either spec set to run on some of them."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from thiele.compiler.analysis.changed_rows import earlier
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault
from thiele.runtime.inputs.points import Points
from thiele.runtime.inputs.readers.grids import plain_header
from thiele.runtime.inputs.tables import Table
from thiele.runtime.loading.project import Project
from thiele.runtime.valuation.identifiers import Match
from thiele.runtime.valuation.restating import restated


def joined_tables(project: Project, result: Node) -> list[str]:
    """The tables that hold more of the rows, such as riders."""
    found, columns = dict[str, None](), project.names.declared(st.Column)
    for node in post_order([result], inputs):
        if isinstance(node.op, nd.Lookup):
            # A test for a key reads a table of its own, which has the same statement.
            statement = project.data.tables[node.op.table].statement
            owners = [name for name, table in project.data.tables.items() if table.statement is statement]
            for key in (key.op.name for key in map(origin, node.args) if isinstance(key.op, nd.Column)):
                points = project.data.points[key.rpartition(".")[0]]
                if _identifies(points, columns[key]) or (statement.options.summed and _is_by_policy(project, key)):
                    found |= dict.fromkeys([node.op.table] if node.op.table in owners else owners)
    return list(found)


def _identifies(points: Points, column: st.Column) -> bool:
    return points.sheet is not None and plain_header(column.header) in map(plain_header, points.sheet.wanted.naming)


def _is_by_policy(project: Project, column: str) -> bool:
    """As a client's number is, and a plan is not."""
    values = pl.Series(project.data.column(column))
    return 2 * values.n_unique() > len(values)


def with_old_cells(project: Project, matches: Mapping[str, Match], read: set[str]) -> set[str]:
    """Sets beside each column that has changed in some row what it was. Gives the names of those columns."""
    found = set()
    for product, (old, _, stayed) in matches.items():
        for own, values in project.data.points[product].columns.items():
            if (name := f"{product}.{own}") not in read or not stayed:
                continue
            before = old.columns[own][:stayed]
            if not pl.Series(before).equals(pl.Series(values[:stayed])):
                # A new row stands for its own past.
                parts = pl.concat([pl.Series("", before), pl.Series("", values[stayed:])])
                project.data.add_column(
                    earlier(name), name, parts if isinstance(values, pl.Series) else parts.to_numpy()
                )
                found.add(name)
    return found


def require_columns(project: Project, points: Points, new: Project, read: set[str]) -> None:
    """The old spec's code trusts what it declares of each column that it reads."""
    theirs = new.names.declared(st.Column)
    for name, column in project.names.declared(st.Column).items():
        if name not in read or name.rpartition(".")[0] != points.product:
            continue
        if name not in theirs or theirs[name].type != column.type:
            message = f"a movement runs the old spec on the new points, which have no such column '{column.name}'"
            raise fault(message, column.span, f"declare it in the new spec too, as {column.type}")
        values = pl.Series(points.columns[column.name], nan_to_null=True)
        is_unfit = values.is_null() & (not column.may_be_empty)
        if column.labels:
            is_unfit |= ~values.is_in(column.labels).fill_null(True)
        if len(rows := is_unfit.arg_true()):
            held = "an empty cell" if values[rows[0]] is None else f'"{values[rows[0]]}"'
            raise fault(f"{points.describe(rows[0])} has {held}, which this column does not allow", column.span)


def reopened(
    project: Project, points: list[Points], tables: Mapping[str, Table], date: str | None = None, more_steps: int = 0
) -> Project:
    """The same spec with other rows, and perhaps another valuation date or a longer timeline."""
    body, values = project.names.spec.body, dict(project.defaults.values)
    if (timeline := project.names.timeline) and (date or more_steps):
        months = (timeline.steps + more_steps) * 12 // timeline.steps_per_year
        other = timeline.model_copy(update={"start": date or timeline.start, "length": months, "unit": "months"})
        body = tuple(other if each is timeline else each for each in body)
    project = restated(project, body)
    for each in points:
        project.data.replace_points(each)
    for name, table in tables.items():
        project.data.add_table(name, table)
        if table.is_assumption:
            values[name] = table.values
    return replace(project, defaults=replace(project.defaults, values=values))
