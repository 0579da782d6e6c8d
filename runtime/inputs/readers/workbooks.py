"""Reads one sheet of an Excel workbook as text, with every digit of each number."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from thiele.dsl.diagnostics import did_you_mean, fault, listed
from thiele.dsl.source import Span
from thiele.runtime.inputs.readers.grids import (
    MOST_TITLE_ROWS,
    TextGrid,
    Wanted,
    find_header,
    from_rows,
    without_blanks,
)

MOST_UNPACKED_BYTES = 2_000_000_000
MOST_CELLS = 100_000_000

_PLACE = re.compile(rb"""<(?:\w+:)?c\s[^>]{0,200}?\br=["']([A-Za-z]+)(\d+)""")
_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\s[^>]{0,200}?\bt=["'])e(["'])""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _check_size(data: bytes, name: str, span: Span | None) -> None:
    """A sheet is read as a full rectangle, so one far cell can ask for more memory than a large file does."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise fault(f"{name} unpacks to more than {MOST_UNPACKED_BYTES:,} bytes", span)
        for member in (member for member in archive.infolist() if member.filename.lower().endswith(".xml")):
            columns, last_row, tail = {b"A"}, 1, b""
            with archive.open(member) as stream:
                while chunk := stream.read(2**24):
                    if places := _PLACE.findall(tail + chunk):
                        columns.update(letters for letters, _ in places)
                        last_row = max(last_row, *(int(row[:12]) for _, row in places))
                    tail = chunk[-300:]
            if last_row * max(_column_number(letters.decode()[:6]) for letters in columns) > MOST_CELLS:
                raise fault(
                    f"a sheet of {name} spans more than {MOST_CELLS:,} cells",
                    span,
                    "delete any stray cell far from the data",
                )


def _with_errors_as_text(data: bytes) -> bytes:
    """The reader gives a cell such as #DIV/0! as an empty one, which a spec may allow."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.filename: archive.read(member) for member in archive.infolist()}
    if not any(b't="e"' in text or b"t='e'" in text for text in members.values()):
        return data
    mended = io.BytesIO()
    with zipfile.ZipFile(mended, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, _ERROR_CELL.sub(rb"\1str\2", text) if name.lower().endswith(".xml") else text)
    return mended.getvalue()


def sheet_rows(
    data: bytes, name: str, wanted: str | None, span: Span | None, headers: Collection[str] = ()
) -> tuple[str, list[list[str]]]:
    """A sheet's name and its rows, from row 1. Unless one is wanted, it is the only one with any of the headers."""
    from python_calamine import CalamineWorkbook

    def unreadable(error: BaseException) -> Exception:
        return fault(f"{name} cannot be read as a workbook", span, str(error)[:200])

    try:
        if data.startswith(b"PK"):
            _check_size(data, name, span)
            data = _with_errors_as_text(data)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, EOFError, ValueError, OSError) as error:
        raise unreadable(error) from None
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [
            title
            for title in book.sheet_names
            if wanted is None or title.strip().casefold() == wanted.strip().casefold()
        ]
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
        filled = [title for title, sheet in sheets.items() if sheet.height] or titles[:1]
        if len(filled) > 1:
            tops = {title: sheets[title].to_python(nrows=MOST_TITLE_ROWS) for title in filled}
            filled = [title for title, top in tops.items() if find_header(_texts(top), headers)[1]]
        rows = sheets[filled[0]].to_python(skip_empty_area=False) if len(filled) == 1 else None
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:
        # A damaged file can make the reader's Rust code panic, which is no Exception.
        raise unreadable(error) from None
    if rows is None:
        known = f"its sheets are {listed([repr(title) for title in book.sheet_names])}"
        if wanted is None:
            raise fault(f"{name} has several sheets", span, known, 'choose one by adding: sheet "name"')
        raise fault(f"{name} has no sheet '{wanted}'", span, *(did_you_mean(wanted, book.sheet_names) or (known,)))
    return filled[0], _texts(rows)


def _texts(rows: list[list[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A number's point is never a thousands mark, and a fourth decimal place says so.
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()


def read_workbook(data: bytes, name: str, wanted: Wanted) -> tuple[str, TextGrid]:
    title, rows = sheet_rows(data, name, wanted.options.sheet, wanted.span, wanted.headers)
    first = 0
    if corners := wanted.options.corners:
        left, right = (_column_number(letters) for letters, _ in corners)
        first, rows = corners[0][1] - 1, [row[left - 1 : right] for row in rows[: corners[1][1]]]
    if not wanted.options.numbered:
        first += find_header(rows[first : first + MOST_TITLE_ROWS], wanted.headers)[0]
    cells, kept = without_blanks(from_rows(rows[first:]))
    return title, TextGrid(cells, np.flatnonzero(kept) + first + 1)
