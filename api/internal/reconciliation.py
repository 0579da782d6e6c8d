"""The rows that were read, left out and kept, with the totals that tie them to their files."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.internal.basis import located
from thiele.internal.percentages import input_name, used_as_rates
from thiele.runtime.inputs.points import Column, Points
from thiele.runtime.inputs.tables import Table
from thiele.runtime.loading.project import Project

_NOT_AMOUNTS = ("years", "months", "per 100", "per 1_000", "spot")


class Rows(NamedTuple):
    count_of_rows: int
    totals: dict[str, float]
    """A column that could not be added up in these rows is absent."""


class Extract(NamedTuple):
    product: str
    source: str
    not_data: dict[str, int]
    """How many rows the reader passed over, by why: as a total, for example."""
    left_out: list[tuple[str, Rows]]
    """With the condition that they fail."""
    kept: Rows

    @property
    def read(self) -> Rows:
        parts = [self.kept, *(rows for _, rows in self.left_out)]
        known = [name for name in self.kept.totals if all(name in part.totals for part in parts)]
        totals = {name: sum(part.totals[name] for part in parts) for name in known}
        return Rows(sum(part.count_of_rows for part in parts), totals)


class Join(NamedTuple):
    """A table whose rows are added up by their keys."""

    table: str
    source: str
    """The file alone, if the table is one of several that a statement reads from it."""
    group: str | None
    read: tuple[int, float]
    """How many rows have a value, and their total."""
    matched: tuple[int, float] | None
    """The same for those of the points that are kept, if a column is the table's one key."""


def extracts(project: Project, outputs: list[Node]) -> list[Extract]:
    rates, paid = used_as_rates(outputs) | _ages(outputs), _paid(outputs)

    def is_amount(name: str, column: st.Column) -> bool:
        # A whole number is more often an age or a code.
        is_number = column.type == "number" or (column.type == "int" and name in paid)
        return is_number and name not in rates and column.unit not in _NOT_AMOUNTS

    amounts = {name for name, column in project.names.declared(st.Column).items() if is_amount(name, column)}
    return [_extract(project, points, amounts) for points in project.data.points.values() if points.sheet is not None]


def _extract(project: Project, points: Points, amounts: set[str]) -> Extract:
    assert points.sheet is not None
    totals = {
        name: float(np.nansum(np.asarray(column)))
        for name, column in points.columns.items()
        if f"{points.product}.{name}" in amounts and name not in points.defaulted
    }
    left_out = [(each.condition, Rows(each.count_of_rows, each.totals)) for each in points.left_out]
    source = located(project, points.sheet.name, points.product)
    return Extract(points.product, source, points.sheet.left_out, left_out, Rows(len(points), totals))


def _paid(outputs: list[Node]) -> set[str]:
    """The inputs that are a term or a factor of some flow."""

    def carriers(node: Node) -> list[Node]:
        if isinstance(node.op, nd.Transparent) or node.op is prim.DIV:
            return node.args[:1]
        if node.op is fn.PREV:
            return node.args[:2]
        return node.args[1:] if node.op is fn.IF else node.args if node.op in (prim.ADD, prim.MUL) else []

    flows = [node for node in post_order(outputs, inputs) if isinstance(node.op, nd.Timed)]
    return {name for node in post_order(flows, carriers) if (name := input_name(node))}


def _ages(outputs: list[Node]) -> set[str]:
    """The inputs that serve as a key, an exponent or a step, and of which no flow is made."""

    def carriers(node: Node) -> list[Node]:
        if isinstance(node.op, nd.Lookup | nd.DerivedLookup) or node.op in fn.COMPARISONS:
            return []
        return node.args[:1] if node.op is prim.POW else node.args[1:] if node.op is fn.IF else node.args

    def places(node: Node) -> list[Node]:
        if isinstance(node.op, nd.Lookup) or node.op in (fn.WHOLE_STEP, fn.FIRST_STEP):
            return node.args
        return node.args[1:] if isinstance(node.op, nd.DerivedLookup) or node.op is prim.POW else []

    def inputs_behind(roots: Iterable[Node]) -> set[str]:
        return {name for node in post_order(roots, carriers) if (name := input_name(node))}

    nodes = post_order(outputs, inputs)
    flows = [node for node in nodes if isinstance(node.op, nd.Timed)] or outputs
    return inputs_behind(place for node in nodes for place in places(node)) - inputs_behind(flows)


def joins(project: Project, outputs: list[Node]) -> list[Join]:
    lookups = [node for node in post_order(outputs, inputs) if isinstance(node.op, nd.Lookup)]
    found = []
    for name, table in project.data.tables.items():
        if table.addends is None or table.is_fixed:
            continue
        keys = [origin(key).op for node in lookups if input_name(node) == name for key in node.args]
        columns = {key.name for key in keys if isinstance(key, nd.Column)}
        matched = None
        if len(table.keys) == 1 and keys and all(isinstance(key, nd.Column) for key in keys):
            matched = _matched(table, [project.data.column(column) for column in columns])
        group = name.rpartition(".")[0] if isinstance(table.statement, st.FileTable) and table.statement.group else None
        source = table.sheet.name if group and table.sheet is not None else table.source
        found.append(Join(name, located(project, source, name), group, _added(table, table.cells), matched))
    return found


def _matched(table: Table, columns: list[Column]) -> tuple[int, float] | None:
    (key,) = table.keys
    is_read = np.zeros(len(key.texts), bool)
    for column in columns:
        if isinstance(column, pl.Series):
            is_read |= pl.Series(key.texts, dtype=pl.String).is_in(column.implode()).to_numpy()
        elif np.array_equal(key.low, key.high) and not table.statement.options.interpolate:
            is_read |= np.isin(key.low, column)
        else:
            return None
    return _added(table, table.cells[is_read[key.entries]])


def _added(table: Table, cells: NDArray[np.int64]) -> tuple[int, float]:
    assert table.addends is not None
    filled = cells[cells >= 0]
    return int(np.isin(table.addends.cells, filled).sum()), float(table.values[filled].sum())
