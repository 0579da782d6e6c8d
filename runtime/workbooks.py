"""Reads one sheet of an Excel workbook as text, with every digit of each number."""

import datetime
import io
from typing import Any

from thiele.dsl.diagnostics import did_you_mean, fault, listed, plain_number
from thiele.dsl.source import Span


def read_workbook(data: bytes, name: str, wanted: str | None, span: Span | None) -> tuple[str, list[list[str]]]:
    """The sheet's name and its rows, from row 1."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [
            title
            for title in book.sheet_names
            if wanted is None or title.strip().casefold() == wanted.strip().casefold()
        ]
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
        filled = [title for title, sheet in sheets.items() if sheet.height] or titles[:1]
        if len(filled) != 1:
            known = f"its sheets are {listed([repr(title) for title in book.sheet_names])}"
            if wanted is None:
                raise fault(f"{name} has several sheets", span, known, 'choose one by adding: sheet "name"')
            raise fault(f"{name} has no sheet '{wanted}'", span, *(did_you_mean(wanted, book.sheet_names) or (known,)))
        rows = sheets[filled[0]].to_python(skip_empty_area=False)
    except CalamineError as error:
        raise fault(f"{name} cannot be read as a workbook", span, str(error)) from None
    return filled[0], [[_text(cell) for cell in row] for row in rows]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return plain_number(cell)
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()
