"""What a text file or a workbook may hide from one who looks only at its cells."""

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import counted, fault
from thiele.runtime.inputs.readers.grids import UNCALCULATED, TextGrid, column_letters, filled_in, names_in
from thiele.runtime.inputs.readers.numerals import is_numeral
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, more_rows

RECALCULATE = "open the workbook in a spreadsheet program, recalculate it and save it"


def fill_merged(sheet: Sheet, grid: TextGrid) -> None:
    """A key, a label or a date holds for each row that its cell spans. An amount might as well be their sum."""
    if not grid.merges or not len(sheet):
        return
    wanted = sheet.wanted
    headers = wanted.headers if wanted.keys is None else wanted.keys
    read = {sheet.column_numbers[place]: (place, header) for header in headers for place in sheet.places_of(header)}
    if wanted.keys and not sheet.headers[0]:
        read[sheet.column_numbers[0]] = (0, "")
    sources = {number: np.arange(len(sheet)) for number in read}
    for merge in (merge for merge in grid.merges if merge.column in read):
        place, header = read[merge.column]
        top, end = np.searchsorted(sheet.row_numbers, [merge.top, merge.bottom + 1]).tolist()
        if end - top < 2 or sheet.row_numbers[top] != merge.top or sheet.columns[place][top] is None:
            continue
        if header in wanted.amounts:
            cells = ":".join(f"{column_letters(merge.column)}{row}" for row in (merge.top, merge.bottom))
            raise fault(
                f"column '{header}' of {sheet.name} has one number for several rows, in the merged cells {cells}",
                wanted.span,
                "unmerge them, and give each row its own",
            )
        sources[merge.column][top:end] = top
    for number, (place, _) in read.items():
        sheet.columns[place] = sheet.columns[place].gather(sources[number])


def check_grid(sheet: Sheet, grid: TextGrid) -> None:
    _check_widths(sheet, grid)
    if sheet.wanted.options.numbered:
        _warn_of_gaps(sheet)
    else:
        _check_header(sheet, grid)
    if len(grid.hidden_rows) and len(rows := np.flatnonzero(np.isin(sheet.row_numbers, grid.hidden_rows))):
        places = [sheet.shown(row) for row in rows[:MOST_PLACES_SHOWN]]
        message = f"{sheet.name} has {counted(len(rows), 'row')} hidden or filtered out, and every one is read"
        sheet.tell(message, *places, *more_rows(len(rows)))


def _check_header(sheet: Sheet, grid: TextGrid) -> None:
    wanted = sheet.wanted
    lacks_one = wanted.options.across or not all(map(sheet.places_of, wanted.headers))
    if UNCALCULATED in sheet.headers and lacks_one:
        raise fault(f"a header of {sheet.name} is a formula with no stored value", wanted.span, RECALCULATE)
    names = names_in(sheet.headers, wanted.headers)
    if wanted.keys is None and not names and any(map(is_numeral, sheet.headers)):
        message = f"the first row of {sheet.name} is taken for its header, though it holds numbers"
        sheet.tell(message, "if it is a point, put a header above it", severity="warning")
    for row, below in zip(grid.above, grid.above[1:], strict=False):
        if names and names_in(row, wanted.headers) == names and filled_in(below) > 1 and any(map(is_numeral, below)):
            message = f"{sheet.name} has another block with these columns above the one that is read"
            sheet.tell(message, 'to choose, add its cells, as in: range "A1:F200"', severity="warning")
            break


def _warn_of_gaps(sheet: Sheet) -> None:
    """Rows that are evenly spaced out are not missing any."""
    steps = np.diff(sheet.row_numbers)
    if len(set(steps.tolist())) > 1 and not sheet.wanted.options.skip:
        after = sheet.place(int(np.argmax(steps > steps.min())))
        sheet.tell(f"the empty row after {after} is not numbered", severity="warning")


def _check_widths(sheet: Sheet, grid: TextGrid) -> None:
    """A line with a value too many or too few has the rest in the wrong columns."""
    if grid.widths is None:
        return
    kept = np.isin(grid.numbers, sheet.row_numbers, kind="table")
    if grid.separator == " ":
        if len(rows := np.flatnonzero(grid.widths[kept] > len(sheet.wanted.options.widths))):
            total = sum(sheet.wanted.options.widths)
            message = f"{sheet.place(rows[0])} runs on past the {total} characters that 'widths' gives"
            raise fault(message, sheet.wanted.span, "give a width for every column, read or not")
        if len(rows := np.flatnonzero(grid.widths[kept] < len(sheet.wanted.options.widths))):
            message = f"{sheet.place(rows[0])} ends in the middle of a figure"
            notes = ["it may be cut short, or have its values in the wrong columns", *sheet.how_to_skip(rows)]
            raise fault(message, sheet.wanted.span, *notes)
        return
    is_numbered = sheet.wanted.options.numbered
    widths = grid.widths[kept]
    expected = int(widths[0] if is_numbered else grid.widths[0])
    headed = [number for number, header in zip(sheet.column_numbers, sheet.headers, strict=True) if header]
    beyond = grid.cells[:, max(expected - grid.first_column + 1, 0) :]
    overflows = (
        beyond.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()[kept] if beyond.width else False
    )
    # A separator at the end of every line is harmless. On a few lines it may hide a value that is split in two.
    uneven = (widths > expected) & (widths != np.median(widths))
    if len(rows := np.flatnonzero((widths < max(headed or sheet.column_numbers)) | overflows | uneven)):
        model = "first row" if is_numbered else "header"
        places = [
            f"{sheet.place(row)} has {widths[row]} values, but the {model} has {expected}"
            for row in rows[:MOST_PLACES_SHOWN]
        ]
        notes = [*places[1:], *more_rows(len(rows))]
        if (widths[rows] > expected).any():
            notes.append(f"put quotes around any value that holds a '{grid.separator}'")
        raise fault(places[0], sheet.wanted.span, *notes, *sheet.how_to_skip(rows))
