"""What several of the passes need to know of a graph."""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import Graph
from thiele.compiler.names.catalogue import Catalogue
from thiele.compiler.names.symbols import Names
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.dsl import statements as st
from thiele.dsl.source import Span

_PERIODS = (12, 4, 3)
"""How many months or quarters make a longer period."""


class Constant(NamedTuple):
    value: float
    has_dt: bool = False

    @property
    def converts_time(self) -> bool:
        """Whether it looks like a change of period, such as `dt` or 12, and not like a loading."""
        return self.has_dt or any(about(self.value, count) or about(self.value, 1 / count) for count in _PERIODS)

    @property
    def inverse(self) -> "Constant":
        return Constant(1 / self.value if self.value else math.inf, self.has_dt)


def about(value: float, other: float) -> bool:
    """A twelfth may be written 0.0833."""
    return math.isclose(value, other, rel_tol=1e-3)


def is_users(span: Span) -> bool:
    return not span.source.is_library


def is_due(node: Node) -> bool:
    """Whether it is what a call of `due` expands to."""
    return node.op is fn.IF and node.span.source.text.startswith("due", node.span.start)


def interpolated_cell(node: Node) -> Node | None:
    """If it is a read of a table between its keys, one of the cells. The arithmetic on them keeps their unit."""
    if not isinstance(node.op, nd.Name) or node.args[0].span != node.span:
        return None
    part = node.args[0]
    while part.function and part.args and part.span == node.span:
        part = part.args[-1 if part.op is fn.IF else 0]
    is_cell = isinstance(part.op, nd.DerivedLookup) or (isinstance(part.op, nd.Formula) and part.op.keys)
    return part if is_cell and part is not node.args[0] else None


class Survey:
    def __init__(self, graph: Graph, names: Names, catalogue: Catalogue) -> None:
        self.graph, self.names, self.per_year = graph, names, names.clock.per_year
        self.distinct = cache(catalogue.distinct)
        self.formulas = [(node, node.op) for node in graph.nodes() if isinstance(node.op, nd.Formula)]

    @cached_property
    def units(self) -> dict[str, st.Unit]:
        """Of each column, assumption and table that states one."""
        found: dict[str, st.Unit] = {}
        for name, entry in self.names.entries.items():
            statement = entry.statement
            if isinstance(statement, st.Column | st.Assume) and statement.unit:
                found[name] = statement.unit
            elif isinstance(statement, st.Table | st.Formula) and (options := statement.options) and options.unit:
                is_divided = options.per != 1 and options.unit in ("per 100", "per 1_000")
                found |= {} if is_divided else {name: options.unit}
        return found

    @cached_property
    def counts(self) -> set[str]:
        """The full names of the numbers of policies in force or in a state, and of the amounts that they carry."""
        found = set()
        for name, product in self.names.products.items():
            found |= {f"{name}.in_force", f"{name}.survivors"}
            for held in (*product.all(st.State), *product.all(st.Amount)):
                found |= {f"{name}.{held.name}{part}" for part in ("", ".survivors", ".cohorts")}
        return found

    @cached_property
    def lives(self) -> set[str]:
        """The full names of the chances that a life is alive."""
        products = self.names.products.items()
        return {f"{name}.{life.name}" for name, product in products for life in product.all(st.Life)}

    @cached_property
    def constants(self) -> dict[Node, Constant]:
        """The values that are made of numbers and `dt` alone."""
        found: dict[Node, Constant] = {}
        for node in self.graph.nodes():
            op, args = node.op, node.args
            if isinstance(op, nd.Number):
                found[node] = Constant(op.value)
            elif op is nd.Leaf.DT:
                found[node] = Constant(1 / self.per_year, has_dt=True)
            elif not args or args[0] not in found:
                continue
            elif isinstance(op, nd.Name | nd.Formula | nd.Switch):
                found[node] = found[args[0]]
            elif op in (prim.MUL, prim.DIV) and args[1] in found:
                first, second = found[args[0]], found[args[1]] if op is prim.MUL else found[args[1]].inverse
                found[node] = Constant(first.value * second.value, first.has_dt or second.has_dt)
        return found

    def incidences(self) -> Iterator[tuple[str, st.Decrement | st.Life, st.Incidence]]:
        """Each decrement and life that has a rate of its own, with its product's name."""
        for name, product in self.names.products.items():
            statements: list[st.Decrement | st.Life] = [*decrements_of(product), *product.all(st.Life)]
            for each in statements:
                if each.incidence:
                    yield name, each, each.incidence

    def rates(self) -> Iterator[tuple[Node, str, st.Incidence]]:
        """The node of each of those rates in each world, with the name of its decrement or life."""
        known = {f"{product}.{each.name}.rate": incidence for product, each, incidence in self.incidences()}
        for node, formula in self.formulas:
            if formula.name in known:
                yield node, formula.name.removesuffix(".rate"), known[formula.name]

    def place(self, span: Span, name: str) -> Span:
        """The span, unless it is in the library: then the definition of a name, where a comment can go."""
        return span if is_users(span) else self.names.entries[name].statement.span


def decrements_of(product: st.Product) -> list[st.Decrement]:
    return [*product.all(st.Decrement), *(each for group in product.all(st.Competing) for each in group.decrements)]
