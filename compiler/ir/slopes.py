"""The derivative of each operation, written once for the reverse sweep and for JAX's own.

Slopes are applied with `strong mul`, in which 0 times anything is 0. A branch that is not taken has
weight 0, so its NaNs and infinite slopes cannot leak into a derivative.
"""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

V = TypeVar("V")


class Algebra(Protocol[V]):
    def __call__(self, name: str, *values: V | float, attr: Any = None) -> V: ...


SLOPED: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("neg", "abs", "exp", "log", "log1p", "sqrt", "survival", "quick survival", "slope only"), (0,)),
    **dict.fromkeys(("add", "sub", "mul", "strong mul", "div", "pow", "min", "max"), (0, 1)),
    "select": (1, 2),
    "weights": (1,),
}
"""The arguments by which each operation has a slope."""


def times_slope(f: Algebra[V], name: str, attr: Any, args: Sequence[V], result: V, index: int, change: V) -> V:
    """A change, times the slope of the result by one argument."""
    if name in ("add", "slope only") or (name, index) == ("sub", 0):
        return change
    if name in ("sub", "neg"):
        return f("neg", change)
    if name == "select":
        return f("select", args[0], change, 0) if index == 1 else f("select", args[0], 0, change)
    return f("strong mul", change, _slope(f, name, attr, args, result, index))


def _slope(f: Algebra[V], name: str, attr: Any, args: Sequence[V], result: V, index: int) -> V:
    a, b = args[0], args[-1]
    own, other = (a, b) if index == 0 else (b, a)
    match name:
        case "mul" | "strong mul":
            return other
        case "div":
            return f("div", 1 if index == 0 else f("neg", result), b)
        case "pow" if index == 0:
            return f("strong mul", b, f("pow", a, f("sub", b, 1)))
        case "pow":
            return f("strong mul", result, f("log", a))
        case "min" | "max":
            wins = f("lt", own, other) if name == "min" else f("lt", other, own)
            return f("select", wins, 1, f("select", f("eq", a, b), 0.5, 0))
        case "abs":
            return f("select", f("lt", 0, a), 1, f("select", f("lt", a, 0), -1, 0))
        case "exp":
            return result
        case "log":
            return f("div", 1, a)
        case "log1p":
            return f("div", 1, f("add", 1, a))
        case "sqrt":
            return f("div", 0.5, result)
        case "survival" | "quick survival":
            # Where nobody survives, the true slope is infinite. The language defines it as 0.
            return f("select", f("le", a, 0), 0, f("div", f("mul", attr, result), a))
    assert name == "weights", name
    return f("weight slopes", *args, attr=attr)
