"""Reads one sheet of an Excel workbook as text, with every digit of each number."""

import datetime
import io
import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, ThieleError, did_you_mean, fault, listed
from thiele.dsl.source import Span
from thiele.dsl.table_statements import Corners
from thiele.runtime.inputs.readers.grids import (
    MOST_TITLE_ROWS,
    Merge,
    TextGrid,
    Wanted,
    column_letters,
    grid_of,
    names_in,
)
from thiele.runtime.inputs.readers.ods import cells_spanned
from thiele.runtime.inputs.readers.xlsx import Package, SheetXml
from thiele.runtime.memory import require

MOST_UNPACKED_BYTES = 2_000_000_000
_MOST_EMPTY_CELLS = 10_000_000
_BYTES_PER_PLACE = 90
"""A sheet is read as a full rectangle, so one far cell can ask for more memory than a large file does."""
_BYTES_PER_FILLED_CELL = 120
_TOP = Corners(1, 1, 16_384, MOST_TITLE_ROWS)
_OLD_FORMAT = b"\xd0\xcf\x11\xe0"
_OLD_FORMAT_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
"""The record that sets the date system, and the opening of the one that follows it."""

_opened: ContextVar[dict[tuple[str, bytes], "_Workbook"] | None] = ContextVar("opened", default=None)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_FORMAT))


@contextmanager
def opened_once() -> Iterator[None]:
    """While this lasts, a workbook that several statements read is opened, and its sheets searched, only once."""
    token = _opened.set({})
    try:
        yield
    finally:
        _opened.reset(token)


def _workbook(data: bytes, name: str, span: Span | None) -> "_Workbook":
    if (opened := _opened.get()) is None:
        return _Workbook(data, name, span)
    if (name, data) not in opened:
        opened[name, data] = _Workbook(data, name, span)
    book = opened[name, data]
    book.span, book.notices = span, []
    return book


def read_workbook(data: bytes, name: str, wanted: Wanted) -> tuple[str, TextGrid]:
    options = wanted.options
    with _reading(name, wanted.span):
        book = _workbook(data, name, wanted.span)
        title = book.named(options.sheet) if options.sheet is not None else book.only_sheet_with(wanted.headers)
        xml = book.package.sheet(title) if book.package else None
        if xml and options.corners and _is_sparse(*xml.extent):
            xml = xml.cut_to(options.corners)
        styles = book.package.percent_styles() if book.package and wanted.keys is not None else set()
        percent_columns = xml.percent_columns(styles) if xml else ()
        if xml and options.per != 1:
            xml.show_percents(styles, options.decimal or ".")
        sheet = book.load(title, xml)
        rows = _texts(sheet.to_python(skip_empty_area=False), options)
        merges = sheet.merged_cell_ranges or ()
        hidden_rows = xml.hidden_rows() if xml else ()
    grid = grid_of(rows, wanted)
    grid.merges = [Merge(left + 1, top + 1, bottom + 1) for (top, left), (bottom, _) in merges if bottom > top]
    grid.hidden_rows, grid.notices, grid.percent_columns = hidden_rows, book.notices, percent_columns
    grid.counts_from_1904 = book.package.counts_from_1904 if book.package else _OLD_FORMAT_1904 in data
    if xml and (zeros := _among_those_read(xml.doubtful_zeros, grid, wanted)):
        notes = (f"the cells are {listed(zeros, most=5)}", "open it in a spreadsheet program, recalculate and save")
        message = f"{name} awaits calculation, so the 0 that some formulas hold may be a placeholder"
        grid.notices.append(Diagnostic(message, wanted.span, notes, "warning"))
    return title, grid


def only_sheet_rows(data: bytes, name: str, span: Span | None) -> list[list[str]]:
    with _reading(name, span):
        book = _Workbook(data, name, span)
        title = book.only_sheet_with(())
        sheet = book.load(title, book.package.sheet(title) if book.package else None)
        return _texts(sheet.to_python(skip_empty_area=False))


