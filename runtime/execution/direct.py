"""Works out a simple value by point in NumPy, such as the step of expiry, in far less time than it takes to compile.

Only operations that round alike everywhere are here, so a comparison falls as it does in compiled code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from thiele.compiler.graph.axes import Dim, Index
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op, closure
from thiele.compiler.operations import primitives as prim
from thiele.runtime.execution.input_arrays import InputArrays
from thiele.runtime.settings import Floats, Settings

_POINTS_AT_A_TIME = 16_384

_RULES: dict[opcodes.Opcode, Callable[..., Any]] = {
    prim.ADD: np.add,
    prim.SUB: np.subtract,
    prim.MUL: np.multiply,
    prim.DIV: np.divide,
    prim.NEG: np.negative,
    prim.ABS: np.abs,
    prim.MIN: np.minimum,
    prim.MAX: np.maximum,
    prim.FLOOR: np.floor,
    prim.CEIL: np.ceil,
    prim.QUOTIENT: lambda a, b: np.trunc(a / b),
    prim.LT: np.less,
    prim.LE: np.less_equal,
    prim.EQ: np.equal,
    prim.FINITE: np.isfinite,
    prim.AND: np.logical_and,
    prim.OR: np.logical_or,
    prim.NOT: np.logical_not,
    prim.SELECT: np.where,
    prim.GATHER: lambda table, place: table.take(place.astype(np.intp), mode="clip"),
    prim.SEARCH: lambda keys, key: keys.searchsorted(key, "left") + keys.searchsorted(key, "right"),
}
"""Truths and whole numbers are held as floats too, which is exact."""


def is_simple(output: Op) -> bool:
    return not output.axes.step and all(
        (op.opcode in _RULES or isinstance(op.opcode, opcodes.Const | opcodes.Iota | opcodes.Input))
        and not (op.axes.step or op.axes.scenario or op.axes.indexes)
        for op in closure(output.args)
    )


def worked_out(output: Op, arrays: InputArrays, settings: Settings) -> Floats:
    """A simple output, as users see it. The arrays are in the order of the file."""
    ops, axes = closure(output.args), output.axes
    given = {op: arrays.array(op, settings) for op in ops if op.source}
    by_point = np.empty(arrays.counts[axes.points] if axes.points else 1)
    with np.errstate(all="ignore"):
        for start in range(0, len(by_point), _POINTS_AT_A_TIME):
            points = slice(start, start + _POINTS_AT_A_TIME)
            values: dict[Op, Floats] = {}
            for op in ops:
                value = (given[op][points] if op.axes.points else given[op]) if op.source else _value(op, values)
                values[op] = np.asarray(value, np.float64)
            by_point[points] = values[output.args[0]]
    sizes: dict[Dim, int] = {"point": len(by_point), "scenario": settings.scenarios}
    shape = [len(dim) if isinstance(dim, Index) else sizes[dim] for dim in axes.shown]
    # Points come last among a result's axes, when it has no steps.
    return np.broadcast_to(by_point if axes.points else by_point[0], shape).copy()


def _value(op: Op, values: dict[Op, Floats]) -> Any:
    if isinstance(op.opcode, opcodes.Iota):
        return np.arange(op.axes.cells)
    return op.constant if op.constant is not None else _RULES[op.opcode](*(values[arg] for arg in op.args))
