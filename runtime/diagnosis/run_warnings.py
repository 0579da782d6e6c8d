"""Warns of a run that is legal but probably not meant: rates that are no probabilities, and cover cut short."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from thiele.compiler.analysis.axis_inference import inferred_output
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node, World
from thiele.compiler.graph.structure import covers_used, formulas_among, summed_over, unless_solving
from thiele.compiler.graph.worlds import stacked
from thiele.compiler.names.products import UNFINISHED
from thiele.compiler.names.symbols import DETERMINISTIC
from thiele.compiler.operations import functions as fn
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, counted
from thiele.runtime.diagnosis.ranges import Ranges
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Compute, Settings

NEGLIGIBLE_SHARE = 1e-6


class RateCheck(NamedTuple):
    """A rate that may be above 1, or below 0, and an output that counts the cases in which it is."""

    probability: Node
    above: bool
    counter: Node
    is_unbounded: bool
    """The rate rests on the projection itself, so no assumption or data is likely to clear it."""

    def warn_if_failed(self, count: float, report: Report) -> None:
        if not count > 0:
            return
        node, notes = self.probability, []
        if node.axes.names:
            cases = f"in {count:,.4g} of its cases by {' and '.join(node.axes.without('scenario').names) or 'value'}"
            notes.append(f"{cases}, on average over the scenarios" if node.axes.scenario else cases)
        if self.above:
            notes.append("if it comes from a table per 1,000, add: per 1_000")
        side = "above 1, and counts as 1" if self.above else "below 0, and counts as 0"
        report.warn(f"the rate of '{node.owner.removesuffix('.q')}' is {side}", node.span, *notes)


def warn_of_several_rates(irr: Node, cases: int, report: Report) -> None:
    where = [f"this holds in {counted(cases, 'case')}, by {' and '.join(irr.axes.names)}"] if irr.axes.names else []
    report.warn("this flow has several rates of return, and 'irr' gives the one nearest 0", irr.span, *where)


class _Watched(NamedTuple):
    probabilities: list[Node]
    """The nodes that turn a rate into a probability."""
    stops: dict[str, Node]
    """For each product whose policies are counted and can leave, the end of its cover."""


class RunWarnings:
    def __init__(self, project: Project, compute: Compute) -> None:
        self._project, self._compute = project, compute
        self._ranges = Ranges(project.data, project.clock)
        self._counter, self._watched = cache(_counter), cache(self._find_watched)

    def rate_checks(self, outputs: Sequence[Node], settings: Settings) -> list[RateCheck]:
        """For the rates behind some outputs. The ranges of their inputs clear most, which then need no check."""
        probabilities = self._watched(tuple(outputs)).probabilities
        ranges = self._ranges.of(tuple(node.args[0] for node in probabilities), settings)
        return [
            RateCheck(node, above, self._counter(node, above), excess == math.inf)
            for node, (low, high) in zip(probabilities, ranges, strict=True)
            for above, excess in ((False, -low), (True, high - 1))
            if not excess <= 0
        ]

    def unfinished_covers(self, outputs: Sequence[Node], settings: Settings, world: World) -> list[Diagnostic]:
        found = []
        for product, stop in self._watched(tuple(outputs)).stops.items():
            ((_, latest),) = self._ranges.of((stop,), settings)
            if not latest <= self._project.clock.steps:
                found += self._left_in_force(product, settings, world)
        return found

    def _find_watched(self, outputs: tuple[Node, ...]) -> _Watched:
        nodes, products = post_order(outputs, unless_solving), self._project.names.products
        counted_in = {formula.name.removesuffix(".in_force") for formula in formulas_among(nodes)}
        ending = {name for name, product in products.items() if [*product.all(st.Expire), *product.all(st.Decrement)]}
        stops = {
            cover.product: cover.stop
            for cover in covers_used(list(outputs))[::-1]
            if cover.product in counted_in & ending
        }
        return _Watched([node for node in nodes if node.op is fn.PROBABILITY], stops)

    def _left_in_force(self, product: str, settings: Settings, world: World) -> list[Diagnostic]:
        graph = self._project.graphs.of([f"{product}.{each}" for each in UNFINISHED], stacked(world, DETERMINISTIC))
        points, left, entered = (float(value.max()) for value in self._compute(tuple(graph.outputs.values()), settings))
        span = self._project.names.products[product].span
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
    is_outside = like(fn.MORE if above else fn.LESS, rate, like(nd.Number(float(above))))
    return inferred_output(summed_over(probability.axes, is_outside, probability, probability.home))