@contextmanager
def _reading(name: str, span: Span | None) -> Iterator[None]:
    try:
        yield
    except (ThieleError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:
        # A damaged file can make the reader's Rust code panic, which is no Exception.
        raise fault(f"{name} cannot be read as a workbook", span, str(error)[:200]) from None


def _open(data: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(data))


def _is_sparse(rows: int, columns: int, filled: int) -> bool:
    return rows * columns > _MOST_EMPTY_CELLS + 20 * filled


class _Workbook:
    def __init__(self, data: bytes, name: str, span: Span | None) -> None:
        from python_calamine import SheetVisibleEnum

        self._name, self.span = name, span
        self.notices: list[Diagnostic] = []
        self.package = None if data.startswith(_OLD_FORMAT) else self._unpacked(data)
        self._book = _open(data)
        self._hidden = {each.name for each in self._book.sheets_metadata if each.visible != SheetVisibleEnum.Visible}

    def _unpacked(self, data: bytes) -> Package | None:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if (size := sum(member.file_size for member in archive.infolist())) > MOST_UNPACKED_BYTES:
            raise fault(f"{self._name} unpacks to more than {MOST_UNPACKED_BYTES:,} bytes", self.span)
        require(4 * size, f"unpacking {self._name}", span=self.span)
        if Package.is_one(archive):
            return Package(archive)
        remedy = "delete any stray cell far from the data"
        require(cells_spanned(archive) * _BYTES_PER_PLACE, f"opening {self._name}", remedy, span=self.span)
        return None

    def named(self, wanted: str) -> str:
        titles: list[str] = self._book.sheet_names
        for title in sorted(titles, key=lambda title: title != wanted):
            if title.strip().casefold() == wanted.strip().casefold():
                return title
        notes = did_you_mean(wanted, titles) or (self._contents,)
        raise fault(f"{self._name} has no sheet '{wanted}'", self.span, *notes)

    @property
    def _contents(self) -> str:
        titles = [repr(title) + " (hidden)" * (title in self._hidden) for title in self._book.sheet_names]
        return f"its sheets are {listed(titles)}"

    def only_sheet_with(self, headers: Collection[str]) -> str:
        """A hidden sheet often holds last year's data, so it is read only where the spec names it."""
        titles: list[str] = self._book.sheet_names
        if len(titles) > 1:
            tops = self._tops
            headed = [title for title, top in tops.items() if any(names_in(row, headers) for row in top)]
            titles = headed or list(tops) or titles[:1]
        visible = [title for title in titles if title not in self._hidden]
        remedy = 'choose one by adding: sheet "name"'
        if not visible:
            message = f"only a hidden sheet of {self._name} has the columns that are read"
            raise fault(message, self.span, self._contents, remedy)
        if len(visible) > 1:
            raise fault(f"{self._name} has several sheets", self.span, self._contents, remedy)
        if len(titles) > 1:
            message = f"{self._name} is read from sheet '{visible[0]}', and not from a hidden one"
            self.notices.append(Diagnostic(message, self.span, (self._contents,), "note"))
        return visible[0]

    @cached_property
    def _tops(self) -> dict[str, list[list[str]]]:
        return {title: top for title in self._book.sheet_names if (top := self._top(title)) is not None}

    def _top(self, title: str) -> list[list[str]] | None:
        """The first rows of a sheet, or None if it is empty."""
        if self.package and _is_sparse(*(xml := self.package.sheet(title)).extent):
            return _texts(self.load(title, xml.cut_to(_TOP)).to_python())
        sheet = self.load(title, xml if self.package else None)
        return _texts(sheet.to_python(nrows=MOST_TITLE_ROWS)) if sheet.height else None

    def load(self, title: str, xml: SheetXml | None) -> Any:
        if self.package is None or xml is None:
            sheet = self._book.get_sheet_by_name(title)
            rows, columns = (last + 1 for last in sheet.end or (0, 0))
            require(rows * columns * _BYTES_PER_PLACE, f"sheet '{title}' of {self._name}", span=self.span)
            return sheet
        self._check_size(title, *xml.extent, self.package.shared_text_size(xml))
        xml.spell_out_errors()
        xml.mark_uncalculated(self.package.awaits_calculation)
        return _open(self.package.with_sheet(title, xml)).get_sheet_by_name(title)

    def _check_size(self, title: str, rows: int, columns: int, filled: int, text: int) -> None:
        what = f"sheet '{title}' of {self._name}, which reaches {column_letters(columns)}{rows},"
        remedy = 'delete any stray cell far from the data, or say where the data is, as in: range "A1:F200"'
        if _is_sparse(rows, columns, filled):
            raise fault(f"{what} spans {rows * columns:,} cells and fills only {filled:,}", self.span, remedy)
        size = rows * columns * _BYTES_PER_PLACE + filled * _BYTES_PER_FILLED_CELL + 3 * text
        require(size, what, "save it as CSV or Parquet, which take less", span=self.span)


def _among_those_read(places: list[tuple[int, int]], grid: TextGrid, wanted: Wanted) -> list[str]:
    if not places or not len(grid.cells):
        return []
    reads_all = wanted.keys is not None and not wanted.options.column
    headers = enumerate(grid.cells.row(0), start=grid.first_column)
    columns = {column for column, header in headers if reads_all or names_in([header or ""], wanted.headers)}
    rows = range(grid.numbers[0], grid.numbers[-1] + 1)
    return [f"{column_letters(column)}{row}" for row, column in places if column in columns and row in rows]


def _texts(rows: list[list[Any]], options: st.TableOptions | None = None) -> list[list[str]]:
    mark = (options and options.decimal) or "."
    return [[_text(cell, mark) for cell in row] for row in rows]


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A number's point is never a thousands mark, and a fourth decimal place says so.
        is_doubtful = text[-4:-3] == "." and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text)
        return (text + "0" if is_doubtful else text).replace(".", mark)
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()
