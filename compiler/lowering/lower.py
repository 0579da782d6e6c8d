"""Lowers the graph to a program, sharing whatever two worlds have in common."""

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace

from thiele.compiler.graph.axes import SCALAR
from thiele.compiler.graph.nodes import (
    COMPARISONS,
    CONDITIONS,
    DELAYS,
    DISCOUNTING,
    OUTPUT_SHIFTS,
    OVER_KEYS,
    OVER_SCENARIOS,
    TRANSPARENT,
    Cover,
    Node,
    inputs,
    origin,
    same_step_inputs,
    unless_solving,
)
from thiele.compiler.ir.program import Input, Op, Program
from thiele.compiler.lowering import faults, indexing, stochastic
from thiele.compiler.lowering.dates import lower_date
from thiele.compiler.lowering.faults import Condition, fails_unless
from thiele.compiler.lowering.grids import Data, KeyType, listed_value
from thiele.compiler.lowering.series import Series, Window
from thiele.compiler.operations.bounds import FINITE, LARGEST_INT, Bounds
from thiele.compiler.operations.dates import SIGNATURES
from thiele.compiler.traversal import components, post_order


@dataclass
class Lowered:
    outputs: list[Op] = field(default_factory=list)
    checks: dict[Node, Op] = field(default_factory=dict)
    """For each step of entry or expiry that might be at fault, a number that is finite if it is not."""
    alarms: dict[Node, Op] = field(default_factory=dict)
    """How many flows of an `irr` have several rates of return; whether a statistic finds all scenarios equal."""


