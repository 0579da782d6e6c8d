"""Says where the rows of a table and the points that read it fail to meet, which `otherwise` would hide."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.expansion.expand import expand
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import World
from thiele.compiler.graph.structure import origin
from thiele.compiler.names.symbols import Names
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, counted, listed, plain_number
from thiele.dsl.source import Span
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.readers.sheets import as_text
from thiele.runtime.inputs.readers.spellings import alike_but_for_case
from thiele.runtime.inputs.table_loading import group_of
from thiele.runtime.inputs.tables import Table

_MOST_SHOWN = 3

Mask = NDArray[np.bool_]


class _Join(NamedTuple):
    """One key of a table, and the columns of points that it is read by."""

    key: KeyColumn
    columns: list[str]
    own: pl.Series
    """The key's entries, as labels or as numbers."""
    theirs: pl.Series
    left_out: pl.Series | None
    """The values of the rows that `keep where` leaves out, if they are known."""
    has_other_reads: bool


def check_joins(names: Names, data: Dataset, report: Report) -> None:
    """For a spec that has no errors."""
    watched = {name for name, table in data.tables.items() if table.fallback >= 0 or table.addends}
    # `has` hides a miss as well.
    watched |= {table.name for table in data.tables.answers.values()} & data.tables.keys()
    if not watched or not any(points.sheet for points in data.points.values()):
        return
    readers = _columns_that_read(watched, names, data)
    for name in filter(readers.__contains__, data.tables):
        table = data.tables[name]
        joins = [_join(table, key, readers[name][place], names, data) for place, key in enumerate(table.keys)]
        _check(table, [join for join in joins if join], report)
        for join in filter(None, joins if table.addends else ()):
            _warn_of_merged(table, join, data, report)


def _columns_that_read(tables: set[str], names: Names, data: Dataset) -> dict[str, dict[int, set[str | None]]]:
    """For each key of each table, the columns that are given for it. None stands for any other value."""
    wanted: list[tuple[str, str, World]] = [
        (entry.name, entry.name, ()) for entry in names.entries.values() if entry.role in ("formula", "check")
    ]
    readers: dict[str, dict[int, set[str | None]]] = defaultdict(lambda: defaultdict(set))
    for node in expand(names, data, set(), wanted, Report()).nodes():
        if isinstance(node.op, nd.Lookup) and (name := data.tables[node.op.table].name) in tables:
            for place, source in enumerate(origin(key).op for key in node.args):
                readers[name][place].add(source.name if isinstance(source, nd.Column) else None)
    return readers


def _join(table: Table, key: KeyColumn, readers: set[str | None], names: Names, data: Dataset) -> _Join | None:
    columns, options = sorted(filter(None, readers)), table.statement.options
    declared = names.declared(st.Column)
    are_labels = {declared[column].type == "text" for column in columns}
    if len(are_labels) != 1 or not key.texts or key.name in (*options.interpolate, *options.extended):
        return None
    if are_labels == {False} and not np.array_equal(key.low, key.high):
        return None
    own = pl.Series(key.texts) if are_labels == {True} else pl.Series(key.low)
    theirs = pl.concat([pl.Series("", data.column(column), nan_to_null=True) for column in columns])
    left_out = [_left_out(column, declared[column], own, data) for column in columns]
    known = [each for each in left_out if each is not None]
    return _Join(key, columns, own, theirs, pl.concat(known) if len(known) == len(columns) else None, None in readers)


def _left_out(name: str, column: st.Column, like: pl.Series, data: Dataset) -> pl.Series | None:
    points = data.points[name.rpartition(".")[0]]
    if not any(each.count_of_rows for each in points.left_out) or not points.sheet:
        return like.clear()
    naming = [place for header in points.sheet.wanted.naming for place in points.sheet.places_of(header)]
    if points.identifiers_left_out is not None and naming[:1] == points.sheet.places_of(column.header):
        return points.identifiers_left_out.cast(like.dtype, strict=False).alias("")
    labels = points.labels_in_file.get(column.name)
    return pl.Series(list(labels), dtype=pl.String) if labels is not None and like.dtype == pl.String else None


def _among(values: pl.Series, others: pl.Series) -> Mask:
    return values.is_in(others.implode()).fill_null(False).to_numpy()


def _check(table: Table, joins: list[_Join], report: Report) -> None:
    is_unread, is_doubtful = np.zeros(len(table.cells), bool), False
    for join in joins:
        is_met = _among(join.own, join.theirs)
        if join.left_out is not None and len(join.left_out):
            is_met = is_met | _among(join.own, join.left_out)
        if is_met.all():
            continue
        is_misspelt = _warn_of_spelling(table, join, ~is_met, report)
        if table.addends and table.fallback >= 0 and not (is_met.any() or is_misspelt or join.has_other_reads):
            _warn_of_no_match(table, join, report)
            return
        if not join.has_other_reads:
            is_unread |= ~is_met[join.key.entries]
        is_doubtful |= join.left_out is None
    if table.addends and (is_unread & (table.cells >= 0)).any():
        _note_unread(table, joins, np.flatnonzero(is_unread & (table.cells >= 0)), is_doubtful, report)


