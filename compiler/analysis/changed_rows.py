"""Tests, in the graph, of how each row differs from its own at the old date. No row's answer rests on another row."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from functools import cache, reduce
from typing import NamedTuple

from thiele.compiler.analysis.present_values import current_inputs
from thiele.compiler.analysis.rolling import Roll, made, row_number
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import reads_own_cell
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order

Test = Node | None
"""A truth for each row. None if it holds for no row."""


def earlier(name: str) -> str:
    """What a column or a joined table is called as it was at the old date."""
    return f"{name} before"


class Books(NamedTuple):
    changed: Set[str]
    """The columns and joined tables whose old values are there to compare with."""
    stayed: Mapping[str, int]
    """For each product that has new rows, how many come before them."""


def either(*tests: Test) -> Test:
    found = list(dict.fromkeys(filter(None, tests)))
    return reduce(lambda one, other: made(one, fn.OR, one, other), found) if found else None


def is_amount(node: Node) -> bool:
    """Whether it is one value for a row, at all steps."""
    return node.axes.points is not None and not node.axes.step


def amounts_among(node: Node) -> list[Node]:
    return list(filter(is_amount, current_inputs(node)))


def _terms(node: Node) -> list[Node]:
    """What an amount is made of, and not what only chooses it."""
    if isinstance(node.op, nd.Lookup | nd.DerivedLookup) or node.op in fn.COMPARISONS:
        return []
    return list(filter(is_amount, node.args[1:] if node.op is fn.IF else node.args))


def _factors(node: Node) -> list[Node]:
    if node.op is prim.MUL or isinstance(node.op, nd.Transparent):
        return node.args
    return node.args[:1] if node.op is prim.DIV else []


def gap(one: Node, other: Node) -> Node:
    return made(one, prim.ABS, made(one, prim.SUB, one, other))


def exceeds(one: Node, other: Node) -> Node:
    """False where either has no value, as in a branch that the row never takes."""
    excess = made(one, prim.SUB, one, other)
    return made(one, fn.IF, made(one, fn.EMPTY, excess), 0, made(one, fn.MORE, excess, 0))


class ChangedRows:
    def __init__(self, roll: Roll, books: Books) -> None:
        self._books = books
        self._cells = {node: None for node in roll.nodes if is_amount(node) and _source(node) in books.changed}
        self._moving = roll.amounts_from(self._cells)
        self._copies: dict[Node, Node] = {}
        self._differs, self._is_new = cache(self._cell_differs), dict[str, Node]()

    def is_new(self, site: Node, product: str | None) -> Test:
        if product is None or product not in self._books.stayed:
            return None
        if product not in self._is_new:
            self._is_new[product] = made(site, fn.AT_LEAST, row_number(site, product), self._books.stayed[product])
        return self._is_new[product]

    def may_move(self, node: Node) -> bool:
        return is_amount(node) and node in self._moving

    def is_own(self, amount: Node) -> bool:
        """Whether it holds a number of the row's own. An assumption that the row only looks up does not."""

        def holds_one(node: Node) -> bool:
            is_worked_out = isinstance(node.op, nd.Solve) or any(arg.axes.step for arg in node.args)
            return is_worked_out or (node.kind == "number" and (isinstance(node.op, nd.Column) or node in self._cells))

        return is_amount(amount) and any(map(holds_one, post_order([amount], _terms)))

    def scaled(self, amounts: Iterable[Node]) -> Test:
        """Whether a cell has changed of which one of these is a multiple."""
        return self.any_of(post_order(amounts, _factors))

    def changed(self, amounts: Iterable[Node]) -> Test:
        """Whether any cell behind these has changed."""
        return self.any_of(post_order(filter(is_amount, amounts), amounts_among))

    def any_of(self, nodes: Iterable[Node]) -> Test:
        """Whether any of these nodes is a cell that has changed."""
        return either(*(self._differs(node) for node in nodes if node in self._cells and len(node.axes.names) == 1))

    def before(self, amount: Node) -> Node:
        """As it was at the old date. What is solved or projected is taken not to have moved."""

        def is_copied(node: Node) -> bool:
            is_worked_out = isinstance(node.op, nd.Solve) or node.cover or reads_own_cell(node)
            return self.may_move(node) and not is_worked_out and node not in self._copies

        for node in post_order(filter(is_copied, [amount]), lambda node: filter(is_copied, node.args)):
            copy = self._copies[node] = replace(node, args=[self._copies.get(arg, arg) for arg in node.args])
            if node in self._cells:
                name = earlier(_source(node))
                copy.op = nd.Column(name) if isinstance(node.op, nd.Column) else nd.Lookup(name)
        return self._copies.get(amount, amount)

    def _cell_differs(self, cell: Node) -> Node:
        old = self.before(cell)
        is_empty, was_empty = (made(cell, fn.EMPTY, each) for each in (cell, old))
        has_none = made(cell, fn.OR, is_empty, was_empty)
        return made(
            cell, fn.IF, has_none, made(cell, fn.UNEQUAL, is_empty, was_empty), made(cell, fn.UNEQUAL, cell, old)
        )


def _source(node: Node) -> str:
    return node.op.name if isinstance(node.op, nd.Column) else node.op.table if isinstance(node.op, nd.Lookup) else ""
