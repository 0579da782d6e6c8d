"""Finds the vectors whose values all move up one key, as cohorts by duration do on each step.

As written that is a read at computed positions, two choices and a sum, for every key. As a shift it is a move in
memory. The digits are the same.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.graph.axes import SCALAR, Index, along
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.opcodes import Opcode
from thiele.compiler.ir.ops import Op, closure
from thiele.compiler.ir.program import Program
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order

_ON_KEYS: dict[Opcode, Callable[..., Any]] = {
    prim.ADD: np.add,
    prim.SUB: np.subtract,
    prim.MIN: np.minimum,
    prim.MAX: np.maximum,
    prim.LT: np.less,
    prim.LE: np.less_equal,
    prim.EQ: np.equal,
    prim.AND: np.logical_and,
}


def shift_cohorts(p: Program, roots: list[Op]) -> list[Op]:
    found = {op: shift for op in closure(roots) if (shift := _as_shift(op))}

    def rule(op: Op, new: dict[Op, Op]) -> Op | None:
        if op not in found:
            return None
        index, values, entrants = found[op]
        return p.make(opcodes.Shift(index), (new[values], new[entrants]), op.axes)

    return p.rewrite(roots, rule) if found else roots


def _as_shift(op: Op) -> tuple[Index, Op, Op] | None:
    """Matches (if first then entrants else values[key - 1]) + (if last then values else 0)."""
    if op.opcode is not prim.ADD or op.dtype != "float" or any(arg.opcode is not prim.SELECT for arg in op.args):
        return None
    (is_first, entrants, read), (is_last, values, nothing) = (arg.args for arg in op.args)
    is_inside = None
    if read.opcode is prim.SELECT:
        is_inside, read, _ = read.args
    if not isinstance(read.opcode, opcodes.GatherAlong) or read.args[0] is not values or nothing.constant != 0:
        return None
    index, *others = read.opcode.indexes
    if others or len(index) < 2 or index in entrants.axes.indexes:
        return None
    keys = np.arange(len(index))
    is_shift = (
        np.array_equal(_by_key(is_first, index), keys == 0)
        and np.array_equal(_by_key(is_last, index), keys == keys[-1])
        and np.array_equal(_by_key(read.args[1], index)[1:], keys[:-1])
        and (is_inside is None or np.all(_by_key(is_inside, index)[1:] == 1))
    )
    return (index, values, entrants) if is_shift else None


def _by_key(value: Op, index: Index) -> NDArray[np.float64]:
    """The value at each key, if it is plain arithmetic on the key alone. Otherwise NaN, which matches nothing."""
    known: dict[Op, Any] = {}
    unknown = np.full(len(index), np.nan)
    if value.axes not in (SCALAR, along(index)):
        return unknown
    for op in post_order([value], lambda op: op.args):
        if isinstance(op.opcode, opcodes.Iota):
            known[op] = np.arange(len(index), dtype=float)
        elif op.constant is not None:
            known[op] = op.constant
        elif op.opcode in _ON_KEYS:
            known[op] = np.asarray(_ON_KEYS[op.opcode](*(known[arg] for arg in op.args)), float)
        else:
            return unknown
    return np.broadcast_to(known[value], len(index))
