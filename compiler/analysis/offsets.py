"""How far the key of a read can be from the key of the cell that makes it."""

import math
from typing import NamedTuple

import numpy as np

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order


class Interval(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    def plus(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def minus(self, other: "Interval") -> "Interval":
        return Interval(self.low - other.high, self.high - other.low)

    def within(self, other: "Interval") -> "Interval":
        return Interval(max(self.low, other.low), min(self.high, other.high))


class _Known(NamedTuple):
    value: Interval
    offset: Interval
    """Of the value, less the cell's own key."""


_ARITHMETIC = (prim.ADD, prim.SUB, prim.NEG, prim.MUL, prim.DIV, prim.MIN, prim.MAX)


def offset(key: Node, own: Index, steps_per_year: int) -> Interval:
    """From fixed numbers and keys alone, since an assumption or a column may be anything in another run."""
    own_values = Interval(float(own.numbers.min()), float(own.numbers.max()))
    known: dict[Node, _Known] = {}
    for node in post_order([key], _operands):
        args = [known.get(arg, _Known(Interval(), Interval())) for arg in _operands(node)]
        value, moved = _rule(node, args, steps_per_year)
        if node.op == nd.Key(own):
            moved = Interval(0, 0)
        known[node] = _Known(value, moved.within(value.minus(own_values)))
    return known[key].offset


def is_a_knot(knot: Node, own: Index, steps_per_year: int) -> bool:
    """Whether an interpolation along a key is always at one of its values, which are whole numbers in a row."""
    low, high = offset(knot.args[0], own, steps_per_year)
    numbers = knot.op_as(nd.Knot).keys.numbers
    is_whole = all(np.array_equal(each, np.floor(each)) for each in (numbers, own.numbers, [low, high]))
    return is_whole and bool(np.all(np.diff(numbers) == 1)) and _is_shifted(knot.args[0], own, steps_per_year)


def _is_shifted(key: Node, own: Index, steps_per_year: int) -> bool:
    """Whether a key is the cell's own and a fixed distance, but for an end that is carried."""
    while isinstance(key.op, nd.Inside) or (key.op in (prim.MIN, prim.MAX) and _is_whole_number(key.args[1])):
        key = key.args[0]
    low, high = offset(key, own, steps_per_year)
    return low == high and float(low).is_integer()


def _is_whole_number(node: Node) -> bool:
    return isinstance(node.op, nd.Number) and float(node.op.value).is_integer()


def _operands(node: Node) -> list[Node]:
    if node.op is fn.IF:
        return [branch for branch in node.args[1:] if not isinstance(branch.op, nd.Error)]
    return node.args if isinstance(node.op, nd.Transparent | nd.Inside) or node.op in _ARITHMETIC else []


def _rule(node: Node, args: list[_Known], steps_per_year: int) -> _Known:
    anything = Interval()
    match node.op:
        case nd.Number(number):
            return _Known(Interval(number, number), anything)
        case nd.Leaf.DT:
            return _Known(Interval(1 / steps_per_year, 1 / steps_per_year), anything)
        case nd.Key(index) if not index.has_labels:
            return _Known(Interval(float(index.numbers.min()), float(index.numbers.max())), anything)
        case _ if not args:
            return _Known(anything, anything)
    a, b = args[0], args[-1]
    match node.op:
        case prim.ADD:
            return _Known(a.value.plus(b.value), a.offset.plus(b.value).within(b.offset.plus(a.value)))
        case prim.SUB:
            return _Known(a.value.minus(b.value), a.offset.minus(b.value))
        case prim.NEG:
            return _Known(Interval(0, 0).minus(a.value), anything)
        case prim.MUL | prim.DIV:
            return _Known(_scaled(a.value, b.value, divides=node.op is prim.DIV), anything)
        case prim.MIN | prim.MAX:
            pick = min if node.op is prim.MIN else max
            return _Known(*(Interval(*map(pick, *pair)) for pair in zip(a, b, strict=True)))
    return _Known(*(Interval(min(x.low, y.low), max(x.high, y.high)) for x, y in zip(a, b, strict=True)))


def _scaled(a: Interval, b: Interval, divides: bool) -> Interval:
    if not all(map(math.isfinite, (*a, *b))) or (divides and b.low <= 0 <= b.high):
        return Interval()
    corners = [x / y if divides else x * y for x in a for y in b]
    return Interval(min(corners), max(corners))
