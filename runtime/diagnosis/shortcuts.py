"""Spares the plain evaluator the sound part of a long projection, on its way to a fault.

To reach one step it would work out every step before, with all their keys. So where it has been busy for as long as
compiling takes, the series behind the value in hand are worked out by compiled code, for one point and scenario. It
takes what is finite from those, and follows only what is not.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import as_output, scenario_axis
from thiele.compiler.ir import supplied
from thiele.compiler.operations.entries import AxisRule
from thiele.compiler.traversal import post_order, reversed_edges
from thiele.runtime.diagnosis.excerpts import excerpt, needed
from thiele.runtime.execution.calculator import Calculator
from thiele.runtime.interpreter.places import Asked, At
from thiele.runtime.settings import Floats, Settings

VALUES_FOR_A_COMPILE = 10_000
"""The plain evaluator works out about so many while a projection is compiled."""
_VALUES_FOR_A_RUN = 200
_NUMBERS_FOR_A_VALUE = 2_000
_MOST_NUMBERS_OF_A_CASE = 4_000_000
_MOST_NUMBERS_HELD = 12_000_000

_Case = tuple[int, int]
"""A point and a scenario."""


class _Series:
    """Some values of one projection, in the latest cases that were asked for."""

    def __init__(self, nodes: list[Node], run: Callable[[int, int], list[Floats]], numbers: int, at: At) -> None:
        self.nodes, self.run, self.numbers = nodes, run, numbers
        self.cases: dict[_Case, dict[Node, Floats]] = {}
        self.latest: _Case = at.on("point"), at.on("scenario")


class Shortcuts:
    def __init__(self, calculator: Calculator, settings: Settings, steps: int) -> None:
        self._calculator, self._settings, self._steps = calculator, settings, steps
        self._series: dict[Node, _Series] = {}
        self._totals: dict[Node, Floats] = {}
        self._tried: set[Node] = set()
        self._held: list[tuple[_Series, _Case]] = []
        self._of_one_case = cache(self._find_of_one_case)
        self.compiles = self.work = 0
        """The work of the runs is in values of the plain evaluator."""

    def speed_up(self, path: Sequence[Asked], totals: Mapping[Node, Floats]) -> None:
        """Compile for the outermost value, of those that the evaluator is in the midst of, that lies in one case.

        `totals` are the values across cases that are worked out already.
        """
        path = path[max((place + 1 for place, (node, _) in enumerate(path) if _reads_other_cases(node)), default=0) :]
        if not path or path[0][0] in self._tried:
            return
        self._totals |= totals
        of_one_case = self._of_one_case(path[0][0])
        root, at = next(((node, at) for node, at in path if node in of_one_case), (None, At()))
        if root is not None and root not in self._tried:
            self._compile(root, at)

    def _find_of_one_case(self, root: Node) -> set[Node]:
        """What the root rests on, but for all that needs more than one case and some totals."""
        nodes = post_order([root], _within_a_case)
        unfit = (node for node in nodes if _is_unsolved(node, self._settings) or _is_too_large(node))
        return set(nodes).difference(post_order(unfit, reversed_edges(nodes, _within_a_case).__getitem__))

    def _compile(self, root: Node, at: At) -> None:
        totals = self._values_of([node for node in post_order([root], _within_a_case) if _reads_other_cases(node)])
        copies = excerpt([root], totals)
        self._tried.update(node for node in copies if node not in totals)
        nodes, numbers = [], 0
        for node in sorted(_worth_having([node for node in copies if node not in totals]), key=self._numbers):
            if node not in self._series and numbers + self._numbers(node) <= _MOST_NUMBERS_OF_A_CASE:
                nodes.append(node)
                numbers += self._numbers(node)
        if nodes:
            known = dict(self._settings.known)
            known.update((supplied.Trial(copies[node]), array) for node, array in totals.items())
            settings = replace(self._settings, known=known)
            code = self._calculator.one_case(tuple(_output(copies[node]) for node in nodes), settings)
            self._series |= dict.fromkeys(nodes, _Series(nodes, partial(code.run, settings), numbers, at))
            self.compiles += 1

    def _values_of(self, totals: list[Node]) -> dict[Node, Floats]:
        if new := [node for node in totals if node not in self._totals]:
            values = self._calculator.compute(tuple(map(as_output, new)), self._settings)
            self._totals.update(zip(new, values, strict=True))
            self.compiles += 1
        return {node: self._totals[node] for node in totals}

    def value(self, node: Node, at: At) -> float:
        """NaN if it is at fault, or is not to be had."""
        if (series := self._series.get(node)) is None:
            return math.nan
        # Any case will do on an axis that the value lacks.
        point, scenario = series.latest
        case = series.latest = (
            point if at.point is None else at.point,
            scenario if at.scenario is None else at.scenario,
        )
        if case not in series.cases:
            self._work_out(series, case)
        array = series.cases[case].get(node)
        return math.nan if array is None else float(array[at._replace(point=0, scenario=0).within(node)])

    def _work_out(self, series: _Series, case: _Case) -> None:
        while self._held and sum(each.numbers for each, _ in self._held) + series.numbers > _MOST_NUMBERS_HELD:
            # It is not worked out again, since cases that take turns would drive each other out on every step.
            oldest, its_case = self._held.pop(0)
            oldest.cases[its_case] = {}
        series.cases[case] = dict(zip(series.nodes, series.run(*case), strict=True))
        self._held.append((series, case))
        self.work += _VALUES_FOR_A_RUN + series.numbers // _NUMBERS_FOR_A_VALUE

    def _numbers(self, node: Node) -> int:
        return math.prod(map(len, node.axes.indexes)) * (self._steps if node.axes.step else 1)


def _reads_other_cases(node: Node) -> bool:
    is_statistic = isinstance(node.op, nd.Statistic) and scenario_axis(node) == "scenario"
    return is_statistic or node.axis_rule is AxisRule.OVER_POINTS


def _within_a_case(node: Node) -> list[Node]:
    return [] if _reads_other_cases(node) else needed(node)


def _is_too_large(node: Node) -> bool:
    return _reads_other_cases(node) and _has_cover(node)


def _is_unsolved(node: Node, settings: Settings) -> bool:
    return isinstance(node.op, nd.Trial) and supplied.Trial(node) not in settings.known


def _worth_having(nodes: list[Node]) -> list[Node]:
    """What is read across steps. And the formulas by step, since a fault is followed back one step at a time."""
    found: list[Node] = []
    for node in nodes:
        if node.axis_rule is AxisRule.DELAY:
            found.append(node.args[0])
        elif node.axis_rule in (AxisRule.RUNNING, AxisRule.OVER_STEPS):
            found += [node, *(arg for arg in node.args if arg.axes.step)]
        elif isinstance(node.op, nd.Formula) and node.axes.step and not node.axes.indexes and not node.op.keys:
            found.append(node)
    return [node for node in dict.fromkeys(found) if node.kind == "number" and (node.home or not _has_cover(node))]


def _has_cover(node: Node) -> bool:
    return node.axes.step and node.axes.points is not None


def _output(node: Node) -> Node:
    output = as_output(node)
    output.cover = node.home if _has_cover(node) else None
    return output
