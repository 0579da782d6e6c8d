"""The graph of a read from a table, between or beyond its keys if the table allows that, and of a test for a key."""

from functools import reduce
from itertools import product

from thiele.compiler.expansion.builder import GraphBuilder
from thiele.compiler.expansion.context import Context
from thiele.compiler.expansion.keys import unreadable
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import all_hold
from thiele.compiler.names.catalogue import Listing, Marks, Presence, Question
from thiele.compiler.names.resolve import key_names
from thiele.compiler.names.symbols import Entry
from thiele.compiler.operations import functions as fn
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
        options = _options(entry, span)
        held, between = self._held(entry, keys, options)
        starts = tuple(self._band_start(entry, place, key, options) for place, key in enumerate(held))
        value = self._interpolated(entry, starts, between, span, context)
        if options.otherwise is None or not (entry.is_keyed or between):
            return value
        like = keys[0].like
        if entry.is_keyed:
            default = (
                nd.Label(options.otherwise) if isinstance(options.otherwise, str) else nd.Number(options.otherwise)
            )
            return like(fn.IF, self.has(entry, keys, span, context), value, like(default))
        # Where there is nothing to interpolate between, the keys as they are lead to the cell of `otherwise`.
        found = [self._answer(Presence(entry.name), corner) for corner in _corners(held, between, is_sparing=False)]
        has_any = like(fn.MORE, reduce(lambda a, b: like(prim.ADD, a, b), found), like(nd.Number(0.0)))
        is_between = all_hold([has_any, *self._are_inside(held, between, options)])
        return like(fn.IF, is_between, value, self.cell(entry, held, span, context))

    def has(self, entry: Entry, keys: tuple[Node, ...], span: Span, context: Context) -> Node:
        """Whether the table has a value of its own. A key that is at fault is still a fault."""
        options = _options(entry, span)
        held, between = self._held(entry, keys, options)
        tests = self._are_inside(held, between, options)
        if not entry.is_keyed:
            corners = _corners(held, between, is_sparing=options.otherwise is not None)
            return all_hold([*tests, *(self._answer(Presence(entry.name), corner) for corner in corners)])
        for place, (index, key) in enumerate(zip(self._builder.keys.of_entry(entry, ()), held, strict=True)):
            if index.name in options.bands or place in between:
                tests.append(key.like(fn.AT_LEAST, key, key.like(nd.Number(float(index.numbers.min())))))
            else:
                tests.append(self._answer(Listing(entry.name, index.name, index.values, options.span), (key,)))
        return all_hold(tests)

    def marks(self, entry: Entry, cells: tuple[st.Key | None, ...], keys: tuple[Node, ...]) -> Node:
        """Whether the keys of a cell of a table of data lead to one of those that a margin's line names."""
        return self._answer(Marks(entry.name, cells), keys)

    def _answer(self, question: Question, keys: tuple[Node, ...]) -> Node:
        if not isinstance(question, Listing) and question.table not in self._builder.catalogue.shapes:
            raise unreadable()
        return keys[0].like(nd.Lookup(self._builder.catalogue.answer(question)), *keys)

    def _held(
        self, entry: Entry, keys: tuple[Node, ...], options: st.TableOptions
    ) -> tuple[tuple[Node, ...], dict[int, Index]]:
        """The keys, held to the ends that are carried; and by its place, the knots of each that is interpolated."""
        # A table of data makes its own bands and carries its own ends, row by row, as it is loaded.
        special = [*options.interpolate, *options.extended] if entry.is_keyed else options.interpolate
        if not special:
            return keys, {}
        names = key_names(entry, self._builder.catalogue)
        if names is None:
            raise unreadable()
        knots, held = {name: self._knots(entry, name, options) for name in special}, []
        for name, key in zip(names, keys, strict=True):
            for carried, bound, end in ((options.carry, prim.MIN, -1), (options.carry_below, prim.MAX, 0)):
                if name in knots and name in carried:
                    key = key.like(bound, key, key.like(nd.Number(float(knots[name].values[end]))))
            held.append(key)
        return tuple(held), {names.index(name): knots[name] for name in options.interpolate}

    def _band_start(self, entry: Entry, place: int, key: Node, options: st.TableOptions) -> Node:
        if not (entry.is_keyed and options.bands):
            return key
        name = self._builder.keys.of_entry(entry, ())[place].name
        if name not in options.bands:
            return key
        starts = self._knots(entry, name, options).values
        return self._answer(Listing(entry.name, name, starts, options.span, gives_bands=True), (key,))

    def _are_inside(self, keys: tuple[Node, ...], between: dict[int, Index], options: st.TableOptions) -> list[Node]:
        return [
            keys[place].like(test, keys[place], keys[place].like(nd.Number(float(knots.values[end]))))
            for place, knots in between.items()
            for carried, test, end in ((options.carry, fn.AT_MOST, -1), (options.carry_below, fn.AT_LEAST, 0))
            if knots.name not in carried
        ]

    def _knots(self, entry: Entry, key: str, options: st.TableOptions) -> Index:
        values = self._builder.keys.of_table(entry, key, options)
        numbers = tuple(sorted(value for value in values if not isinstance(value, str)))
        if not numbers and key not in options.interpolate:
            raise fault(f"key '{key}' of table '{entry.name}' has labels, and that option needs numbers", options.span)
        if len(numbers) < 2 and key in options.interpolate:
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
            if knots.name in _options(entry, span).loglinear:
                first, second = (_positive(entry, knots, each, keys[place]) for each in (first, second))
                growth = like(prim.LOG, like(prim.DIV, second, first))
                return like(prim.MUL, first, like(prim.EXP, like(prim.MUL, share, growth)))
            return like(
                prim.ADD,
                like(prim.MUL, first, like(prim.SUB, like(nd.Number(1.0)), share)),
                like(prim.MUL, second, share),
            )

        # The two sides differ only at a key, where they give one value and the average of their slopes.
        return like(prim.MUL, like(prim.ADD, along(0), along(1)), like(nd.Number(0.5)))


def _options(entry: Entry, span: Span) -> st.TableOptions:
    options = entry.statement.options if isinstance(entry.statement, st.Table | st.Formula) else None
    return options or st.TableOptions(span=span)


def _positive(entry: Entry, knots: Index, value: Node, site: Node) -> Node:
    is_positive = site.like(fn.MORE, value, site.like(nd.Number(0.0)))
    is_positive.seamless = True
    message = f"table '{entry.name}' is loglinear in {knots.name}, so the values on both sides must be above 0"
    return site.like(fn.IF, is_positive, value, site.like(nd.Error(message)))


def _corners(keys: tuple[Node, ...], between: dict[int, Index], is_sparing: bool) -> list[tuple[Node, ...]]:
    """The keys of the cells that an interpolation reads. `is_sparing` leaves out those that have no weight."""
    choices = [[key] for key in keys]
    for place, knots in between.items():
        key, like = keys[place], keys[place].like
        ends = [like(nd.Knot(knots, side, end), key) for side in (0, 1) for end in (0, 1)]
        if is_sparing:
            is_at_knot = like(fn.OR, like(fn.EQUAL, key, ends[0]), like(fn.EQUAL, key, ends[1]))
            ends = [like(fn.IF, is_at_knot, key, end) for end in ends[:2]]
        choices[place] = ends
    return list(product(*choices))
