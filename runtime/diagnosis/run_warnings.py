"""Warns of a run that is legal but probably not meant: rates that are no probabilities, and cover cut short."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from thiele.compiler.analysis.axis_inference import inferred_output
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import Graph
from thiele.compiler.operations import functions as fn
from thiele.compiler.timeline import Clock
from thiele.dsl.diagnostics import Diagnostic, Report, counted
from thiele.dsl.source import Span
from thiele.runtime.diagnosis.ranges import Ranges
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.settings import Compute, Settings

NEGLIGIBLE_SHARE = 1e-6


class RateCheck(NamedTuple):
    """A rate that may be above 1, or below 0, and an output that counts the cases in which it is."""

    probability: Node
    above: bool
    counter: Node
    is_unbounded: bool
    """The rate rests on the projection itself, so no assumption or data is likely to clear it."""

    def settle(self, count: float, report: Report) -> None:
        node = self.probability
        if count > 0:
            cases = f"in {count:,.4g} of its cases by {' and '.join(node.axes.without('scenario').names) or 'value'}"
            notes = [cases + ", on average over the scenarios" * node.axes.scenario] * bool(node.axes.names)
            notes += ["if it comes from a table per 1,000, add: per 1_000"] * self.above
            side = "above 1, and counts as 1" if self.above else "below 0, and counts as 0"
            report.warn(f"the rate of '{node.owner.removesuffix('.q')}' is {side}", node.span, *notes)


class RunWarnings:
    def __init__(self, data: Dataset, clock: Clock, compute: Compute) -> None:
        self._ranges, self._clock, self._compute = Ranges(data, clock), clock, compute
        self._counter = cache(_counter)

    def rate_checks(self, rates: Sequence[Node], settings: Settings) -> list[RateCheck]:
        """`rates` are the nodes that turn a rate into a probability. The ranges of their inputs clear most."""
        ranges = self._ranges.of(tuple(node.args[0] for node in rates), settings)
        return [
            RateCheck(node, above, self._counter(node, above), excess == math.inf)
            for node, (low, high) in zip(rates, ranges, strict=True)
            for above, excess in ((False, -low), (True, high - 1))
            if not excess <= 0
        ]

    def may_outlast(self, stop: Node, settings: Settings) -> bool:
        return not self._ranges.of((stop,), settings)[0][1] <= self._clock.steps

    def of_cover(self, product: str, graph: Graph, settings: Settings, span: Span) -> list[Diagnostic]:
        points, left, entered = (float(value.max()) for value in self._compute(tuple(graph.outputs.values()), settings))
        if not abs(left) > NEGLIGIBLE_SHARE * abs(entered):
            return []
        notes = (
            f"{left:,.6g} of {entered:,.6g} remain, in {counted(int(points), 'point')}; later cash flows are left out",
            "lengthen the timeline, or end the cover with 'expire'",
        )
        return [
            Diagnostic(f"the timeline ends while policies of '{product}' are still in force", span, notes, "warning")
        ]


def _counter(probability: Node, above: bool) -> Node:
    like, rate = probability.like, probability.args[0]
    value = like(fn.MORE if above else fn.LESS, rate, like(nd.Number(float(above))))
    if probability.axes.indexes:
        value = like(nd.OverKeys(fn.SUM_FOR, probability.axes.indexes), value)
    if probability.axes.step:
        value = like(fn.SUM, value)
        value.cover = probability.home
    if probability.axes.points:
        value = like(fn.TOTAL, value)
    if probability.axes.scenario:
        value = like(nd.Statistic(fn.MEAN, "scenario"), value)
    return inferred_output(value)
