"""Warns of a flow with several rates of return, and lists them."""

from functools import cache

import numpy as np

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import as_output
from thiele.dsl.diagnostics import Report, counted, listed
from thiele.runtime.diagnosis.fault_finder import FaultFinder
from thiele.runtime.execution.calculator import Calculator
from thiele.runtime.interpreter.dual import Dual
from thiele.runtime.interpreter.lookups import shown
from thiele.runtime.interpreter.places import At, Fault
from thiele.runtime.interpreter.reductions import rates_of_return
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Settings

_BEYOND_ALL_RATES = (-1.0, 2_000.0)


class SeveralRates:
    def __init__(self, project: Project, calculator: Calculator) -> None:
        self._project, self._calculator = project, calculator
        self._extremes = cache(_extremes)

    def warn(self, irr: Node, cases: int, settings: Settings, report: Report) -> None:
        at, notes, example = self._first_case(irr, settings), [], "10%"
        if irr.axes.names:
            notes.append(f"this holds in {counted(cases, 'case')}, by {' and '.join(irr.axes.names)}")
        if len(rates := self._rates(irr, at, settings)) > 1:
            given = min(rates, key=abs)
            others = [_percentage(rate) for rate in rates if rate != given]
            case = f"for {self._describe(irr, at)}, " if irr.axes.names else ""
            verb = "other is" if len(others) == 1 else "others are"
            notes.append(f"{case}it gives {_percentage(given)}, and the {verb} {listed(others)}")
            example = others[-1].replace(",", "_")
        notes.append(f"to choose one, give a rate near it: irr(..., guess: {example})")
        message = "this flow has several rates of return, and 'irr' gives the one nearest 0"
        report.warn(message, irr.span, *notes, name="several-returns")

    def _first_case(self, irr: Node, settings: Settings) -> At:
        if not irr.axes.names:
            return At()
        lowest, highest = self._calculator.compute(self._extremes(irr), settings)
        place = np.unravel_index(np.argmax(highest - lowest > 1e-6), lowest.shape)
        return At().moved(irr.axes.shown, map(int, place))

    def _rates(self, irr: Node, at: At, settings: Settings) -> list[float]:
        clock = self._project.clock
        evaluator = FaultFinder(clock, self._project.data, settings, self._calculator, [irr])

        def number(node: Node, place: At) -> Dual:
            value = evaluator.value(node, place)
            assert isinstance(value, Dual)
            return value

        try:
            ends = (irr.cover.first, irr.cover.stop) if irr.cover else ()
            first, stop = [int(number(end, at).value) for end in ends] or (0, clock.steps)
            payments = [
                ((step + offset) / clock.per_year, number(part, at._replace(step=step)))
                for step in range(first, min(stop, clock.steps))
                for offset, part in zip(irr.op_as(nd.Discounting).offsets, irr.args, strict=True)
            ]
        except Fault:
            # The run has passed, so this case is one that does not count.
            return []
        return rates_of_return(payments) if payments else []

    def _describe(self, irr: Node, at: At) -> str:
        where = [self._project.data.points[irr.axes.points].describe(at.on("point"))] if irr.axes.points else []
        where += [f"scenario {at.on('scenario') + 1}"] if irr.axes.scenario else []
        return ", ".join(where + [f"{index.name} = {shown(index.values[place])}" for index, place in at.keys])


def _extremes(irr: Node) -> tuple[Node, ...]:
    """Outputs for the lowest and the highest rate of each case."""
    rates = [irr.like(irr.op, *irr.args, irr.like(nd.Number(guess))) for guess in _BEYOND_ALL_RATES]
    for rate in rates:
        rate.axes, rate.cover, rate.home = irr.axes, irr.cover, irr.home
    return tuple(map(as_output, rates))


def _percentage(rate: float) -> str:
    return f"{round(100 * rate, 2) + 0:,.10g}%"
