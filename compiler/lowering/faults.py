"""Lowers plain operations so that none can swallow a fault.

A fault travels to the result as a NaN or an infinity. Sums and products carry it for free. The
operations that could lose it (x / inf, min, a comparison) test their arguments, unless bounds prove
them finite. An `if` leaves its other branch behind, so only what counts can reach the result.
"""

import math
from functools import reduce
from typing import NamedTuple

from thiele.compiler.ir.program import Op, Program, Value
from thiele.compiler.operations.bounds import FINITE, Bounds

_SAME = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    **{name: name for name in ("neg", "abs", "log", "sqrt", "floor", "ceil")},
}
_GUARDED = {"^": "pow", "exp": "exp", "min": "min", "max": "max"}


class Condition(NamedTuple):
    holds: Op
    sound: Op
    """False where the condition itself is at fault."""


class Tied(NamedTuple):
    """The least or greatest of some values, and how many of them reach it."""

    value: Op
    ties: Op


def extreme(p: Program, which: str, a: Tied, b: Tied) -> Tied:
    """Values that tie share the derivative equally, in whatever order they come."""
    tie, count = p("eq", a.value, b.value), p("add", a.ties, b.ties)
    shared = p("add", a.value, p("mul", p("sub", b.value, a.value), p("div", b.ties, count)))
    best = p(which, a.value, b.value)
    return Tied(
        p("select", tie, shared, best), p("select", tie, count, p("select", p("eq", best, a.value), a.ties, b.ties))
    )


def is_whole(p: Program, value: Op) -> Op:
    return p("and", p("finite", value), p("eq", p("floor", value), value))


def fails_unless(p: Program, sound: Op, value: Value) -> Op:
    return p("select", sound, value, math.nan)


def all_of(p: Program, *conditions: Op) -> Op:
    return reduce(lambda a, b: p("and", a, b), conditions, p.true)


def all_finite(p: Program, *values: Op) -> Op:
    return all_of(p, *(p("finite", value) for value in values))


def within(p: Program, value: Op, low: Value, high: Value) -> Op:
    return p("and", p("le", low, value), p("le", value, high))


def as_condition(p: Program, number: Op) -> Condition:
    if number.dtype == "bool":
        return Condition(number, p.true)
    holds = p("eq", number, 1)
    return Condition(holds, within(p, number, 0, 1) if number.dtype == "int" else p("or", holds, p("eq", number, 0)))


def compare(p: Program, op: str, a: Op, b: Op) -> Condition:
    left, right = (b, a) if op.startswith(">") else (a, b)
    holds = p({"<": "lt", ">": "lt", "<=": "le", ">=": "le"}.get(op, "eq"), left, right)
    return Condition(p("not", holds) if op == "!=" else holds, all_finite(p, a, b))


def combine(p: Program, op: str, a: Condition, b: Condition) -> Condition:
    if op == "not":
        return Condition(p("not", a.holds), a.sound)
    settled = a.holds if op == "or" else p("not", a.holds)
    return Condition(p(op, a.holds, b.holds), p("and", a.sound, p("or", settled, b.sound)))


def plain(p: Program, op: str, args: list[Op]) -> Op:
    a, b = args[0], args[-1]
    if op in _SAME:
        return p(_SAME[op], *args)
    if op == "exp":
        return fails_unless(p, all_finite(p, a), p("exp", a))
    if op in ("min", "max") and len(args) > 2 and any(arg.dtype == "float" for arg in args):
        best = reduce(lambda x, y: extreme(p, op, x, y), (Tied(arg, p.value(1)) for arg in args))
        return fails_unless(p, all_finite(p, *args), best.value)
    if op in _GUARDED:
        return fails_unless(p, all_finite(p, *args), reduce(lambda x, y: p(_GUARDED[op], x, y), args))
    if op == "round":
        return _rounded(p, a, b if len(args) > 1 else p.value(0))
    if op == "weight":
        return fails_unless(p, p("le", 0, a), a)
    if op == "empty":
        return p("not", p("finite", a))
    if op == "/":
        return fails_unless(p, all_finite(p, b), p("div", a, b))
    if op == "//":
        return floor_divide(p, a, b)
    if op == "mod":
        return remainder(p, a, b)
    if op == "clamp":
        sound = p("and", all_finite(p, *args), p("le", args[1], b))
        return fails_unless(p, sound, p("min", p("max", a, args[1]), b))
    if op == "probability":
        staying = p("sub", 1, p("min", p("max", a, 0), 1))
        return fails_unless(p, all_finite(p, a), p("sub", 1, p("survival", staying, attr=b.attr)))
    assert op in ("whole step", "first step"), op
    return fails_unless(p, p("and", is_whole(p, a), p("le", 0, a) if op == "first step" else p.true), a)


def _rounded(p: Program, value: Op, digits: Op) -> Op:
    """Halves go away from 0. A spreadsheet keeps 15 digits, so to it 1.005 is a half, though in binary it is below."""
    up, down = (p("floor", p("add", p("pow", 10, p("max", power, 0)), 0.5)) for power in (digits, p("neg", digits)))
    scaled = p("div", p("mul", p("abs", value), up), down)
    nearest = p("floor", p("add", p("add", scaled, p("min", p("mul", scaled, 1e-15), 0.1)), 0.5))
    size = p("div", p("mul", p("select", p("le", 2.0**52, scaled), p("floor", scaled), nearest), down), up)
    sound = all_of(p, all_finite(p, value), is_whole(p, digits), within(p, digits, -15, 15))
    return fails_unless(p, sound, p("select", p("lt", value, 0), p("neg", size), size))


def _by_whole_number(a: Op, b: Op) -> bool:
    return a.dtype == b.dtype == "int" and b.name == "const" and b.attr > 0


def floor_divide(p: Program, a: Op, b: Op) -> Op:
    if _by_whole_number(a, b) and a.bounds:
        # The processor's division rounds toward 0, so the dividend is first lifted above 0.
        lift = max(math.ceil(-a.bounds.low / b.attr), 0)
        lifted = p("add", a, lift * b.attr)
        if lifted.dtype == "int":
            return p("sub", p("quotient", lifted, b), lift)
    return p("floor", plain(p, "/", [a, b]))


def remainder(p: Program, a: Op, b: Op) -> Op:
    multiple = p("mul", b, floor_divide(p, a, b))
    if _by_whole_number(a, b):
        return p("sub", a, multiple, bounds=Bounds(0, b.attr - 1, whole=True))
    # Rounding can leave a speck on the wrong side of 0.
    rest = p("sub", a, multiple)
    return p("select", p("and", p("lt", p("mul", rest, b), 0), p("finite", rest)), 0, rest)


def whole_number(p: Program, value: Op, low: int, high: int) -> Op:
    """An integer that is safe to index with. Whoever asks for it reports a value that is at fault."""
    inside = p("min", p("max", p("select", p("finite", value), value, low, bounds=FINITE), low), high)
    return p("floor", inside)
