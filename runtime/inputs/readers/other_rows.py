"""Leaves out rows that are neither data nor summaries of it: units, headings, rules and notes."""

import re

import polars as pl

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault, plain_number
from thiele.runtime.inputs.readers.grids import MOST_TITLE_ROWS, UNCALCULATED
from thiele.runtime.inputs.readers.numerals import is_numeral
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spelled_keys import is_band

_RULE = r"^[-=_+: ]*[-=_]{2}[-=_+: ]*$"
_CURRENCY = "[$€£¥₹]|usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|rmb|hkd|sgd|inr|krw|zar|brl|mxn|sek|nok|dkk|pln|czk"
_SCALE = (
    r"(?<![\d.,])(?<!\d )(?:%|‰|000s?\b)"
    r"|\b(?:bps?|basis points|per ?(?:cent|mille|1[\d,. ]*0)|pct|thousands?|millions?)\b"
)
_SCALED_CURRENCY = rf"^\W*(?:[kmt]|mio|mn|bn)\W*(?:{_CURRENCY})\W*$|(?:{_CURRENCY})\W*(?:[km]|mio|mn|bn)\W*$"
_UNIT_WORD = re.compile(
    rf"{_CURRENCY}|years?|yrs?|months?|mths?|weeks?|days?|jahre|monate|ans|mois|años|meses|anni|anos|jaar|dollars?|euros?"
    r"|pounds?|currency|amount|number|count|no|units?|lives|policies|rate|ratio|factor|probability|decimal|int|integer"
    r"|float|double|numeric|date|text|string|in|per|of|pa|annum|annual|monthly|last|nearest|birthday|[ymd]{2,8}"
)
_DIVISORS = {r"‰|per ?mille": 1_000, r"%|\bpct\b|per ?cent": 100, r"\bbps?\b|basis points": 10_000}
_ROWS_SAMPLED = 20


def settle_stated_rows(sheet: Sheet) -> None:
    """What the spec says of a row goes before anything that is inferred."""
    options = sheet.wanted.options
    skipped, included = _stated(sheet, "skip", options.skip), _stated(sheet, "include", options.include)
    if both := set(skipped) & set(included):
        raise fault(f"{sheet.place(min(both))} is both skipped and included", sheet.wanted.span)
    sheet.included = set(sheet.row_numbers[included].tolist())
    sheet.leave_out(skipped, "the spec says", is_inferred=False)


def _stated(sheet: Sheet, word: str, names: tuple[st.RowName, ...]) -> list[int]:
    rows = set()
    for name in names:
        rows.update(found := sheet.rows_named(name))
        if not found:
            message = f"{sheet.name} has no {name} to {word}"
            if sheet.wanted.replaces is None:
                raise fault(
                    message, name.span, "a row below the header is named by its first filled cell or its number"
                )
            sheet.tell(message)
    return sorted(rows)


def leave_out_furniture(sheet: Sheet) -> dict[int, str]:
    """Gives the text of each note below the data, by its number in the file."""
    sheet.leave_out(_rules(sheet), "a ruled line")
    if not sheet.wanted.options.numbered:
        sheet.leave_out(_repeated_headers(sheet), "a repeat of the header")
        sheet.leave_out(_spare_formulas(sheet), "formulas with no stored value, in columns that are not read")
        if len(sheet) > 1 and _is_units(sheet):
            _leave_out_headings(sheet, 1, "units")
        elif count := _heading_rows(sheet):
            sheet.second_headers = sheet.cells(0)
            _leave_out_headings(sheet, count, "headings above the keys")
    rows = _footnotes(sheet)
    footnotes = {int(sheet.row_numbers[row]): sheet.columns[0][row] for row in rows}
    sheet.leave_out(rows, "a note below the data")
    return footnotes


def read_places(sheet: Sheet) -> list[int]:
    """The columns whose cells the spec may read."""
    wanted = sheet.wanted
    if wanted.keys is not None and not wanted.options.column:
        return list(range(len(sheet.columns)))
    return [place for header in wanted.headers for place in sheet.places_of(header)]


def _rows_where(sheet: Sheet, rows: pl.Series, conditions: list[pl.Expr]) -> list[int]:
    """Those of some rows in which each column, named by its place, meets its condition."""
    frame = pl.DataFrame({str(place): column.gather(rows) for place, column in enumerate(sheet.columns)})
    return rows.filter(frame.select(pl.all_horizontal(conditions)).to_series()).to_list() if len(rows) else []


def _rules(sheet: Sheet) -> list[int]:
    rows = sheet.columns[0].str.contains(_RULE).arg_true()
    return _rows_where(sheet, rows, [pl.all().str.contains(r"^[-=_+: ]+$").fill_null(True)])


def _repeated_headers(sheet: Sheet) -> list[int]:
    """As at each page of a report, or where files were joined."""
    conditions = [pl.col(str(place)).fill_null("") == header for place, header in enumerate(sheet.headers)]
    if len(conditions) < 2 or all(map(is_band, sheet.headers[1:])):
        return []
    return _rows_where(sheet, (sheet.columns[0] == sheet.headers[0]).arg_true(), conditions)


