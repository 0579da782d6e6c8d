"""The rules of the operations along an index."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import product
from math import prod

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations.entries import Function
from thiele.dsl.diagnostics import listed
from thiele.runtime.interpreter.dual import ONE, Dual, Undefined, added, largest, smallest
from thiele.runtime.interpreter.lookups import shown
from thiele.runtime.interpreter.places import At, Rule, bare, each
from thiele.runtime.interpreter.reductions import cholesky

OVER_KEYS: dict[Function, Callable[[list[Dual]], Dual]] = {
    fn.SUM_FOR: added,
    fn.PRODUCT_FOR: lambda values: prod(values, start=ONE),
    fn.GREATEST_FOR: lambda values: largest(*values),
    fn.LEAST_FOR: lambda values: smallest(*values),
}


def _position(index: Index, key: Dual | str, complaint: str, *advice: str) -> int:
    if bare(key) not in index.positions:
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
        raise Undefined(f"{complaint} {index.name} = {shown(bare(key))}", f"its {index.name} {choices}", *advice)
    return index.positions[bare(key)]


def over_keys(node: Node, at: At) -> Rule:
    op = node.op_as(nd.OverKeys)
    places = product(*(range(len(index)) for index in op.indexes))
    values = yield from each((node.args[0], at.moved(op.indexes, place)) for place in places)
    return OVER_KEYS[op.function](values)


def derived_cell(node: Node, op: nd.DerivedLookup, at: At) -> Rule:
    keys, complaint = (yield from each((key, at) for key in node.args[1:])), f"table '{op.table}' has no value for"
    advice = "if a key may be missing, test it with has(...), or add after the formula: otherwise 0"
    if op.sweep:
        advice = (
            f"end the recursion with a test of {op.indexes[op.sweep.key].name}, or add after the formula: otherwise 0"
        )
    positions = [_position(index, key, complaint, advice) for index, key in zip(op.indexes, keys, strict=True)]
    return (yield node.args[0], at.moved(op.indexes, positions))


def in_group(op: nd.InGroup, group: Dual | str, at: At) -> Dual:
    position = _position(op.index, group, f"this {op.member} would be left out: the table has no group for")
    return Dual(float(position == at.on(op.index)))


def knot(op: nd.Knot, key: Dual) -> Dual:
    passed = (bisect_right if op.side else bisect_left)(op.keys.numbers, key.value)
    return Dual(float(op.keys.numbers[min(max(passed - 1, 0), len(op.keys) - 2) + op.end]))


def inside(op: nd.Inside, key: Dual) -> Dual:
    first, last = float(op.keys.numbers[0]), float(op.keys.numbers[-1])
    if not first <= key.value <= last:
        reach = f"it is interpolated from {shown(first)} to {shown(last)}"
        raise Undefined(f"table '{op.table}' has no value for {op.keys.name} = {key}", reach)
    return key


def correlated(node: Node, op: nd.Correlate, at: At) -> Rule:
    (draws, matrix), table, indexes = node.args, op.table, op.indexes
    places = range(len(indexes[0]))
    cells = []
    for row in places:
        cells.append((yield from each((matrix, at.moved(indexes, (row, column))) for column in places)))
    normals = yield from each((draws, at.moved(indexes[:1], (place,))) for place in places)
    return added([a * b for a, b in zip(cholesky(cells, table)[at.on(indexes[0])], normals, strict=True)])
