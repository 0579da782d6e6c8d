"""Works out one value of the graph at a time, on demand, straight from the language's definitions.

Only what is asked for is computed, which is exactly what "counts". Each rule is a generator that yields
the values it needs, so a recursion over any number of steps or formulas uses no call stack.
"""

import math
import operator
from collections.abc import Generator, Mapping, Sequence
from functools import cache
from statistics import NormalDist
from typing import Any

from thiele.compiler.graph.axes import Dim, Index
from thiele.compiler.graph.nodes import COMPARISONS, DISCOUNTING, OVER_SCENARIOS, TRANSPARENT, Draw, Node, origin
from thiele.compiler.timeline import Clock
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.inputs.draws import full_name, period_of, uniforms
from thiele.runtime.interpreter import reductions
from thiele.runtime.interpreter.dates import DATE_FUNCTIONS, as_date
from thiele.runtime.interpreter.dual import FUNCTIONS, ONE, ZERO, Dual, Undefined, added, largest, smallest
from thiele.runtime.interpreter.equations import solve_plainly
from thiele.runtime.interpreter.keyed import KEYED, keyed_rule
from thiele.runtime.interpreter.lookups import find_cell, shown
from thiele.runtime.interpreter.places import Asked, At, Fault, Rule, bare, each
from thiele.runtime.settings import Floats, Settings