def _said_of(table: Table) -> tuple[str, Span]:
    """What holds for all the columns of one statement is said once."""
    statement = table.statement
    span = statement.group_span if isinstance(statement, st.FileTable) else None
    return group_of(table.name, statement) or table.name, span or statement.span


def _loosely(labels: pl.Series) -> pl.Series:
    bare = labels.str.to_lowercase().str.replace(r"\.0+$", "").str.replace_all(r"[\s'_/-]", "")
    return bare.str.replace(r"^(\pL*)0+(\d)", "${1}${2}")


def _warn_of_spelling(table: Table, join: _Join, is_unmet: Mask, report: Report) -> bool:
    if join.own.dtype != pl.String:
        return False
    theirs = _loosely(join.theirs)
    entries = np.flatnonzero(is_unmet)[_among(_loosely(join.own.filter(is_unmet)), theirs)]
    if not len(entries):
        return False
    shown, notes = entries[:_MOST_SHOWN], []
    for entry, loose in zip(shown.tolist(), _loosely(join.own.gather(shown)), strict=True):
        place, their = table.place(int(np.argmax(join.key.entries == entry))), join.theirs.filter(theirs == loose)[0]
        notes.append(f'{place} has "{join.own[entry]}", and a point has "{their}"')
    as_numbers = ", or declare the column as int, so that both are read as numbers" if join.key.is_numeric else ""
    name, span = _said_of(table)
    report.warn(
        f"table '{name}' spells {counted(len(entries), 'key')} differently from {listed(join.columns)} does, "
        "so no point reads those rows",
        span,
        *notes,
        f"write them alike in both files{as_numbers}",
    )
    return True


def _warn_of_merged(table: Table, join: _Join, data: Dataset, report: Report) -> None:
    """Two spellings of one label are one label. Where few labels repeat, they may as well be two policies."""
    sources = [
        (data.points[column.rpartition(".")[0]].sheet, data.declaration(column).header, join.theirs)
        for column in join.columns
    ]
    if isinstance(statement := table.statement, st.FileTable):
        sources.append((table.sheet, statement.headers[statement.keys.index(join.key.name)], join.own))
    for sheet, header, read in sources if join.own.dtype == pl.String else ():
        if not sheet or len(places := sheet.places_of(header)) != 1:
            continue
        alike = alike_but_for_case(written := as_text(sheet.columns[places[0]]))
        lost = alike.filter(~_among(alike, read)) if len(alike) else alike
        if len(lost) and 4 * written.n_unique() > len(written) and not data.spellings.is_in_spec(lost[0]):
            pair = alike.filter(alike.str.to_lowercase() == lost.str.to_lowercase()[0])
            name, span = _said_of(table)
            report.warn(
                f"table '{name}' takes keys that differ only in letter case as one, and adds their rows",
                span,
                f"{sheet.name} has {listed(list(map(repr, pair)))}",
                "if they are one, spell them alike; if they are policies, name their column with 'identified by'",
            )


def _warn_of_no_match(table: Table, join: _Join, report: Report) -> None:
    def some(values: pl.Series) -> str:
        firsts = values.drop_nulls().unique(maintain_order=True).head(_MOST_SHOWN)
        return ", ".join(f'"{each}"' if isinstance(each, str) else plain_number(each) for each in firsts)

    name, span = _said_of(table)
    report.warn(
        f"no point matches any row of table '{name}', so 'otherwise' gives every value",
        span,
        f"its {join.key.name} has {some(join.own)}, and {listed(join.columns)} has {some(join.theirs)}",
        "check that the two are the same identifier, and that the files are of one date",
    )


def _note_unread(table: Table, joins: list[_Join], rows: NDArray[np.intp], is_doubtful: bool, report: Report) -> None:
    assert table.addends
    cells = table.cells[rows]
    count = len(np.unique(table.addends.origins[np.isin(table.addends.cells, cells)]))
    columns = listed(sorted({column for join in joins for column in join.columns}))
    amount = f"{table.values[cells].sum():,.10g}"
    notes = [f"{table.place(row)}: {', '.join(table.row_keys(row))}" for row in rows[:_MOST_SHOWN].tolist()]
    if is_doubtful:
        notes.append("that includes the rows of any policy that 'keep where' leaves out")
    message = (
        f"table '{table.name}' has {counted(count, 'row')} that no point reads by {columns}, adding up to {amount}"
    )
    report.add(Diagnostic(message, table.statement.span, tuple(notes), "note"))
