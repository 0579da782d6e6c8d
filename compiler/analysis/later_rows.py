"""Lets a projection read rows that were extracted at a later step.

A date of issue means the same at any valuation. An account, or a count of months in force, is as at the extract, so
whatever the spec builds on it must start from that step. That is done for each row in which it has changed, and for
each new row. For the rest the old projection runs on.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from thiele.compiler.analysis.changed_rows import Books, ChangedRows, Test, either, exceeds, gap, is_amount
from thiele.compiler.analysis.clocks import (
    PRODUCTS,
    SUMS,
    Clocks,
    Operand,
    is_at_outset,
    is_valuation_date,
    operands_of,
)
from thiele.compiler.analysis.deposits import deposits
from thiele.compiler.analysis.indexed_rows import IndexedRows
from thiele.compiler.analysis.present_values import current_inputs, is_formula
from thiele.compiler.analysis.rolling import Roll, is_dated, made, on_step
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Cover, Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.names.dated import ENTER_STEP, EXPIRE_STEP, HAS_ENDED
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st

_OF_MONEY = (prim.ADD, prim.SUB, prim.MIN, prim.MAX)
"""Where the time meets an amount that need not be a duration."""
_MEETINGS = (*_OF_MONEY, *fn.COMPARISONS, prim.DIV)


def _without_steps(node: Node) -> Iterator[Node]:
    return (arg for arg in node.args if not arg.axes.step)


def _product_of(formula: Node) -> str:
    return formula.op_as(nd.Formula).name.rpartition(".")[0]


class LaterRows:
    def __init__(self, roll: Roll, books: Books) -> None:
        self._roll, self._clocks, self._rows = roll, Clocks(roll), ChangedRows(roll, books)
        self._later_cover, self._counts_afresh = cache(self._cover), cache(self._from_extract)

    def read(self) -> list[Node]:
        """Changes the graph. Gives the tests by which an amount was taken as indexed, and not as corrected."""
        roll, rows = self._roll, self._rows
        # Every test is made first, while the graph is as the spec wrote it.
        indexed = IndexedRows(roll, self._clocks, rows)
        by_row = [node for node in roll.nodes if node.axes.step and node.axes.points]
        restarts: dict[Operand, Test] = {}
        for operand, test in (each for node in by_row for each in self._started_by_row(node)):
            restarts[operand] = either(restarts.get(operand), test)
        openings = {node: self._opens_again(node) for node in by_row if node.op is fn.PREV}
        skipped = dict(self._early_steps_skipped())
        for account in (node for node in by_row if node.op in (fn.PREV, fn.CUMULATIVE)):
            starts = openings if account.op is fn.PREV else skipped
            for operand, amount in deposits(account):
                test = rows.changed([amount])
                restarts[operand] = either(restarts.get(operand), test)
                starts[account] = either(starts.get(account), test)
        terms = {node: self._term_from_extract(node) for node in roll.nodes if node.op is fn.ADD_MONTHS}
        covers = {node: [each and self._later_cover(each) for each in (node.cover, node.home)] for node in roll.nodes}

        for node, (cover, home) in covers.items():
            node.cover, node.home = cover, home
        for (user, place, node), test in restarts.items():
            if self._clocks.is_series(node) and test:
                user.args[place] = made(user, fn.IF, test, roll.restarted(origin(node)), node)
            elif test:
                skipped[origin(node)] = either(skipped.get(origin(node)), test)
        for node, test in skipped.items():
            if test:
                node.args = [made(node, fn.IF, made(node, fn.AND, test, roll.is_early(node)), 0, node.args[0])]
        for node, test in openings.items():
            if test:
                self._reopen(node, test)
        for node, test in terms.items():
            if test:
                node.args[0] = made(node, fn.IF, test, self._at_later_date(node.args[0]), node.args[0])
        for node in (node for node in roll.nodes if is_at_outset(node) and not roll.is_implied(node)):
            if test := rows.is_new(node, node.args[0].axes.points):
                node.args[1] = made(node, fn.IF, test, roll.steps, 0)
        indexed.rebase()
        return indexed.choices

    def _started_by_row(self, node: Node) -> Iterator[tuple[Operand, Test]]:
        """The operands that count from the extract, each with the rows for which it does."""
        clocks, rows = self._clocks, self._rows
        if not isinstance(node.op, nd.Transparent):
            yield from (
                (each, rows.is_new(node, node.axes.points)) for each in operands_of(node) if clocks.is_schedule(each)
            )
        if node.op in _MEETINGS:
            # As in `months_in_force + t`, `loan - repayment * t` or `paid_so_far + cumulative(premium)`.
            terms = clocks.chain(node, SUMS)
            amounts = [term.node for term in terms if rows.may_move(term.node) and term.node not in clocks.dated]
            for term in terms if amounts else ():
                if origin(term.node).op is fn.CUMULATIVE and (term.node.axes.points or clocks.is_series(term.node)):
                    yield term, rows.changed(amounts)
                else:
                    yield from self._keeping_pace(node, term, amounts)
        if node.op is fn.IF and node in clocks.loops and clocks.is_series(node.args[0]):
            # As in `if t == 0 then account else prev(...)`.
            yield Operand(node, 0, node.args[0]), rows.changed(node.args[1:])

    def _keeping_pace(self, site: Node, term: Operand, amounts: list[Node]) -> Iterator[tuple[Operand, Test]]:
        """The time in a term, if it is that or a multiple of it. An amount must have moved half as far, or more."""
        clocks, rows, whole = self._clocks, self._rows, origin(term.node)
        is_multiple = whole.op in PRODUCTS and whole.axes.step and whole.axes.points
        factors = clocks.chain(whole, PRODUCTS) if is_multiple else [term]
        moving = [factor for factor in factors if factor.node.axes.step]
        if len(moving) != 1 or not clocks.is_elapsed(clock := moving[0]) or (is_multiple and clock.is_divisor):
            return
        axes = clock.user.axes
        fits = axes.join(*(each.axes for each in (*amounts, term.node))) == axes
        if site.op not in _OF_MONEY or self._roll.is_implied(site) or not fits:
            yield clock, rows.changed(amounts)
            return
        passed = gap(on_step(origin(clock.node), self._roll.steps), on_step(origin(clock.node), 0))
        for factor in (each for each in factors if each is not clock):
            passed = made(site, prim.DIV if factor.is_divisor else prim.MUL, passed, made(site, prim.ABS, factor.node))
        half = made(site, prim.DIV, passed, 2)
        yield clock, either(*(exceeds(gap(amount, rows.before(amount)), half) for amount in amounts))

    def _from_extract(self, step: Node, product: str) -> Test:
        """The rows for which a step of entry or expiry is counted from the later date."""
        if step in self._clocks.dated:
            return None
        return either(self._rows.is_new(step, product), self._rows.changed([step]))

    def _term_from_extract(self, node: Node) -> Test:
        """For `add_months(valuation_date, months_left)`."""
        start, months = node.args
        if not (is_valuation_date(origin(start)) and is_amount(months)) or months in self._clocks.dated:
            return None
        return self._counts_afresh(months, node.axes.points)

    def _expiry_from_extract(self, stop: Node, product: str) -> Test:
        return self._counts_afresh(stop, product) if self._roll.names.products[product].first(st.Expire) else None

    def _cover(self, cover: Cover) -> Cover:
        stop = cover.stop
        if test := self._expiry_from_extract(stop, cover.product):
            stop = made(stop, prim.ADD, stop, made(stop, fn.IF, test, self._roll.steps, 0))
        return replace(cover, first=self._later_entry(cover.first, cover.product), stop=stop)

    def _later_entry(self, first: Node, product: str) -> Node:
        """A row that is in force at its extract is carried through the earlier steps, as it was at the old date."""
        is_at_outset = all(node.op == nd.Number(0) for node in post_order([first], inputs) if not node.args)
        if is_at_outset or (test := self._counts_afresh(first, product)) is None:
            return first
        is_later = made(first, fn.AND, test, made(first, fn.MORE, first, 0))
        return made(first, prim.ADD, first, made(first, fn.IF, is_later, self._roll.steps, 0))

    def _early_steps_skipped(self) -> Iterator[tuple[Node, Test]]:
        """The nodes whose argument is 0 before the later step, for some rows."""
        rows = self._rows
        for node in self._roll.nodes:
            if node.op is fn.CUMULATIVE and node.axes.points:
                yield node, rows.is_new(node, node.axes.points)
            elif is_formula(node, HAS_ENDED):
                # For `expire when`. What a new account would have done before its extract must end no cover.
                read = (each for each in post_order([node], current_inputs) if each.axes.points == node.axes.points)
                yield node, either(rows.is_new(node, node.axes.points), rows.any_of(read))
            elif is_formula(node, EXPIRE_STEP):
                # If its latest step counts from the extract, the steps that are covered must too.
                for covered in (each for each in post_order([node], _without_steps) if each.op is fn.SUM):
                    yield covered, self._expiry_from_extract(node, _product_of(node))

    def _opens_again(self, node: Node) -> Test:
        """The rows for which a recursion takes its opening value at the later step. An index runs on."""
        clocks = self._clocks
        is_index = node in clocks.indexes and node not in clocks.from_dates and origin(node.args[1]).op == nd.Number(1)
        is_new = None if is_index else self._rows.is_new(node, node.axes.points)
        return either(is_new, self._rows.changed(node.args[1:2]))

    def _reopen(self, node: Node, test: Node) -> None:
        series, opening, *lag = node.args
        if (later := self._at_later_date(opening)) is not opening:
            opening = made(node, fn.IF, test, later, opening)
        earlier = made(node, fn.PREV, series, opening, *lag)
        earlier.cover = node.cover
        since = made(node, prim.SUB, made(node, nd.Leaf.T), self._roll.steps)
        opens = made(node, fn.AND, made(node, fn.AT_LEAST, since, 0), made(node, fn.LESS, since, lag[0] if lag else 1))
        node.become(fn.IF, made(node, fn.AND, test, opens), opening, earlier)
        node.cover = None

    def _at_later_date(self, opening: Node) -> Node:
        """An opening value may count up to the valuation date, as the time spent in a state does."""
        roll, nodes = self._roll, post_order([opening], inputs)
        calendar, copies = roll.names.calendar, dict[Node, Node]()
        if calendar is None or any(node.axes.step or isinstance(node.op, nd.Solve) for node in nodes):
            return opening
        moved = roll.amounts_from(node for node in nodes if is_dated(node) or is_formula(node, ENTER_STEP))
        for node in (node for node in nodes if node in moved):
            if is_formula(node, ENTER_STEP):
                copies[node] = made(node, prim.MAX, self._later_entry(node, _product_of(node)), roll.steps)
                continue
            copy = copies[node] = replace(node, args=[copies.get(arg, arg) for arg in node.args])
            if is_valuation_date(node):
                copy.op = nd.Day(calendar.step_date(roll.steps))
            elif node.op is fn.STEP_OF:
                copy.args[1] = replace(node.args[1], op=nd.Day(calendar.first_day(roll.steps)))
        return copies.get(opening, opening)
