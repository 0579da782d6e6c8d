"""The lowered form: a few array operations, each over its own axes only.

Nothing here knows of covers, flows or errors. A cover has become a `select`. A fault has become a NaN
or an infinity, which every operation passes on unless a `select` leaves it behind.
"""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal, NamedTuple

from thiele.compiler.bounds import TRUTH, Bounds, bounds_of, decided
from thiele.compiler.graph import SCALAR, Axes, Clock
from thiele.compiler.order import post_order

Dtype = Literal["bool", "int", "float"]

PREDICATES = frozenset({"lt", "le", "eq", "and", "or", "not", "finite"})
TABLE_READS = frozenset({"gather", "search"})
"""The first argument of these is a whole table, and lends the result no axis."""
ELEMENTWISE = PREDICATES | TABLE_READS | {
    *("add", "sub", "mul", "strong mul", "div", "quotient", "neg", "abs", "min", "max", "floor", "ceil"),
    *("exp", "log", "log1p", "sqrt", "pow", "survival", "select"),
}  # fmt: skip
INLINE = frozenset({"const", "t", "iota"})
"""Cheaper to make anew than to pass between stages."""

_ARITHMETIC: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}


class Input(NamedTuple):
    """Names an array that the runtime supplies."""

    kind: Literal["assumption", "column", "row", "draw", "scenario", "array"]
    key: Any = None


@dataclass(eq=False, slots=True, repr=False)
class Op:
    id: int
    name: str
    args: tuple["Op", ...]
    attr: Any
    axes: Axes
    bounds: Bounds | None
    dtype: Dtype
    feed: "Op | None" = None
    """For a `state`: the value that it holds from the step before (attr 1) or after (attr -1)."""

    def equals(self, value: float) -> bool:
        return self.name == "const" and self.attr == value

    @property
    def adds_points(self) -> bool:
        return self.name == "total" or (self.name == "scatter" and self.args[0].axes.points is not None)

    def __repr__(self) -> str:
        return f"%{self.id} = {self.name}({', '.join(f'%{arg.id}' for arg in self.args)})"


Value = Op | float


def sources(op: Op) -> tuple[Op, ...]:
    return (op.feed,) if op.feed else op.args


def closure(roots: Iterable[Op]) -> list[Op]:
    """All that the roots depend on, in an order that works within one step."""
    return sorted(post_order(roots, sources), key=lambda op: op.id)


