"""Warns of rates that follow the policy year, in a product whose policy years plainly do not start with its entry."""

from typing import NamedTuple

from thiele.compiler.analysis.slips.survey import Survey, about, is_users
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report
from thiele.dsl.source import Span

_MOST_TERMS = 16

Sum = dict[Node | nd.Leaf | None, float]
"""A value as a sum of multiples: of other values, of `t`, and of 1, which is under None."""


class _Sign(NamedTuple):
    place: Span
    shows: str


def warn_of_policy_years(survey: Survey, report: Report) -> None:
    signs: dict[str, _Sign | None] = {}
    for product, statement, incidence in survey.incidences() if survey.per_year > 1 else ():
        if incidence.spread == "force" or survey.names.products[product].first(st.Issue):
            continue
        if product not in signs:
            signs[product] = _Years(survey, product).sign()
        if (sign := signs[product]) and is_users(statement.span):
            words = "on anniversary" if incidence.spread == "anniversary" else "uniformly"
            report.warn(
                f"'{words}' counts policy years from entry, but those of '{product}' seem to start elsewhere",
                statement.span,
                f"on line {sign.place.line}, {' '.join(sign.place.text.split())} {sign.shows}",
                "say when policies were issued, as in 'issue on date issued' or 'issue on step -months_in_force'",
                name="policy-years",
            )


class _Years:
    def __init__(self, survey: Survey, product: str) -> None:
        self._survey, self._product = survey, product
        self._sums: dict[Node, Sum] = {}
        self._first, self._stop = (origin(edge).args[0] for edge in survey.graph.boundaries[product, ()])

    def sign(self) -> _Sign | None:
        entry = self._sum(self._first)
        for node in self._survey.graph.nodes():
            if node.axes.points == self._product and not node.world and (steps := self._in_years(node)):
                total = self._sum(steps)
                since_entry = _added({key: each for key, each in total.items() if key is not nd.Leaf.T}, entry, 1)
                is_counted = total.get(nd.Leaf.T) == 1 and self._is_off_the_year(since_entry, entry, by_point=True)
                if is_counted or self._is_since_a_date(origin(steps)):
                    return _Sign(node.span, "counts years from another step")
        cover = _added(self._sum(self._stop), entry, -1)
        if self._survey.names.products[self._product].first(st.Expire) and self._is_off_the_year(cover, entry):
            return _Sign(self._stop.span, "ends the cover part-way through a year")
        return None

    def _in_years(self, node: Node) -> Node | None:
        """The number of steps that a node turns into years, or into a step of the year."""
        if node.op not in (fn.FLOOR_DIVIDE, fn.MOD, prim.DIV, prim.MUL) or not node.axes.step:
            return None
        by, per_year = self._survey.constants.get(node.args[1]), self._survey.per_year
        is_yearly = by and about(by.value, 1 / per_year if node.op is prim.MUL else per_year)
        return node.args[0] if is_yearly else None

    def _is_since_a_date(self, steps: Node) -> bool:
        is_span = steps.op is fn.MONTHS_BETWEEN and isinstance(origin(steps.args[0]).op, nd.Column)
        return is_span and not self._first.axes.points

    def _is_off_the_year(self, steps: Sum, entry: Sum, by_point: bool = False) -> bool:
        """Whether it is plainly not a whole number of years. What the entry alone brings in shows nothing."""
        per_year = self._survey.per_year
        left = {key: each for key, each in steps.items() if isinstance(key, Node) and each % per_year}
        if not left:
            return not by_point and steps.get(None, 0) % per_year != 0
        return all(key not in entry and self._is_ragged(key, each) for key, each in left.items())

    def _is_ragged(self, node: Node, multiple: float) -> bool:
        if isinstance(node.op, nd.Column):
            values = self._survey.distinct(node.op.name) or ()
            return any(not isinstance(each, str) and each * multiple % self._survey.per_year for each in values)
        return node.op in (fn.MONTHS_BETWEEN, fn.STEP_OF) and bool(node.axes.points)

    def _sum(self, value: Node) -> Sum:
        for node in post_order([value], lambda each: () if each in self._sums else self._terms(each)):
            if node not in self._sums:
                found = self._sum_of(node, [self._sums.get(term, {term: 1}) for term in self._terms(node)])
                self._sums[node] = found if len(found) <= _MOST_TERMS else {node: 1}
        return self._sums[value]

    def _terms(self, node: Node) -> list[Node]:
        if node.op is prim.MUL:
            varying = [arg for arg in node.args if arg not in self._survey.constants]
            return varying if len(varying) == 1 else []
        is_sum = node.op in (prim.ADD, prim.SUB, prim.NEG) or isinstance(node.op, nd.Transparent)
        return node.args if is_sum else []

    def _sum_of(self, node: Node, terms: list[Sum]) -> Sum:
        constants = self._survey.constants
        if node in constants:
            return {None: constants[node].value}
        if not terms:
            return {nd.Leaf.T if node.op is nd.Leaf.T else node: 1}
        if node.op is prim.MUL:
            return _added({}, terms[0], next(constants[arg].value for arg in node.args if arg in constants))
        if node.op is prim.NEG:
            return _added({}, terms[0], -1)
        return _added(terms[0], terms[1], -1 if node.op is prim.SUB else 1) if terms[1:] else terms[0]


def _added(total: Sum, other: Sum, times: float) -> Sum:
    return {key: total.get(key, 0) + times * other.get(key, 0) for key in total | other}
