"""Finds the rows that may summarise others, and gathers what speaks for and against each."""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import polars as pl

from thiele.runtime.inputs.readers.grids import UNCALCULATED, names_in, plain_header
from thiele.runtime.inputs.readers.numerals import is_numeral
from thiele.runtime.inputs.readers.sheets import Sheet, as_text, is_plain
from thiele.runtime.inputs.readers.spelled_keys import is_band
from thiele.runtime.inputs.readers.spellings import Spellings
from thiele.runtime.inputs.readers.summary_figures import Agreement, Figures
from thiele.runtime.inputs.readers.summary_words import MAY_BE_LABEL, SummaryLabel, read_label

_IDENTIFYING = re.compile(r"^$|#|id$|(?:^|_)(?:no|nr|num|number|ref|key|code|policy|contract)$")
_LAST_ROWS = 6
_SAMPLE_ROWS = 100
_FEW_ROWS = 5_000
_NEAR_IDENTIFIERS = 10


class Signs(NamedTuple):
    label: SummaryLabel | None
    label_leads: bool
    """Whether the label is the row's first text, or its identifier."""
    label_is_name: bool
    """Whether the label stands where other rows have their identifiers."""
    label_is_unique: bool
    label_is_read: bool
    """Whether the label's column is one that the spec reads, and not the identifier."""
    is_in_spec: bool
    """Whether the spec has the label, or else the row's name, in quotes."""
    is_at_end: bool
    has_gaps: bool
    """Whether it has an empty cell where other rows have none."""
    is_unnamed: bool
    is_identified: bool
    """Whether it has an identifier like those of the other rows; in a table, numbers for all its keys."""
    is_odd: bool
    """Whether the other rows' names follow a pattern that its name does not."""
    is_among_codes: bool
    """Whether the other rows' identifiers are all codes, so that a word is none of them."""
    has_other_text: bool
    """Whether it has words beside its label, as a policy has a sex or a plan."""
    figures: Agreement


def _is_code(name: str) -> bool:
    return len(name) == 1 or any(map(str.isdigit, name))


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]", "a", name))


