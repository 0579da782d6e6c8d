"""Reads each kind of table statement from its source."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, ThieleError, plain_number
from thiele.runtime.inputs.chosen import chosen_table, part_statement
from thiele.runtime.inputs.imports import beside
from thiele.runtime.inputs.readers.grids import Wanted
from thiele.runtime.inputs.readers.soa_files import is_soa_file
from thiele.runtime.inputs.reading import Reader
from thiele.runtime.inputs.soa import installed_path, soa_table
from thiele.runtime.inputs.table_options import apply_options, check_key_names
from thiele.runtime.inputs.table_rows import inline_table, sheet_table
from thiele.runtime.inputs.table_slips import warn_of_bare_percents, warn_of_repeated_rows
from thiele.runtime.inputs.tables import Table


def group_of(name: str, statement: st.Table) -> str | None:
    """The full name of the statement that reads this table among other columns."""
    return name.rpartition(".")[0] if isinstance(statement, st.FileTable) and statement.group else None


class TableLoader:
    def __init__(self, statements: Mapping[str, st.Table], reader: Reader, report: Report) -> None:
        self._statements, self._reader, self._report = statements, reader, report
        self._groups: dict[str, dict[str, Table]] = {}

    def load(self, name: str) -> Table:
        statement, is_replaced = self._statements[name], name in self._reader.inputs
        if isinstance(statement, st.KeyedTable):
            check_key_names(statement.options, statement.keys)
        if isinstance(statement, st.SoaTable):
            table = self._soa_table(name, statement)
        elif isinstance(statement, st.InlineTable) and not is_replaced:
            table = inline_table(name, statement)
            _warn_of_two_scales(statement, self._report)
        elif isinstance(statement, st.ChosenTable) and not is_replaced:
            table = self._chosen_table(name, statement)
        elif (group := group_of(name, statement)) and not is_replaced:
            table = self._column_of(group, name)
        else:
            assert isinstance(statement, st.KeyedTable)
            table = self._keyed_table(name, _with_type_of_cells(statement))
        warn_of_bare_percents(table, self._report)
        apply_options(table, self._report)
        return table

    def _keyed_table(self, name: str, statement: st.KeyedTable) -> Table:
        path = statement.path if isinstance(statement, st.FileTable) else ""
        return self._sheet_table(name, statement, statement.keys, self._reader.source(name, statement.span, path))

    def _sheet_table(self, name: str, statement: st.Table, keys: Sequence[str], source: Any) -> Table:
        written = statement.path if isinstance(statement, st.FileTable) else name
        with self._reader.sheet(source, _wanted(name, statement, keys), written) as sheet:
            warn_of_repeated_rows(sheet, self._report)
            return sheet_table(name, statement, keys, sheet, self._reader.spellings)

    def _soa_table(self, name: str, statement: st.SoaTable) -> Table:
        identity, span = statement.identity, statement.span
        if name not in self._reader.inputs:
            is_file = isinstance(identity, str)
            path = self._reader.source(name, span, str(identity)) if is_file else installed_path(identity, span)
            return soa_table(name, statement, path)
        source = self._reader.source(name, span, "")
        if isinstance(source, Path) and is_soa_file(source, span):
            return soa_table(name, statement, source)
        path = beside(span, identity) if isinstance(identity, str) else installed_path(identity, span)
        return self._sheet_table(name, statement, [key.name for key in soa_table(name, statement, path).keys], source)

    def _chosen_table(self, name: str, statement: st.ChosenTable) -> Table:
        parts, report = [], Report()
        for row in statement.rows:
            with report.absorbing():
                part = part_statement(statement, row)
                if isinstance(part, st.SoaTable):
                    parts.append(self._soa_table(name, part))
                else:
                    check_key_names(part.options, part.keys)
                    parts.append(self._keyed_table(name, part))
        report.raise_errors()
        return chosen_table(name, statement, parts)

    def _column_of(self, group: str, name: str) -> Table:
        if group not in self._groups:
            self._groups[group] = {}
            self._read_group(group)
        if name not in self._groups[group]:
            # Its fault is reported already.
            raise ThieleError()
        return self._groups[group][name]

    def _read_group(self, group: str) -> None:
        """The file is read once, and what is said of it is said at the statement's name."""
        members = {
            name: each
            for name, each in self._statements.items()
            if isinstance(each, st.FileTable) and group_of(name, each) == group and name not in self._reader.inputs
        }
        first = next(iter(members.values()))
        columns = [member.options.column or "" for member in members.values()]
        wanted = _wanted(group, first, first.keys)._replace(span=first.group_span or first.span)
        if any(member.options.otherwise is None for member in members.values()):
            wanted = wanted._replace(options=wanted.options.model_copy(update={"otherwise": None}))
        wanted = wanted._replace(headers=[*first.headers, *columns])
        with self._reader.sheet(self._reader.source(group, wanted.span, first.path), wanted, first.path) as sheet:
            warn_of_repeated_rows(sheet, self._report)
            for (name, member), column in zip(members.items(), columns, strict=True):
                options = sheet.wanted.options.model_copy(update={"column": column, "type": member.options.type})
                with self._report.absorbing():
                    # Each may drop rows of its own, but their notes go in one list.
                    own = replace(sheet, wanted=sheet.wanted._replace(options=options))
                    self._groups[group][name] = sheet_table(name, member, member.keys, own, self._reader.spellings)


def _wanted(name: str, statement: st.Table, keys: Sequence[str]) -> Wanted:
    options, headers = statement.options, statement.headers if isinstance(statement, st.FileTable) else keys
    down = [header for key, header in zip(keys, headers, strict=True) if key != options.across]
    return Wanted(name, statement.span, options, [*headers, options.column] if options.column else headers, down)


def _with_type_of_cells(statement: st.KeyedTable) -> st.KeyedTable:
    """A file that replaces tables which are chosen by labels holds what they do."""
    if not isinstance(statement, st.ChosenTable):
        return statement
    options = statement.options.model_copy(update={"type": statement.rows[0].source.options.type})
    return statement.model_copy(update={"options": options})


def _warn_of_two_scales(statement: st.InlineTable, report: Report) -> None:
    """In a spec, 4.5% is a number like any other, which `per` divides. That is seldom meant."""
    per = statement.options.per
    for row in statement.rows if per != 1 else ():
        if isinstance(row.value, float) and row.value and row.span.text.endswith(("%", "bp")):
            divided = f"{row.value / per:.12g}"
            message = f"this value has its own scale, and 'per {plain_number(per)}' divides it again, to {divided}"
            report.warn(message, row.span, "to divide it once, leave out one or the other")
            return
