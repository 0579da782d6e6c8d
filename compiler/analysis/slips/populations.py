"""How many policies each product's points stand for, and when a flow can do without that number."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from thiele.compiler.analysis.slips.degrees import Term
from thiele.compiler.analysis.slips.survey import Survey, decrements_of
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.names.symbols import Entry, Names, Scope
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st

_MOST_CONDITIONS = 32


class Population(NamedTuple):
    product: st.Product
    falls: bool
    """Some policies leave before their cover ends."""
    has_one_step: bool
    """Then every flow is at entry."""
    is_one: bool
    """Each point enters as one policy."""
    names: set[str]
    """The full names of the values that give the count that enters, or a factor of it."""
    is_named: bool
    """The count that enters is simply one of those."""
    entry: set[object]
    """The columns, assumptions or numbers that decide the step of entry."""

    def is_counted_twice_in(self, term: Term) -> bool:
        if term.live > 1:
            return self.falls or not self.is_one
        return self.is_named and not self.is_one and term.live + term.opening > 1

    def is_lacking_in(self, term: Term) -> bool:
        if term.live > 0:
            return False
        if term.live < 0 or not (term.is_at_entry or term.is_expected):
            return (self.falls and not self.has_one_step) or not (self.is_one or term.opening > 0)
        # A count that is a bare number may have been multiplied in unseen.
        is_seen = self.is_named or term.is_at_entry
        return not self.is_one and term.opening < 1 and is_seen


def populations(survey: Survey) -> dict[str, Population]:
    found = {}
    for name, product in survey.names.products.items():
        enter, scope = product.first(st.Enter), survey.names.entries[f"{name}.in_force"].scope
        count, entries = _followed(enter.count if enter else None, scope, survey.names)
        is_one = count is None or (isinstance(count, ex.Number) and count.value == 1)
        is_named = bool(entries) and not isinstance(count, ex.Compound)
        if isinstance(count, ex.Compound):
            entries += _factors(count, entries[-1].scope if entries else scope, survey.names)
        elif entries and isinstance(last := entries[-1].statement, st.Assume):
            is_one = last.value == 1
        first, _ = survey.graph.boundaries.get((name, ()), (None, None))
        falls = any(each.destination is None for each in decrements_of(product))
        names = {entry.name for entry in entries}
        found[name] = Population(
            product, falls, survey.names.clock.steps == 1, is_one, names, is_named, _sources(first) if first else set()
        )
    return found


def totalled(survey: Survey, flows: Container[Node]) -> set[Node]:
    """The values that are added up over the points as they are, and so stand for all of a point's policies."""

    def terms(node: Node) -> list[Node]:
        if isinstance(node.op, nd.Discounting):
            return node.args[: len(node.op.offsets)]
        is_sum = node.op in (prim.ADD, prim.SUB, prim.NEG) or isinstance(node.op, nd.Transparent)
        return node.args if is_sum and node not in flows else []

    return set(post_order((node.args[0] for node in survey.graph.nodes() if node.op is fn.TOTAL), terms))


def _followed(count: ex.Expr | None, scope: Scope, names: Names) -> tuple[ex.Expr | None, list[Entry]]:
    """What a count comes to behind names, brackets and tests for errors; and the names on the way."""
    entries: list[Entry] = []
    while True:
        if isinstance(count, ex.Group):
            count = count.args[0]
        elif isinstance(count, ex.Operation) and count.operator == "if" and any(map(_is_error, count.args)):
            count = count.args[2 if _is_error(count.args[1]) else 1]
        elif isinstance(count, ex.Name) and (entry := names.find(count.name, scope)) and entry not in entries:
            entries.append(entry)
            if isinstance(entry.statement, st.Formula):
                count, scope = entry.statement.expr, entry.scope
        else:
            return count, entries


def _is_error(expr: ex.Expr) -> bool:
    return isinstance(expr, ex.Call) and expr.function.name == "error"


def _factors(count: ex.Expr, scope: Scope, names: Names) -> Iterator[Entry]:
    parts = [count]
    for part in parts:
        is_quotient = isinstance(part, ex.Operation) and part.operator == "/"
        if isinstance(part, ex.Name | ex.Lookup):
            entry = names.find(part.name if isinstance(part, ex.Name) else part.table.name, scope)
            yield from [entry] if entry else []
        else:
            parts += part.operands[:1] if is_quotient else part.operands


def _sources(value: Node) -> set[object]:
    leaves = [node.op for node in post_order([value], lambda node: node.args) if not node.args]
    return {op for op in leaves if isinstance(op, nd.Column | nd.Assumption)} or set(leaves)


def is_at_entry(condition: Node, holds: bool, population: Population | None, survey: Survey) -> bool:
    """Whether a condition holds, or fails, only on the step of entry."""
    waiting = [(condition, holds)]
    for _ in range(_MOST_CONDITIONS):
        if not waiting:
            break
        node, holds = waiting.pop()
        node = origin(node)
        if node.op is fn.NOT:
            waiting.append((node.args[0], not holds))
        elif node.op is (fn.AND if holds else fn.OR):
            waiting += [(arg, holds) for arg in node.args]
        elif node.axes.step and _is_first_step(node, holds, population, survey):
            return True
    return False


def _is_first_step(test: Node, holds: bool, population: Population | None, survey: Survey) -> bool:
    if test.op not in fn.COMPARISONS:
        return test.op is fn.PREV and origin(test.args[0]).op == nd.Number(float(not holds))
    is_swapped = test.args[1].axes.step
    clock, moment = test.args[::-1] if is_swapped else test.args
    if moment.axes.step or not _ticks(clock, survey):
        return False
    is_upper_bound = (test.op in (fn.LESS, fn.AT_MOST)) == (holds != is_swapped)
    if test.op in (fn.EQUAL, fn.UNEQUAL):
        is_upper_bound = (test.op is fn.EQUAL) == holds
    constant, is_time = survey.constants.get(moment), origin(clock).op in (nd.Leaf.T, nd.Leaf.TIME)
    if constant and (constant.value == 0 or constant.has_dt):
        return is_upper_bound
    if constant and constant.value == 1:
        # `policy_month == 1` and `t < 1` are the first step, but `t == 1` and `time < 1` are not.
        is_strict = (test.op in (fn.LESS, fn.MORE)) == holds and test.op not in (fn.EQUAL, fn.UNEQUAL)
        if not is_time or (is_strict and (origin(clock).op is nd.Leaf.T or survey.per_year == 1)):
            return is_upper_bound
    return is_upper_bound and population is not None and _sources(moment) <= population.entry


def _ticks(clock: Node, survey: Survey) -> bool:
    """Whether it moves on with every step, and never comes round again."""
    arithmetic = (prim.ADD, prim.SUB, prim.MUL, prim.DIV, *([fn.FLOOR_DIVIDE] if survey.per_year == 1 else []))
    leaves = (nd.Leaf.T, nd.Leaf.TIME, *([nd.Leaf.YEAR] if survey.per_year == 1 else []))

    def moving(node: Node) -> list[Node]:
        is_followed = node.op in arithmetic or isinstance(node.op, nd.Transparent)
        return [arg for arg in node.args if arg.axes.step] if is_followed else []

    ends = (node for node in post_order([clock], moving) if not moving(node))
    return all(node.op in leaves or isinstance(node.op, nd.StepDates) or node.op is fn.MONTHS_BETWEEN for node in ends)
