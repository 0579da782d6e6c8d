"""Lowers the functions that run across steps."""

import math
from collections.abc import Callable, Hashable
from functools import reduce
from typing import NamedTuple

from thiele.compiler.graph.axes import Axes, Index, along
from thiele.compiler.ir.program import Op, Program, Value
from thiele.compiler.lowering.faults import (
    Tied,
    all_finite,
    all_of,
    extreme,
    fails_unless,
    is_whole,
    remainder,
    whole_number,
)

Flow = list[tuple[float, Op]]
"""Amounts, each with the share of the step that has passed when it is paid."""


class Window(NamedTuple):
    """The steps on which a series exists: from `first` up to, but not at, `stop`."""

    first: Op
    stop: Op


class Series:
    def __init__(self, program: Program) -> None:
        self._p = program
        self._recursions: dict[Hashable, Op] = {}
        self.timeline = Window(program.value(0), program.value(program.clock.steps))

    def window(self, first: Op, stop: Op) -> Window:
        """A step that is at fault is reported by a check of its own. Here it only has to be harmless."""
        p, steps = self._p, self._p.clock.steps

        return Window(whole_number(p, first, 0, steps), whole_number(p, stop, 0, steps))

    def holds(self, window: Window) -> Op:
        p = self._p
        return p("and", p("le", window.first, p.t), p("lt", p.t, window.stop))

    def masked(self, value: Op, window: Window) -> Op:
        return self._p("select", self.holds(window), value, 0)

    def neighbour(self, state: Op, edge_value: Value, window: Window) -> Op:
        """A state, but for the step at the edge of the window, which has no such neighbour."""
        p = self._p
        edge = window.first if state.attr > 0 else p("sub", window.stop, 1)
        return p("select", p("eq", p.t, edge), edge_value, state)

    def _recursion(self, key: Hashable, direction: int, using: list[Op], step: Callable[[Op], tuple[Op, Op]]) -> Op:
        """`step` takes the state, and gives this step's value and what the state holds next."""
        if key not in self._recursions or not self._p.share:
            state = self._p.state(direction, Axes().join(*(op.axes for op in using)))
            self._recursions[key], state.update = step(state)
        return self._recursions[key]

    def cumulative(self, value: Op, window: Window) -> Op:
        def step(state: Op) -> tuple[Op, Op]:
            running = self._p("add", self.neighbour(state, 0, window), value)
            return running, running

        return self._recursion(("cumulative", value, window), 1, [value, window.first], step)

    def sum(self, value: Op, window: Window) -> Op:
        return self._p.sum_steps(self.masked(value, window))

    def final(self, value: Op, window: Window) -> Op:
        p = self._p
        is_last = p("and", p("eq", p.t, p("sub", window.stop, 1)), p("lt", window.first, window.stop))
        return p.sum_steps(p("select", is_last, value, 0))

    def extreme(self, which: str, value: Op, window: Window) -> Op:
        p = self._p
        value = fails_unless(p, all_finite(p, value), value)

        key = (which, value, window)
        if key not in self._recursions or not p.share:
            best, count = (p.state(1, value.axes.join(window.first.axes)) for _ in range(2))
            running, is_first = (
                extreme(p, which, Tied(best, count), Tied(value, p.value(1))),
                p("eq", p.t, window.first),
            )
            best.update, count.update = (
                p("select", is_first, value, running.value),
                p("select", is_first, 1, running.ties),
            )
            self._recursions[key] = best.update
        return self.final(self._recursions[key], window)

    def on_step(self, value: Op, step: Op, window: Window) -> Op:
        p = self._p
        exists = all_of(p, is_whole(p, step), p("le", window.first, step), p("lt", step, window.stop))
        return fails_unless(p, exists, p.sum_steps(p("select", p("and", p("eq", p.t, step), exists), value, 0)))

    def lag(
        self, direction: int, axes: Axes, edge_value: Op, steps: Op, window: Window
    ) -> tuple[Op, Callable[[Op], None]]:
        """The value some steps away, and a function that is to be told of which series.

        The latest values are kept in a ring, where each step overwrites the oldest.
        """
        p = self._p
        size = int(min(max(steps.bounds.high, 1) if steps.bounds else math.inf, p.clock.steps))
        ring = Index("lag", tuple(map(float, range(size))))
        state = p.state(direction, axes.join(along(ring)))
        then = p("sub" if direction > 0 else "add", p.t, steps)
        slot = remainder(p, whole_number(p, then, 0, p.clock.steps - 1), p.value(size))
        value = p(
            "select",
            p("and", p("le", window.first, then), p("lt", then, window.stop)),
            p.pick(state, {ring: slot}),
            edge_value,
        )

        def update(series: Op) -> None:
            state.update = p("select", p("eq", p.position(ring), remainder(p, p.t, p.value(size))), series, state)

        return fails_unless(p, p("and", is_whole(p, steps), p("le", 1, steps)), value), update

    def _one_step(self, rate: Op) -> Op:
        p = self._p
        sound = p("and", all_finite(p, rate), p("lt", -1, rate))
        return fails_unless(p, sound, p("pow", p("add", 1, rate), -1 / p.clock.per_year))

    def _discounted(self, flow: Flow, opening: Value, factor: Op) -> Op:
        p = self._p
        within_step: dict[float, Value] = {0.0: 1, 0.5: p("sqrt", factor), 1.0: factor}
        return self._added([p("mul", amount, p("mul", opening, within_step[offset])) for offset, amount in flow])

    def _added(self, terms: list[Op]) -> Op:
        return reduce(lambda a, b: self._p("add", a, b), terms)

    def present_value(self, flow: Flow, rate: Op, window: Window) -> Op:
        factor = self._one_step(rate)

        def step(state: Op) -> tuple[Op, Op]:
            opening = self.neighbour(state, 1, self.timeline)
            return opening, self._p("mul", opening, factor)

        opening = self._recursion(("discount", factor), 1, [factor], step)
        return self.sum(self._discounted(flow, opening, factor), window)

    def prospective(self, flow: Flow, rate: Op, window: Window) -> Op:
        p, factor = self._p, self._one_step(rate)
        now = self._discounted(flow, 1, factor)

        def step(state: Op) -> tuple[Op, Op]:
            value = p("add", now, p("mul", self.neighbour(state, 0, window), factor))
            return value, value

        return self._recursion(("prospective", now, factor, window), -1, [now, factor, window.stop], step)

    def internal_rate(self, flow: Flow, window: Window) -> tuple[Op, Op]:
        """The rate of return nearest 0, and how many rates there are."""
        p = self._p
        offsets = tuple(offset for offset, _ in flow)
        amounts = tuple(self.masked(amount, window) for _, amount in flow)
        axes = Axes().join(*(amount.axes for amount in amounts))._replace(step=False)
        force = p.make("root", amounts, offsets, axes)
        # Times run from the payment that discounting weighs most, so that no factor overflows.
        origin = p.make("root time", amounts, offsets, axes)
        times = [p("sub", p("div", p("add", p.t, offset), p.clock.per_year), origin) for offset in offsets]
        # The search has no derivative. Newton steps from the root leave it in place and give it one:
        # this is the implicit function theorem. Two steps make second derivatives right too.
        for _ in range(2):
            values = [
                p("strong mul", a, p("exp", p("neg", p("mul", force, time))))
                for a, time in zip(amounts, times, strict=True)
            ]
            moments = [p("mul", value, time) for value, time in zip(values, times, strict=True)]
            force = p("add", force, p("div", p.sum_steps(self._added(values)), p.sum_steps(self._added(moments))))
        rate = fails_unless(p, all_finite(p, force), p("sub", p("exp", force), 1))
        return p("select", p("lt", window.first, window.stop), rate, 0), p.make("root count", amounts, offsets, axes)
