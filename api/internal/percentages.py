"""Finds the inputs and results that are rates, so that a report can print them as percentages."""

import re
from collections.abc import Iterable

import numpy as np

from thiele.compiler.analysis.jumps import inputs_of
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.graph.worlds import arguments_of
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.runtime.inputs.tables import Table
from thiele.runtime.loading.project import Project

_SIGNS = ("%", "bp")
_WITH_SIGN = re.compile(r"\s*=\s*[-+]?\s*[\d._eE+-]+(%|bp)")
_LARGEST_UNSIGNED = 2
"""A larger number that feeds a rate is a count or a scale, and not a rate itself."""
_SAME_KIND = (prim.ADD, prim.SUB, prim.NEG, prim.MIN, prim.MAX, fn.CLAMP)
_SUMMARIES = (fn.MEAN, fn.SD, fn.PERCENTILE, fn.CTE, fn.IN_SCENARIO, fn.ON_STEP, fn.FINAL, fn.GREATEST, fn.LEAST)


def is_percent_unit(unit: str) -> bool:
    return unit.strip().casefold() in ("%", "percent", "per cent")


def _terms(node: Node) -> list[Node]:
    """The arguments that are the same kind of number as the node."""
    if isinstance(node.op, nd.Transparent | nd.DerivedLookup) or node.function in _SUMMARIES:
        return node.args[:1]
    return node.args[1:] if node.op is fn.IF else node.args if node.op in _SAME_KIND else []


def _as_rates(node: Node) -> list[Node]:
    """The arguments that it takes for rates."""
    if node.op is fn.PROBABILITY:
        return node.args[:1]
    if isinstance(node.op, nd.Discounting) and node.function is not fn.IRR:
        return node.args[-1:]
    # As in (1 + inflation) ^ time.
    if node.op is prim.POW and (base := origin(node.args[0])).op in (prim.ADD, prim.SUB):
        return base.args if any(arg.op == nd.Number(1) for arg in base.args) else []
    return []


def used_as_rates(outputs: Iterable[Node]) -> set[str]:
    """The assumptions, tables and columns that are a term or a factor of a rate."""
    rates = [rate for node in post_order(outputs, inputs) for rate in _as_rates(node)]
    behind = post_order(rates, lambda node: node.args if node.op is prim.MUL else _terms(node))
    return {name for node in behind if (name := input_name(node))}


def _as_proportions(node: Node) -> list[Node]:
    """The x of a factor 1 + x or 1 - x."""
    sums = [arg for arg in map(origin, node.args) if arg.op in (prim.ADD, prim.SUB)] if node.op is prim.MUL else []
    return [term for each in sums if nd.Number(1) in (arg.op for arg in each.args) for term in each.args]


def _proportions(project: Project, nodes: list[Node]) -> set[str]:
    """The inputs that scale an amount up or down, as a stress of expenses does. A flag of 0 or 1 is not one."""
    values, stressing = project.defaults.values, inputs_of(*_arguments_of_margins(nodes))
    found = _names_of(term for node in nodes for term in _as_proportions(node))
    found = {name for name in found if name in stressing or np.any(values.get(name, 0) % 1)}
    # In a table of stresses, 1.1 as a plain factor is 110%.
    return found | (stressing & _names_of(arg for node in nodes if node.op is prim.MUL for arg in node.args))


def _arguments_of_margins(nodes: list[Node]) -> list[Node]:
    worlds = {node.world for node in nodes}
    return [value for world in worlds for value in arguments_of(world)]


def _names_of(nodes: Iterable[Node]) -> set[str]:
    return {name for node in nodes if (name := input_name(origin(node)))}


def discounting_inputs(output: Node) -> set[str]:
    """Those behind a rate of interest."""
    values = (node for node in post_order([output], inputs) if isinstance(node.op, nd.Discounting))
    return inputs_of(*(rate for value in values for rate in _as_rates(value)))


def input_name(node: Node) -> str | None:
    if isinstance(node.op, nd.Assumption | nd.Column):
        return node.op.name
    return node.op.table if isinstance(node.op, nd.Lookup) else None


def rate_inputs(project: Project, outputs: Iterable[Node]) -> set[str]:
    """The assumptions and tables that are written as rates, or used as them."""
    values = project.defaults.values
    nodes = post_order(outputs, inputs)
    found = {name for name in used_as_rates(nodes) | _proportions(project, nodes) if name in values}
    found = {name for name in found if np.abs(values[name]).max(initial=0) <= _LARGEST_UNSIGNED}
    for name, assume in project.names.declared(st.Assume).items():
        if assume.unit in ("per 100", "per 1_000"):
            found.discard(name)
        elif assume.unit == "spot" or _WITH_SIGN.match(assume.span.source.text, assume.span.end):
            found.add(name)
    for name, table in project.data.tables.items():
        if table.statement.options.unit in ("per 100", "per 1_000"):
            found.discard(name)
        elif table.is_assumption and _is_written_as_rates(table):
            found.add(name)
    return found


def _is_written_as_rates(table: Table) -> bool:
    options = table.statement.options
    return options.unit == "spot" or options.per == 100 or table.has_percents


def rate_results(outputs: dict[str, Node], rates: set[str]) -> set[str]:
    """Rates of return, inputs that are `rates`, and what is only a sum of these or a choice among them."""

    def is_rate(leaf: Node) -> bool:
        if isinstance(leaf.op, nd.Solve):
            return any(is_rate(origin(end)) for end in leaf.args[1:])
        is_signed = isinstance(leaf.op, nd.Number) and leaf.span.text.endswith(_SIGNS)
        return is_signed or leaf.function is fn.IRR or input_name(leaf) in rates

    def holds_rates(output: Node) -> bool:
        leaves = [node for node in post_order([output], _terms) if not _terms(node)]
        leaves = [leaf for leaf in leaves if leaf.op != nd.Number(0) and not isinstance(leaf.op, nd.Error)]
        return output.kind == "number" and bool(leaves) and all(map(is_rate, leaves))

    return {name for name, output in outputs.items() if holds_rates(output)}
