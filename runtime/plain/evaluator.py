"""Works out one value of the graph at a time, on demand, straight from the language's definitions.

Only what is asked for is computed, which is exactly what "counts". Each rule is a generator that yields
the values it needs, so a recursion over any number of steps or formulas uses no call stack.
"""

import math
import operator
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

from thiele.compiler.graph import COMPARISONS, DISCOUNTING, OVER_SCENARIOS, TRANSPARENT, Clock, Node
from thiele.runtime.dataset import Dataset
from thiele.runtime.draws import period_of, uniforms
from thiele.runtime.plain import reductions
from thiele.runtime.plain.dual import FUNCTIONS, ONE, ZERO, Dual, Undefined, added, largest, smallest
from thiele.runtime.plain.lookups import find_cell
from thiele.runtime.settings import Floats, Settings

_COMPARE = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class At(NamedTuple):
    """A place on the three axes, each counted from 0."""

    scenario: int | None = None
    point: int | None = None
    step: int | None = None

    def of(self, node: Node) -> "At":
        axes = node.axes
        return At(
            self.scenario if axes.scenario else None,
            self.point if axes.points else None,
            self.step if axes.step else None,
        )


Asked = tuple[Node, At]
Rule = Generator[Asked, Any, Any]


@dataclass
class Fault(Exception):
    cause: Undefined
    trail: list[Asked]
    """From the value that was asked for, down to the one where the fault arose."""


