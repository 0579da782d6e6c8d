"""Files whose header opens with ! and whose rows open with *, as actuarial systems keep points and tables."""

import polars as pl

from thiele.dsl.diagnostics import counted, fault
from thiele.runtime.inputs.readers.grids import HEADER_MARK
from thiele.runtime.inputs.readers.other_rows import settle_stated_rows
from thiele.runtime.inputs.readers.sheets import Sheet

_END = "##END##"


def is_starred(sheet: Sheet) -> bool:
    is_marked = sheet.grid and len(sheet.columns) > 1 and HEADER_MARK.fullmatch(sheet.headers[0])
    return bool(is_marked) and (sheet.columns[0] == "*").any()


def keep_starred(sheet: Sheet) -> None:
    # A line that opens with & repeats the header.
    sheet.drop(sheet.columns[0].is_in(["&", _END]).arg_true().to_list())
    _check_count(sheet, int((sheet.columns[0] == "*").sum()))
    marks = pl.DataFrame({"number": sheet.row_numbers, "mark": sheet.columns[0]})
    unstarred = marks.filter(pl.col("mark").ne_missing("*"))["number"].to_list()
    # A row is named by its first value. One that has no star is named by what stands in the star's place.
    sheet.columns[0] = sheet.columns[0].replace("*", None)
    settle_stated_rows(sheet)
    rows = pl.Series(sheet.row_numbers).is_in(set(unstarred) - sheet.included).arg_true().to_list()
    if rows and rows[0] < len(sheet) - len(rows):
        raise fault(
            f"{sheet.place(rows[0])} does not open with *, but rows below it do",
            sheet.wanted.span,
            f"to read on past it, add: skip {sheet.row_name(rows[0])}",
        )
    sheet.leave_out(rows, "text below the last *")
    sheet.headers, sheet.columns, sheet.column_numbers = sheet.headers[1:], sheet.columns[1:], sheet.column_numbers[1:]


def _check_count(sheet: Sheet, count: int) -> None:
    for row in sheet.grid.above if sheet.grid else ():
        label, stated, *_ = [*(cell.strip() for cell in row), "", ""]
        if label.upper() == "NUMLINES" and stated.isdecimal() and stated.lstrip("0") != str(count):
            message = f"{sheet.name} has {counted(count, 'row')}, but its NUMLINES says {stated}"
            if int(stated[:18]) > count:
                raise fault(message, sheet.wanted.span, "it may be cut short; if it is whole, correct that line")
            sheet.tell(message, "every row is read", severity="warning")
