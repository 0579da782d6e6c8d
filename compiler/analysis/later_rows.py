"""Lets a projection read rows that were extracted at a later step.

A date of issue means the same at any valuation. An account, or a count of months in force, is as at the extract, so
whatever the spec builds on it must start from that step. The rows show which columns are such, by changing.
"""

from collections.abc import Iterator, Set
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from thiele.compiler.analysis.present_values import current_inputs, is_formula
from thiele.compiler.analysis.rolling import Roll, is_dated, made, row_number
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Cover, Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.names.dated import ENTER_STEP, EXPIRE_STEP, HAS_ENDED
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Function
from thiele.compiler.traversal import components, post_order

_SUMS = (prim.ADD, prim.SUB)
_PRODUCTS = (prim.MUL, prim.DIV, prim.POW)
_MEETINGS = (*_SUMS, *fn.COMPARISONS, prim.MIN, prim.MAX, prim.DIV)


class Moved(NamedTuple):
    """The columns and joined tables that differ between the extracts, for the policies that are in both."""

    at_all: Set[str]
    widely: Set[str]
    """In too many rows to be corrections."""
    with_time: Set[str]
    """Widely, or in some row by just the time that passed."""


class Operand(NamedTuple):
    user: Node
    place: int
    node: Node


def _amounts(node: Node) -> Iterator[Node]:
    return (arg for arg in node.args if not arg.axes.step)


