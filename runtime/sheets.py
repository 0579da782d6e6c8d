"""The one way in for points and tables: a file or a data frame, as named columns."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import ThieleError, fault, listed, wrong_call
from thiele.dsl.source import Span
from thiele.runtime.files import decode, read_bytes
from thiele.runtime.workbooks import read_workbook


@dataclass
class Sheet:
    name: str
    headers: list[str]
    columns: list[pl.Series]
    span: Span | None
    """Where the spec asks for it."""
    text: str | None = None
    rows: list[int] | None = None
    """The numbers of a worksheet's rows."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def column(self, name: str) -> pl.Series | None:
        """Letter case and surrounding spaces do not count, unless they tell two columns apart."""
        loose = [i for i, header in enumerate(self.headers) if header.casefold() == name.casefold()]
        found = [i for i in loose if self.headers[i] == name] or loose
        if len(found) > 1:
            raise fault(f"{self.name} has {len(found)} columns named '{name}'", self.span)
        return self.columns[found[0]] if found else None

    @property
    def contents(self) -> str:
        return f"its columns are {listed([repr(header) for header in self.headers], most=20)}"

    def place(self, row: int) -> str:
        return f"{self.name}, {'row' if self.text is None else 'line'} {self.row_numbers[row]}"

    @cached_property
    def row_numbers(self) -> Sequence[int]:
        # Few runs need line numbers, so they are found on demand.
        if self.text is None:
            return self.rows or range(1, len(self) + 1)
        return [line for line, _ in _records(self.text)[-len(self) :]]


def _records(text: str) -> list[tuple[int, int]]:
    """The first line and the number of fields of each record that is not blank."""
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    reader = csv.reader(io.StringIO(text))
    found, line = [], 1
    for fields in reader:
        if any(field.strip() for field in fields) or fields == [""]:
            found.append((line, len(fields)))
        line = reader.line_num + 1
    return found


def read_sheet(given: Any, name: str, span: Span | None, tab: str | None = None, has_header: bool = True) -> Sheet:
    """Read a path, or a pandas, Polars or Arrow table."""
    if isinstance(given, str | PathLike):
        sheet = _from_file(Path(given), span, tab, has_header)
    else:
        frame = _from_frame(given, name)
        sheet = Sheet(f"the data frame for '{name}'", [c.strip() for c in frame.columns], frame.get_columns(), span)
    if not len(sheet):
        raise fault(f"{sheet.name} has no rows", span)
    return sheet


def _from_frame(given: Any, name: str) -> pl.DataFrame:
    try:
        if isinstance(given, pl.DataFrame | pl.LazyFrame):
            return given.lazy().collect()
        if hasattr(given, "reset_index"):
            return _from_pandas(given if hasattr(given, "columns") else given.to_frame(given.name or "value"))
        if hasattr(given, "__arrow_c_stream__"):
            return pl.DataFrame(given)
    except (pl.exceptions.PolarsError, TypeError, ValueError, ImportError) as error:
        raise fault(f"the data frame for '{name}' cannot be read", None, _first_line(error)) from None
    raise wrong_call(f"the input for '{name}' must be a path or a data frame, not {type(given).__name__}")


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, which needs no pyarrow and takes columns of mixed types."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for header, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
            values = column.to_numpy().astype(
                "datetime64[us]" if column.dtype.kind == "M" else column.dtype, copy=False
            )
            columns.append(pl.Series(str(header), values))
        else:
            columns.append(
                pl.Series(str(header), column.astype("string").to_numpy(object, na_value=None).tolist(), pl.String)
            )
    return pl.DataFrame(columns)


def _from_file(path: Path, span: Span | None, tab: str | None, has_header: bool) -> Sheet:
    data = read_bytes(path, span)
    if data.startswith(b"PAR1"):
        try:
            frame = pl.read_parquet(data)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise fault(f"{path} is not a sound Parquet file", span, _first_line(error)) from None
        return Sheet(str(path), [header.strip() for header in frame.columns], frame.get_columns(), span)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        title, rows = read_workbook(data, str(path), tab, span)
        numbers = [number for number, row in enumerate(rows, start=1) if any(row)]
        cells = zip(*(rows[number - 1] for number in numbers), strict=True)
        frame = pl.DataFrame([pl.Series(str(place), column) for place, column in enumerate(cells) if any(column)])
        return Sheet(f"{path}, sheet '{title}'", *_headed(frame, has_header), span, rows=numbers[has_header:])
    text = decode(data, str(path), span)
    return Sheet(str(path), *_headed(_from_csv(str(path), text, span), has_header), span, text)


def _headed(frame: pl.DataFrame, has_header: bool) -> tuple[list[str], list[pl.Series]]:
    headers = frame.row(0) if has_header and len(frame) else [None] * frame.width
    return [header or "" for header in headers], frame[int(has_header) :].get_columns()


def _from_csv(name: str, text: str, span: Span | None) -> pl.DataFrame:
    body = re.sub(r"\A(?:[ \t,]*\n)+", "", text)
    if not body.strip():
        raise fault(f"{name} is empty", span)
    try:
        frame = pl.read_csv(body.encode(), has_header=False, infer_schema=False)
    except pl.exceptions.PolarsError as error:
        raise _ragged(name, text, span) or fault(f"{name} is not a sound CSV file", span, _first_line(error)) from None
    # Polars pads a short row, whose values may then stand in the wrong columns.
    if frame[:, -1].has_nulls() and (ragged := _ragged(name, text, span)):
        raise ragged
    # In a file of one column, "" is an empty cell and not a blank line.
    is_row = pl.any_horizontal(pl.all().str.strip_chars() != "") | (pl.first() == "") & (frame.width == 1)
    return frame.filter(is_row).select(pl.all().str.strip_chars())


def _ragged(name: str, text: str, span: Span | None) -> ThieleError | None:
    try:
        records = _records(text)
    except csv.Error as error:
        return fault(f"{name} is not a sound CSV file", span, str(error))
    for line, width in records:
        if width != records[0][1]:
            return fault(f"{name}, line {line} has {width} values, but the header has {records[0][1]}", span)
    return None


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:200]
