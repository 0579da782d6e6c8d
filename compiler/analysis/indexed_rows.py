"""Rebases an index for the rows whose amount already holds its growth, as in `pension * 1.03 ^ time`."""

from thiele.compiler.analysis.changed_rows import ChangedRows, Test, either, exceeds, gap
from thiele.compiler.analysis.clocks import PRODUCTS, Clocks, Operand
from thiele.compiler.analysis.outsets import at_later_outset
from thiele.compiler.analysis.rolling import Roll, made, on_step
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim

REBASES = "indexes are rebased"
"""The input that is 0 to take every such change in a row that stayed for a correction."""
_ROUNDING = 1e-12


class IndexedRows:
    """It finds its sites before the graph is changed, and changes them last."""

    def __init__(self, roll: Roll, clocks: Clocks, rows: ChangedRows) -> None:
        self._roll, self._clocks, self._rows = roll, clocks, rows
        products = (node for node in roll.nodes if node.op is prim.MUL and node.axes.step and node.axes.points)
        self._sites = [site for node in products for site in self._meetings(node)]
        series = (origin(index.node) for _, index, _ in self._sites)
        self._outsets = {each: at_later_outset(roll, each) for each in series if each in clocks.of_calendar}
        self.choices: list[Node] = []
        """Where a row that stayed could be read either way, the test that it is taken as indexed."""

    def _meetings(self, node: Node) -> list[tuple[Node, Operand, list[Node]]]:
        """Each index on one side of a product, with the amounts on the other."""
        clocks = self._clocks
        factors = [each for each in clocks.chain(node, PRODUCTS) if not each.is_divisor]
        first = origin(node.args[0])
        left = {each for each in factors if each[:2] == (node, 0)}
        left |= set(clocks.chain(first, PRODUCTS)) if first.op in PRODUCTS else set()
        found = []
        for index in (each for each in factors if each.node.axes.step and origin(each.node) in clocks.indexes):
            across = (each.node for each in factors if (each in left) != (index in left))
            amounts = list(filter(self._rows.is_own, across))
            if amounts and clocks.loops.get(index.node, index.node) is not clocks.loops.get(node):
                found.append((node, index, amounts))
        return found

    def rebase(self) -> None:
        done: dict[Operand, list[tuple[Node, Node]]] = {}
        for node, index, amounts in self._sites:
            series = origin(index.node)
            back = self._back(node, series)
            is_new = self._rows.is_new(node, node.axes.points)
            if (test := either(is_new, self._has_grown(node, series, amounts, back))) is None:
                continue
            # In `pension * index * share`, the index meets two amounts, and is rebased once.
            for inner, earlier in done.get(index, ()):
                if node in self._roll.reading([inner]):
                    test = made(node, fn.AND, test, made(node, fn.NOT, earlier))
            done.setdefault(index, []).append((node, test))
            node.args[0] = made(node, prim.MUL, node.args[0], made(node, fn.IF, test, back, 1))

    def _back(self, node: Node, series: Node) -> Node:
        """The factor that starts an index again. It is 1 for one that the new valuation goes on with."""
        steps, zero = self._roll.steps, made(node, nd.Number(0.0))
        outset, later = self._outsets.get(series) or on_step(series, 0), on_step(series, steps)
        applies = made(node, fn.AND, *(exceeds(made(node, prim.ABS, each), zero) for each in (outset, later)))
        if series.axes.points and series.home:
            applies = made(node, fn.AND, made(node, fn.AT_MOST, series.home.first, steps), applies)
        return made(node, fn.IF, applies, made(node, prim.DIV, outset, later), 1)

    def _has_grown(self, node: Node, series: Node, amounts: list[Node], back: Node) -> Test:
        """Whether an amount is as at the new date, and so holds the index's growth until then."""
        rows = self._rows
        if back.axes.scenario or any(index.is_scenarios for index in back.axes.indexes):
            # No scenario foretold what happened, so any change is taken for the index's.
            test = rows.changed(amounts)
        else:
            pairs = [(amount, rows.before(amount)) for amount in amounts if rows.may_move(amount)]
            test = either(*(exceeds(gap(new, old), gap(made(node, prim.MUL, new, back), old)) for new, old in pairs))
            if series in self._clocks.growing:
                # The index is this cell's alone, as a fund's growth is, so what it came to may be anything.
                test = either(test, rows.scaled(amounts))
        if test is None:
            return None
        restarts = exceeds(gap(back, made(node, nd.Number(1.0))), made(node, nd.Number(_ROUNDING)))
        test = made(node, fn.AND, test, restarts)
        self.choices.append(test)
        return made(node, fn.AND, made(node, nd.Assumption(REBASES)), test)