class Suspects:
    def __init__(self, sheet: Sheet, spellings: Spellings) -> None:
        self._sheet, self._spellings, wanted = sheet, spellings, sheet.wanted
        stated = [place for header in wanted.naming for place in sheet.places_of(header)]
        self._keys = [place for header in wanted.keys or () for place in sheet.places_of(header)[:1] or [0]]
        self._naming = next(iter(stated or self._keys), 0)
        self._has_identifiers = bool(stated)
        self._labels = self._find_labels()
        self._label_counts = Counter(text for _, text in self._labels.values())
        # A first column of figures may be data that the spec reads.
        skipped = {*self._keys, *([self._naming] if self.are_identifiers else [])}
        marked = self._find_rows()
        self.bystanders = {0, len(sheet) - 2} - marked if len(sheet) > 3 and wanted.keys is None else set()
        """Rows with nothing against them but that a summary could stand there."""
        # The first row comes last, since its figures are those of the rows below it.
        self.rows = sorted(marked | self.bystanders, key=lambda row: row or len(sheet))
        columns = [column for place, column in enumerate(sheet.columns) if place not in skipped]
        self._figures = Figures(sheet, columns, self.rows)

    def _find_labels(self) -> dict[int, tuple[int, str]]:
        """The column and text of each row's first word of summary, unless that is an ordinary label."""
        count = len(self._sheet)
        found: dict[int, tuple[int, str]] = {}
        for place, column in enumerate(self._sheet.columns):
            if column.dtype != pl.String:
                continue
            is_leading = place < 2 or place == self._naming or place in self._keys
            start = 0 if is_leading else max(count - _LAST_ROWS, 0)
            rows = column[start:].str.contains(MAY_BE_LABEL).arg_true() + start
            if start and re.search(MAY_BE_LABEL, column[0] or ""):
                rows = pl.concat([pl.Series([0], dtype=rows.dtype), rows])
            if len(rows) > count / 2:
                rows = rows.filter((rows == count - 1) & column.gather(rows).is_unique())
            texts = column.gather(rows)
            # Only a subtotal and a grand total, at the very end, stand next to each other with one label.
            is_repeat = (rows.diff() == 1) & (texts == texts.shift()) & (rows < count - 1)
            ordinary = set(texts.filter(is_repeat))
            for row, text in zip(rows, texts, strict=True):
                if text not in ordinary:
                    found.setdefault(row, (place, text))
        return found

    def _name(self, row: int) -> str | None:
        name: str | None = as_text(self._sheet.columns[self._naming].slice(row, 1))[0]
        return name

    def _is_named_by_label(self, row: int) -> bool:
        place, text = self._labels.get(row, (-1, ""))
        return place == self._naming and not any(map(str.isdigit, text))

    @cached_property
    def _usual_names(self) -> dict[int, str]:
        """From the top of the sheet, by row."""
        names = as_text(self._sheet.columns[self._naming].head(min(_SAMPLE_ROWS, len(self._sheet) - 1)))
        return {row: name for row, name in enumerate(names) if name and not self._is_named_by_label(row)}

    @cached_property
    def are_identifiers(self) -> bool:
        """Whether the column that names the rows is stated to, or is a first one that serves for nothing else."""
        wanted, header = self._sheet.wanted, self._sheet.headers[self._naming]
        if self._has_identifiers or wanted.keys is not None or names_in([header], wanted.headers):
            return self._has_identifiers
        top = as_text(self._sheet.columns[self._naming].head(_SAMPLE_ROWS))
        names = [name for row, name in enumerate(top) if name and not self._is_named_by_label(row)]
        are_figures = all(map(is_numeral, names)) and not _IDENTIFYING.search(plain_header(header))
        return len(set(names)) == len(names) and not are_figures

    @cached_property
    def _full_columns(self) -> list[pl.Series]:
        most = min(len(self._labels) + 1, len(self._sheet) - 1)
        return [column for column in self._sheet.columns if column.null_count() <= most and is_plain(column)]

    def _find_rows(self) -> set[int]:
        count, naming = len(self._sheet), self._sheet.columns[self._naming]
        # The first row cannot be told from a summary of a single other.
        rows = {*(row for row in self._labels if row or count > 2 or self._is_named_by_label(row)), count - 1}
        # A trailer, or more statistics, may follow a total.
        rows.update(range(max((row for row in self._labels if count - _LAST_ROWS <= row > 0), default=count), count))
        if self.are_identifiers and 0 < naming.null_count() <= min(count / 2, _FEW_ROWS):
            rows.update(naming.is_null().arg_true())
        if count > 2 and self._naming_of(count - 2)[1] and self.are_identifiers:
            rows.add(count - 2)
        return rows

    def _naming_of(self, row: int) -> tuple[bool, bool]:
        """Whether a row is identified as the others are, and whether its name is odd among theirs."""
        name, others = self._name(row), [name for place, name in self._usual_names.items() if place != row]
        if self._keys:
            keys = [as_text(self._sheet.columns[place].slice(row, 1))[0] for place in self._keys]
            return all(key and is_band(key) for key in keys), False
        if name is None or not others:
            return False, False
        usual = set(map(_pattern, others) if self.are_identifiers else others)
        is_usual = (_pattern(name) if self.are_identifiers else name) in usual and not self._is_all_nines(row, name)
        is_usual = is_usual and not self._is_named_by_label(row)
        is_odd = not is_usual and len(usual) <= max(1, len(others) // 3)
        return is_usual and self.are_identifiers, is_odd and (self.are_identifiers or not is_band(name))

    def _is_all_nines(self, row: int, name: str) -> bool:
        """As a trailer's identifier often is. Where the rows beside it have counted up so far, it is only a number."""
        beside = (self._name(each) or "" for each in (row - 1, row + 1) if 0 <= each < len(self._sheet))
        return bool(re.fullmatch("9{4,}", name)) and not any(
            other != name and re.fullmatch("[0-9]+", other) and abs(float(other) - float(name)) <= _NEAR_IDENTIFIERS
            for other in beside
        )

    def is_among_numbers(self, row: int) -> bool:
        """Whether the row's label is in a key column that otherwise holds numbers."""
        place = self._labels.get(row, (-1,))[0]
        keys = as_text(self._sheet.columns[place].head(_SAMPLE_ROWS)) if place in self._keys else ()
        others = [key for at, key in enumerate(keys) if key and at not in self._labels]
        return bool(others) and all(map(is_band, others))

    def signs(self, row: int, summaries: list[int]) -> Signs:
        sheet = self._sheet
        place, text = self._labels.get(row, (-1, ""))
        name, (is_identified, is_odd) = self._name(row), self._naming_of(row)
        if is_identified and place == self._naming:
            text = ""
        has_gaps = any(column[row] in (None, UNCALCULATED) for column in self._full_columns)
        stands_out = bool(text) or name is None or is_odd or has_gaps
        is_settled = is_identified and (bool(self._keys) or row in self.bystanders)
        needs_figures = not is_settled and (stands_out or len(sheet) <= _FEW_ROWS or self._figures.may_agree(row))
        others = [other for at, other in self._usual_names.items() if at != row and at not in self._labels]
        is_among_codes = self.are_identifiers and bool(others) and all(map(_is_code, others))
        # A word among codes is as good as a label, whatever its language.
        is_labelled = bool(text) or (is_among_codes and is_odd and not any(map(str.isdigit, name or "")))
        texts = (cell for at, cell in enumerate(sheet.cells(row)) if cell and at != place)
        before = (column[row] for column in sheet.columns[: max(place, 0)] if is_plain(column))
        return Signs(
            label=read_label(text) if text else None,
            label_leads=place == self._naming or all(cell is None or is_band(str(cell)) for cell in before),
            label_is_name=place == self._naming and self.are_identifiers,
            label_is_unique=self._label_counts[text] == 1,
            label_is_read=not (place == self._naming and self.are_identifiers)
            and bool(names_in([sheet.headers[place]], sheet.wanted.headers)),
            is_in_spec=self._spellings.is_in_spec(text or name or ""),
            is_at_end=row == 0 or all(each in self._labels for each in range(row + 1, len(sheet))),
            has_gaps=has_gaps,
            is_unnamed=name is None,
            is_identified=is_identified,
            is_odd=is_odd,
            is_among_codes=is_among_codes,
            has_other_text=not all(map(is_numeral, texts)),
            figures=self._figures.agreement(row, summaries, is_labelled, stands_out) if needs_figures else Agreement(),
        )
