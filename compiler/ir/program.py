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

from thiele.compiler.graph.axes import SCALAR, Axes, Dim, Index, along
from thiele.compiler.operations.bounds import TRUTH, Bounds, bounds_of, decided
from thiele.compiler.timeline import Clock
from thiele.compiler.traversal import post_order
from thiele.dsl.source import Span

Dtype = Literal["bool", "int", "float"]

PREDICATES = frozenset({"lt", "le", "eq", "and", "or", "not", "finite"})
TABLE_READS = frozenset({"gather", "search"})
"""The first argument of these is a whole table, and lends the result no axis."""
ELEMENTWISE = PREDICATES | TABLE_READS | {
    *("add", "sub", "mul", "strong mul", "div", "quotient", "neg", "abs", "min", "max", "floor", "ceil"),
    *("exp", "log", "log1p", "sqrt", "pow", "survival", "select", "slope only"),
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

    kind: Literal["assumption", "column", "row", "draw", "scenario", "array", "trial", "slope", "subsample"]
    key: Any = None


class Along(NamedTuple):
    """The axis of an operation that relates each value on it to the others."""

    dim: Dim
    kind: str = ""


class Unpick(NamedTuple):
    indexes: tuple[Index, ...]
    product: str | None


@dataclass(eq=False, slots=True, repr=False)
class Op:
    id: int
    name: str
    args: tuple["Op", ...]
    attr: Any
    axes: Axes
    bounds: Bounds | None
    dtype: Dtype
    update: "Op | None" = None
    """For a `state`: the value that it holds from the step before (attr 1) or after (attr -1)."""
    site: tuple[str, Span] | None = None
    """The formula that it first came from, and the place."""

    def equals(self, value: float) -> bool:
        return self.name == "const" and self.attr == value

    @property
    def adds_points(self) -> bool:
        return self.name in ("total", "scatter", "unpick") and not self.axes.points and self.product is not None

    @property
    def product(self) -> str | None:
        """The product whose points this works on."""
        if self.name in ("total", "unpick"):
            product: str | None = self.attr if self.name == "total" else self.attr.product
            return product
        return self.args[0].axes.points if self.name == "scatter" else self.axes.points

    def __repr__(self) -> str:
        return f"%{self.id} = {self.name}({', '.join(f'%{arg.id}' for arg in self.args)})"


Value = Op | float


def sources(op: Op) -> tuple[Op, ...]:
    return (op.update,) if op.update else op.args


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
        self.site: tuple[str, Span] | None = None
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
            self._made[key] = Op(next(self._ids), name, args, attr, axes, bounds, dtype, site=self.site)
        return self._made[key]

    def value(self, value: Value) -> Op:
        if isinstance(value, Op):
            return value
        if not math.isfinite(value):
            return self.make("const", (), math.nan, SCALAR)
        value = float(value)
        return self.make("const", (), value, SCALAR, Bounds(value, value, value == int(value)))

    def input(self, source: Input, axes: Axes, bounds: Bounds | None) -> Op:
        return self.make("input", (), source, axes, bounds)

    def iota(self, size: int) -> Op:
        return self.make("iota", (), None, Axes(cells=size), Bounds(0, size - 1, whole=True))

    def position(self, dim: Dim) -> Op:
        """Counts from 0 along an index, or along the scenarios."""
        if isinstance(dim, Index):
            return self.make("iota", (), None, along(dim), Bounds(0, len(dim) - 1, whole=True))
        return self("sub", self.input(Input("scenario"), along(dim), Bounds(1, self.scenarios, whole=True)), 1)

    def size(self, dim: Dim) -> int:
        return len(dim) if isinstance(dim, Index) else self.scenarios

    def pick(self, value: Op, positions: dict[Index, Op]) -> Op:
        """Read a value at given positions along some of its indexes."""
        moved = {i: at for i, at in positions.items() if i in value.axes.indexes and at is not self.position(i)}
        if not moved:
            return value
        axes = value.axes.without(*moved).join(*(at.axes for at in moved.values()))
        if value.axes == SCALAR.join(*map(along, moved)):
            # What varies by its keys alone is a table like any other, and functions of it can move onto it.
            flat = self.value(0)
            for index in value.axes.indexes:
                flat = self("add", self("mul", flat, len(index)), moved[index])
            return self("gather", self.make("flatten", (value,), None, Axes(cells=math.prod(map(len, moved)))), flat)
        return self.make("pick", (value, *moved.values()), tuple(moved), axes)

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
        """A value carried between steps. It is 0 on the first, and its `update` is set afterwards."""
        return Op(next(self._ids), "state", (), direction, axes._replace(step=True), None, "float")

    def delayed(self, direction: int, value: Op) -> Op:
        key = ("state", direction, value)
        if key not in self._made or not self.share:
            self._made[key] = self.state(direction, value.axes)
            self._made[key].update = value
        return self._made[key]

    def sum_steps(self, value: Op) -> Op:
        if not value.axes.step:
            return self("mul", value, self.clock.steps)
        return self.make("sum steps", (value,), None, value.axes._replace(step=False))

    def sum_along(self, value: Op, dim: Dim) -> Op:
        """Over an index, or over the scenarios."""
        if dim not in value.axes.dims:
            return self("mul", value, self.size(dim))
        return self.make("sum along", (value,), Along(dim), value.axes.without(dim))

    def total(self, value: Op, product: str) -> Op:
        return self.make("total", (value,), product, value.axes._replace(points=None))

    def sum_to(self, value: Op, have: Axes, want: Axes) -> Op:
        """Sum a value, taken to vary by `have`, over each axis that `want` lacks."""
        for index in have.indexes:
            if index not in want.indexes:
                value = self.sum_along(value, index)
        if have.step and not want.step:
            value = self.sum_steps(value)
        if have.points and not want.points:
            value = self.total(value, have.points)
        if have.scenario and not want.scenario:
            value = self.sum_along(value, "scenario")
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
            self.site = op.site
            if op.name == "state":
                new[op] = self.state(op.attr, op.axes)
            else:
                new[op] = rule(op, new) or self.again(op, tuple(new[arg] for arg in op.args))
        for op in ops:
            if op.update:
                new[op].update = new[op.update]
        self.horizons = {product: new[horizon] for product, horizon in self.horizons.items()}
        return [new[root] for root in roots]
