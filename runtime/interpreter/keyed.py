"""The rules of the operations along an index."""

from bisect import bisect_left, bisect_right
from itertools import product
from math import prod

from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import OVER_KEYS, Node
from thiele.dsl.diagnostics import listed
from thiele.runtime.interpreter.dual import ONE, Dual, Undefined, added, largest, smallest
from thiele.runtime.interpreter.lookups import shown
from thiele.runtime.interpreter.places import At, Rule, bare, each
from thiele.runtime.interpreter.reductions import cholesky

KEYED = OVER_KEYS | {"pick", "in group", "inside", "knot", "correlate"}


def _position(index: Index, key: Dual | str, complaint: str) -> int:
    if bare(key) not in index.values:
        ends = shown(index.values[0]), shown(index.values[-1])
        counts_up = (
            not index.has_labels
            and len(index) > 2
            and list(index.numbers) == list(range(int(index.numbers[0]), int(index.numbers[-1]) + 1))
        )
        choices = (
            f"runs from {ends[0]} to {ends[1]}"
            if counts_up
            else f"can be {listed(list(map(shown, index.values)), 'or')}"
        )
        raise Undefined(f"{complaint} {index.name} = {shown(bare(key))}", f"its {index.name} {choices}")
    return list(index.values).index(bare(key))


def keyed_rule(node: Node, at: At) -> Rule:
    op, (first, *others) = node.op, node.args
    if op in OVER_KEYS:
        places = product(*(range(len(index)) for index in node.attr))
        values = yield from each((first, at.moved(node.attr, place)) for place in places)
        if op in ("greatest for", "least for"):
            return largest(*values) if op == "greatest for" else smallest(*values)
        return added(values) if op == "sum for" else prod(values, start=ONE)
    if op == "pick":
        keys, (table, indexes) = (yield from each((key, at) for key in others)), node.attr
        positions = [
            _position(index, key, f"table '{table}' has no value for") for index, key in zip(indexes, keys, strict=True)
        ]
        return (yield first, at.moved(indexes, positions))
    if op == "correlate":
        return (yield from _correlated(node, at))
    value = yield first, at
    if op == "in group":
        return Dual(
            float(
                _position(node.attr, value, "this point would be left out: the table has no group for")
                == at.on(node.attr)
            )
        )
    table, knots, side, end = node.attr
    if op == "knot":
        passed = (bisect_right if side else bisect_left)(knots.values, value.value)
        return Dual(knots.values[min(max(passed - 1, 0), len(knots) - 2) + end])
    if not knots.values[0] <= value.value <= knots.values[-1]:
        reach = f"it is interpolated from {shown(knots.values[0])} to {shown(knots.values[-1])}"
        raise Undefined(f"table '{table}' has no value for {knots.name} = {value}", reach)
    return value


def _correlated(node: Node, at: At) -> Rule:
    (draws, matrix), (table, indexes) = node.args, node.attr
    places = range(len(indexes[0]))
    cells = []
    for row in places:
        cells.append((yield from each((matrix, at.moved(indexes, (row, column))) for column in places)))
    normals = yield from each((draws, at.moved(indexes[:1], (place,))) for place in places)
    return added([a * b for a, b in zip(cholesky(cells, table)[at.on(indexes[0])], normals, strict=True)])
