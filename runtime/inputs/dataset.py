"""All the points and tables of a spec."""

import copy
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.lowering.grids import KeyType, LookupGrid
from thiele.compiler.names.catalogue import KeyValues, Marked, Marks, Question, TableShape
from thiele.compiler.names.symbols import Names
from thiele.compiler.operations.bounds import FINITE, TRUTH, Bounds
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, ThieleError, did_you_mean, listed, wrong_call
from thiele.runtime.inputs.keys import numbered
from thiele.runtime.inputs.layout import make_grid
from thiele.runtime.inputs.points import Column, Points, read_points, wanted_of
from thiele.runtime.inputs.questions import Tables, answer, marked
from thiele.runtime.inputs.readers.spellings import Spellings, count_roughly
from thiele.runtime.inputs.readers.workbooks import opened_once
from thiele.runtime.inputs.reading import Reader
from thiele.runtime.inputs.table_loading import TableLoader, group_of
from thiele.runtime.inputs.tables import Table

# Bounds come in a few wide sizes, so that the compiled code does not follow the data.
_WHOLE_LIMITS = (2**11, 2**20, 2**53)


class Dataset:
    @opened_once()
    def __init__(self, names: Names, inputs: Mapping[str, Any], report: Report) -> None:
        self.tables = Tables()
        self.shapes: dict[str, TableShape] = {}
        self.points: dict[str, Points] = {}
        self.groups: dict[str, KeyValues] = {}
        """The values that some formulas of columns take, where a table has them as its keys."""
        self.spellings = Spellings(names.spec.quoted)
        self.replacements = {
            name: str(Path(given)) for name, given in inputs.items() if isinstance(given, str | PathLike)
        }
        self._answers: dict[Question, str] = {}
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
        groups = {name: group for name, table in tables.items() if (group := group_of(name, table))}
        for name in (name for name, group in groups.items() if group in (*names.products, *tables)):
            report.error(f"'{groups[name]}' names both these columns and a product or a table", tables[name].span)
        known = list(dict.fromkeys([*files, *groups.values(), *tables]))
        for name in inputs:
            if name not in known:
                notes = did_you_mean(str(name), known) or (f"its inputs are {listed(known) or 'none'}",)
                raise wrong_call(f"the spec has no points or table '{name}' to replace", *notes)
        given = {name: name if name in inputs else groups.get(name) for name in (*files, *tables)}
        self.frames = [name for name, its in given.items() if its in inputs and its not in self.replacements]
        reader = Reader(inputs, self.spellings, report)
        self.files = reader.files
        loader = TableLoader(tables, reader, report)
        for name in [*names.products, *tables]:
            try:
                if name in tables:
                    self.add_table(name, loader.load(name))
                elif name in files:
                    points = files[name]
                    source = reader.source(name, points.span, points.path)
                    with reader.sheet(source, wanted_of(name, points), points.path) as sheet:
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

    def add_column(self, name: str, like: str, values: Column) -> None:
        """One that no spec declares, of the same type as another. Before any run."""
        product, _, own = name.rpartition(".")
        points = self.points[product]
        self.replace_points(replace(points, columns={**points.columns, own: values}))
        self._columns[name] = self._columns[like]

    def copy(self) -> "Dataset":
        """One whose points and tables can be replaced, leaving this as it is."""
        other = copy.copy(self)
        vars(other).update({name: each.copy() for name, each in vars(self).items() if isinstance(each, dict)})
        return other

    def add_table(self, name: str, table: Table) -> None:
        """It may replace one of that name, before any run."""
        self.tables[name], self.shapes[name] = table, table.shape
        stale = {name, *(its for question, its in self._answers.items() if question.table == name)}
        self._grids = {read: grid for read, grid in self._grids.items() if read[0] not in stale}
        for question in (question for question in self._answers if question.table == name):
            self._find_answer(question)
        for texts in (table.labels or (), *(key.texts for key in table.keys if not key.is_numeric)):
            self.label_codes(texts)

    def answer(self, question: Question) -> str:
        if question not in self._answers:
            self._find_answer(question)
        return self._answers[question]

    def marked(self, marks: Marks) -> Marked:
        return marked(self.tables[marks.table], marks)

    def _find_answer(self, question: Question) -> None:
        table, earlier = answer(question, self.tables), sum(other.table == question.table for other in self._answers)
        name = self._answers.setdefault(question, f"{question.table} (keys{f' {earlier + 1}' if earlier else ''})")
        self.tables.answers[name], self.shapes[name] = table, table.shape

    def distinct(self, column: str) -> KeyValues | None:
        product, _, name = column.rpartition(".")
        if product not in self.points or name not in self.points[product].columns:
            return self.groups.get(column)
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

    def label_codes(self, labels: Sequence[str]) -> NDArray[np.int64]:
        """No Python runs for each label, since they may be a million policy numbers."""
        with self._coding:
            # `map` asks for the size before each label is entered.
            sizes = map(len, repeat(self._codes))
            return np.fromiter(map(self._codes.setdefault, labels, sizes), np.int64, len(labels))

    def declaration(self, column: str) -> st.Column:
        return self._columns[column]

    def column(self, name: str) -> Column:
        product, _, column = name.rpartition(".")
        return self.points[product].columns[column]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column, with each label as its code."""
        column = self.column(name)
        if not isinstance(column, pl.Series):
            return column
        if name not in self._numbers:
            labels, codes = column.drop_nulls(), np.full(len(column), np.nan)
            # Policy numbers seldom repeat, so there is no gain in finding those that do.
            distinct, places = (labels, slice(None)) if 2 * count_roughly(labels) > len(labels) else numbered(labels)
            codes[column.is_not_null().to_numpy()] = self.label_codes(distinct.to_list())[places]
            self._numbers[name] = codes
        return self._numbers[name]

    def column_bounds(self, column: str) -> Bounds | None:
        declared = self._columns[column]
        if declared.may_be_empty or self.points[column.rpartition(".")[0]].unfit:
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
            self._grids[table, key_types] = make_grid(self.tables[table], key_types, self.label_codes)
        return self._grids[table, key_types]
