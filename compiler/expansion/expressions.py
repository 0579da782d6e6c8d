"""The graph of each kind of expression."""

import datetime
from dataclasses import replace
from functools import reduce
from typing import Any

from thiele.compiler.expansion.builder import GraphBuilder
from thiele.compiler.expansion.context import Argument, Context, behind_arguments
from thiele.compiler.expansion.lookups import Lookups
from thiele.compiler.graph.axes import Dim, Index
from thiele.compiler.graph.nodes import OVER_SCENARIOS, Layer, Node, Statistic, Switch, World
from thiele.compiler.graph.worlds import stacked, unlocked
from thiele.compiler.names.resolve import misread, misread_bare
from thiele.compiler.names.signatures import BUILT_IN, Signature, bind
from thiele.compiler.names.symbols import DATE_NAMES, WEIGHT, Entry, Scope
from thiele.compiler.timeline import day_number, step_dates
from thiele.dsl import expressions as ex
from thiele.dsl.diagnostics import counted, fault

COVERED = "covered"
"""Marks the use of a name that means something else for each product under a treaty."""


def _become(node: Node, op: str, *args: Node, attr: Any = None) -> None:
    node.op, node.args, node.attr = op, list(args), attr


class Expressions:
    def __init__(self, builder: GraphBuilder) -> None:
        self._builder = builder
        self._lookups = Lookups(builder)

    def fill(self, node: Node, expr: ex.Expr, context: Context) -> None:
        match expr:
            case ex.Number():
                _become(node, "number", attr=expr.value)
            case ex.Label():
                _become(node, "label", attr=expr.text)
            case ex.Name():
                self._name(node, expr.name, context)
            case ex.Lookup():
                self._lookup(node, expr, context)
            case ex.At():
                _become(node, "at", self._builder.later(expr.args[0], context), attr=expr.timing)
            case ex.Under():
                margin, values = expr.margin.name, (self._builder.later(arg, context) for arg in expr.args[1:])
                given = tuple((f"{margin}.{name.name}", value) for name, value in zip(expr.named, values, strict=True))
                self._switch(
                    node, Switch("under", margin), expr.args[0], context, stacked(context.world, margin, given)
                )
            case ex.Call():
                self._call(node, expr, context)
            case ex.Over():
                self._over(node, expr, context)
            case ex.Grouped():
                self._grouped(node, expr, context)
            case ex.Operation():
                self._apply(node, expr.operator, expr.args, context, "seamless" if expr.seamless else None)

    def _switch(self, node: Node, switch: Switch, expr: ex.Expr, context: Context, world: World) -> None:
        _become(node, "world", self._builder.later(expr, replace(context, world=world)), attr=switch)

    def _name(self, node: Node, name: str, context: Context) -> None:
        builder, bound = self._builder, context.local.get(name)
        if isinstance(bound, Index):
            return _become(node, "index", attr=bound)
        if bound:
            if (context.world, context.member) not in bound.made:
                there = replace(bound.context, world=context.world, member=context.member)
                bound.made[context.world, context.member] = builder.later(bound.expr, there)
            return _become(node, "name", bound.made[context.world, context.member])
        entry = builder.names.find(name, context.visible(builder.names))
        if entry is None:
            return self._built_in(node, name, context)
        if not entry.takes_keys:
            value = builder.instance(entry, context.world, below=builder.own_margin(entry, context, node.span))
        elif problem := misread_bare(
            entry, name, builder.names.entries[context.owner] if context.scope.margin else None, builder.catalogue
        ):
            raise fault(problem[0], node.span, *problem[1:])
        else:
            value = (self._lookups.cell if entry.name == context.owner else self._lookups.read)(
                entry, context.keys, node.span, context
            )
        return _become(node, "name", value, attr=self._mark(entry, name, context))

    def _mark(self, entry: Entry, name: str, context: Context) -> str | None:
        covered = context.visible(self._builder.names).prefixes[2:-1] if context.scope.treaty else ()
        return COVERED if any(entry.name == prefix + name for prefix in covered) else None

    def _built_in(self, node: Node, name: str, context: Context) -> None:
        timeline = self._builder.names.timeline
        if name in DATE_NAMES and timeline and timeline.start:
            days = step_dates(datetime.date.fromisoformat(timeline.start), self._builder.names.clock)
            _become(
                node,
                "day" if name == "valuation_date" else "step_date",
                attr=days[0] if name == "valuation_date" else days,
            )
        elif name == "scenario" and (named := self._builder.keys.scenario_set(context.world)):
            _become(node, "formula", node.like("index", attr=named), attr=Layer(name, margin=named.name))
        else:
            _become(node, name)

    def _lookup(self, node: Node, lookup: ex.Lookup, context: Context) -> None:
        builder = self._builder
        name, there = behind_arguments(lookup.table.name, context)
        entry = None if name in there.local else builder.names.find(name, there.visible(builder.names), table=True)
        if entry is None:
            raise fault(f"'{lookup.table.name}' is read here as a table, but is not given one", node.span)
        if problem := misread(entry, name, len(lookup.args), builder.catalogue):
            raise fault(problem[0], node.span, *problem[1:])
        keys = tuple(builder.node("name", node.span, context, builder.later(key, context)) for key in lookup.args)
        _become(node, "name", self._lookups.read(entry, keys, node.span, there), attr=self._mark(entry, name, there))

    def _call(self, node: Node, call: ex.Call, context: Context) -> None:
        name, world, margin = call.function.name, context.world, context.scope.margin
        if function := self._builder.names.function(name, context.scope):
            inside = replace(context, scope=Scope().of(function), local={})
            given = bind(call, Signature.of(function))
            defaults = zip(function.parameters, function.defaults, strict=True)
            local = {each: Argument(default, inside) for each, default in defaults if default}
            local |= {each: Argument(arg, context) for each, arg in given.items()}
            _become(node, "name", self._builder.later(function.expr, replace(inside, local=local)))
        elif name == "locked":
            self._switch(node, Switch(name, None), call.args[0], context, unlocked(world, margin))
        elif name == "before":
            self._switch(
                node, Switch(name, margin), call.args[0], context, tuple(a for a in world if a.margin != margin)
            )
        elif name == "date" and len(call.args) == 1 and isinstance(call.args[0], ex.Label):
            _become(node, "day", attr=day_number(datetime.date.fromisoformat(call.args[0].text)))
        else:
            self._apply(node, name, tuple(bind(call, BUILT_IN[name]).values()), context)

    def _apply(self, node: Node, op: str, args: tuple[ex.Expr, ...], context: Context, attr: Any = None) -> None:
        builder = self._builder
        if op == "error" and isinstance(args[0], ex.Label):
            _become(node, op, attr=args[0].text)
        elif op in ("total", "total if any"):
            self._total(node, op, [builder.later(args[0], each) for each in self._members(context)])
        else:
            attr = self._statistic(context) if op in OVER_SCENARIOS else attr
            _become(node, op, *(builder.later(arg, context) for arg in args), attr=attr)

    def _members(self, context: Context) -> list[Context]:
        count = len(self._builder.names.members[context.treaty]) if context.treaty else 0
        return [replace(context, member=member) for member in range(count)] or [context]

    def _total(self, node: Node, op: str, values: list[Node]) -> None:
        if len(values) == 1:
            _become(node, op, *values)
        else:
            _become(node, "members", *(node.like(op, value) for value in values))

    def _statistic(self, context: Context) -> Statistic:
        builder, weights = self._builder, dict[Dim, Node]()
        if entry := builder.names.entries.get(WEIGHT):
            weights["scenario"] = builder.instance(
                entry, tuple(a for a in context.world if a.margin not in builder.names.scenario_sets)
            )
        for name in builder.names.scenario_sets:
            if entry := builder.names.entries.get(f"{name}.{WEIGHT}"):
                weights[builder.keys.of_set(name)] = builder.instance(entry, stacked(context.world, name))
        builder.graph.weights += weights.values()
        return Statistic(builder.keys.scenario_set(context.world), weights)

    def _over(self, node: Node, over: ex.Over, context: Context) -> None:
        indexes = tuple(self._builder.keys.bound(binder, context, (binder.span, "sum")) for binder in over.binders)
        inner = replace(context, local={**context.local, **{index.name: index for index in indexes}})
        body, *conditions = (self._builder.later(arg, inner) for arg in over.args)
        function, like = over.function.name, node.like

        def where(value: Node, otherwise: float) -> Node:
            return like("if", *conditions, value, like("number", attr=otherwise)) if conditions else value

        if function in ("sum", "product"):
            return _become(node, f"{function} for", where(body, float(function == "product")), attr=indexes)
        count = like("sum for", where(like("number", attr=1.0), 0.0), attr=indexes)
        if function == "mean":
            value = like("/", like("sum for", where(body, 0.0), attr=indexes), count)
        else:
            value = like(f"{function} for", where(body, -1e308 if function == "greatest" else 1e308), attr=indexes)
        if not conditions:
            return _become(node, "name", value)
        keys = " and ".join(binder.name for binder in over.binders)
        nothing = like("error", attr=f"'{function}' has nothing to work on: the condition holds for no {keys}")
        return _become(node, "if", like(">", count, like("number", attr=0.0)), value, nothing)

    def _grouped(self, node: Node, grouped: ex.Grouped, context: Context) -> None:
        value, *groups = grouped.args
        if context.scope.margin or len(groups) != len(context.keys):
            example = "table claims_by[plan in term.plan] = total(term.claims by term.plan)"
            raise fault(
                f"this belongs in a table with {counted(len(groups), 'key')}", node.span, f"for example: {example}"
            )

        def for_member(member: Context) -> Node:
            pairs = zip(groups, context.keys, strict=True)
            matches = (
                node.like("in group", self._builder.later(group, member), key, attr=key.attr) for group, key in pairs
            )
            belongs = reduce(lambda a, b: node.like("and", a, b), matches)
            return node.like("if", belongs, self._builder.later(value, member), node.like("number", attr=0.0))

        self._total(node, "total", [for_member(member) for member in self._members(context)])
