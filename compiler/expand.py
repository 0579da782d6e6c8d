"""Expands names into a graph, making each margin's changes by substitution."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from thiele.compiler.catalogue import Catalogue
from thiele.compiler.context import Context, context_of, margins_of
from thiele.compiler.definitions import Definitions
from thiele.compiler.graph import Graph, Layer, Node, World
from thiele.compiler.keys import Keys
from thiele.compiler.names import DETERMINISTIC, Entry, Names, Scope
from thiele.compiler.products import ENTER_STEP, EXPIRE_STEP
from thiele.compiler.reading import Reader
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, ThieleError, fault
from thiele.dsl.source import Span

MOST_NODES = 500_000
MOST_STACKS = 2_000

Broken = set[tuple[int, Scope]]


def expand(
    names: Names, catalogue: Catalogue, broken: Broken, wanted: Iterable[tuple[str, str, World]], report: Report
) -> Graph:
    """The graph of some outputs, each given as its label, a full name and a world."""
    return Expansion(names, catalogue, broken, report).graph_of(wanted)


class Expansion:
    """Nodes are made at once and filled in later, so that neither a circle nor a long chain recurses."""

    def __init__(self, names: Names, catalogue: Catalogue, broken: Broken, report: Report) -> None:
        self.names, self.catalogue, self.keys = names, catalogue, Keys(names, catalogue)
        self.graph = Graph(names.clock, {})
        self._broken, self._report = broken, report
        self.reader = Reader(self)
        self._definitions = Definitions(self)
        self._instances: dict[tuple[str, World, int, tuple[Node, ...]], Node] = {}
        self._unfilled: deque[tuple[Node, Callable[[], None]]] = deque()
        self._worlds: dict[World, None] = {}
        self._products: dict[str, None] = {}
        self._size = 0

    def graph_of(self, wanted: Iterable[tuple[str, str, World]]) -> Graph:
        graph, entries = self.graph, self.names.entries
        for label, name, world in wanted:
            entry = entries[name]
            context, span = context_of(entry, world, self.names), entry.statement.span
            keys = (self.node("unknown", span, context),) if entry.role == "table" else ()
            graph.outputs[label] = self.node("output", span, context, self.instance(entry, world, keys))
        while self._unfilled:
            self._drain()
            for product in list(self._products):
                for world in list(self._worlds):
                    first, stop = (entries[f"{product}.{step}"] for step in (ENTER_STEP, EXPIRE_STEP))
                    graph.boundaries[product, world] = (self.instance(first, world), self.instance(stop, world))
        return graph

    def _drain(self) -> None:
        while self._unfilled:
            node, fill = self._unfilled.popleft()
            if self._size > MOST_NODES or len(self._worlds) > MOST_STACKS:
                what = f"{MOST_NODES:,} operations" if self._size > MOST_NODES else f"{MOST_STACKS:,} stacks of margins"
                raise fault(
                    f"this spec expands to more than {what}",
                    node.span,
                    "each call of a function, and each stack of margins, makes its own copy of what is beneath it",
                )
            try:
                fill()
            except ThieleError as error:
                self._report.absorb(error)
                node.op, node.args = "unknown", []

    def node(self, op: str, span: Span, context: Context, *args: Node, attr: Any = None) -> Node:
        self._size += 1
        self._worlds[context.world] = None
        return Node(op, list(args), attr, span, context.owner, context.world)

    def later(self, expr: ex.Expr, context: Context) -> Node:
        while isinstance(expr, ex.Group):
            expr = expr.args[0]
        node = self.node("unknown", expr.span, context)
        if (id(expr), context.scope) not in self._broken:
            self._unfilled.append((node, lambda: self.reader.fill(node, expr, context)))
        return node

    def instance(self, entry: Entry, world: World, keys: tuple[Node, ...] = (), below: str | None = None) -> Node:
        """A named value with the world's changes, or only those that come before the margin `below`."""
        changers = [
            margin
            for margin, given in world
            if not given
            and (entry.name in self.names.margins[margin] or (margin, entry.role) == (DETERMINISTIC, "random"))
        ]
        if below in changers:
            changers = changers[: changers.index(below)]
        identity = (entry.name, world, len(changers), keys)
        if identity not in self._instances:
            formula = entry.statement if isinstance(entry.statement, st.Formula) else None
            layer = Layer(
                entry.name,
                product=entry.scope.product if formula else None,
                margin=changers[-1] if changers else None,
                must_flow=formula is not None and formula.role in ("income", "outgo"),
                keys=keys,
            )
            context = context_of(entry, world, self.names, keys)
            node = self._instances[identity] = self.node("formula", entry.statement.span, context, attr=layer)
            self._unfilled.append((node, lambda: self._open(node, entry, context)))
            if entry.scope.product:
                self._products[entry.scope.product] = None
        return self._instances[identity]

    def own_margin(self, entry: Entry, context: Context, span: Span) -> str | None:
        """If a name is the target of the line that reads it, that line's margin."""
        margin = context.scope.margin if entry.name == context.owner else None
        if margin and any(applied.margin == margin for applied in context.world):
            for other in margins_of(tuple(applied for applied in context.world if applied not in context.line_world)):
                if entry.name in self.names.margins[other]:
                    advice = f"write before(... under {other}) for its value without '{margin}'"
                    raise fault(
                        f"here '{entry.name}' is its value before this line, so '{other}' cannot go on top",
                        span,
                        advice,
                    )
        return margin

    def _names_a_table(self, expr: ex.Expr, scope: Scope) -> bool:
        parts = [expr]
        for part in parts:
            parts += part.operands
        entries = (self.names.find(part.name, scope) for part in parts if isinstance(part, ex.Name))
        return any(entry and entry.takes_keys for entry in entries)

    def _open(self, node: Node, entry: Entry, context: Context) -> None:
        margin, world, span = node.attr.margin, context.world, node.span
        indexes = self.keys.of_entry(entry, world) if entry.is_keyed or entry.role == "check" else ()
        if indexes:
            keys = tuple(self.node("index", span, context, attr=index) for index in indexes)
            context = replace(context, keys=keys, local={index.name: index for index in indexes})
        given = [(applied.margin, value) for applied in world for name, value in applied.given if name == entry.name]
        if margin is None and given:
            node.attr, value = node.attr._replace(margin=given[-1][0]), given[-1][1]
        elif margin is None:
            value = self._definitions.value(entry, context)
        elif margin == DETERMINISTIC:
            value = self._definitions.central(entry, context)
        else:
            change, scope = self.names.margins[margin][entry.name]
            node.span = change.span
            context = Context(scope, world, entry.name, context.keys, line_world=world)
            value = self.later(change.expr, context)
            if change.operator != "=":
                earlier = self.node(
                    "name", change.span, context, self.instance(entry, world, () if indexes else context.keys, margin)
                )
                value = self.node(change.operator[0], change.span.to(change.expr.span), context, earlier, value)
            elif entry.role == "table" and not self._names_a_table(change.expr, scope):
                # The line changes each cell that there is, so the keys must still lead to one.
                earlier = self.instance(entry, world, context.keys, margin)
                exists = self.node("==", span, context, earlier, earlier, attr="seamless")
                value = self.node("if", change.span, context, exists, value, value)
        node.args = [self.node("keyed", span, context, value, attr=indexes) if entry.is_keyed else value]
