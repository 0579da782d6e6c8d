"""Writes tables and sections of a report into the sheets of a workbook."""

import datetime
import io
import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from thiele.cli.reports import sheet_charts
from thiele.cli.reports.document import WARNINGS, Heading, Panel, Section
from thiele.cli.reports.figures import formatted, number_format
from thiele.cli.reports.layout import Grid
from thiele.errors import fault
from thiele.internal.explaining import NO_VALUE

MOST_ROWS = 1_048_000
_LONGEST_NAME = 31
_FIRST_ROW = 2
_WIDEST_COLUMN = 78
_NARROWEST_PAGE = 100
_ROW_POINTS, _TITLE_POINTS = 15, 24
_INK, _FAINT = "#17324d", "#5a6772"


class Book:
    def __init__(self) -> None:
        # It is slow to import, and most commands write no workbook.
        import xlsxwriter

        self._stream = io.BytesIO()
        self._book = xlsxwriter.Workbook(self._stream, {"in_memory": True})
        self._names = {"history"}  # Excel keeps it for itself.
        self._style = cache(lambda **properties: self._book.add_format({"valign": "top", **properties}))

    def claim(self, name: str) -> str:
        """A name that a sheet can have, and that no earlier claim took."""
        stem = "".join(c if c.isalnum() or c in "._- " else " " for c in name)[:_LONGEST_NAME].strip() or "set"
        numbered = (f"{stem[: _LONGEST_NAME - 7].strip()} ({number})" for number in itertools.count(2))
        name = next(each for each in itertools.chain([stem], numbered) if each.casefold() not in self._names)
        self._names.add(name.casefold())
        return name

    def add(self, claimed: str, title: str, table: Grid, subtitle: str = "") -> None:
        """A sheet of one table, whose headers are always on the third row, so that a program can read it."""
        if table.rows_left_out:
            remedy = "save it to a folder, as CSV or Parquet"
            raise fault(f"'{claimed}' has more rows than a sheet can hold", None, remedy)
        sheet = self._sheet(claimed, title, _widths([table]))
        if subtitle:
            sheet.write_string(1, 0, subtitle, self._style(font_color=_FAINT))
        sheet.freeze_panes(_FIRST_ROW + 1, table.labels)
        sheet.repeat_rows(_FIRST_ROW)
        self._table(sheet, _FIRST_ROW, table)

    def add_rows(self, name: str, title: str, headers: list[str], rows: Iterable[Sequence[Any]]) -> None:
        if listed := list(rows):
            self.add(self.claim(name), title, Grid.of_rows(headers, listed, is_mixed=True))

    def add_sections(self, name: str, heading: Heading, sections: list[Section]) -> None:
        """A sheet for a person, with one thing below another."""
        if not (sections := [section for section in sections if section.panels]):
            return
        widths = _widths([table for section in sections for panel in section.panels for table in panel.tables])
        # Sentences run across the tables' columns, and across one more if those are too narrow.
        widths += [_NARROWEST_PAGE - sum(widths)] if sum(widths) < _NARROWEST_PAGE else []
        name = f"{name} report" if name.casefold() in self._names else name
        sheet, row = self._sheet(self.claim(name), heading.title, widths), 1
        sheet.hide_gridlines(2)
        row = self._lines(sheet, row, [heading.dated], widths, bold=True, font_color=_INK)
        row = self._lines(sheet, row, [heading.details], widths, font_color=_FAINT)
        for section in sections:
            is_warning = section.title == WARNINGS
            style = self._style(bold=True, font_size=13, font_color="#9a4a00" if is_warning else _INK)
            sheet.write_string(row + 1, 0, section.title, style)
            row += 1
            for panel in section.panels:
                row = self._panel(sheet, row + 1, panel, widths, {"bg_color": "#fff4e0"} if is_warning else {})
        self._book.set_properties({"title": heading.title})

    def finish(self) -> bytes:
        self._book.close()
        return self._stream.getvalue()

    def _sheet(self, name: str, title: str, widths: list[int]) -> Any:
        sheet = self._book.add_worksheet(name)
        sheet.write_string(0, 0, title, self._style(bold=True, font_size=15, font_color=_INK))
        sheet.set_row(0, _TITLE_POINTS)
        for place, width in enumerate(widths):
            sheet.set_column(place, place, width)
        if sum(widths) < 2 * _NARROWEST_PAGE:
            sheet.fit_to_pages(1, 0)
        if sum(widths) > 1.3 * _NARROWEST_PAGE:
            sheet.set_landscape()
        sheet.set_footer("&L&A&RPage &P of &N")
        return sheet

    def _panel(self, sheet: Any, row: int, panel: Panel, widths: list[int], shading: dict[str, str]) -> int:
        """Takes and gives the first free row, as `_lines` does."""
        if panel.title:
            sheet.write_string(row, 0, panel.title, self._style(bold=True))
            row += 1
        if panel.drawing:
            # The chart stands above its table, where it is seen first.
            table_row = row + sheet_charts.ROWS
            sheet_charts.draw(self._book, sheet, panel.drawing, panel.tables[0], row, table_row, widths)
            row = table_row
        for place, table in enumerate(panel.tables):
            row += bool(place)
            self._table(sheet, row, table)
            row += 1 + len(table.columns[0])
            if table.rows_left_out:
                more = f"And {table.rows_left_out:,} more rows, which the result's own sheet holds."
                row = self._lines(sheet, row, [more], widths, font_color=_FAINT)
        row = self._lines(sheet, row, panel.sentences, widths, **shading)
        return self._lines(sheet, row, panel.notes, widths, font_color=_FAINT)

    def _lines(self, sheet: Any, row: int, texts: list[str], widths: list[int], **properties: Any) -> int:
        style = self._style(text_wrap=True, **properties)
        last = next(place for place, width in enumerate(itertools.accumulate(widths)) if width >= _NARROWEST_PAGE)
        for text in filter(None, texts):
            sheet.merge_range(row, 0, row, last, "", style)
            sheet.write_string(row, 0, text, style)
            # Excel does not fit a row to merged cells.
            sheet.set_row(row, _ROW_POINTS * math.ceil(len(text) / _NARROWEST_PAGE))
            row += 1
        return row

    def _table(self, sheet: Any, top: int, table: Grid) -> None:
        for place, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
            is_text = table.is_text(place)
            side: dict[str, Any] = {"align": "left", "indent": int(place > 0)} if is_text else {"align": "right"}
            heading = self._style(bold=True, bottom=1, bg_color="#e9eef3", text_wrap=True, **side)
            sheet.write_string(top, place, header, heading)
            shared = "General" if is_text else number_format(table.peers(place), table.precision)
            for row, cell in enumerate(column):
                form = number_format([cell], table.precision) if table.is_mixed and not is_text else shared
                weight = {"bold": True, "top": 1} if row in table.totals else {}
                self._cell(sheet, top + 1 + row, place, cell, form, side | weight)

    def _cell(self, sheet: Any, row: int, place: int, cell: Any, form: str, properties: dict[str, Any]) -> None:
        # Each kind has its own call, so that text is never taken for a formula, a link or a number.
        if isinstance(cell, str) or cell != cell:
            text = cell if isinstance(cell, str) else NO_VALUE
            sheet.write_string(row, place, text, self._style(text_wrap=len(text) > _WIDEST_COLUMN - 5, **properties))
        elif isinstance(cell, datetime.date):
            sheet.write_datetime(row, place, cell, self._style(num_format="yyyy-mm-dd", **properties))
        elif cell is not None:
            sheet.write_number(row, place, cell, self._style(num_format=form, **properties))
        elif "top" in properties:
            sheet.write_blank(row, place, None, self._style(**properties))


def _widths(tables: list[Grid]) -> list[int]:
    """In characters. A long header wraps, and a number is never too wide to show."""
    widths = [12] * max((len(table.headers) for table in tables), default=1)
    for table in tables:
        for place, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
            numbers = [cell for cell in column if isinstance(cell, float) and cell == cell]
            widest = [min(numbers), max(numbers)] if numbers else []
            texts = formatted([*column[:200], *widest, *column[-1:]], not table.is_mixed, table.precision)
            longest = max(min(len(header), 22), *map(len, [*header.split(), *texts]))
            widths[place] = max(widths[place], min(longest + 4, _WIDEST_COLUMN))
    return widths
