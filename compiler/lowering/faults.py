"""What lowering uses so that no operation can swallow a fault.

A fault travels to the result as a NaN or an infinity. Sums and products carry it for free. The
operations that could lose it (x / inf, min, a comparison) test their arguments, unless bounds prove
them finite. An `if` leaves its other branch behind, so only what counts can reach the result.
"""

import math
from functools import reduce
from typing import NamedTuple

from thiele.compiler.ir.ops import Op, Value
from thiele.compiler.ir.program import Program
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.bounds import FINITE
from thiele.compiler.operations.entries import Function, Primitive

_COMPARED_BY = {
    fn.EQUAL: prim.EQ,
    fn.UNEQUAL: prim.EQ,
    fn.LESS: prim.LT,
    fn.MORE: prim.LT,
    fn.AT_MOST: prim.LE,
    fn.AT_LEAST: prim.LE,
}


class Condition(NamedTuple):
    holds: Op
    sound: Op
    """False where the condition itself is at fault."""


class Tied(NamedTuple):
    """The least or greatest of some values, and how many of them reach it."""

    value: Op
    ties: Op


def extreme(p: Program, which: Primitive, a: Tied, b: Tied) -> Tied:
    """Values that tie share the derivative equally, in whatever order they come."""
    tie, count = p(prim.EQ, a.value, b.value), p(prim.ADD, a.ties, b.ties)
    shared = p(prim.ADD, a.value, p(prim.MUL, p(prim.SUB, b.value, a.value), p(prim.DIV, b.ties, count)))
    best = p(which, a.value, b.value)
    return Tied(
        p(prim.SELECT, tie, p.shared(shared, lambda: tie), best),
        p(prim.SELECT, tie, count, p(prim.SELECT, p(prim.EQ, best, a.value), a.ties, b.ties)),
    )


def is_whole(p: Program, value: Op) -> Op:
    return p(prim.AND, p(prim.FINITE, value), p(prim.EQ, p(prim.FLOOR, value), value))


def fails_unless(p: Program, sound: Op, value: Value) -> Op:
    return p(prim.SELECT, sound, value, math.nan)


def all_of(p: Program, *conditions: Op) -> Op:
    return reduce(lambda a, b: p(prim.AND, a, b), conditions, p.true)


def all_finite(p: Program, *values: Op) -> Op:
    return all_of(p, *(p(prim.FINITE, value) for value in values))


def within(p: Program, value: Op, low: Value, high: Value) -> Op:
    return p(prim.AND, p(prim.LE, low, value), p(prim.LE, value, high))


def as_condition(p: Program, number: Op) -> Condition:
    if number.dtype == "bool":
        return Condition(number, p.true)
    holds = p(prim.EQ, number, 1)
    return Condition(
        holds, within(p, number, 0, 1) if number.dtype == "int" else p(prim.OR, holds, p(prim.EQ, number, 0))
    )


def compare(p: Program, comparison: Function, a: Op, b: Op) -> Condition:
    left, right = (b, a) if comparison in (fn.MORE, fn.AT_LEAST) else (a, b)
    holds = p(_COMPARED_BY[comparison], left, right)
    return Condition(p(prim.NOT, holds) if comparison is fn.UNEQUAL else holds, all_finite(p, a, b))


def combine(p: Program, connective: Function, a: Condition, b: Condition) -> Condition:
    if connective is fn.NOT:
        return Condition(p(prim.NOT, a.holds), a.sound)
    is_decided = a.holds if connective is fn.OR else p(prim.NOT, a.holds)
    holds = p(prim.OR if connective is fn.OR else prim.AND, a.holds, b.holds)
    return Condition(holds, p(prim.AND, a.sound, p(prim.OR, is_decided, b.sound)))


def whole_number(p: Program, value: Op, low: int, high: int) -> Op:
    """An integer that is safe to index with. Whoever asks for it reports a value that is at fault."""
    inside = p(prim.MIN, p(prim.MAX, p(prim.SELECT, p(prim.FINITE, value), value, low, bounds=FINITE), low), high)
    return p(prim.FLOOR, inside)
