"""Results as an Excel workbook."""

import datetime
import io
import math
from typing import Any

import xlsxwriter

from thiele import Run
from thiele.cli.reports.layout import Grid, alike, audit_rows, grid
from thiele.errors import fault

_MOST_ROWS = 1_048_000
_LONGEST_NAME = 31
_FIRST_ROW = 2


class _Book:
    def __init__(self) -> None:
        self._stream = io.BytesIO()
        self._book = xlsxwriter.Workbook(self._stream, {"in_memory": True})
        self._names = {"history", "audit"}  # Excel keeps the first for itself.

    def add(self, name: str, title: str, table: Grid) -> str:
        if table.rows_left_out:
            raise fault(f"'{name}' has more rows than a sheet can hold", None, "save it to a folder, as CSV or Parquet")
        stem = name = "".join(c if c.isalnum() or c in "._- " else " " for c in name)[:_LONGEST_NAME].strip() or "set"
        while name.casefold() in self._names:
            name = f"{stem[: _LONGEST_NAME - 6]} {len(self._names)}" if name == stem else name[1:] + "_"
        self._names.add(name.casefold())
        sheet, style = self._book.add_worksheet(name), self._book.add_format
        sheet.write_string(0, 0, title, style({"bold": True, "font_size": 13}))
        sheet.freeze_panes(_FIRST_ROW + 1, table.labels)
        dates = style({"num_format": "yyyy-mm-dd"})
        for place, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
            is_text = place < table.labels or all(isinstance(cell, str) for cell in column[:50])
            sheet.write_string(
                _FIRST_ROW, place, header, style({"bold": True, "bottom": 1, "align": "left" if is_text else "right"})
            )
            widths = (len(header), *(len(str(cell)) for cell in column[:200] if isinstance(cell, str)))
            sheet.set_column(place, place, min(max(8 if is_text else 16, *widths) + 2, 70))
            numbers = style({"align": "left"} if is_text else {"num_format": _number_format(column)})
            for row, cell in enumerate(column, start=_FIRST_ROW + 1):
                # Each kind has its own call, so that text is never taken for a formula, a link or a number.
                if isinstance(cell, str):
                    sheet.write_string(row, place, cell)
                elif isinstance(cell, datetime.date):
                    sheet.write_datetime(row, place, cell, dates)
                elif cell is not None:
                    own = style({"num_format": _number_format([cell])}) if table.headers[0] == "result" else numbers
                    sheet.write_number(row, place, cell, own)
        return name

    def finish(self, audit: dict[str, Any]) -> bytes:
        rows = audit_rows(audit) + [("check holds", title) for title in audit["checks"]]
        rows += [("warning", text) for text in audit["warnings"]]
        self._names.remove("audit")
        self.add("Audit", "Audit record", Grid(["item", "value"], [list(each) for each in zip(*rows, strict=True)], 1))
        self._book.close()
        return self._stream.getvalue()


def _number_format(column: list[Any]) -> str:
    numbers = [cell for cell in column if isinstance(cell, float)]
    if all(number == int(number) for number in numbers):
        return "#,##0"
    places = max(2, 5 - math.floor(math.log10(max(map(abs, numbers)))))
    return "0.00000E+00" if places > 12 else "#,##0." + "0" * places


def of_run(run: Run) -> bytes:
    book = _Book()
    titles, units = ([run._caption(name)[part] for name in run] for part in (0, 1))
    values = [f"by {' and '.join(run.axes(name))}" if run.axes(name) else value for name, value in run.items()]
    book.add("Summary", "Results", Grid(["result", "title", "value", "unit"], [list(run), titles, values, units], 1))
    sheets = [(name, *run._caption(name), [name]) for name in run if run.axes(name)]
    sheets += [(s.title, s.title, s.unit, names) for s in run._sets if s.is_set for names in alike(run, s.names)]
    for name, title, unit, names in sheets:
        book.add(name, title + f" ({unit})" * bool(unit), grid(run, names, _MOST_ROWS))
    return book.finish(run.audit)


def of_projection(title: str, columns: dict[str, list[Any]], audit: dict[str, Any]) -> bytes:
    book = _Book()
    book.add("Projection", title, Grid(list(columns), list(columns.values()), 1))
    return book.finish(audit)
