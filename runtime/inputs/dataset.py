"""All the points and tables of a spec."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.lowering.grids import KeyType, LookupGrid
from thiele.compiler.names.catalogue import KeyValues, TableShape
from thiele.compiler.names.symbols import Names
from thiele.compiler.operations.bounds import FINITE, TRUTH, Bounds
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, ThieleError, did_you_mean, fault, listed, plain_number, wrong_call
from thiele.dsl.source import Span
from thiele.runtime.inputs.imports import beside
from thiele.runtime.inputs.layout import check_overlaps, make_grid
from thiele.runtime.inputs.points import Column, Points, read_points, wanted_of
from thiele.runtime.inputs.readers.grids import Wanted
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.soa_files import is_soa_file
from thiele.runtime.inputs.readers.sources import read_sheet
from thiele.runtime.inputs.readers.spellings import Spellings
from thiele.runtime.inputs.soa import installed_path, soa_table
from thiele.runtime.inputs.tables import Table, carry_on, inline_table, sheet_table

# Bounds come in a few wide sizes, so that the compiled code does not follow the data.
_WHOLE_LIMITS = (2**11, 2**20, 2**53)


class Dataset:
    def __init__(self, names: Names, inputs: Mapping[str, Any], report: Report) -> None:
        self.tables: dict[str, Table] = {}
        self.shapes: dict[str, TableShape] = {}
        self.points: dict[str, Points] = {}
        self.files: list[Path] = []
        self.replacements = {
            name: str(Path(given)) for name, given in inputs.items() if isinstance(given, str | PathLike)
        }
        self.frames = [name for name in inputs if name not in self.replacements]
        self._inputs, self._report, self.spellings = inputs, report, Spellings(names.spec.quoted)
        self._columns = names.declared(st.Column)
        self._codes: dict[str, int] = {}
        self._coding = threading.Lock()
        self._numbers: dict[str, NDArray[np.float64]] = {}
        self._grids: dict[tuple[str, tuple[KeyType, ...]], LookupGrid] = {}
        for column in self._columns.values():
            for label in column.labels:
                self.label_code(label)

        tables = names.declared(st.Table)
        files = {name: own for name, product in names.products.items() if (own := product.first(st.Points))}
        known = [*files, *tables]
        for name in inputs:
            if name not in known:
                notes = did_you_mean(str(name), known) or (f"its inputs are {listed(known) or 'none'}",)
                raise wrong_call(f"the spec has no points or table '{name}' to replace", *notes)
        for name in [*names.products, *tables]:
            try:
                if name in tables:
                    self.add_table(name, self._table(name, tables[name]))
                elif name in files:
                    points = files[name]
                    source = self._source(name, points.span, points.path)
                    with self._sheet(source, wanted_of(name, points), points.path) as sheet:
                        self.points[name] = read_points(names.products[name], sheet, self.spellings, report)
                else:
                    self.points[name] = Points(name)
            except ThieleError as error:
                report.absorb(error)

    def replace_points(self, points: Points) -> None:
        """Before any run, since compiled code keeps the columns that it has laid out."""
        self.points[points.product] = points
        self._numbers = {
            name: kept for name, kept in self._numbers.items() if not name.startswith(f"{points.product}.")
        }

    def add_table(self, name: str, table: Table) -> None:
        self.tables[name], self.shapes[name] = table, table.shape
        for label in (*(table.labels or ()), *(text for key in table.keys if not key.is_numeric for text in key.texts)):
            self.label_code(label)

    def _source(self, name: str, span: Span, written: str) -> Any:
        source = self._inputs[name] if name in self._inputs else beside(span, written)
        if isinstance(source, str | PathLike):
            self.files.append(source := Path(source))
        return source

    @contextmanager
    def _sheet(self, source: Any, wanted: Wanted, written: str) -> Iterator[Sheet]:
        if wanted.name in self._inputs:
            wanted = wanted._replace(replaces=written)
        sheet = read_sheet(source, wanted, self.spellings)
        yield sheet
        for notice in sheet.notices:
            self._report.add(notice)

    def _sheet_table(self, name: str, statement: st.Table, keys: Sequence[str], source: Any) -> Table:
        options = statement.options
        headers, written = (statement.headers, statement.path) if isinstance(statement, st.FileTable) else (keys, name)
        down = [header for key, header in zip(keys, headers, strict=True) if key != options.across]
        wanted = Wanted(name, statement.span, options, [*headers, options.column] if options.column else headers, down)
        with self._sheet(source, wanted, written) as sheet:
            return sheet_table(name, statement, keys, sheet, self.spellings)

    def _table(self, name: str, statement: st.Table) -> Table:
        options, span = statement.options, statement.span
        if isinstance(statement, st.SoaTable):
            table = self._soa_table(name, statement)
        elif isinstance(statement, st.InlineTable) and name not in self._inputs:
            table = inline_table(name, statement)
            _warn_of_two_scales(statement, self._report)
        else:
            assert isinstance(statement, st.KeyedTable)
            _check_options(options, statement.keys)
            source = self._source(name, span, statement.path if isinstance(statement, st.FileTable) else "")
            table = self._sheet_table(name, statement, statement.keys, source)
        key_names = [key.name for key in table.keys]
        _check_options(options, key_names)
        if table.sheet or isinstance(statement, st.InlineTable):
            check_overlaps(table)
        if not table.is_divided:
            table.values = table.values / options.per
        for key in dict.fromkeys(key for key in options.carry if key not in options.interpolate):
            carry_on(table, key_names.index(key))
            check_overlaps(table)
        _check_interpolation(table)
        return table

    def _soa_table(self, name: str, statement: st.SoaTable) -> Table:
        identity, span = statement.identity, statement.span
        if name not in self._inputs:
            return soa_table(
                name,
                statement,
                self._source(name, span, identity) if isinstance(identity, str) else installed_path(identity, span),
            )
        source = self._source(name, span, "")
        if isinstance(source, Path) and is_soa_file(source, span):
            return soa_table(name, statement, source)
        own = soa_table(
            name, statement, beside(span, identity) if isinstance(identity, str) else installed_path(identity, span)
        )
        return self._sheet_table(name, statement, [key.name for key in own.keys], source)

    def distinct(self, column: str) -> KeyValues | None:
        product, _, name = column.rpartition(".")
        if product not in self.points or name not in self.points[product].columns:
            return None
        values = self.column(column)
        if isinstance(values, pl.Series):
            return self._columns[column].labels or tuple(values.drop_nulls().unique().sort())
        return tuple(np.unique(values[~np.isnan(values)]).tolist())

    @property
    def labels(self) -> list[str]:
        """By their codes."""
        return list(self._codes)

    def label_code(self, label: str) -> int:
        # Two threads must not give one code to two labels.
        with self._coding:
            return self._codes.setdefault(label, len(self._codes))

    def column(self, name: str) -> Column:
        product, _, column = name.rpartition(".")
        return self.points[product].columns[column]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column, with each label as its code."""
        column = self.column(name)
        if not isinstance(column, pl.Series):
            return column
        if name not in self._numbers:
            distinct = column.drop_nulls().unique(maintain_order=True)
            codes = [self.label_code(label) for label in distinct]
            self._numbers[name] = column.replace_strict(
                distinct, codes, default=None, return_dtype=pl.Float64
            ).to_numpy()
        return self._numbers[name]

    def column_bounds(self, column: str) -> Bounds | None:
        declared = self._columns[column]
        if declared.may_be_empty:
            return None
        if declared.type in ("number", "bool"):
            return FINITE if declared.type == "number" else TRUTH
        if codes := [self.label_code(label) for label in declared.labels]:
            return Bounds(min(codes), max(codes), whole=True)
        values = self.numbers(column)
        largest = max(-values.min(), values.max())
        limit = next(limit for limit in _WHOLE_LIMITS if largest <= limit)
        return Bounds(0 if declared.type == "text" else -limit, limit, whole=True)

    def grid(self, table: str, key_types: tuple[KeyType, ...]) -> LookupGrid:
        if (table, key_types) not in self._grids:
            self._grids[table, key_types] = make_grid(self.tables[table], key_types, self.label_code)
        return self._grids[table, key_types]


def _warn_of_two_scales(statement: st.InlineTable, report: Report) -> None:
    """In a spec, 4.5% is a number like any other, which `per` divides. That is seldom meant."""
    per = statement.options.per
    for row in statement.rows if per != 1 else ():
        if isinstance(row.value, float) and row.value and row.span.text.endswith(("%", "bp")):
            divided = f"{row.value / per:.12g}"
            message = f"this value has its own scale, and 'per {plain_number(per)}' divides it again, to {divided}"
            report.warn(message, row.span, "to divide it once, leave out one or the other")
            return


def _check_interpolation(table: Table) -> None:
    options = table.statement.options
    for key, shape in zip(table.keys, table.shape.keys, strict=True):
        if key.name in options.interpolate and shape.why_not_numbers:
            message = f"key '{key.name}' of table '{table.name}' needs two or more numbers for that option"
            raise fault(message, options.span, shape.why_not_numbers)


def _check_options(options: st.TableOptions, keys: Sequence[str]) -> None:
    for key in (options.across, *options.interpolate, *options.carry):
        if key and key not in keys:
            raise fault(f"this table has no key '{key}'", options.span, f"its keys are {listed(keys)}")