@dataclass
class Lowering:
    p: Program
    data: Data
    wrt: Collection[str | Node] = ()
    order: int = 0
    smooth: bool = False
    _trials: dict[Node, Op] = field(default_factory=dict)
    """Values for the unknowns whose equations are being lowered."""

    def __post_init__(self) -> None:
        self._series = Series(self.p)
        self._values: dict[Node, Op] = {}
        self._conditions: dict[Node, Condition] = {}
        self._recursions: dict[Hashable, list[Node]] = {}
        self._lowered = Lowered()

    def lower(self, outputs: list[Node]) -> Lowered:
        covers: dict[Cover, None] = {}
        for group in components(outputs, unless_solving):
            if len(group) == 1:
                self._values[group[0]] = self._lower(group[0])
            else:
                self._lower_recursion(group)
            covers |= {node.cover: None for node in group if node.cover}
        for cover in covers:
            self._note_cover(cover)
        self._lowered.outputs = [self._values[output] for output in outputs]
        return self._lowered

    def _note_cover(self, cover: Cover) -> None:
        p = self.p
        stop = self._series.window(self._values[cover.first], self._values[cover.stop]).stop
        p.horizons[cover.product] = p("max", p.horizons.get(cover.product, stop), stop)
        for step in (cover.first, cover.stop):
            if (value := self._values[step]).bounds is None:
                self._lowered.checks[step] = self._count(p("sub", value, value))

    def _count(self, value: Op) -> Op:
        return self.p.output(self.p.sum_to(value, value.axes, SCALAR), SCALAR)

    def _solved(self, node: Node) -> Op:
        """The runtime finds the root. Each Newton step from it leaves it in place, and makes one more of its
        derivatives right: this is the implicit function theorem."""
        p, value = self.p, self._values[node.attr]
        for _ in range(self.order):
            (gap,) = replace(self, _trials={**self._trials, node.attr: value}).lower(node.args[:1]).outputs
            value = p("sub", value, p("slope only", p("div", gap, p.input(Input("slope", node.attr), node.axes, None))))
        return value

    def _lower_recursion(self, group: list[Node]) -> None:
        members = set(group)
        start = min(group, key=lambda node: (node.span.start, node.span.end, node.op, node.owner))
        ordered = post_order([start], lambda node: (used for used in inputs(node) if used in members))
        # Two recursions are the same if they have one shape and read the same values from outside.
        places: dict[Node, Hashable] = {node: place for place, node in enumerate(ordered)}
        shape = tuple(
            (
                n.op,
                None if n.op in ("formula", "world", "name") else n.attr,
                n.axes,
                *(places.get(u, self._values.get(u)) for u in inputs(n)),
            )
            for n in ordered
        )
        twin = self._recursions.setdefault(shape, ordered)
        if twin is not ordered and self.p.share:
            self._values.update((node, self._values[other]) for node, other in zip(ordered, twin, strict=True))
            return
        updates: dict[Node, Callable[[Op], None]] = {}
        for node in post_order(ordered, lambda node: (used for used in same_step_inputs(node) if used in members)):
            if node.op in DELAYS:
                self._values[node], updates[node] = self._delay(node)
            else:
                self._values[node] = self._lower(node)
        for node, update in updates.items():
            update(self._values[node.args[0]])

    def _delay(self, node: Node) -> tuple[Op, Callable[[Op], None]]:
        """A `prev` or `next`, and a function to call with its series once that is lowered."""
        edge_value, *steps = (self._values[arg] for arg in node.args[1:])
        series = self._values.get(node.args[0])
        axes = series.axes if series else node.args[0].axes
        if steps:
            return self._series.lag(_direction(node), axes, edge_value, steps[0], self._window(node))
        state = self.p.delayed(_direction(node), series) if series else self.p.state(_direction(node), axes)
        return self._series.neighbour(state, edge_value, self._window(node)), lambda update: setattr(
            state, "update", update
        )

    def _window(self, node: Node) -> Window:
        if node.cover is None:
            return self._series.timeline
        return self._series.window(self._values[node.cover.first], self._values[node.cover.stop])

    def _condition(self, node: Node) -> Condition:
        return self._conditions.get(origin(node)) or faults.as_condition(self.p, self._values[node])

    def _lower(self, node: Node) -> Op:
        p, op = self.p, node.op
        p.site = (node.owner, node.span)
        if op == "solve":
            return self._solved(node)
        args = [self._values[arg] for arg in node.args]
        if not args:
            return self._leaf(node)
        if op == "output":
            value = p("add", args[0], OUTPUT_SHIFTS[node.kind]) if node.kind in OUTPUT_SHIFTS else args[0]
            return p.output(p("select", self._series.holds(self._window(node)), value, 0), node.axes)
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
        if op == "check":
            return fails_unless(p, p("and", *self._condition(node.args[0])), 0)
        if op in SIGNATURES:
            return lower_date(p, op, args)
        if op in OVER_SCENARIOS:
            return self._across_scenarios(node, args)
        return self._across_keys(node, args) or self._across_steps(node, args) or faults.plain(p, op, args)

    def _leaf(self, node: Node) -> Op:
        p, per_year = self.p, self.p.clock.per_year
        match node.op:
            case "number" | "day":
                return p.value(node.attr)
            case "error":
                return p.value(math.nan)
            case "step_date":
                return listed_value(p, node.attr, p.t)
            case "index":
                return indexing.values(p, node.attr, self.data)
            case "position":
                return p.position(node.attr)
            case "trial":
                return self._trials.get(node) or p.input(Input("trial", node), node.axes, None)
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
                # A column that is differentiated by must not be held as integers.
                bounds = self.data.column_bounds(node.attr)
                bounds = FINITE if bounds and node.attr in self.wrt else bounds
                return p.input(Input("column", node.attr), node.axes, bounds)
            case "draw":
                return p.input(Input("draw", node.attr), node.axes, Bounds(-40, 40))
        assert node.op == "assume", node
        return p.input(Input("assumption", node.attr), SCALAR, FINITE)

    def _across_scenarios(self, node: Node, args: list[Op]) -> Op:
        p, value = self.p, args[0]
        weight = args[-1] if len(args) > 1 + (node.op in ("percentile", "cte", "in_scenario")) else None
        statistics = stochastic.Statistics(p, node.attr, weight, self.smooth)
        if node.op == "scenario_count":
            return p.value(p.size(node.attr))
        if node.op == "in_scenario":
            return statistics.in_scenario(value, args[1])
        if node.op == "mean":
            return statistics.mean(value)
        if self.wrt and node.axes == SCALAR and node.attr in value.axes.dims and p.size(node.attr) > 1:
            gaps = p("abs", p("sub", value, statistics.in_scenario(value, p.value(1))))
            self._lowered.alarms[node] = self._count(p("eq", p.sum_along(gaps, node.attr), 0))
        if node.op != "sd":
            return statistics.order_statistic(node.op, value, args[1])
        return (
            statistics.standard_deviation(value)
            if node.attr in node.args[0].axes.dims
            else fails_unless(p, p("finite", value), 0)
        )

    def _across_keys(self, node: Node, args: list[Op]) -> Op | None:
        p = self.p
        if node.op in OVER_KEYS:
            return indexing.folded(p, node.op, args[0], node.attr)
        match node.op:
            case "pick":
                located = [
                    indexing.locate(p, index, key, self.data)
                    for index, key in zip(node.attr.indexes, args[1:], strict=True)
                ]
                value = p.pick(
                    args[0], {index: place for index, (place, _) in zip(node.attr.indexes, located, strict=True)}
                )
                return fails_unless(p, faults.all_of(p, *(found for _, found in located)), value)
            case "in group":
                return fails_unless(p, indexing.locate(p, node.attr, args[0], self.data)[1], p("eq", *args))
            case "inside":
                return fails_unless(
                    p, faults.within(p, args[0], node.attr.keys.values[0], node.attr.keys.values[-1]), args[0]
                )
            case "knot":
                return indexing.knot(p, node.attr, args[0])
            case "correlate":
                return stochastic.correlate(p, args[0], args[1], *node.attr.indexes)
        return None

    def _across_steps(self, node: Node, args: list[Op]) -> Op | None:
        p, series, window = self.p, self._series, self._window(node)
        if node.op in DISCOUNTING:
            return self._discounting(node, args, window)
        match node.op:
            case "prev" | "next":
                value, update = self._delay(node)
                update(args[0])
                return value
            case "on_step":
                return series.on_step(args[0], args[1], window)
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
            self._lowered.alarms[node] = self._count(p("lt", 1, count))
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
