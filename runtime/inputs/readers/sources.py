"""Reads any file or data frame as a sheet that holds only rows of data."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import Diagnostic, fault
from thiele.dsl.table_statements import Corners
from thiele.runtime.inputs.readers.aligned import find_aligned_header, read_aligned, read_fixed
from thiele.runtime.inputs.readers.applicable import Source, applicable, applicable_encoding
from thiele.runtime.inputs.readers.control_totals import check_footnotes
from thiele.runtime.inputs.readers.decoding import decode_data
from thiele.runtime.inputs.readers.delimited import find_delimiting, has_accounting_dashes, read_delimited, top_lines
from thiele.runtime.inputs.readers.files import read_bytes
from thiele.runtime.inputs.readers.frames import frame_columns
from thiele.runtime.inputs.readers.grid_checks import check_grid, fill_merged
from thiele.runtime.inputs.readers.grids import TextGrid, Wanted, names_in
from thiele.runtime.inputs.readers.other_rows import leave_out_furniture, settle_stated_rows
from thiele.runtime.inputs.readers.parquet import is_parquet, read_parquet
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spellings import Spellings
from thiele.runtime.inputs.readers.starred import is_starred, keep_starred
from thiele.runtime.inputs.readers.summaries import leave_out_summaries
from thiele.runtime.inputs.readers.workbooks import is_workbook, read_workbook


def read_sheet(given: Any, wanted: Wanted, spellings: Spellings) -> Sheet:
    """Read a path, or a pandas, Polars or Arrow table."""
    notices: list[Diagnostic] = []
    if isinstance(given, str | PathLike):
        sheet = _from_file(Path(given), wanted, notices)
    else:
        name = f"the data frame for '{wanted.name}'"
        wanted = applicable(wanted, Source.FRAME, name, notices)
        sheet = _from_columns(name, frame_columns(given, wanted.name), wanted)
    sheet.notices += notices
    if len(sheet) and sheet.columns:
        _keep_data(sheet, spellings)
    if not len(sheet) and (wanted.options.otherwise is None or not sheet.columns):
        raise fault(f"{sheet.name} has no rows", wanted.span, *(notice.message for notice in sheet.notices))
    return sheet


def _keep_data(sheet: Sheet, spellings: Spellings) -> None:
    if is_starred(sheet):
        keep_starred(sheet)
    else:
        settle_stated_rows(sheet)
    footnotes = leave_out_furniture(sheet) if sheet.grid else {}
    if sheet.grid:
        fill_merged(sheet, sheet.grid)
    if not sheet.wanted.options.numbered:
        leave_out_summaries(sheet, spellings)
    check_footnotes(sheet, footnotes)
    if sheet.grid and len(sheet):
        check_grid(sheet, sheet.grid)


def _from_columns(name: str, columns: list[pl.Series], wanted: Wanted) -> Sheet:
    numbers = np.arange(1, len(columns[0]) + 1 if columns else 1)
    return Sheet(name, [column.name.strip() for column in columns], columns, wanted, numbers)


def _from_file(path: Path, wanted: Wanted, notices: list[Diagnostic]) -> Sheet:
    data, name = read_bytes(path, wanted.span), str(path)
    if is_parquet(data):
        wanted = applicable(wanted, Source.PARQUET, name, notices)
        return _from_columns(name, read_parquet(data, name, wanted), wanted)
    if is_workbook(data):
        wanted = applicable(wanted, Source.WORKBOOK, name, notices)
        title, grid = read_workbook(data, name, wanted)
        return _from_grid(f"{path}, sheet '{title}'", grid, wanted)
    stated = wanted.options
    wanted = applicable(wanted, Source.TEXT, name, notices)
    encoding = applicable_encoding(data, wanted, name, notices)
    decoded = decode_data(data, name, wanted.span, encoding, wanted.headers)
    del data
    if not decoded.text or decoded.text.isspace():
        raise fault(f"{path} is empty", wanted.span)
    grid = _split(decoded.text, name, wanted)
    grid.encoding_is_presumed, grid.notices = decoded.is_presumed, list(decoded.notices)
    sheet = _from_grid(name, grid, wanted)
    if stated.numbered and stated.corners and not wanted.options.corners:
        _refuse_whole_sheet(sheet, stated.corners)
    return sheet


def _refuse_whole_sheet(sheet: Sheet, box: Corners) -> None:
    """With no headers to go by, a whole sheet that is saved as text would be numbered from the wrong cell."""
    if len(sheet.columns) > box.right - box.left + 1 or (box.bottom and len(sheet) > box.bottom - box.top + 1):
        raise fault(
            f"{sheet.name} is larger than the range that it replaces", sheet.wanted.span, "save only those cells"
        )


def _split(text: str, name: str, wanted: Wanted) -> TextGrid:
    if wanted.options.widths:
        return read_fixed(text, name, wanted)
    delimiting, lines = find_delimiting(text, wanted), top_lines(text, wanted)
    may_be_aligned = not delimiting.names and not (wanted.options.numbered and delimiting.separator != ",")
    header = find_aligned_header(lines, wanted) if may_be_aligned else None
    # A title may hold a comma, and so may the figures of a column that is lined up.
    if header is not None and (delimiting.width == 1 or header != len(delimiting.above) or "  " in lines[header]):
        return read_aligned(text, name, wanted, header)
    grid = read_delimited(text, name, wanted, delimiting)
    grid.dash_is_zero = has_accounting_dashes(text, delimiting.separator)
    return grid


def _from_grid(name: str, grid: TextGrid, wanted: Wanted) -> Sheet:
    first = int(not wanted.options.numbered and len(grid.cells) > 0)
    headers = [header or "" for header in grid.cells.row(0)] if first else [""] * grid.cells.width
    if first and wanted.keys and grid.above:
        # In a header of two rows, a key is named in the upper, and nothing stands below its name.
        for place, above in enumerate(grid.above[-1][: len(headers)]):
            if not headers[place] and names_in([above], wanted.keys) and not names_in(headers, [above]):
                headers[place] = above.strip()
    body = grid.cells[first:].get_columns()
    used = [n for n, column in enumerate(body) if headers[n] or column.null_count() < len(column)]
    if not first and used:
        # Without headers a column is known by its place, so only empty ones at the edges can go.
        used = list(range(used[0], used[-1] + 1))
    return Sheet(
        name,
        [headers[n] for n in used],
        [body[n] for n in used],
        wanted,
        grid.numbers[first:],
        grid,
        [grid.first_column + n for n in used],
        list(grid.notices),
    )