class Evaluator:
    def __init__(
        self, clock: Clock, data: Dataset, settings: Settings, direction: Mapping[str, Floats] | None = None
    ) -> None:
        """`direction` moves some inputs, and each value's `change` is its derivative that way."""
        self.clock, self.data, self.settings = clock, data, settings
        self._direction = direction or {}
        self.known: dict[Asked, Dual | str] = {}
        self._uniforms = cache(lambda name, period: uniforms(settings.seed, name, period, settings.scenarios))
        self._cell = cache(lambda table, keys: find_cell(data.tables[table], keys))

    def value(self, node: Node, at: At) -> Dual | str:
        stack: list[tuple[Asked, Rule]] = []
        answer = self._begin((node, at.of(node)), stack)
        while stack:
            try:
                needed, place = stack[-1][1].send(answer)
                answer = self._begin((needed, place.of(needed)), stack)
            except StopIteration as finished:
                answer = finished.value
                if isinstance(answer, Dual) and not math.isfinite(answer.value):
                    raise Fault(Undefined("a number is too large to hold"), [asked for asked, _ in stack]) from None
                self.known[stack.pop()[0]] = answer
            except (Undefined, OverflowError) as error:
                cause = error if isinstance(error, Undefined) else Undefined("a number is too large to hold")
                raise Fault(cause, [asked for asked, _ in stack]) from None
        assert answer is not None
        return answer

    def _begin(self, asked: Asked, stack: list[tuple[Asked, Rule]]) -> Dual | str | None:
        if asked not in self.known:
            stack.append((asked, self.rule(*asked)))
        return self.known.get(asked)

    def rule(self, node: Node, at: At) -> Rule:
        op, args = node.op, node.args
        if not args:
            return self._leaf(node, at)
        if op in ("output", "exists") and at.step is not None and at.step not in (yield from self._steps(node, at)):
            if op == "exists":
                raise Undefined("this is read outside the cover that its point has without the margin")
            return "" if node.kind == "label" else ZERO
        if op in TRANSPARENT or op == "exists":
            return (yield args[0], at)
        if op in ("if", "and", "or", "not"):
            return (yield from self._logic(node, at))
        if op in FUNCTIONS:
            return FUNCTIONS[op](*(yield from _each(args, at)))
        if op in COMPARISONS:
            return Dual(float(_COMPARE[op](*map(_bare, (yield from _each(args, at))))))
        if op == "lookup":
            cell = self._cell(node.attr, tuple(map(_bare, (yield from _each(args, at)))))
            return self._moving(node.attr, self.settings.values[node.attr], cell)
        if op == "total":
            return (yield from self._total(node, at))
        if op in OVER_SCENARIOS:
            return (yield from self._across_scenarios(node, at))
        return (yield from (self._discounting if op in DISCOUNTING else self._across_steps)(node, at))

    def _moving(self, name: str, values: Any, index: Any) -> Dual:
        return Dual(float(values[index]), float(self._direction[name][index]) if name in self._direction else 0.0)

    def _leaf(self, node: Node, at: At) -> Dual | str:
        per_year, step = self.clock.per_year, at.step or 0
        match node.op:
            case "label":
                return str(node.attr)
            case "assume":
                return self._moving(node.attr, self.settings.values[node.attr], ())
            case "column":
                column = self.data.column(node.attr)
                return str(column[at.point or 0]) if node.kind == "label" else self._moving(node.attr, column, at.point)
            case "draw":
                uniform = float(self._uniforms(node.attr.name, period_of(node.attr, step, self.clock))[at.scenario])
                return Dual(NormalDist().inv_cdf(uniform) if node.attr.normal else uniform)
        numbers = {"t": step, "dt": 1 / per_year, "time": step / per_year, "year": step // per_year + 1}
        return Dual(float({**numbers, "scenario": (at.scenario or 0) + 1, "zero": 0, "number": node.attr}[node.op]))

    def _logic(self, node: Node, at: At) -> Rule:
        first = _truth((yield node.args[0], at))
        if node.op == "if":
            return (yield node.args[1 if first else 2], at)
        if node.op == "not":
            return Dual(float(not first))
        return Dual(float(first if first == (node.op == "or") else _truth((yield node.args[1], at))))

    def _steps(self, node: Node, at: At) -> Generator[Asked, Any, range]:
        if node.cover is None:
            return range(self.clock.steps)
        first, stop = yield from _each([node.cover.first, node.cover.stop], at)
        return range(int(first.value), int(min(stop.value, self.clock.steps)))

    def _total(self, node: Node, at: At) -> Rule:
        terms = []
        for point in self.members(node, at):
            here = at._replace(point=point)
            if at.step is None or at.step in (yield from self._steps(node, here)):
                terms.append((yield node.args[0], here))
        return added(terms)

    def members(self, node: Node, at: At) -> Sequence[int]:
        """The points of a total, or the scenarios of a statistic."""
        if node.op == "total":
            return range(len(self.data.points[node.args[0].axes.points or ""]))
        return range(self.settings.scenarios if node.args[0].axes.scenario else 2)

    def _across_scenarios(self, node: Node, at: At) -> Rule:
        values = []
        for scenario in self.members(node, at):
            values.append((yield node.args[0], at._replace(scenario=scenario)))
        if node.op in ("mean", "sd"):
            return reductions.mean(values) if node.op == "mean" else reductions.standard_deviation(values)
        statistic = reductions.percentile if node.op == "percentile" else reductions.tail_expectation
        return statistic(values, (yield node.args[1], at))

    def _across_steps(self, node: Node, at: At) -> Rule:
        steps, series, now = (yield from self._steps(node, at)), node.args[0], at.step or 0
        if node.op in ("prev", "next"):
            neighbour = now - 1 if node.op == "prev" else now + 1
            return (yield (series, at._replace(step=neighbour)) if neighbour in steps else (node.args[1], at))
        if node.op == "cumulative":
            earlier = (yield node, at._replace(step=now - 1)) if now - 1 in steps else ZERO
            return earlier + (yield series, at)
        values = []
        for step in steps[-1:] if node.op == "final" else steps:
            values.append((yield series, at._replace(step=step)))
        if values and node.op in ("greatest", "least"):
            return largest(*values) if node.op == "greatest" else smallest(*values)
        return added(values)

    def _discount(self, rate_node: Node, at: At, share_of_step: float) -> Rule:
        if share_of_step == 0:
            return ONE
        rate = yield rate_node, at
        if rate.value <= -1:
            raise Undefined(f"a rate of interest must be above -100%, but this is {rate}")
        return (ONE + rate) ** Dual(-share_of_step / self.clock.per_year)

    def _step_value(self, node: Node, at: At) -> Rule:
        """The flows of one step, valued at its start."""
        value = ZERO
        for offset, part in zip(node.attr, node.args, strict=False):
            value += (yield part, at) * (yield from self._discount(node.args[-1], at, offset))
        return value

    def _discounting(self, node: Node, at: At) -> Rule:
        steps, rate = (yield from self._steps(node, at)), node.args[-1]
        if node.op == "prospective":
            following = (at.step or 0) + 1
            now = yield from self._step_value(node, at)
            later = (yield node, at._replace(step=following)) if following in steps else ZERO
            return now + later * (yield from self._discount(rate, at, 1))
        if not steps:
            return ZERO
        if node.op == "irr":
            payments = []
            for step in steps:
                for offset, part in zip(node.attr, node.args, strict=True):
                    payments.append(((step + offset) / self.clock.per_year, (yield part, at._replace(step=step))))
            return reductions.rate_of_return(payments)
        if steps.start > 0 and rate.axes.points and rate.axes.step:
            raise Undefined(
                f"a rate that varies by point and step cannot discount to time 0 from an entry on step {steps.start}",
                "define the rate outside the product, so that it exists on every step",
            )
        value, factor = ZERO, ONE
        for step in range(steps.stop):
            if step > 0:
                factor *= yield from self._discount(rate, at._replace(step=step - 1), 1)
            if step in steps:
                value += factor * (yield from self._step_value(node, at._replace(step=step)))
        return value


def _each(nodes: list[Node], at: At) -> Generator[Asked, Any, list[Any]]:
    values = []
    for node in nodes:
        values.append((yield node, at))
    return values


def _bare(value: Dual | str) -> float | str:
    return value.value if isinstance(value, Dual) else value


def _truth(condition: Dual) -> bool:
    if condition.value not in (0, 1):
        raise Undefined(
            f"a condition must be true or false (1 or 0), but this is {condition}",
            "compare it with something",
        )
    return condition.value == 1
