"""Sorts the values of a graph by how they follow the time since the valuation date."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from thiele.compiler.analysis.changed_rows import is_amount
from thiele.compiler.analysis.present_values import current_inputs
from thiele.compiler.analysis.rolling import Roll, is_dated
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Function
from thiele.compiler.traversal import components, post_order, reversed_edges

SUMS = (prim.ADD, prim.SUB, prim.NEG)
PRODUCTS = (prim.MUL, prim.DIV)
_TIMES = (nd.Leaf.T, nd.Leaf.TIME, nd.Leaf.YEAR)
_DURATIONS = (".policy_year", ".policy_month")
_KEEPING_TIME = (*SUMS, *PRODUCTS, fn.FLOOR_DIVIDE, prim.FLOOR, prim.CEIL)


class Operand(NamedTuple):
    user: Node
    place: int
    node: Node

    @property
    def is_divisor(self) -> bool:
        return (self.user.op, self.place) == (prim.DIV, 1)


def operands_of(user: Node) -> Iterator[Operand]:
    return (Operand(user, place, arg) for place, arg in enumerate(user.args))


def is_valuation_date(node: Node) -> bool:
    return isinstance(node.op, nd.Day) and node.span.text == "valuation_date"


def is_at_outset(node: Node) -> bool:
    return node.op is fn.ON_STEP and origin(node.args[1]).op == nd.Number(0)


def _keeps_time(node: Node) -> bool:
    return node.op in _KEEPING_TIME or isinstance(node.op, nd.Transparent)


def _compounds(node: Node) -> bool:
    return node.op in (prim.EXP, fn.PREV) or (node.op is prim.POW and node.args[1].axes.step)


class Clocks:
    """All is noted before the graph is changed."""

    def __init__(self, roll: Roll) -> None:
        self._roll, stepping = roll, [node for node in roll.nodes if node.axes.step]

        # A recursion reads its cover too, which says nothing of its value.
        users = reversed_edges(roll.nodes, lambda node: node.args)

        def reading(nodes: Iterable[Node]) -> set[Node]:
            return set(post_order(nodes, users.__getitem__))

        def resting_on(test: Callable[[Node], bool]) -> set[Node]:
            return reading(filter(test, stepping))

        self.dated = roll.amounts_from(filter(is_dated, roll.nodes))
        """The values without steps that are tied to the calendar, and so mean the same at any valuation."""
        self.of_calendar = reading(filter(is_dated, roll.nodes))
        self.loops = {node: group[0] for group in components(roll.nodes, current_inputs) if group[1:] for node in group}
        ticking = resting_on(lambda node: node.op in _TIMES or node.op in (fn.PREV, fn.CUMULATIVE))
        self._series = roll.series & ticking
        self._elapsed = self._series - resting_on(lambda node: not (_keeps_time(node) or node.op in _TIMES))
        self.growing = resting_on(_compounds)

        # As in `t - step_of(issued)`, where the two together make a date.
        anchors = [node for node in stepping if self._is_anchor(node)]
        behind = post_order(anchors, lambda node: (arg for arg in node.args if arg.axes.step and _keeps_time(arg)))
        self._anchored = set(behind)

        rates = set(post_order((value.args[-1] for value in roll.values), current_inputs))
        curves = {node.op for node in rates & roll.series if isinstance(node.op, nd.Lookup)}
        self._of_interest = rates | (roll.series & resting_on(lambda node: node.op in curves))

        timed = resting_on(lambda node: (node.op in _TIMES and not is_dated(node)) or node.op is fn.PREV)
        since = reading(node for node in roll.nodes if is_valuation_date(node) or is_at_outset(node))
        # A table by calendar year is an index once it is set against its value at the valuation date.
        unowned = roll.series | {node for node in since if node.axes.step and not node.axes.points}
        tables = unowned & resting_on(lambda node: isinstance(node.op, nd.Lookup | nd.DerivedLookup))
        self.indexes = ((self.growing | tables) & (timed | since)) - resting_on(self._is_of_policy)
        """The values that may grow from the valuation date, and hold neither a count of policies nor a row's money."""
        self.from_dates = reading(timed.intersection(anchors))
        """The values that follow the time since some date, such as that of issue."""

    def _is_anchor(self, node: Node) -> bool:
        combines = node.function and node.function not in (*PRODUCTS, prim.POW, fn.IF, fn.PREV, fn.AND, fn.OR)
        return bool(combines) and not self.dated.isdisjoint(node.args)

    def _is_of_policy(self, node: Node) -> bool:
        if node.op is fn.PREV and is_amount(node.args[1]):
            return True
        is_count = self._roll.is_implied(node) and not node.owner.endswith(_DURATIONS)
        return node.axes.points is not None and (is_count or isinstance(node.op, nd.Lookup))

    def is_series(self, node: Node) -> bool:
        """Whether it follows the time alone, under whatever names."""
        return origin(node) in self._series

    def is_elapsed(self, operand: Operand) -> bool:
        """Whether it is the time itself, in some unit, and no date fixes where that starts."""
        return origin(operand.node) in self._elapsed and operand.user not in self._anchored

    def is_schedule(self, operand: Operand) -> bool:
        """Whether a new policy would start it afresh, as it would `year == 1`, and would not an index or a curve."""
        series = origin(operand.node)
        if series in self._elapsed:
            return self.is_elapsed(operand) and (
                operand.user not in self._of_interest or self._roll.is_implied(operand.user)
            )
        is_excepted = series in self.growing or not self._of_interest.isdisjoint((series, operand.user))
        return series in self._series and not is_excepted

    def chain(self, node: Node, through: tuple[Function, ...]) -> list[Operand]:
        """The terms of a sum or the factors of a product, however it is bracketed or named."""
        is_implied = self._roll.is_implied

        def is_open(operand: Operand) -> bool:
            part = origin(operand.node)
            is_chain = part.op in through and part.axes.step and part.axes.points is not None
            return is_chain and not operand.is_divisor and is_implied(part) == is_implied(node)

        users = post_order([node], lambda user: (origin(each.node) for each in operands_of(user) if is_open(each)))
        return [each for user in users for each in operands_of(user) if not is_open(each)]
