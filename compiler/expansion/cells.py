"""The cells that a line of a margin names, as in `q[45] *= 2`."""

import math
from itertools import combinations, product
from typing import NamedTuple

from thiele.compiler.expansion.keys import Keys, unreadable
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import all_hold
from thiele.compiler.names.catalogue import Catalogue, KeyShape, KeyValues, Listing, Marks, Presence
from thiele.compiler.names.resolve import key_names, misread
from thiele.compiler.names.symbols import Entry, Names
from thiele.compiler.operations import functions as fn
from thiele.compiler.timeline import day_number
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, fault, first_at, plain_number

_Ends = tuple[float, float]


class _Reached(NamedTuple):
    cells: frozenset[object]
    ends: tuple[_Ends | None, ...]
    """For each key that is named by numbers, the least and the greatest at which the table changes."""


def check_lines_on_cells(names: Names, catalogue: Catalogue, report: Report) -> None:
    """Those of every margin, whether or not anything reads their tables under it."""
    keys = Keys(names, catalogue)
    for margin, lines in names.margins.items():
        for name, line in lines.items():
            if line.changes[0].cells:
                NamedCells(names.entries[name], keys, catalogue).check(margin, line.changes, report)


class NamedCells:
    def __init__(self, table: Entry, keys: Keys, catalogue: Catalogue) -> None:
        self._table, self._keys, self._catalogue = table, keys, catalogue
        written = table.statement
        options = written.options if isinstance(written, st.Table | st.Formula) else None
        self._options = options or st.TableOptions(span=written.span)

    def test(self, change: st.Change, keys: tuple[Node, ...]) -> Node:
        """Whether the keys of a cell lead to one that the line changes."""
        named, like = self._named(change), keys[0].like
        if self._table.is_keyed:
            chosen = zip(self._indexes, self._chosen(change), keys, strict=True)
            return all_hold([self._is_among(index.name, values, key) for index, values, key in chosen])
        is_marked = like(nd.Lookup(self._catalogue.answer(Marks(self._table.name, named))), *keys)
        if self._options.otherwise is None or not any(change.cells):
            return is_marked
        # All the missing keys share one cell, so those that the line names go by the keys themselves.
        shapes = self._catalogue.shapes[self._table.name].keys
        is_missing = like(fn.NOT, like(nd.Lookup(self._catalogue.answer(Presence(self._table.name))), *keys))
        tests = [self._is_named(*each) for each in zip(shapes, change.cells, keys, strict=True)]
        return like(fn.OR, is_marked, all_hold([is_missing, *tests]))

    def check(self, margin: str, changes: tuple[st.Change, ...], report: Report) -> None:
        found: list[tuple[st.Change, _Reached]] = []
        for change in changes:
            with report.absorbing():
                found.append((change, reached := self._reached(change)))
                self._warn_if_wider(change, reached, report)
        for (first, its), (second, theirs) in combinations(found, 2):
            share_missing_keys = self._options.otherwise is not None and all(map(_meet, first.cells, second.cells))
            if share_missing_keys or not its.cells.isdisjoint(theirs.cells):
                report.error(
                    f"margin '{margin}' changes a cell of '{second.target.name}' twice",
                    second.span,
                    f"[{_text(first)}] and [{_text(second)}] both read it; {first_at(first.span, second.span)}",
                    "to make both changes, put them in two margins",
                )

    @property
    def _indexes(self) -> tuple[Index, ...]:
        return self._keys.of_entry(self._table, ())

    def _is_among(self, name: str, values: KeyValues, key: Node) -> Node:
        listing = Listing(self._table.name, name, values, self._options.span)
        return key.like(nd.Lookup(self._catalogue.answer(listing)), key)

    def _is_named(self, shape: KeyShape, wanted: st.Key | None, key: Node) -> Node:
        like = key.like
        if wanted is None:
            return like(nd.Number(1.0))
        if wanted.label is None:
            ends = ((fn.AT_LEAST, wanted.low), (fn.AT_MOST, wanted.high))
            return all_hold([like(test, key, like(nd.Number(end))) for test, end in ends if math.isfinite(end)])
        if shape.takes_dates and (date := st.read_date(wanted.label)):
            return like(fn.EQUAL, key, like(nd.Day(day_number(date))))
        return self._is_among(shape.name, (wanted.label,), key)

    def _named(self, change: st.Change) -> tuple[st.Key | None, ...]:
        """The line's keys, each moved out to those of the table's own that it reads."""
        names = key_names(self._table, self._catalogue)
        if names is None:
            raise unreadable()
        if problem := misread(self._table, change.target.name, len(change.cells), self._catalogue):
            raise fault(problem[0], change.span, *problem[1:], "write .. for every value of a key")
        return tuple(key and self._widened(name, key) for name, key in zip(names, change.cells, strict=True))

    def _widened(self, name: str, key: st.Key) -> st.Key:
        options, low, high = self._options, key.low, key.high
        # The rows of a table of data hold its bands and its carried ends already.
        special = (*options.interpolate, *options.extended) if self._table.is_keyed else options.interpolate
        if name not in special or key.label is not None:
            return key
        values = self._keys.of_table(self._table, name, options)
        knots = sorted(value for value in values if not isinstance(value, str))
        if knots and name in (*options.carry, *options.bands):
            low = min(low, knots[-1])
        if knots and name in options.carry_below:
            high = max(high, knots[0])
        if knots and low <= knots[-1] and name in (*options.interpolate, *options.bands) and high >= knots[0]:
            low = max((knot for knot in knots if knot <= low), default=low)
            if name in options.interpolate:
                high = min((knot for knot in knots if knot >= high), default=high)
        return key.model_copy(update={"low": low, "high": high})

    def _chosen(self, change: st.Change) -> list[KeyValues]:
        """For a derived table, the values of each key that the line changes."""
        chosen = []
        for index, key in zip(self._indexes, self._named(change), strict=True):
            if key and index.has_labels != (key.label is not None):
                kinds = ("a label", "a number") if index.has_labels else ("a number", "a label")
                message = "key '{}' of table '{}' is {}, but is given {}".format(index.name, self._table.name, *kinds)
                raise fault(message, key.span)
            chosen.append(_values_within(index, key) if key else index.values)
        if not all(chosen) or (
            self._options.otherwise is not None and any(map(self._has_gap, self._indexes, change.cells))
        ):
            has_default = self._options.otherwise is not None
            notes = ["no margin changes the value of 'otherwise' in a derived table"] if has_default else []
            some = "some of " if all(chosen) else ""
            raise fault(f"table '{self._table.name}' has no cell for {some}[{_text(change)}]", change.span, *notes)
        return chosen

    def _has_gap(self, index: Index, key: st.Key | None) -> bool:
        """Whether a closed range holds a whole number that is no key of a derived table."""
        is_plain = index.name not in (*self._options.interpolate, *self._options.extended)
        if not (is_plain and key and key.low < key.high < math.inf):
            return False
        wholes = sum(value == int(value) for value in _values_within(index, key))
        return wholes < math.floor(key.high) - math.ceil(key.low) + 1

    def _reached(self, change: st.Change) -> _Reached:
        if not self._table.is_keyed:
            return _Reached(*self._catalogue.marked(Marks(self._table.name, self._named(change))))
        chosen = self._chosen(change)
        return _Reached(frozenset(product(*chosen)), tuple(map(self._ends, self._indexes, chosen)))

    def _ends(self, index: Index, values: KeyValues) -> _Ends | None:
        if index.has_labels:
            return None
        low, high = float(min(values)), float(max(values))
        following = float(index.numbers[index.numbers > high].min(initial=math.inf))
        if index.name in self._options.bands:
            high = math.nextafter(following, -math.inf) if following < math.inf else following
        elif index.name in self._options.carry and following == math.inf:
            high = following
        return -math.inf if index.name in self._options.carry_below and low == index.numbers.min() else low, high

    def _warn_if_wider(self, change: st.Change, reached: _Reached, report: Report) -> None:
        """A single key plainly stands for its whole row, but a range reads as if it stopped at its ends."""
        names = key_names(self._table, self._catalogue) or []
        for name, key, ends in zip(names, change.cells, reached.ends, strict=True):
            if key is None or ends is None or not key.low < key.high:
                continue
            low, high = ends
            if key.high.is_integer() and math.isfinite(high) and name in self._options.bands:
                # The band before 60 is named by ..59.
                high = math.floor(high)
            if low < key.low or high > key.high:
                first = f"from {plain_number(low)}" if math.isfinite(low) else "from any value"
                last = f"to {plain_number(high)}" if math.isfinite(high) else "upward"
                report.warn(
                    f"this changes '{change.target.name}' for {name} {first} {last}, which is more than {key.text}",
                    key.span,
                    "a margin changes the whole of each cell that its keys read",
                    "name the range that those cells serve, or give the table a row at each end of this one",
                    name="wider-cells",
                )


def _values_within(index: Index, key: st.Key) -> KeyValues:
    if key.label is not None:
        return (key.label,) if key.label in index.values else ()
    return tuple(number for number in index.numbers.tolist() if key.low <= number <= key.high)


def _meet(one: st.Key | None, other: st.Key | None) -> bool:
    if one is None or other is None:
        return True
    return one.label == other.label if one.label is not None else one.low <= other.high and other.low <= one.high


def _text(change: st.Change) -> str:
    return ", ".join(key.text if key else ".." for key in change.cells)
