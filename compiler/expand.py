"""Expands names into a graph, making each margin's changes by substitution."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from thiele.compiler.blocks import ENTER_STEP, EXPIRE_STEP
from thiele.compiler.graph import Draw, Graph, Layer, Node, Switch, World
from thiele.compiler.names import DETERMINISTIC, Entry, Names, Scope, margin_scope
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault
from thiele.dsl.source import Span

MOST_NODES = 500_000


def stacked(world: World, margin: str) -> World:
    """A margin that is named twice applies once, in its innermost place."""
    return (*(other for other in world if other != margin), margin)


@dataclass(frozen=True)
class _Context:
    scope: Scope
    world: World
    owner: str
    keys: tuple[Node, ...] = ()
    """In a line that changes a table: the keys of the cell that is being read."""


def expand(names: Names, broken: set[int], wanted: Iterable[tuple[str, str, World]]) -> Graph:
    """The graph of some outputs, each given as its label, a full name and a world."""
    return _Expansion(names, broken).graph(wanted)


class _Expansion:
    def __init__(self, names: Names, broken: set[int]) -> None:
        self._names = names
        self._broken = broken
        self._instances: dict[tuple[str, World, int, tuple[Node, ...]], Node] = {}
        self._unwritten: deque[tuple[Node, ex.Expr, _Context]] = deque()
        self._unopened: deque[tuple[Node, Entry, World, tuple[Node, ...]]] = deque()
        self._worlds: dict[World, None] = {}
        self._products: dict[str, None] = {}
        self._size = 0

    def graph(self, wanted: Iterable[tuple[str, str, World]]) -> Graph:
        graph = Graph(self._names.clock, {})
        for label, name, world in wanted:
            entry = self._names.entries[name]
            context = _Context(entry.scope, world, name)
            keys = (self._node("unknown", entry.statement.span, context),) if entry.role == "table" else ()
            value = self._instance(entry, world, keys)
            graph.outputs[label] = self._node("output", entry.statement.span, context, value)
        while self._unwritten or self._unopened:
            self._drain()
            for product in list(self._products):
                for world in list(self._worlds):
                    first, stop = (self._names.entries[f"{product}.{step}"] for step in (ENTER_STEP, EXPIRE_STEP))
                    graph.boundaries[product, world] = (
                        self._instance(first, world),
                        self._instance(stop, world),
                    )
        return graph

    def _drain(self) -> None:
        while self._unwritten or self._unopened:
            while self._unwritten:
                self._write(*self._unwritten.popleft())
            if self._unopened:
                self._open(*self._unopened.popleft())

    def _node(self, op: str, span: Span, context: _Context, *args: Node, attr: Any = None) -> Node:
        self._size += 1
        if self._size > MOST_NODES:
            raise fault(
                f"this spec expands to more than {MOST_NODES:,} operations",
                span,
                "each different stack of margins makes its own copy of the formulas beneath it",
            )
        self._worlds[context.world] = None
        return Node(op, list(args), attr, span, context.owner, context.world)

    def _later(self, expr: ex.Expr, context: _Context) -> Node:
        while isinstance(expr, ex.Group):
            expr = expr.args[0]
        node = self._node("unknown", expr.span, context)
        if id(expr) not in self._broken:
            self._unwritten.append((node, expr, context))
        return node

    def _changers(self, entry: Entry, world: World) -> World:
        return tuple(
            margin
            for margin in world
            if entry.name in self._names.margins[margin] or (margin == DETERMINISTIC and entry.role == "random")
        )

    def _instance(self, entry: Entry, world: World, keys: tuple[Node, ...] = (), below: str | None = None) -> Node:
        """A named value with the world's changes, or only those that come before the margin `below`."""
        changers = self._changers(entry, world)
        if below in changers:
            changers = changers[: changers.index(below)]
        identity = (entry.name, world, len(changers), keys)
        if identity not in self._instances:
            statement = entry.statement
            formula = statement if isinstance(statement, st.Formula) else None
            layer = Layer(
                entry.name,
                product=entry.scope.product if formula else None,
                margin=changers[-1] if changers else None,
                must_flow=formula is not None and formula.role in ("income", "outgo"),
            )
            node = self._node("formula", statement.span, _Context(entry.scope, world, entry.name), attr=layer)
            self._instances[identity] = node
            self._unopened.append((node, entry, world, keys))
            if entry.scope.product:
                self._products[entry.scope.product] = None
        return self._instances[identity]

    def _open(self, node: Node, entry: Entry, world: World, keys: tuple[Node, ...]) -> None:
        margin = node.attr.margin
        context = _Context(entry.scope, world, entry.name, keys)
        if margin is None:
            node.args = [self._as_defined(entry, context)]
        elif margin == DETERMINISTIC:
            assert isinstance(entry.statement, st.Random)
            if entry.statement.distribution == "bernoulli":
                node.args = [node.like("number", attr=0.0)]
            else:
                node.args = [self._later(entry.statement.parameters[0], context)]
        else:
            change = self._names.margins[margin][entry.name]
            node.span = change.span
            context = replace(context, scope=margin_scope(margin))
            value = self._later(change.expr, context)
            if change.operator != "=":
                earlier = self._node("name", change.span, context, self._instance(entry, world, keys, margin))
                value = self._node(change.operator[0], change.span.to(change.expr.span), context, earlier, value)
            node.args = [value]

    def _as_defined(self, entry: Entry, context: _Context) -> Node:
        statement, span = entry.statement, entry.statement.span
        if isinstance(statement, st.Formula):
            return self._later(statement.expr, context)
        if isinstance(statement, st.Random):
            draw = Draw(entry.name, statement.per, normal=statement.distribution != "bernoulli")
            parameters = [self._later(expr, context) for expr in statement.parameters]
            return self._node(
                statement.distribution,
                span,
                context,
                self._node("draw", span, context, attr=draw),
                *parameters,
            )
        if isinstance(statement, st.Table):
            # The keys know where the lookup is written, and a fault belongs there.
            site = context.keys[0]
            lookup = self._node("lookup", site.span, context, *context.keys, attr=entry.name)
            lookup.owner = site.owner
            return lookup
        return self._node("column" if entry.role == "column" else "assume", span, context, attr=entry.name)

    def _write(self, node: Node, expr: ex.Expr, context: _Context) -> None:
        if isinstance(expr, ex.Number):
            node.op, node.attr = "number", expr.value
        elif isinstance(expr, ex.Label):
            node.op, node.attr = "label", expr.text
        elif isinstance(expr, ex.Name) and expr.name in st.BUILT_IN_NAMES:
            node.op = expr.name
        elif isinstance(expr, ex.Name):
            self._refer(node, self._names.find(expr.name, context.scope), context.keys, context)
        elif isinstance(expr, ex.Lookup):
            keys = tuple(self._node("name", expr.span, context, self._later(key, context)) for key in expr.args)
            self._refer(node, self._names.find(expr.table.name, context.scope, table=True), keys, context)
        else:
            node.op, node.attr, world = _operation(expr, context)
            inner = context if world == context.world else replace(context, world=world)
            node.args = [self._later(arg, inner) for arg in expr.operands]

    def _refer(self, node: Node, entry: Entry | None, keys: tuple[Node, ...], context: _Context) -> None:
        assert entry is not None
        below = context.scope.margin if entry.name == context.owner else None
        node.op = "name"
        node.args = [self._instance(entry, context.world, keys if entry.role == "table" else (), below)]


def _operation(expr: ex.Expr, context: _Context) -> tuple[str, Any, World]:
    """The op and attribute of a compound expression, and the world of its operands."""
    world, margin = context.world, context.scope.margin
    if isinstance(expr, ex.Under):
        return "world", Switch("under", expr.margin.name), stacked(world, expr.margin.name)
    if isinstance(expr, ex.At):
        return "at", expr.timing, world
    if isinstance(expr, ex.Operation):
        return expr.operator, None, world
    assert isinstance(expr, ex.Call)
    if expr.function.name == "locked":
        return "world", Switch("locked", None), ()
    if expr.function.name == "before":
        return "world", Switch("before", margin), tuple(other for other in world if other != margin)
    return expr.function.name, None, world
