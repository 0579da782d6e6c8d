"""Results as an Excel workbook."""

import datetime
import io
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from thiele.cli.reports.effects import change_notes, change_rows, ranked_rows
from thiele.cli.reports.layout import Grid, alike, audit_rows, grid, with_unit
from thiele.errors import fault
from thiele.internal.changes import Change
from thiele.internal.curvature import Curvature
from thiele.internal.explaining import NO_VALUE, Projection
from thiele.internal.results import RunResults, SensitivityResults

_MOST_ROWS = 1_048_000
_LONGEST_NAME = 31
_FIRST_ROW = 2
_BYTES_PER_CELL = 260


class _Book:
    def __init__(self) -> None:
        # It is slow to import, and most commands write no workbook.
        import xlsxwriter

        self._stream = io.BytesIO()
        self._book = xlsxwriter.Workbook(self._stream, {"in_memory": True})
        self._names = {"history", "audit"}  # Excel keeps the first for itself.

    def add(self, name: str, title: str, table: Grid) -> None:
        if table.rows_left_out:
            raise fault(f"'{name}' has more rows than a sheet can hold", None, "save it to a folder, as CSV or Parquet")
        stem = "".join(c if c.isalnum() or c in "._- " else " " for c in name)[:_LONGEST_NAME].strip() or "set"
        numbered = (f"{stem[: _LONGEST_NAME - 7].strip()} ({number})" for number in itertools.count(2))
        name = next(each for each in itertools.chain([stem], numbered) if each.casefold() not in self._names)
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
                if isinstance(cell, str) or cell != cell:
                    sheet.write_string(row, place, cell if isinstance(cell, str) else NO_VALUE)
                elif isinstance(cell, datetime.date):
                    sheet.write_datetime(row, place, cell, dates)
                elif cell is not None:
                    own = style({"num_format": _number_format([cell])}) if table.is_mixed else numbers
                    sheet.write_number(row, place, cell, own)

    def add_rows(self, name: str, title: str, headers: list[str], rows: Iterable[Sequence[Any]]) -> None:
        if columns := [list(each) for each in zip(*rows, strict=True)]:
            self.add(name, title, Grid(headers, columns, 1, is_mixed=True))

    def finish(self, audits: dict[str, dict[str, Any]]) -> bytes:
        """Takes the audit records by the names of their sheets."""
        self._names.remove("audit")
        for name, audit in audits.items():
            rows = audit_rows(audit) + [("check holds", title) for title in audit["checks"]]
            self.add_rows(
                name, "Audit record", ["item", "value"], rows + [("warning", each) for each in audit["warnings"]]
            )
        self._book.close()
        return self._stream.getvalue()


def _number_format(column: list[Any]) -> str:
    numbers = [cell for cell in column if isinstance(cell, float) and cell == cell]
    if all(number == int(number) for number in numbers):
        return "#,##0"
    places = max(2, 5 - math.floor(math.log10(max(map(abs, numbers)))))
    return "0.00000E+00" if places > 12 else "#,##0." + "0" * places


def of_run(run: RunResults) -> bytes:
    run.require_room(_BYTES_PER_CELL, "a workbook")
    book, rows = _Book(), []
    for name, value in run.items():
        title, unit = run.caption(name)
        rows.append((name, title, f"by {' and '.join(run.axes(name))}" if run.axes(name) else value, unit))
    book.add_rows("Summary", "Results", ["result", "title", "value", "unit"], rows)
    sheets = [(name, *run.caption(name), [name]) for name in run if run.axes(name)]
    for shown in (each for each in run.sets if each.is_set):
        # A result that shares no table has its own sheet already, and single numbers are in the summary.
        together = [names for names in alike(run, shown.names) if len(names) > 1]
        sheets += [(shown.title, shown.title, shown.unit, n) for n in together if run.axes(n[0]) or n == shown.names]
    for name, title, unit, names in sheets:
        book.add(name, with_unit(title, unit), grid(run, names, _MOST_ROWS, unit=unit))
    return book.finish({"Audit": run.audit})


def of_projection(title: str, found: Projection, audit: dict[str, Any]) -> bytes:
    book = _Book()
    book.add("Projection", title, Grid(list(found.columns), list(found.columns.values()), 1))
    book.add_rows("Constants", "Values that do not vary by step", ["name", "value"], found.constants.items())
    book.add_rows("Notes", f"Cells marked {NO_VALUE}", ["cause"], ([note] for note in found.notes))
    return book.finish({"Audit": audit})


def of_sensitivities(found: SensitivityResults, bends: Curvature | None) -> bytes:
    book, rows = _Book(), ranked_rows(found, by_cell=False)
    more = ["smoothed", "standard error"] if found.smoothed else []
    book.add_rows(
        "Summary",
        f"{found.of} = {found.value:,.10g}",
        ["input", "value", "effect of +1%", "derivative", *more, "flag"],
        ((r.name, r.value, r.effect, r.derivative, *(r.smoothed or ()), found.flags.get(r.name)) for r in rows),
    )
    for name in (name for name in found if np.ndim(found[name])):
        if found.is_table(name):
            keys, places = found.key_names(name), [cell["key"] for cell in found.cells(name)]
        else:
            keys, places = ["point"], [[point] for point in found.place_names(name)]
        numbers = [found.input_values(name), found[name], *found.smoothed.get(name, ())]
        columns = [*map(list, zip(*places, strict=True)), *(each.tolist() for each in numbers)]
        table = Grid([*keys, "value", "derivative", *more], columns, len(keys), max(len(numbers[0]) - _MOST_ROWS, 0))
        book.add(name, f"{found.of}, by {name}", table)
    if bends:
        kink = "It moves a kink, whose bend is left out"
        cells = ((name, *row.values(), kink if name in bends.kinked else "") for name, row in bends.second.items())
        book.add_rows("Second", "Second derivatives", ["input", *bends.second, "flag"], cells)
    return book.finish({"Audit": found.audit})


def of_change(found: Change) -> bytes:
    book = _Book()
    book.add_rows("Change", f"The move in {found.of}", ["item", "value"], change_rows(found))
    book.add_rows("Notes", "Notes", ["note"], ([note] for note in change_notes(found)))
    return book.finish({f"{side.title()} audit": audit for side, audit in found.audit.items()})