def _spare_formulas(sheet: Sheet) -> list[int]:
    """Formulas are often filled down beyond the data."""
    if sheet.separator is not None or not (read := read_places(sheet)):
        return []
    conditions = [pl.col(str(place)).is_null() for place in read] + [pl.all().fill_null(UNCALCULATED) == UNCALCULATED]
    return _rows_where(sheet, sheet.columns[read[0]].is_null().arg_true(), conditions)


def _holds_numbers(column: pl.Series) -> bool:
    cells = column.drop_nulls().head(_ROWS_SAMPLED)
    return sum(map(is_numeral, cells)) > len(cells) / 2


def _is_units(sheet: Sheet) -> bool:
    """A first row with no figure, and the name of a unit over each column of figures where it has anything."""
    has_unit = False
    for cell, below, column in zip(sheet.cells(0), sheet.cells(1), sheet.columns, strict=True):
        if cell and _is_unit(cell):
            has_unit |= _holds_numbers(column[1:])
        # A word as long as the one below it may be a policy's identifier.
        elif cell and (is_band(cell) or _holds_numbers(column[1:]) or len(cell) == len(below or "")):
            return False
    return has_unit


def _is_unit(cell: str) -> bool:
    text = cell.lower().replace("p.a", "pa")
    words = re.findall(r"[^\W\d]+|[$€£¥₹]", text)
    is_figure = re.search(r"\d|^\W*[-\u2013]\W*$", text)
    return _is_scale(cell) or (bool(words) and all(map(_UNIT_WORD.fullmatch, words)) and not is_figure)


def _is_scale(cell: str) -> bool:
    return bool(re.search(f"{_SCALE}|{_SCALED_CURRENCY}", cell.lower())) and not cell.isdigit()


def _divisor(unit: str) -> int | None:
    """None for a unit such as USD 000, whose figures are smaller than what they stand for."""
    text = unit.lower()
    if match := re.search(r"(?:per|/)\W*(1(?:[,. ]?0){2,9})\b", text):
        return int(re.sub(r"\D", "", match[1]))
    if match := re.search(r"per (thousand|million)", text):
        return 1_000 if match[1] == "thousand" else 1_000_000
    return next((divisor for form, divisor in _DIVISORS.items() if re.search(form, text)), None)


def _heading_rows(sheet: Sheet) -> int:
    """How many rows of a table stand above its numeric keys, from a second header that has no key."""
    keys = sheet.wanted.keys
    if not keys or len(sheet) < 2:
        return 0
    column = sheet.columns[next(iter(sheet.places_of(keys[0])), 0)]
    is_key = [bool(cell) and is_band(cell) for cell in column.head(MOST_TITLE_ROWS)]
    if column[0] is not None or True not in is_key or any(cell and is_numeral(cell) for cell in sheet.cells(0)):
        return 0
    first = is_key.index(True)
    return first if sum(is_key) > len(is_key[first:]) / 2 else 0


def _leave_out_headings(sheet: Sheet, count: int, why: str) -> None:
    """Figures in percent or in thousands must not lose the only row that says so."""
    cells = sheet.cells(0)
    scaled = [place for place in read_places(sheet) if _is_scale(cells[place] or "")]
    per = sheet.wanted.options.per
    unmet = [place for place in scaled if per == 1 or _divisor(cells[place] or "") not in (None, per)]
    if unmet and sheet.row_numbers[0] not in sheet.included:
        unit = cells[unmet[0]] or ""
        against = "" if per == 1 else f", but the spec has 'per {plain_number(per)}'"
        divisor = sheet.wanted.keys is not None and _divisor(unit)
        by_option = [f"to divide the values, the divisor is: per {divisor}"] if divisor else []
        raise fault(
            f"{sheet.place(0)} gives the unit of column '{sheet.headers[unmet[0]]}' as {unit!r}{against}",
            sheet.wanted.span,
            *by_option,
            f"to read the figures as they stand, and scale them in a formula, add: skip {sheet.row_name(0)}",
        )
    sheet.leave_out(range(count), why)


def _footnotes(sheet: Sheet) -> list[int]:
    """Last rows that hold nothing but a phrase or a code fence, below rows that hold more."""
    row = len(sheet) - 1
    while row > 0 and len(sheet.columns) > 1 and all(column[row] is None for column in sheet.columns[1:]):
        text = sheet.columns[0][row] or ""
        if text != "```" and sum(word[0].isalpha() for word in text.split()) < 2:
            break
        # Below other people's names, it is a policy whose other cells are empty.
        if _is_proper_name(text) and _is_proper_name(sheet.columns[0][0] or ""):
            break
        row -= 1
    return list(range(row + 1, len(sheet)))


def _is_proper_name(text: str) -> bool:
    words = text.split()
    return len(words) in (2, 3) and all(word.isalpha() and word.istitle() for word in words)
