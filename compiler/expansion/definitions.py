"""The graph of each kind of named value, and of each margin's change to it."""

from dataclasses import replace

from thiele.compiler.expansion.builder import GraphBuilder
from thiele.compiler.expansion.context import Context
from thiele.compiler.expansion.lookups import Lookups
from thiele.compiler.graph.nodes import COMPARISONS, Applied, Draw, Layer, Node, Pick, Switch
from thiele.compiler.graph.worlds import SOLVING, unlocked
from thiele.compiler.names.resolve import misread
from thiele.compiler.names.symbols import DETERMINISTIC, Entry, Scope
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault

MOST_CORRELATED = 100


class Definitions:
    def __init__(self, builder: GraphBuilder) -> None:
        self._builder = builder
        self._lookups = Lookups(builder)

    def fill(self, node: Node, entry: Entry, context: Context) -> None:
        """A named value as it is defined, or as its latest margin leaves it."""
        margin, world, span = node.attr.margin, context.world, node.span
        indexes = self._builder.keys.of_entry(entry, world) if entry.is_keyed or entry.role == "check" else ()
        if indexes:
            keys = tuple(self._builder.node("index", span, context, attr=index) for index in indexes)
            context = replace(context, keys=keys, local={index.name: index for index in indexes})
        given = [(applied.margin, value) for applied in world for name, value in applied.given if name == entry.name]
        if margin is None and given:
            node.attr, value = node.attr._replace(margin=given[-1][0]), given[-1][1]
        elif margin is None:
            value = self._value(entry, context)
        elif margin == DETERMINISTIC:
            value = self._central(entry, context)
        else:
            change, scope = self._builder.names.margins[margin][entry.name]
            node.span = change.span
            context = Context(scope, world, entry.name, context.keys, line_world=world)
            value = self._builder.later(change.expr, context)
            if change.operator != "=":
                earlier = self._builder.node(
                    "name",
                    change.span,
                    context,
                    self._builder.instance(entry, world, () if indexes else context.keys, margin),
                )
                value = self._builder.node(
                    change.operator[0], change.span.to(change.expr.span), context, earlier, value
                )
            elif entry.role == "table" and not self._names_a_table(change.expr, scope):
                # The line changes each cell that there is, so the keys must still lead to one.
                earlier = self._builder.instance(entry, world, context.keys, margin)
                exists = self._builder.node("==", span, context, earlier, earlier, attr="seamless")
                value = self._builder.node("if", change.span, context, exists, value, value)
        node.args = [self._builder.node("keyed", span, context, value, attr=indexes) if entry.is_keyed else value]

    def _names_a_table(self, expr: ex.Expr, scope: Scope) -> bool:
        parts = [expr]
        for part in parts:
            parts += part.operands
        entries = (self._builder.names.find(part.name, scope) for part in parts if isinstance(part, ex.Name))
        return any(entry and entry.takes_keys for entry in entries)

    def _value(self, entry: Entry, context: Context) -> Node:
        statement = entry.statement
        if isinstance(statement, st.Formula):
            return self._builder.later(statement.expr, context)
        if isinstance(statement, st.Random):
            return self._random(entry, statement, context)
        if isinstance(statement, st.Solve):
            return self._solve(entry, statement, context)
        if isinstance(statement, st.Check):
            return self._check(statement, context)
        if isinstance(statement, st.Table):
            # The keys know where the lookup is written, and a fault belongs there.
            site = context.keys[0]
            return self._builder.node(
                "lookup", site.span, replace(context, owner=site.owner), *context.keys, attr=entry.name
            )
        return self._builder.node(
            "column" if entry.role == "column" else "assume", statement.span, context, attr=entry.name
        )

    def _central(self, entry: Entry, context: Context) -> Node:
        random = entry.statement
        assert isinstance(random, st.Random)
        if random.central is None and random.distribution == "bernoulli":
            return self._builder.node("number", random.span, context, attr=0.0)
        return self._builder.later(random.central or random.parameters[0], context)

    def _random(self, entry: Entry, random: st.Random, context: Context) -> Node:
        builder, span = self._builder, random.span
        named_set = builder.keys.scenario_set(context.world)
        seed = builder.names.scenario_sets[named_set.name].seed if named_set else None
        period = {"scenario": 0, "step": 1}.get(random.per, int(random.years) * builder.names.clock.per_year)
        keys = tuple(key.attr for key in context.keys)
        normal = random.distribution != "bernoulli"
        draw = Draw(entry.name, period, normal, keys, named_set or "scenario", None if seed is None else int(seed))
        value = builder.node("draw", span, context, attr=draw)
        if named_set:
            value = builder.node("formula", span, context, value, attr=Layer(entry.name, margin=named_set.name))
        if random.correlation:
            value = self._correlated(value, random.correlation, context)
        return builder.node(
            random.distribution, span, context, value, *(builder.later(expr, context) for expr in random.parameters)
        )

    def _correlated(self, draws: Node, name: ex.Name, context: Context) -> Node:
        builder, (row,) = self._builder, context.keys
        table = builder.names.find(name.name, context.visible(builder.names), table=True)
        if table is None:
            raise fault(f"there is no table '{name.name}'", name.span)
        if problem := misread(table, name.name, 2, builder.catalogue):
            raise fault(problem[0], name.span, "a table of correlations has two keys")
        if len(row.attr) > MOST_CORRELATED:
            raise fault(f"at most {MOST_CORRELATED} draws can be correlated", name.span)
        twin = builder.keys.index((row.attr, "twin"), f"other {row.attr.name}", row.attr.values)
        keys = tuple(builder.node("index", name.span, context, attr=index) for index in (row.attr, twin))
        matrix = self._lookups.read(table, keys, name.span, context)
        return builder.node("correlate", name.span, context, draws, matrix, attr=Pick(table.name, (row.attr, twin)))

    def _solve(self, entry: Entry, solve: st.Solve, context: Context) -> Node:
        builder, span = self._builder, solve.span
        if solve.locked and (free := unlocked(context.world, None)) != context.world:
            return builder.node("world", span, context, builder.instance(entry, free), attr=Switch("locked", None))
        # Inside its own equation the unknown is a trial value, whatever margins the equation applies.
        trial = builder.node("trial", span, context)
        inner = replace(context, world=(Applied(SOLVING + entry.name, ((entry.name, trial),)), *context.world))
        gap = builder.node(
            "-",
            solve.left.span.to(solve.right.span),
            inner,
            builder.later(solve.left, inner),
            builder.later(solve.right, inner),
        )
        trial.attr = builder.node(
            "solve",
            span,
            context,
            gap,
            builder.later(solve.low, context),
            builder.later(solve.high, context),
            attr=trial,
        )
        solved: Node = trial.attr
        return solved

    def _check(self, check: st.Check, context: Context) -> Node:
        """It is 0 where it holds and a fault where it does not, so it is found and counted as faults are."""
        builder, condition = self._builder, check.condition
        sides = []
        if isinstance(condition, ex.Operation) and condition.operator in COMPARISONS:
            sides = [builder.later(side, context) for side in (*condition.args, check.tolerance) if side]
            holds = builder.node(condition.operator, check.span, context, *sides[:2])
            if check.tolerance:
                holds = holds.like("<=", holds.like("abs", holds.like("-", *sides[:2])), sides[2])
        else:
            holds = builder.later(condition, context)
        return builder.node(
            "all", check.span, context, builder.node("check", check.span, context, holds, *sides, attr=check.title)
        )
