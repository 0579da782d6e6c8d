"""Finds a simpler equal of an elementwise operation, as it is made.

Nothing may be dropped that could hold a fault, so x * 0 stays as it is.
"""

from thiele.compiler.ir.opcodes import Opcode
from thiele.compiler.ir.ops import Op, Value
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.bounds import Bounds
from thiele.compiler.operations.entries import Primitive


def simplified(primitive: Primitive, args: tuple[Op, ...]) -> Value | None:
    """One of the arguments, a number or a truth; or None, if the operation is needed."""
    a, b = args[0], args[-1]
    constants = [arg.constant for arg in args]
    if primitive.fold and None not in constants:
        return float(primitive.fold(*constants))
    match primitive:
        case prim.ADD | prim.SUB if b.constant == 0:
            return a
        case prim.MUL | prim.DIV | prim.POW if b.constant == 1:
            return a
        case prim.ADD if a.constant == 0:
            return b
        case prim.MUL if a.constant == 1:
            return b
        case prim.STRONG_MUL if 0 in constants:
            return 0
        case prim.FLOOR | prim.CEIL if a.bounds and a.bounds.whole:
            return a
        case prim.MIN | prim.MAX if ordered := _in_order(a, b):
            return ordered[0] if primitive is prim.MIN else ordered[1]
        case prim.SELECT if a.constant is not None or args[1] is b:
            return args[1] if a.constant else b
        case prim.FINITE if a.bounds:
            return True
        case prim.NOT if a.constant is not None:
            return not a.constant
        case prim.AND | prim.OR:
            for known, other in ((a, b), (b, a)):
                if known.constant is not None:
                    return other if known.constant == (primitive is prim.AND) else known
        case prim.LT | prim.LE | prim.EQ:
            return primitive is not prim.LT if a is b and a.bounds else _decided(primitive, a.bounds, b.bounds)
    return None


def merged_offsets(primitive: Primitive, args: tuple[Op, ...]) -> tuple[Op, float] | None:
    """An integer that is moved by one constant and then by another, and what the two add to it."""
    outer = _offset(primitive, args)
    inner = None if outer is None else _offset(args[0].opcode, args[0].args)
    return None if outer is None or inner is None else (args[0].args[0], inner + outer)


def _offset(opcode: Opcode, args: tuple[Op, ...]) -> float | None:
    if opcode not in (prim.ADD, prim.SUB) or args[1].constant is None or any(arg.dtype != "int" for arg in args):
        return None
    return args[1].constant if opcode is prim.ADD else -args[1].constant


def _in_order(a: Op, b: Op) -> tuple[Op, Op] | None:
    # At a tie the derivative is shared, unless both are integers and have none.
    comparison = prim.LT if "float" in (a.dtype, b.dtype) else prim.LE
    return next(((low, high) for low, high in ((a, b), (b, a)) if _decided(comparison, low.bounds, high.bounds)), None)


def _decided(comparison: Primitive, a: Bounds | None, b: Bounds | None) -> bool | None:
    """The outcome, if the bounds leave only one."""
    if a is None or b is None:
        return None
    if comparison is prim.LT:
        always, never = a.high < b.low, a.low >= b.high
    elif comparison is prim.LE:
        always, never = a.high <= b.low, a.low > b.high
    else:
        always, never = a.low == a.high == b.low == b.high, a.high < b.low or a.low > b.high
    return always if always or never else None
