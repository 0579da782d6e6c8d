"""What changed in the matched rows of two valuations, and either spec set to run on some of them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.analysis.later_rows import Moved
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault
from thiele.runtime.inputs.points import Column, Points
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


def moved_inputs(
    matches: Mapping[str, Match], tables: Mapping[str, tuple[Table, Table]], steps: int, per_year: int
) -> Moved:
    at_all, widely, with_time = set[str](), set[str](), set[str]()
    # An age, or a pension that rises once a year, changes for this share of the rows on average.
    years = steps / per_year
    spans = [span for span in (steps, 12 * years) if span > 1]
    for name, share, differences in _differences(matches, tables):
        if share > 0:
            at_all.add(name)
        if share >= min(years, 1) / 2:
            widely.add(name)
        if name in widely or np.isin(np.abs(differences), spans).any():
            with_time.add(name)
    # With nothing to compare, a column that meets the time is taken to count from its own extract.
    with_time |= {
        f"{product}.{name}" for product, match in matches.items() if not match.stayed for name in match.new.columns
    }
    return Moved(at_all, widely, with_time)


def _differences(
    matches: Mapping[str, Match], tables: Mapping[str, tuple[Table, Table]]
) -> Iterator[tuple[str, float, NDArray[np.float64]]]:
    """For each column and joined table: the share of it that changed, and by how much if it holds numbers."""
    for product, (old, new, stayed) in matches.items():
        for name in old.columns.keys() & new.columns.keys() if stayed else ():
            yield f"{product}.{name}", *_compared(old.columns[name][:stayed], new.columns[name][:stayed])
    for name, pair in tables.items():
        before, after = (
            pl.DataFrame({"key": ["\n".join(key) for key in table.cell_keys()], "value": table.values})
            for table in pair
        )
        both = before.join(after, on="key")
        if len(both) and all(table.is_assumption for table in pair):
            yield name, *_compared(both["value"].to_numpy(), both["value_right"].to_numpy())


def _compared(old: Column, new: Column) -> tuple[float, NDArray[np.float64]]:
    if isinstance(old, pl.Series) or isinstance(new, pl.Series):
        differs = pl.Series(old).cast(pl.String).ne_missing(pl.Series(new).cast(pl.String))
        return float(differs.to_numpy().mean()), np.empty(0)
    return float(np.mean((old != new) & ~(np.isnan(old) & np.isnan(new)))), new - old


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
