"""Lowers the graph to a program, sharing whatever two worlds have in common."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

from thiele.compiler import faults, stochastic
from thiele.compiler.bounds import FINITE, LARGEST_INT, Bounds
from thiele.compiler.faults import Condition, fails_unless
from thiele.compiler.graph import (
    COMPARISONS,
    CONDITIONS,
    DELAYS,
    DISCOUNTING,
    SCALAR,
    TRANSPARENT,
    Node,
    covers_used,
    inputs,
    origin,
    same_step_inputs,
)
from thiele.compiler.grids import Data, KeyType
from thiele.compiler.order import components, post_order
from thiele.compiler.program import Input, Op, Program
from thiele.compiler.series import Series, Window


@dataclass
class Lowered:
    outputs: list[Op]
    checks: dict[Node, Op]
    """For each step of entry or expiry that might be at fault, a number that is finite if it is not."""
    several_roots: dict[Node, Op]
    """For each `irr`, how many of its flows have more than one rate of return."""


@dataclass
class Lowering:
    p: Program
    data: Data
    real_columns: Collection[str] = ()
    """Whole-number columns that are differentiated by, and so must not be held as integers."""
    smooth: bool = False
    _values: dict[Node, Op] = field(default_factory=dict)
    _conditions: dict[Node, Condition] = field(default_factory=dict)
    _recursions: dict[Hashable, list[Node]] = field(default_factory=dict)
    _several_roots: dict[Node, Op] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._series = Series(self.p)

    def lower(self, outputs: list[Node]) -> Lowered:
        p = self.p
        for group in components(outputs, inputs):
            if len(group) == 1:
                self._values[group[0]] = self._lower(group[0])
            else:
                self._lower_recursion(group)
        checks = {}
        for cover in covers_used(outputs):
            stop = self._series.window(self._values[cover.first], self._values[cover.stop]).stop
            p.horizons[cover.product] = p("max", p.horizons.get(cover.product, stop), stop)
            for step in (cover.first, cover.stop):
                if (value := self._values[step]).bounds is None:
                    checks[step] = p.output(p.sum_to(p("sub", value, value), value.axes, SCALAR), SCALAR)
        return Lowered([self._values[output] for output in outputs], checks, self._several_roots)

    def _lower_recursion(self, group: list[Node]) -> None:
        members = set(group)
        start = min(group, key=lambda node: (node.span.start, node.span.end, node.op, node.owner))
        ordered = post_order([start], lambda node: (used for used in inputs(node) if used in members))
        # Two recursions are the same if they have one shape and read the same values from outside.
        places: dict[Node, Hashable] = {node: place for place, node in enumerate(ordered)}
        shape = tuple(
            (
                n.op,
                None if n.op in ("formula", "world") else n.attr,
                n.axes,
                *(places.get(u, self._values.get(u)) for u in inputs(n)),
            )
            for n in ordered
        )
        twin = self._recursions.setdefault(shape, ordered)
        if twin is not ordered and self.p.share:
            self._values.update((node, self._values[other]) for node, other in zip(ordered, twin, strict=True))
            return
        states = {node: self.p.state(_direction(node), node.axes) for node in ordered if node.op in DELAYS}
        for node in post_order(ordered, lambda node: (used for used in same_step_inputs(node) if used in members)):
            if node in states:
                self._values[node] = self._series.neighbour(
                    states[node], self._values[node.args[1]], self._window(node)
                )
            else:
                self._values[node] = self._lower(node)
        for node, state in states.items():
            state.feed = self._values[node.args[0]]

    def _window(self, node: Node) -> Window:
        if node.cover is None:
            return self._series.timeline
        return self._series.window(self._values[node.cover.first], self._values[node.cover.stop])

    def _condition(self, node: Node) -> Condition:
        return self._conditions.get(origin(node)) or faults.as_condition(self.p, self._values[node])

    def _lower(self, node: Node) -> Op:
        p, op = self.p, node.op
        args = [self._values[arg] for arg in node.args]
        if not args:
            return self._leaf(node)
        if op == "output":
            return p.output(self._series.masked(args[0], self._window(node)), node.axes)
        if op in TRANSPARENT:
            return args[0]
        if op in CONDITIONS:
            if op in COMPARISONS:
                condition = faults.compare(p, op, *args)
            else:
                condition = faults.combine(p, op, self._condition(node.args[0]), self._condition(node.args[-1]))
            self._conditions[node] = condition
            return fails_unless(p, condition.sound, condition.holds)
        if op == "if":
            condition = self._condition(node.args[0])
            return fails_unless(p, condition.sound, p("select", condition.holds, *args[1:]))
        if op == "lookup":
            key_types = tuple(_key_type(key, value) for key, value in zip(node.args, args, strict=True))
            return self.data.grid(node.attr, key_types).read(p, node.attr, args)
        if op in ("normal", "lognormal", "bernoulli"):
            return stochastic.distribution(p, op, *args)
        return self._across_scenarios(node, args) or self._across_steps(node, args) or faults.plain(p, op, args)

    def _leaf(self, node: Node) -> Op:
        p, per_year = self.p, self.p.clock.per_year
        match node.op:
            case "number":
                return p.value(node.attr)
            case "zero":
                return p.value(0)
            case "label":
                return p.value(self.data.label_code(node.attr))
            case "dt":
                return p.value(1 / per_year)
            case "t":
                return p.t
            case "time":
                return p("div", p.t, per_year)
            case "year":
                return p("add", faults.floor_divide(p, p.t, p.value(per_year)), 1)
            case "scenario":
                return p.input(Input("scenario"), node.axes, Bounds(1, p.scenarios, whole=True))
            case "row":
                return p.input(Input("row", node.axes.points), node.axes, Bounds(0, LARGEST_INT, whole=True))
            case "column":
                bounds = FINITE if node.attr in self.real_columns else self.data.column_bounds(node.attr)
                return p.input(Input("column", node.attr), node.axes, bounds)
            case "draw":
                return p.input(Input("draw", node.attr), node.axes, Bounds(-40, 40))
        assert node.op == "assume", node
        return p.input(Input("assumption", node.attr), SCALAR, FINITE)

    def _across_scenarios(self, node: Node, args: list[Op]) -> Op | None:
        p = self.p
        if node.op == "mean":
            return stochastic.mean(p, args[0])
        if node.op == "sd" and not node.args[0].axes.scenario:
            return fails_unless(p, p("finite", args[0]), 0)
        if node.op == "sd":
            return stochastic.standard_deviation(p, args[0])
        if node.op in ("percentile", "cte"):
            return stochastic.order_statistic(p, node.op, args[0], args[1], self.smooth)
        return None

    def _across_steps(self, node: Node, args: list[Op]) -> Op | None:
        p, series, window = self.p, self._series, self._window(node)
        if node.op in DISCOUNTING:
            return self._discounting(node, args, window)
        match node.op:
            case "prev" | "next":
                return series.neighbour(p.delayed(_direction(node), args[0]), args[1], window)
            case "cumulative":
                return series.cumulative(args[0], window)
            case "sum":
                return series.sum(args[0], window)
            case "final":
                return series.final(args[0], window)
            case "greatest" | "least":
                return series.extreme("max" if node.op == "greatest" else "min", args[0], window)
            case "exists":
                return fails_unless(p, series.holds(window), args[0])
            case "total":
                product = node.args[0].axes.points
                assert product is not None
                return p.total(series.masked(args[0], window), product)
        return None

    def _discounting(self, node: Node, args: list[Op], window: Window) -> Op:
        p, flow = self.p, list(zip(node.attr, args, strict=False))
        if node.op == "prospective":
            return self._series.prospective(flow, args[-1], window)
        if node.op == "irr":
            rate, count = self._series.internal_rate(flow, window)
            self._several_roots[node] = p.output(p.sum_to(p("lt", 1, count), count.axes, SCALAR), SCALAR)
            return rate
        value = self._series.present_value(flow, args[-1], window)
        rate_axes = node.args[-1].axes
        if rate_axes.points and rate_axes.step:
            return fails_unless(p, p("or", p("eq", window.first, 0), p("le", window.stop, window.first)), value)
        return value


def _direction(node: Node) -> int:
    return 1 if node.op == "prev" else -1


def _key_type(key: Node, value: Op) -> KeyType:
    return "label" if key.kind == "label" else "real" if value.dtype == "float" else "whole"