class Program:
    """Makes operations. Calling it gives an elementwise one, simplified, and shared with its equals."""

    def __init__(self, clock: Clock, scenarios: int, share: bool = True) -> None:
        self.clock = clock
        self.scenarios = scenarios
        self.share = share
        self.horizons: dict[str, Op] = {}
        """For each product, the step from which a point has no cover in any world."""
        self._ids = count()
        self._made: dict[tuple[Any, ...], Op] = {}
        self.t = self.make("t", (), None, Axes(step=True), Bounds(0, clock.steps - 1, whole=True))
        self.true, self.false = (
            self.make("const", (), flag, SCALAR, Bounds(flag, flag, True)) for flag in (True, False)
        )

    def make(self, name: str, args: tuple[Op, ...], attr: Any, axes: Axes, bounds: Bounds | None = None) -> Op:
        key = (name, args, type(attr), attr, axes)
        if key not in self._made or (args and not self.share):
            is_bool = name in PREDICATES or isinstance(attr, bool)
            dtype: Dtype = "bool" if is_bool else "int" if bounds and bounds.fits_int else "float"
            self._made[key] = Op(next(self._ids), name, args, attr, axes, bounds, dtype)
        return self._made[key]

    def value(self, value: Value) -> Op:
        if isinstance(value, Op):
            return value
        if not math.isfinite(value):
            return self.make("const", (), math.nan, SCALAR)
        return self.make("const", (), float(value), SCALAR, Bounds(value, value, value == int(value)))

    def input(self, source: Input, axes: Axes, bounds: Bounds | None) -> Op:
        return self.make("input", (), source, axes, bounds)

    def iota(self, size: int) -> Op:
        return self.make("iota", (), None, Axes(cells=size), Bounds(0, size - 1, whole=True))

    def __call__(self, name: str, *values: Value, attr: Any = None, bounds: Bounds | None = None) -> Op:
        args = tuple(map(self.value, values))
        if (simpler := self._simplified(name, args)) is not None:
            return self.value(simpler)
        axes = SCALAR.join(*(arg.axes for arg in (args[1:] if name in TABLE_READS else args)))
        bounds = TRUTH if name in PREDICATES else bounds or bounds_of(name, [arg.bounds for arg in args])
        return self.make(name, args, attr, axes, bounds)

    def _simplified(self, name: str, args: tuple[Op, ...]) -> Value | None:
        # Nothing may be dropped that could hold a fault: x * 0 stays as it is.
        a, b = args[0], args[-1]
        if name in _ARITHMETIC and all(arg.name == "const" for arg in args):
            return math.nan if name == "div" and b.attr == 0 else _ARITHMETIC[name](*(arg.attr for arg in args))
        if name == "strong mul" and (a.equals(0) or b.equals(0)):
            return 0
        if name == "strong mul" and any(arg.name == "const" and arg.bounds for arg in args):
            return self("mul", a, b)
        if (name in ("add", "sub") and b.equals(0)) or (name in ("mul", "div", "pow") and b.equals(1)):
            return a
        if (name == "add" and a.equals(0)) or (name == "mul" and a.equals(1)):
            return b
        if name in ("floor", "ceil") and a.bounds and a.bounds.whole:
            return a
        if name in ("min", "max"):
            for low, high in (args, args[::-1]):
                # At a tie the derivative is shared, unless both are integers and have none.
                if decided("le" if "float" not in (a.dtype, b.dtype) else "lt", low.bounds, high.bounds):
                    return low if name == "min" else high
        if name == "select" and (a.name == "const" or args[1] is b):
            return args[1] if a.attr else b
        return self._simplified_predicate(name, a, b) if name in PREDICATES else None

    def _simplified_predicate(self, name: str, a: Op, b: Op) -> Op | None:
        outcome = None
        if name == "finite":
            outcome = True if a.bounds else None
        elif name == "not":
            outcome = not a.attr if a.name == "const" else None
        elif name in ("and", "or"):
            for known, other in ((a, b), (b, a)):
                if known.name == "const":
                    return other if known.attr == (name == "and") else known
        else:
            outcome = name != "lt" if a is b and a.bounds else decided(name, a.bounds, b.bounds)
        return None if outcome is None else self.true if outcome else self.false

    def state(self, direction: int, axes: Axes) -> Op:
        """A value carried between steps. It is 0 on the first, and its `feed` is set afterwards."""
        return Op(next(self._ids), "state", (), direction, axes._replace(step=True), None, "float")

    def delayed(self, direction: int, value: Op) -> Op:
        key = ("state", direction, value)
        if key not in self._made or not self.share:
            self._made[key] = self.state(direction, value.axes)
            self._made[key].feed = value
        return self._made[key]

    def sum_steps(self, value: Op) -> Op:
        if not value.axes.step:
            return self("mul", value, self.clock.steps)
        return self.make("sum steps", (value,), None, value.axes._replace(step=False))

    def sum_scenarios(self, value: Op) -> Op:
        if not value.axes.scenario:
            return self("mul", value, self.scenarios)
        return self.make("sum scenarios", (value,), None, value.axes._replace(scenario=False))

    def total(self, value: Op, product: str) -> Op:
        return self.make("total", (value,), product, value.axes._replace(points=None))

    def sum_to(self, value: Op, have: Axes, want: Axes) -> Op:
        """Sum a value, taken to vary by `have`, over each axis that `want` lacks."""
        if have.step and not want.step:
            value = self.sum_steps(value)
        if have.points and not want.points:
            value = self.total(value, have.points)
        if have.scenario and not want.scenario:
            value = self.sum_scenarios(value)
        if have.cells and not want.cells:
            value = self.make("sum cells", (value,), have.cells, SCALAR)
        return value

    def output(self, value: Op, axes: Axes) -> Op:
        """A value spread over the axes that a user expects of it."""
        return self.make("output", (value,), None, axes)

    def again(self, op: Op, args: tuple[Op, ...]) -> Op:
        """The same operation on other arguments."""
        if args == op.args:
            return op
        if op.name in ELEMENTWISE:
            return self(op.name, *args, attr=op.attr, bounds=op.bounds)
        return self.make(op.name, args, op.attr, op.axes, op.bounds)

    def rewrite(self, roots: list[Op], rule: Callable[[Op, dict[Op, Op]], Op | None]) -> list[Op]:
        """Remake the roots. The rule sees each operation after its arguments, and may replace it."""
        new: dict[Op, Op] = {}
        ops = closure([*roots, *self.horizons.values()])
        for op in ops:
            if op.name == "state":
                new[op] = self.state(op.attr, op.axes)
            else:
                new[op] = rule(op, new) or self.again(op, tuple(new[arg] for arg in op.args))
        for op in ops:
            if op.feed:
                new[op].feed = new[op.feed]
        self.horizons = {product: new[horizon] for product, horizon in self.horizons.items()}
        return [new[root] for root in roots]
