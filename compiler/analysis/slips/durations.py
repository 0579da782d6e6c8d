"""Warns of years, months and steps that are taken for one another."""

from typing import NamedTuple

from thiele.compiler.analysis.slips.survey import Survey, about, interpolated_cell
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.dsl.diagnostics import Report

_YEARS = {"years": 1.0, "months": 1 / 12}
_ALIKE = (prim.ADD, prim.SUB, prim.MIN, prim.MAX, fn.CLAMP, *fn.COMPARISONS)
_KEEP_UNIT = (prim.NEG, prim.ABS, prim.FLOOR, prim.CEIL, fn.ROUND, fn.WHOLE_STEP, fn.FIRST_STEP)
_STEPS_AT = {fn.WHOLE_STEP: 0, fn.FIRST_STEP: 0, fn.ON_STEP: 1, fn.PREV: 2, fn.NEXT: 2}
"""The argument of each function that is a number of steps."""


class _Duration(NamedTuple):
    years: float
    """The length of what it counts."""
    source: str | None = None
    """The name whose stated unit this rests on."""
    is_steps: bool = False


def warn_of_durations(survey: Survey, report: Report) -> None:
    if not _YEARS.keys().isdisjoint(survey.units.values()):
        _Durations(survey, report).check()


class _Durations:
    def __init__(self, survey: Survey, report: Report) -> None:
        self._survey, self._report = survey, report
        self._steps = _Duration(1 / survey.per_year, is_steps=True)
        self._found: dict[Node, _Duration] = {}

    def check(self) -> None:
        for node in self._survey.graph.nodes():
            function = node.function
            if function in _STEPS_AT and len(node.args) > _STEPS_AT[function]:
                self._expect(node.args[_STEPS_AT[function]], self._steps)
            elif function is fn.ADD_MONTHS:
                self._expect(node.args[1], _Duration(_YEARS["months"]))
            if duration := self._duration(node):
                self._found[node] = duration

    def _duration(self, node: Node) -> _Duration | None:
        op, found = node.op, self._found
        if isinstance(op, nd.Formula) and (unit := self._survey.units.get(op.name)):
            return _Duration(_YEARS[unit], op.name) if unit in _YEARS else None
        if op in (fn.WHOLE_STEP, fn.FIRST_STEP, fn.STEP_OF, nd.Leaf.T):
            return self._steps
        if isinstance(op, nd.Transparent | nd.DerivedLookup) or op in _KEEP_UNIT:
            return found.get(interpolated_cell(node) or node.args[0])
        if op in (nd.Leaf.TIME, nd.Leaf.YEAR, fn.AGE_LAST, fn.AGE_NEAREST):
            return _Duration(_YEARS["years"])
        if op is fn.MONTHS_BETWEEN:
            return _Duration(_YEARS["months"])
        if op in (prim.MUL, prim.DIV, fn.FLOOR_DIVIDE):
            return self._converted(node)
        if op is fn.MOD:
            return found.get(node.args[0])
        if op in _ALIKE or op is fn.IF:
            known = [found[arg] for arg in (node.args[1:] if op is fn.IF else node.args) if arg in found]
            # A choice may be by the unit that a row is in.
            agree = all(self._agree(known[0], other, None if op is fn.IF else node) for other in known[1:])
            if known and agree and op not in fn.COMPARISONS:
                return max(known, key=lambda each: each.source is not None)
        return None

    def _converted(self, node: Node) -> _Duration | None:
        value, by = node.args
        if node.op is prim.MUL and value in self._survey.constants:
            by, value = value, by
        duration, constant = self._found.get(value), self._survey.constants.get(by)
        if not (duration and constant and constant.converts_time and constant.value):
            return None
        factor = constant.inverse if node.op is prim.MUL else constant
        return _Duration(duration.years * factor.value, duration.source)

    def _word(self, duration: _Duration) -> str | None:
        if duration.is_steps:
            return "steps"
        lengths = {**_YEARS, "steps": self._steps.years, "twelfths of a month": 1 / 144}
        return next((word for word, years in lengths.items() if about(duration.years, years)), None)

    def _is_slip(self, one: _Duration, other: _Duration) -> bool:
        is_plain = bool(self._word(one) and self._word(other) and (one.source or other.source))
        return is_plain and not about(one.years, other.years)

    def _agree(self, one: _Duration, other: _Duration, site: Node | None) -> bool:
        if site and self._is_slip(one, other):
            one, other = (one, other) if one.source else (other, one)
            verb = "compares" if site.op in fn.COMPARISONS else "mixes"
            self._warn(f"this {verb} {self._word(one)} with {self._word(other)}", site, one, other)
        return about(one.years, other.years)

    def _expect(self, value: Node, wanted: _Duration) -> None:
        if (given := self._found.get(value)) and self._is_slip(given, wanted):
            self._warn(f"this is in {self._word(given)}, but is used as {self._word(wanted)}", value, given, wanted)

    def _warn(self, message: str, site: Node, given: _Duration, wanted: _Duration) -> None:
        assert given.source is not None
        unit = self._survey.units[given.source]
        name, ratio = given.source.rpartition(".")[2], _YEARS[unit] / wanted.years
        right = name if about(ratio, 1) else f"{ratio:.6g} * {name}" if ratio > 1 else f"{name} / {1 / ratio:.6g}"
        self._report.warn(
            message,
            self._survey.place(site.span, given.source),
            f"'{name}' is in {unit}, so the number of {self._word(wanted)} is {right}",
            name="time-units",
        )