class LaterRows:
    def __init__(self, roll: Roll, moved: Moved, stayed: dict[str, int]) -> None:
        """Each product's rows begin with so many that stayed. The others are new."""
        self._roll, self._stayed = roll, stayed
        self._changed, self._wide, self._timed = (self._amounts_from(names) for names in moved)
        self._dated = roll.amounts_from(filter(is_dated, roll.nodes))
        self._by_row = roll.amounts_from(node for node in roll.nodes if isinstance(node.op, nd.Column))
        self._clocks = roll.series - roll.reading(node for node in roll.nodes if isinstance(node.op, nd.Lookup))
        self._growing = roll.reading(node for node in roll.nodes if node.op in (prim.POW, prim.EXP, fn.PREV))
        self._later_cover = cache(self._cover)

    def _amounts_from(self, names: Set[str]) -> set[Node]:
        """The values without steps that rest on these inputs."""
        sources = (
            node
            for node in self._roll.nodes
            if (isinstance(node.op, nd.Column) and node.op.name in names)
            or (isinstance(node.op, nd.Lookup) and node.op.table in names)
        )
        return self._roll.amounts_from(sources)

    def read(self) -> None:
        roll = self._roll
        looped = {node for group in components(roll.nodes, current_inputs) if len(group) > 1 for node in group}
        restarting = dict.fromkeys(each for node in roll.nodes for each in self._started_by_row(node, node in looped))
        for user, place, node in restarting:
            if node in self._clocks:
                user.args[place] = roll.restarted(node)
        for node in roll.nodes:
            node.cover = node.cover and self._later_cover(node.cover)
            node.home = node.home and self._later_cover(node.home)
        self._defer_endings()
        restarted = {each.node for each in restarting if each.node not in self._clocks}
        for node in roll.nodes:
            if node.op is fn.CUMULATIVE and node in restarted:
                node.args = [made(node, fn.IF, roll.is_early(node), 0, node.args[0])]
            elif node.op is fn.PREV and (node in restarted or node.args[1] in self._by_row):
                self._reopen(node, for_all=node in restarted or node.args[1] in self._changed)

    def _operands(self, node: Node, through: tuple[Function, ...]) -> list[Operand]:
        """The terms of a sum or the factors of a product, however it is bracketed or named."""

        def is_open(part: Node) -> bool:
            is_chain = part.op in through or isinstance(part.op, nd.Transparent)
            return is_chain and part.axes.step and part not in self._clocks

        chain = post_order([node], lambda part: filter(is_open, part.args))
        return [Operand(user, place, arg) for user in chain for place, arg in enumerate(user.args) if not is_open(arg)]

    def _started_by_row(self, node: Node, is_looped: bool) -> Iterator[Operand]:
        """The operands that count from the extract, as they are joined here to a value that is as at it."""
        if not (node.axes.step and node.axes.points):
            return
        if node.op in _MEETINGS:
            # As in `months_in_force + t`, or `paid_so_far + cumulative(premium)`.
            terms = self._operands(node, _SUMS)
            if any(self._counts_time(term.node) for term in terms):
                has_date = any(term.node in self._dated for term in terms)
                yield from (t for t in terms if (t.node in self._clocks and not has_date) or t.node.op is fn.CUMULATIVE)
        if node.op is prim.MUL:
            # As in `pension * (1 + escalation) ^ time`.
            factors = self._operands(node, _PRODUCTS)
            if any(factor.node in self._wide for factor in factors):
                yield from filter(self._is_index, factors)
        if node.op is fn.IF and is_looped and not self._wide.isdisjoint(node.args[1:]):
            # As in `if t == 0 then account else prev(...)`.
            yield from [Operand(node, 0, node.args[0])] if node.args[0] in self._clocks else ()

    def _counts_time(self, node: Node) -> bool:
        return node in self._timed and node not in self._dated

    def _is_index(self, factor: Operand) -> bool:
        node = factor.node
        if node in self._clocks:
            return node in self._growing or (factor.user.op, factor.place) == (prim.POW, 1)
        return node.op is fn.PREV and origin(node.args[1]).op == nd.Number(1) and not self._roll.is_implied(node)

    def _cover(self, cover: Cover) -> Cover:
        stop = made(cover.stop, prim.ADD, cover.stop, self._roll.steps) if self._counts_time(cover.stop) else cover.stop
        return replace(cover, first=self._later_entry(cover.first), stop=stop)

    def _later_entry(self, first: Node) -> Node:
        """A row that is in force at its extract is carried through the earlier steps, as it was at the old date."""
        if not self._counts_time(first):
            return first
        return made(first, fn.IF, made(first, fn.MORE, first, 0), made(first, prim.ADD, first, self._roll.steps), first)

    def _defer_endings(self) -> None:
        """For `expire when`. What a new account would have done before its extract must end no cover."""
        roll = self._roll
        changed = roll.reading(self._changed)
        for node in roll.nodes:
            if is_formula(node, HAS_ENDED) and node in changed:
                node.args = [made(node, fn.IF, roll.is_early(node), 0, node.args[0])]
            elif is_formula(node, EXPIRE_STEP) and self._counts_time(node):
                # Its latest step counts from the extract, so the steps that are covered must too.
                for covered in (each for each in post_order([node], _amounts) if each.op is fn.SUM):
                    covered.args = [made(covered.args[0], fn.IF, roll.is_early(node), 0, covered.args[0])]

    def _reopen(self, node: Node, for_all: bool) -> None:
        """A recursion takes its opening value again at the later step: for every row, or else for the new ones."""
        product = node.axes.points
        if not for_all and product not in self._stayed:
            return
        series, opening, *lag = node.args
        earlier = made(node, fn.PREV, series, self._at_later_date(opening), *lag)
        earlier.cover = node.cover
        since = made(node, prim.SUB, made(node, nd.Leaf.T), self._roll.steps)
        opens = made(node, fn.AND, made(node, fn.AT_LEAST, since, 0), made(node, fn.LESS, since, lag[0] if lag else 1))
        if product and not for_all:
            opens = made(node, fn.AND, opens, made(node, fn.AT_LEAST, row_number(node, product), self._stayed[product]))
            earlier.args[1] = made(node, fn.IF, opens.args[1], earlier.args[1], opening)
        node.become(fn.IF, opens, earlier.args[1], earlier)
        node.cover = None

    def _at_later_date(self, opening: Node) -> Node:
        """An opening value may count up to the valuation date, as the time spent in a state does."""
        roll, nodes = self._roll, post_order([opening], inputs)
        calendar, copies = roll.names.calendar, dict[Node, Node]()
        if calendar is None or any(node.axes.step or isinstance(node.op, nd.Solve) for node in nodes):
            return opening
        moved = roll.amounts_from(node for node in nodes if is_dated(node) or is_formula(node, ENTER_STEP))
        for node in (node for node in nodes if node in moved):
            if is_formula(node, ENTER_STEP):
                copies[node] = made(node, prim.MAX, self._later_entry(node), roll.steps)
                continue
            copy = copies[node] = replace(node, args=[copies.get(arg, arg) for arg in node.args])
            if isinstance(node.op, nd.Day) and node.span.text == "valuation_date":
                copy.op = nd.Day(calendar.step_date(roll.steps))
            elif node.op is fn.STEP_OF:
                copy.args[1] = replace(node.args[1], op=nd.Day(calendar.first_day(roll.steps)))
        return copies.get(opening, opening)
