"""All the points and tables of a spec."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.bounds import FINITE, Bounds
from thiele.compiler.grids import Grid, KeyType
from thiele.compiler.names import Names
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, ThieleError, did_you_mean, listed, wrong_call
from thiele.runtime.layout import check_overlaps, make_grid
from thiele.runtime.points import Column, Points, read_points
from thiele.runtime.sheets import read_sheet
from thiele.runtime.soa import soa_table
from thiele.runtime.tables import Table, inline_table, sheet_table

# Bounds come in a few wide sizes, so that the compiled code does not follow the data.
_WHOLE_LIMITS = (2**11, 2**20, 2**53)


class Dataset:
    def __init__(self, names: Names, folder: Path, inputs: Mapping[str, Any], report: Report) -> None:
        self.tables: dict[str, Table] = {}
        self.points: dict[str, Points] = {}
        self._columns = names.declared(st.Column)
        self._codes: dict[str, int] = {}
        self._numbers: dict[str, NDArray[np.float64]] = {}
        self._grids: dict[tuple[str, tuple[KeyType, ...]], Grid] = {}
        for column in self._columns.values():
            for label in column.labels:
                self.label_code(label)

        tables = names.declared(st.Table)
        files = {name: points for name, product in names.products.items() if (points := product.first(st.Points))}
        known = [*files, *tables]
        for name in inputs:
            if name not in known:
                notes = did_you_mean(str(name), known) or (f"its inputs are {listed(known) or 'none'}",)
                raise wrong_call(f"the spec has no points or table '{name}' to replace", *notes)
        for name in [*names.products, *tables]:
            try:
                if name in tables:
                    self.tables[name] = _load_table(name, tables[name], folder, inputs)
                elif name in files:
                    sheet = read_sheet(inputs.get(name, folder / files[name].path), name, files[name].span)
                    self.points[name] = read_points(name, files[name], sheet, report)
                else:
                    self.points[name] = Points(name)
            except ThieleError as error:
                report.absorb(error)

    @property
    def labels(self) -> list[str]:
        """By their codes."""
        return list(self._codes)

    def label_code(self, label: str) -> int:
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
            distinct = column.unique(maintain_order=True)
            codes = [self.label_code(label) for label in distinct]
            self._numbers[name] = column.replace_strict(distinct, codes, return_dtype=pl.Float64).to_numpy()
        return self._numbers[name]

    def column_bounds(self, column: str) -> Bounds:
        declared = self._columns[column]
        if declared.type == "number":
            return FINITE
        if codes := [self.label_code(label) for label in declared.labels]:
            return Bounds(min(codes), max(codes), whole=True)
        values = self.numbers(column)
        largest = max(-values.min(), values.max())
        limit = next(limit for limit in _WHOLE_LIMITS if largest <= limit)
        return Bounds(0 if declared.type == "text" else -limit, limit, whole=True)

    def grid(self, table: str, key_types: tuple[KeyType, ...]) -> Grid:
        if (table, key_types) not in self._grids:
            self._grids[table, key_types] = make_grid(self.tables[table], key_types, self.label_code)
        return self._grids[table, key_types]


def _load_table(name: str, statement: st.Table, folder: Path, inputs: Mapping[str, Any]) -> Table:
    if isinstance(statement, st.SoaTable):
        table = soa_table(name, statement)
        if name not in inputs:
            return table
        table = sheet_table(
            name, statement, [key.name for key in table.keys], read_sheet(inputs[name], name, statement.span)
        )
    elif isinstance(statement, st.InlineTable) and name not in inputs:
        table = inline_table(name, statement)
    else:
        assert isinstance(statement, st.KeyedTable)
        given = folder / statement.path if isinstance(statement, st.FileTable) and name not in inputs else inputs[name]
        table = sheet_table(name, statement, statement.keys, read_sheet(given, name, statement.span))
    check_overlaps(table)
    return table
