"""Judges a figure that states a unit where it arrives: in a flow, or in a rate."""

from typing import Literal, NamedTuple

from thiele.compiler.analysis.slips.survey import Survey, about
from thiele.compiler.graph.nodes import Node
from thiele.dsl import statements as st
from thiele.dsl.allowances import WarningName
from thiele.dsl.diagnostics import Report

A_YEAR = {"per year": 1, "per month": 12}
SCALES = {"per 100": "100", "per 1_000": "1_000"}
_STEP_WORDS = {12: "month", 4: "quarter", 1: "year"}

Role = Literal["amount", "growth", "accrued", "valued", "undue"]
"""Or it is the r of 1 + r; builds up in a recursion; is in a present value; or is paid whole on each due date."""


class Trace(NamedTuple):
    """A figure with a unit, as a part of some value."""

    source: str
    unit: st.Unit
    factor: float = 1
    """The changes of period that it has been through."""
    role: Role = "amount"


Traces = tuple[Trace, ...]


class Arrivals:
    def __init__(self, survey: Survey, report: Report) -> None:
        self._survey, self._report = survey, report
        self._warned: set[tuple[str, str, WarningName]] = set()

    def check_discount(self, rate: Node, traces: Traces) -> None:
        for trace in traces:
            if trace.unit in SCALES:
                self._warn_of_scale(trace, rate, "this rate of discount")
            elif trace.role == "amount" and trace.unit == "spot" and rate.axes.step:
                self._warn_of_spot(trace, rate)
            elif trace.role == "amount" and trace.unit == "per month" and about(trace.factor, 1):
                message = f"{_short(trace)} is a rate per month, but a rate of discount is annual"
                self._warn("rate-period", trace, rate, message, "write (1 + rate) ^ 12 - 1")

    def check_recursion(self, delay: Node, traces: Traces) -> None:
        for trace in traces:
            if trace.role == "accrued" and trace.unit == "spot":
                self._warn_of_spot(trace, delay)
            elif trace.role == "accrued":
                self.check_payment(delay, delay.owner, trace)

    def check_rate(self, node: Node, traces: Traces, name: str, incidence: st.Incidence) -> None:
        taken = {"year": 1, "month": 12, "step": self._survey.per_year}[incidence.per]
        for trace in traces:
            if trace.unit in SCALES:
                self._warn_of_scale(trace, node, f"the rate of '{name}'")
            elif trace.role == "amount" and about(trace.factor, 1) and A_YEAR.get(trace.unit, taken) != taken:
                message = f"{_short(trace)} is a rate {trace.unit}, but '{name}' takes it per {incidence.per}"
                self._warn("rate-period", trace, node, message, f"end the statement with '{trace.unit}'")

    def check_payment(self, node: Node, name: str, trace: Trace) -> bool:
        """Whether it is a slip."""
        if trace.unit in SCALES:
            self._warn_of_scale(trace, node, f"'{name}'")
            return True
        if trace.unit not in A_YEAR or trace.role == "growth":
            return False
        per_year, figure = self._survey.per_year, f"{_short(trace)} is {trace.unit}"
        if trace.role == "undue" and trace.factor != 1:
            message = f"{figure}, but '{name}' takes only a step's share of it each time that a payment is due"
            self._warn("every-step", trace, node, message, "in place of dt, divide by the number of payments a year")
            return True
        if trace.role == "undue":
            message = f"{figure}, but '{name}' takes all of it each time that a payment is due"
            self._warn("every-step", trace, node, message, "divide it by the number of payments a year")
            return True
        right = A_YEAR[trace.unit] / per_year
        is_plain = (
            about(trace.factor, 1)
            or (per_year > 1 and about(trace.factor, 1 / 12))
            or about(trace.factor, 1 / per_year)
        )
        if about(trace.factor, right) or not is_plain:
            return False
        share = "all" if about(trace.factor, 1) else f"1/{1 / trace.factor:.0f}"
        message = f"{figure}, but '{name}' takes {share} of it in every {_STEP_WORDS[per_year]}"
        if trace.unit == "per year":
            remedy = "multiply it by dt; or, if it is paid n times a year, by due(n) / n"
        else:
            remedy = "a step's share of it is 12 * dt"
        self._warn("every-step", trace, node, message, remedy)
        return True

    def _warn_of_scale(self, trace: Trace, node: Node, target: str) -> None:
        scale = SCALES[trace.unit]
        how = "undivided" if trace.factor == 1 else "divided only by 100"
        message = f"{_short(trace)} is {trace.unit.replace('_', ',')}, but reaches {target} {how}"
        is_table = self._survey.names.entries[trace.source].role == "table"
        remedy = f"divide it by {scale}" + (f", or write 'per {scale}' in place of the table's unit" * is_table)
        self._warn("undivided", trace, node, message, remedy)

    def _warn_of_spot(self, trace: Trace, node: Node) -> None:
        name = trace.source.rpartition(".")[2]
        message = f"'{name}' holds spot rates, but this takes one as the rate for a single step"
        remedy = f"a spot rate runs from time 0 to its term: add 'import curves', and write forward_rate({name})"
        self._warn("spot-rate", trace, node, message, remedy)

    def _warn(self, name: WarningName, trace: Trace, node: Node, message: str, remedy: str) -> None:
        """Once for each formula, whatever margins it is read under."""
        if (trace.source, node.owner, name) not in self._warned:
            self._warned.add((trace.source, node.owner, name))
            self._report.warn(message, self._survey.place(node.span, trace.source), remedy, name=name)


def _short(trace: Trace) -> str:
    return f"'{trace.source.rpartition('.')[2]}'"
