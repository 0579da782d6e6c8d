"""Finds the values that can turn a year's amount into a step's, or a figure per 1,000 into one per unit."""

from thiele.compiler.analysis.slips.survey import Survey, about, interpolated_cell, is_due
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import AxisRule
from thiele.dsl import statements as st

_WHOLE = (fn.FLOOR_DIVIDE, prim.FLOOR, prim.CEIL, fn.AGE_LAST, fn.AGE_NEAREST, fn.YEAR_OF)
_SHORT_PERIODS = (26, 52, 365, 365.25, 366)
"""The fortnights, weeks and days in a year."""
_MOST_MODAL_LOADING = 1.1
_CYCLIC = (fn.MOD, fn.MONTH_OF)


class Pacing:
    """Nodes are added in order, each after what it reads. When in doubt, a value is taken to convert."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self.paced: set[Node] = set()
        """Those that hold a length of time or the chance of an event, or that pick out some steps."""
        self.divided: set[Node] = set()
        """Those that count hundreds or thousands."""
        self.bare: set[Node] = set()
        """Those that are no more than figures with a unit and counts, added or multiplied."""
        self._ticking: set[Node] = set()
        """Those that move on with each step, where a policy year moves only once a year."""
        self._yearly: set[Node] = set()
        """Those that move only once a year."""
        self._stocks: set[Node] = set()
        """The balances and counts that last from step to step."""

    def add(self, node: Node, is_in_recursion: bool) -> None:
        op, survey = node.op, self._survey
        is_count = isinstance(op, nd.Formula) and (op.name in survey.counts or op.name in survey.lives)
        is_plain = op in (prim.MUL, prim.ADD) or isinstance(op, nd.Transparent)
        has_unit = isinstance(op, nd.Formula) and op.name in survey.units
        if is_count or has_unit or (is_plain and self.bare.issuperset(node.args)):
            self.bare.add(node)
        if is_count or (is_in_recursion and node.axis_rule is AxisRule.DELAY):
            self._stocks.add(node)
            return
        args = [cell] if (cell := interpolated_cell(node)) else node.args
        if self._is_paced(node, args):
            self.paced.add(node)
        elif not self._stocks.isdisjoint(args):
            self._stocks.add(node)
        is_clock = op in (nd.Leaf.T, nd.Leaf.TIME) or isinstance(op, nd.StepDates)
        if is_clock or (op not in _WHOLE and not self._ticking.isdisjoint(args)):
            self._ticking.add(node)
        moving = [arg for arg in args if arg.axes.step]
        is_level = op in (*_WHOLE, prim.ADD, prim.SUB, prim.MUL, prim.MIN, prim.MAX) or isinstance(op, nd.Transparent)
        counts_years = op is nd.Leaf.YEAR or (op in _WHOLE and not self._ticking.isdisjoint(args))
        if counts_years or (is_level and moving and self._yearly.issuperset(moving)):
            self._yearly.add(node)
        if self._is_divided(node, args):
            self.divided.add(node)

    def _is_steps_a_year(self, divisor: Node) -> bool:
        """Whether a column, an assumption or a table is that for every point, as a premium mode can be."""
        op, survey = origin(divisor).op, self._survey
        if isinstance(op, nd.Lookup) and isinstance(table := survey.names.entries[op.table].statement, st.InlineTable):
            return all(row.value == survey.per_year for row in table.rows)
        if not isinstance(op, nd.Column | nd.Assumption):
            return False
        statement = survey.names.entries[op.name].statement
        if isinstance(statement, st.Assume):
            return statement.value == survey.per_year
        return survey.distinct(op.name) == (survey.per_year,)

    def _is_modal(self, value: float | str) -> bool:
        """Whether it is a step's share of a year with a small loading, as 0.0875 is for a monthly premium."""
        per_year = self._survey.per_year
        return per_year > 1 and not isinstance(value, str) and 0.999 <= value * per_year <= _MOST_MODAL_LOADING

    def is_modal_factor(self, value: Node) -> bool:
        """Of an assumption, a column or a table."""
        node, survey = origin(value), self._survey
        if not isinstance(op := node.op, nd.Assumption | nd.Column | nd.Lookup):
            return False
        entry = survey.names.entries.get(op.table if isinstance(op, nd.Lookup) else op.name)
        statement = entry.statement if entry else None
        if isinstance(statement, st.Assume):
            return self._is_modal(statement.value)
        if isinstance(statement, st.InlineTable):
            reads_one = all(key in survey.constants or self._is_steps_a_year(key) for key in node.args)
            return (any if reads_one else all)(self._is_modal(row.value) for row in statement.rows)
        is_plain = isinstance(statement, st.Column) and statement.type == "number" and not statement.unit
        values = survey.distinct(entry.name) if entry and is_plain else None
        return bool(values) and all(map(self._is_modal, values or ()))

    def _is_paced(self, node: Node, args: list[Node]) -> bool:
        op, constants, paced = node.op, self._survey.constants, self.paced
        if node in constants and constants[node].converts_time:
            return constants[node].value <= 1
        if node in constants:
            # As in 0.1% / 12 * 4.
            is_share = op is prim.DIV and constants[args[1]].value in (12, self._survey.per_year)
            return is_share or not paced.isdisjoint(args) or self._is_modal(constants[node].value)
        if isinstance(op, nd.Formula) and op.name in self._survey.units:
            return self._survey.units[op.name] in ("years", "months")
        if op in (fn.PROBABILITY, nd.Leaf.T, nd.Leaf.TIME, fn.DAYS_BETWEEN, fn.MONTHS_BETWEEN) or is_due(node):
            return True
        if op in _WHOLE or op is prim.POW or op is prim.EXP:
            return False
        if op in _CYCLIC or node.axis_rule in (AxisRule.OVER_STEPS, AxisRule.RUNNING):
            return True
        if op is fn.AND and all(origin(arg).op in fn.COMPARISONS and arg in self._ticking for arg in args):
            # The two may bound a single step.
            return True
        if op in fn.COMPARISONS:
            return node.axes.step and self._picks_steps(node)
        if isinstance(op, nd.Lookup | nd.DerivedLookup):
            return any(arg.axes.step and arg in paced for arg in args)
        if op is prim.DIV and (args[1] in constants or not args[1].axes.step):
            by = constants.get(args[1])
            is_period = (
                (by.converts_time or by.value % 12 == 0 or by.value in _SHORT_PERIODS)
                if by
                else self._is_steps_a_year(args[1])
            )
            return is_period or args[0] in paced
        if op in (prim.ADD, prim.SUB):
            return self._is_paced_sum(node)
        if node.axis_rule is AxisRule.DELAY and args[0] in constants:
            return True
        return not paced.isdisjoint(args)

    def _is_paced_sum(self, node: Node) -> bool:
        first, second = node.args
        if node.op is prim.SUB:
            # A step's growth or chance, as in (1 + i) ^ dt - 1; or the change in a value over a step.
            powers = [each for each in map(origin, node.args) if each.op in (prim.POW, prim.EXP)]
            if any(each.args[-1] in self.paced for each in powers):
                return True
            if first.axes.step and second.axes.step and second not in self.paced:
                return True
        return self._stocks.isdisjoint(node.args) and not self.paced.isdisjoint(node.args)

    def _picks_steps(self, test: Node) -> bool:
        """`t == 0` and `t mod 12 == 0` do, but `age < 65` and `policy_year == 1` hold for whole years."""
        sides = [origin(arg) for arg in test.args]
        if all(side.axes.step for side in sides) or any(side.op in _CYCLIC for side in sides):
            return True
        if not self._yearly.isdisjoint(test.args):
            return False
        if test.op in (fn.EQUAL, fn.UNEQUAL):
            return not (self._ticking.isdisjoint(test.args) and self.paced.isdisjoint(test.args))
        bounds = [self._survey.constants[arg].value for arg in test.args if arg in self._survey.constants]
        if self._ticking.isdisjoint(test.args):
            return not self.paced.isdisjoint(test.args)
        # `t < 1` is the first step, and `t >= steps - 1` the last.
        return any(bound <= 1 for bound in bounds) or any(
            side.op is prim.SUB and not side.axes.step and origin(side.args[1]).op == nd.Number(1) for side in sides
        )

    def _is_divided(self, node: Node, args: list[Node]) -> bool:
        constants = self._survey.constants
        if node in constants:
            return _is_hundreds(constants[node].inverse.value)
        if node.op in (prim.DIV, fn.FLOOR_DIVIDE):
            by = constants.get(args[1])
            return args[0] in self.divided or (_is_hundreds(by.value) if by else self._is_named_hundreds(args[1]))
        return not isinstance(node.op, nd.Lookup) and not self.divided.isdisjoint(args)

    def _is_named_hundreds(self, divisor: Node) -> bool:
        op = origin(divisor).op
        statement = self._survey.names.entries[op.name].statement if isinstance(op, nd.Assumption) else None
        return isinstance(statement, st.Assume) and _is_hundreds(statement.value)


def _is_hundreds(value: float) -> bool:
    """As 1,000 is, and 12,000 for a month's share of a yearly figure."""
    return any(about(value, scale * months) for scale in (100, 1_000) for months in (1, 4, 12))