_COMPARE = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Evaluator:
    def __init__(
        self, clock: Clock, data: Dataset, settings: Settings, direction: Mapping[str, Floats] | None = None
    ) -> None:
        """`direction` moves some inputs, and each value's `change` is its derivative that way."""
        self.clock, self.data, self.settings = clock, data, settings
        self._direction = direction or {}
        self.known: dict[Asked, Dual | str] = {}
        self.trials: dict[Node, Dual] = {}
        self._uniforms = cache(uniforms)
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
            except Fault as inner:
                raise Fault(inner.cause, [*(asked for asked, _ in stack), *inner.trail]) from None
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
            return Dual(float(_COMPARE[op](*map(bare, (yield from _each(args, at))))))
        if op in DATE_FUNCTIONS:
            return Dual(float(DATE_FUNCTIONS[op](*(yield from _each(args, at)))))
        if op in KEYED:
            return (yield from keyed_rule(node, at))
        if op == "empty":
            return Dual(float(_is_empty(self.data.column(origin(args[0]).attr)[at.on("point")])))
        if op == "check":
            return (yield from _check(node, at))
        if op == "solve":
            return (yield from self._solve(node, at))
        if op == "lookup":
            cell = self._cell(node.attr, tuple(map(bare, (yield from _each(args, at)))))
            table = self.data.tables[node.attr]
            if table.labels is not None:
                return table.labels[int(table.values[cell])]
            return self._moving(node.attr, self.settings.values.get(node.attr, table.values), cell)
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
                if _is_empty(column[at.on("point")]):
                    raise Undefined(f"column '{node.attr}' is empty for this point", "test it first with empty(...)")
                return str(column[at.point or 0]) if node.kind == "label" else self._moving(node.attr, column, at.point)
            case "draw":
                return self._draw(node.attr, at)
            case "error":
                raise Undefined(node.attr)
            case "trial":
                return self.trials[node]
            case "index":
                key = node.attr.values[at.on(node.attr)]
                return key if isinstance(key, str) else Dual(key)
            case "day" | "step_date":
                return Dual(float(node.attr if node.op == "day" else node.attr[step]))
        numbers = {"t": step, "dt": 1 / per_year, "time": step / per_year, "year": step // per_year + 1}
        return Dual(float({**numbers, "scenario": (at.scenario or 0) + 1, "zero": 0, "number": node.attr}[node.op]))

    def _draw(self, draw: Draw, at: At) -> Dual:
        name = full_name(draw, [index.values[at.on(index)] for index in draw.keys])
        seed = self.settings.seed if draw.seed is None else draw.seed
        uniform = float(
            self._uniforms(seed, name, period_of(draw, at.on("step")), self._count(draw.scenarios))[
                at.on(draw.scenarios)
            ]
        )
        return Dual(NormalDist().inv_cdf(uniform) if draw.normal else uniform)

    def _count(self, scenarios: Dim) -> int:
        return len(scenarios) if isinstance(scenarios, Index) else self.settings.scenarios

    def trying(self, solve: Node, trial: Dual, moving: bool) -> "Evaluator":
        """An evaluator for the equation of an unknown."""
        inner = Evaluator(self.clock, self.data, self.settings, self._direction if moving else None)
        inner._cell = self._cell
        inner.trials = {node: value if moving else Dual(value.value) for node, value in self.trials.items()}
        inner.trials[solve.attr] = trial
        return inner

    def _solve(self, node: Node, at: At) -> Rule:
        def gap(trial: float, change: float, moving: bool) -> Dual:
            value = self.trying(node, Dual(trial, change), moving).value(node.args[0], at)
            assert isinstance(value, Dual)
            return value

        low, high = yield from _each(node.args[1:], at)
        return solve_plainly(node.owner, gap, low.value, high.value)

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
        return range(self._count(node.attr) if node.attr in node.args[0].axes.dims else 2)

    def _across_scenarios(self, node: Node, at: At) -> Rule:
        op, (value, *others), count = node.op, node.args, self._count(node.attr)
        if op == "scenario_count":
            return Dual(count)
        given = [(yield others.pop(0), at)] if op in ("percentile", "cte", "in_scenario") else []
        if op == "in_scenario":
            if given[0].value not in range(1, count + 1):
                raise Undefined(f"there is no scenario {given[0]}: they run from 1 to {count:,}")
            return (yield value, at.moved([node.attr], [given[0].value - 1]))
        places = [at.moved([node.attr], [scenario]) for scenario in self.members(node, at)]
        values = yield from each((value, place) for place in places)
        if others and node.attr in value.axes.dims:
            return reductions.weighted(op, values, (yield from each((others[0], place) for place in places)), *given)
        if op in ("mean", "sd"):
            return reductions.mean(values) if op == "mean" else reductions.standard_deviation(values)
        return (reductions.percentile if op == "percentile" else reductions.tail_expectation)(values, *given)

    def _across_steps(self, node: Node, at: At) -> Rule:
        steps, series, now = (yield from self._steps(node, at)), node.args[0], at.step or 0
        if node.op in ("prev", "next"):
            distance = (yield node.args[2], at) if len(node.args) > 2 else ONE
            if distance.value < 1 or distance.value != int(distance.value):
                raise Undefined(f"'{node.op}' goes a whole number of steps, 1 or more, but this is {distance}")
            neighbour = now + int(distance.value) * (-1 if node.op == "prev" else 1)
            return (yield (series, at._replace(step=neighbour)) if neighbour in steps else (node.args[1], at))
        if node.op == "on_step":
            step = yield node.args[1], at
            if step.value not in steps:
                raise Undefined(
                    f"this value has no step {step}",
                    *[f"it runs from step {steps.start} to {steps.stop - 1}"] * bool(steps),
                )
            return (yield series, at._replace(step=int(step.value)))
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
    return each((node, at) for node in nodes)


def _is_empty(cell: Any) -> bool:
    return cell is None or cell != cell


def _check(node: Node, at: At) -> Rule:
    if _truth((yield node.args[0], at)):
        return ZERO
    values = yield from _each(node.args[1:], at)
    texts = [
        str(as_date(v)) if arg.kind == "date" else shown(bare(v)) for arg, v in zip(node.args[1:], values, strict=True)
    ]
    notes = [f"the left side is {texts[0]}, and the right side is {texts[1]}"] if texts else []
    notes += (
        [f"they differ by {abs((values[0] - values[1]).value):.6g}, and may by {values[2].value:.6g}"]
        if len(values) > 2
        else []
    )
    raise Undefined(f'check "{node.attr}" does not hold' if node.attr else "this check does not hold", *notes)


def _truth(condition: Dual) -> bool:
    if condition.value not in (0, 1):
        raise Undefined(
            f"a condition must be true or false (1 or 0), but this is {condition}",
            "compare it with something",
        )
    return condition.value == 1
