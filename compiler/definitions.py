"""The graph of each kind of named value, before any margin changes it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from thiele.compiler.context import SOLVING, Context, unlocked
from thiele.compiler.graph import COMPARISONS, Applied, Draw, Layer, Node, Pick, Switch
from thiele.compiler.names import Entry
from thiele.compiler.resolve import misread
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault

if TYPE_CHECKING:
    from thiele.compiler.expand import Expansion

MOST_CORRELATED = 100


class Definitions:
    def __init__(self, expansion: "Expansion") -> None:
        self._x = expansion

    def value(self, entry: Entry, context: Context) -> Node:
        statement = entry.statement
        if isinstance(statement, st.Formula):
            return self._x.later(statement.expr, context)
        if isinstance(statement, st.Random):
            return self._random(entry, statement, context)
        if isinstance(statement, st.Solve):
            return self._solve(entry, statement, context)
        if isinstance(statement, st.Check):
            return self._check(statement, context)
        if isinstance(statement, st.Table):
            # The keys know where the lookup is written, and a fault belongs there.
            site = context.keys[0]
            return self._x.node("lookup", site.span, replace(context, owner=site.owner), *context.keys, attr=entry.name)
        return self._x.node("column" if entry.role == "column" else "assume", statement.span, context, attr=entry.name)

    def central(self, entry: Entry, context: Context) -> Node:
        random = entry.statement
        assert isinstance(random, st.Random)
        if random.central is None and random.distribution == "bernoulli":
            return self._x.node("number", random.span, context, attr=0.0)
        return self._x.later(random.central or random.parameters[0], context)

    def _random(self, entry: Entry, random: st.Random, context: Context) -> Node:
        x, span = self._x, random.span
        named_set = x.keys.scenario_set(context.world)
        seed = x.names.scenario_sets[named_set.name].seed if named_set else None
        period = {"scenario": 0, "step": 1}.get(random.per, int(random.years) * x.names.clock.per_year)
        keys = tuple(key.attr for key in context.keys)
        normal = random.distribution != "bernoulli"
        draw = Draw(entry.name, period, normal, keys, named_set or "scenario", None if seed is None else int(seed))
        value = x.node("draw", span, context, attr=draw)
        if named_set:
            value = x.node("formula", span, context, value, attr=Layer(entry.name, margin=named_set.name))
        if random.correlation:
            value = self._correlated(value, random.correlation, context)
        return x.node(
            random.distribution, span, context, value, *(x.later(expr, context) for expr in random.parameters)
        )

    def _correlated(self, draws: Node, name: ex.Name, context: Context) -> Node:
        x, (row,) = self._x, context.keys
        table = x.names.find(name.name, context.visible(x.names), table=True)
        if table is None:
            raise fault(f"there is no table '{name.name}'", name.span)
        if problem := misread(table, name.name, 2, x.catalogue):
            raise fault(problem[0], name.span, "a table of correlations has two keys")
        if len(row.attr) > MOST_CORRELATED:
            raise fault(f"at most {MOST_CORRELATED} draws can be correlated", name.span)
        twin = x.keys.index((row.attr, "twin"), f"other {row.attr.name}", row.attr.values)
        keys = tuple(x.node("index", name.span, context, attr=index) for index in (row.attr, twin))
        matrix = x.reader.tables.read(table, keys, name.span, context)
        return x.node("correlate", name.span, context, draws, matrix, attr=Pick(table.name, (row.attr, twin)))

    def _solve(self, entry: Entry, solve: st.Solve, context: Context) -> Node:
        x, span = self._x, solve.span
        if solve.locked and (free := unlocked(context.world, None)) != context.world:
            return x.node("world", span, context, x.instance(entry, free), attr=Switch("locked", None))
        # Inside its own equation the unknown is a trial value, whatever margins the equation applies.
        trial = x.node("trial", span, context)
        inner = replace(context, world=(Applied(SOLVING + entry.name, ((entry.name, trial),)), *context.world))
        gap = x.node(
            "-", solve.left.span.to(solve.right.span), inner, x.later(solve.left, inner), x.later(solve.right, inner)
        )
        trial.attr = x.node(
            "solve", span, context, gap, x.later(solve.low, context), x.later(solve.high, context), attr=trial
        )
        solved: Node = trial.attr
        return solved

    def _check(self, check: st.Check, context: Context) -> Node:
        """It is 0 where it holds and a fault where it does not, so it is found and counted as faults are."""
        x, condition = self._x, check.condition
        sides = []
        if isinstance(condition, ex.Operation) and condition.operator in COMPARISONS:
            sides = [x.later(side, context) for side in (*condition.args, check.tolerance) if side]
            holds = x.node(condition.operator, check.span, context, *sides[:2])
            if check.tolerance:
                holds = holds.like("<=", holds.like("abs", holds.like("-", *sides[:2])), sides[2])
        else:
            holds = x.later(condition, context)
        return x.node("all", check.span, context, x.node("check", check.span, context, holds, *sides, attr=check.title))
