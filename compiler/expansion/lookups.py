"""The graph of a read from a table, between its keys if the table allows that."""

from thiele.compiler.expansion.builder import GraphBuilder
from thiele.compiler.expansion.context import Context
from thiele.compiler.expansion.keys import unreadable
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.names.resolve import key_names
from thiele.compiler.names.symbols import Entry
from thiele.compiler.operations import primitives as prim
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault
from thiele.dsl.source import Span


class Lookups:
    def __init__(self, builder: GraphBuilder) -> None:
        self._builder = builder

    def cell(self, entry: Entry, keys: tuple[Node, ...], span: Span, context: Context) -> Node:
        builder = self._builder
        below = builder.own_margin(entry, context, span)
        if not entry.is_keyed:
            return builder.instance(entry, context.world, keys, below)
        whole = builder.node(nd.Name(), span, context, builder.instance(entry, context.world, below=below))
        lookup = nd.DerivedLookup(entry.name, builder.keys.of_entry(entry, context.world))
        return builder.node(lookup, span, context, whole, *keys)

    def read(self, entry: Entry, keys: tuple[Node, ...], span: Span, context: Context) -> Node:
        options = entry.statement.options if isinstance(entry.statement, st.Table | st.Formula) else None
        if options is None:
            return self.cell(entry, keys, span, context)
        # A table of data carries its own last values on, row by row, as it is loaded.
        special = [*options.interpolate, *options.carry] if entry.is_keyed else options.interpolate
        if not special:
            return self.cell(entry, keys, span, context)
        names = key_names(entry, self._builder.catalogue)
        if names is None:
            raise unreadable()
        knots = {name: self._knots(entry, name, options) for name in special}
        keys = tuple(
            key.like(prim.MIN, key, key.like(nd.Number(float(knots[name].values[-1]))))
            if name in knots and name in options.carry
            else key
            for name, key in zip(names, keys, strict=True)
        )
        between = {names.index(name): knots[name] for name in options.interpolate}
        return self._interpolated(entry, keys, between, span, context)

    def _knots(self, entry: Entry, key: str, options: st.TableOptions) -> Index:
        values = self._builder.keys.of_table(entry, key, options)
        numbers = tuple(sorted(value for value in values if not isinstance(value, str)))
        if len(numbers) < 1 + (key in options.interpolate):
            raise fault(f"key '{key}' of table '{entry.name}' needs two or more numbers for that option", options.span)
        return self._builder.keys.index((entry.name, "knots"), key, numbers)

    def _interpolated(
        self, entry: Entry, keys: tuple[Node, ...], between: dict[int, Index], span: Span, context: Context
    ) -> Node:
        if not between:
            return self.cell(entry, keys, span, context)
        (place, knots), *others = between.items()
        like = keys[place].like
        key = like(nd.Inside(entry.name, knots), keys[place])

        def along(side: int) -> Node:
            low, high = (like(nd.Knot(knots, side, end), key) for end in (0, 1))
            first, second = (
                self._interpolated(entry, (*keys[:place], end, *keys[place + 1 :]), dict(others), span, context)
                for end in (low, high)
            )
            share = like(prim.DIV, like(prim.SUB, key, low), like(prim.SUB, high, low))
            return like(
                prim.ADD,
                like(prim.MUL, first, like(prim.SUB, like(nd.Number(1.0)), share)),
                like(prim.MUL, second, share),
            )

        # The two sides differ only at a key, where they give one value and the average of their slopes.
        return like(prim.MUL, like(prim.ADD, along(0), along(1)), like(nd.Number(0.5)))
