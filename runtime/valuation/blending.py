"""Lets a table move toward another that has different cells, such as other bands or another select period."""

from collections.abc import Mapping

from thiele.compiler.analysis.analyse import build_graph
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import SCALAR
from thiele.compiler.graph.nodes import Node, World
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.dsl.diagnostics import Report
from thiele.runtime.inputs.tables import Table
from thiele.runtime.loading.project import Project


def share_of(table: str) -> str:
    """The input that says how far a table has moved, from 0 to 1."""
    return f"{table} moved"


def successor_of(table: str) -> str:
    return f"{table} new"


def key_order(old: Table, new: Table) -> list[int] | None:
    """For each key of the new table, its place in the old. None if one lookup cannot serve both."""
    before, after = ([key.name for key in table.keys] for table in (old, new))
    is_plain = all(table.is_assumption and not table.statement.options.interpolate for table in (old, new))
    if set(before) != set(after) or not is_plain:
        return None
    order = [before.index(name) for name in after]
    fits = all(old.keys[place].is_numeric == key.is_numeric for place, key in zip(order, new.keys, strict=True))
    return order if fits else None


def blended_output(
    project: Project, name: str, world: World, successors: Mapping[str, tuple[Table, list[int]]]
) -> Node:
    """A value in which each read of these tables mixes the old cell with the new, beneath any margin."""
    for table, (successor, _) in successors.items():
        project.data.add_table(successor_of(table), successor)
    # The project's own graph is shared with other runs, so this changes a new one.
    graph = build_graph(project.names, project.data, [name], world, Report())
    for node in graph.nodes():
        if isinstance(node.op, nd.Lookup) and node.op.table in successors:
            _blend(node, node.op.table, successors[node.op.table][1])
    return graph.outputs[name]


def _blend(lookup: Node, table: str, order: list[int]) -> None:
    def like(op: nd.NodeOp, *args: Node) -> Node:
        node = lookup.like(op, *args)
        node.axes = SCALAR.join(*(arg.axes for arg in args))
        node.home = lookup.home if node.axes == lookup.axes else None
        return node

    old = like(lookup.op, *lookup.args)
    new = like(nd.Lookup(successor_of(table)), *(lookup.args[place] for place in order))
    share = like(nd.Assumption(share_of(table)))
    # At a share of 0 the new table is not read, so it may lack cells.
    is_old = like(fn.EQUAL, share, like(nd.Number(0.0)))
    mixed = like(prim.ADD, like(prim.MUL, like(prim.SUB, like(nd.Number(1.0)), share), old), like(prim.MUL, share, new))
    lookup.become(fn.IF, is_old, old, mixed)
    lookup.seamless = is_old.seamless = True
