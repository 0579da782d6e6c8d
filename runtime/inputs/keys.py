"""One key of a table, and the reading of its entries as numbers, bands, terms, dates or labels."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from thiele.compiler.names.catalogue import KeyValues
from thiele.dsl.diagnostics import ThieleError, plain_number
from thiele.runtime.inputs.readers.cells import Cells, calendar_of
from thiele.runtime.inputs.readers.numerals import read_numerals
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spelled_dates import TwoReadings, lacks_century, read_days
from thiele.runtime.inputs.readers.spelled_keys import NO_BAND, is_band, read_band, read_terms
from thiele.runtime.inputs.readers.spellings import Spellings

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_KEY = re.compile(rf"({_NUMBER})(?:\s*(\.\.)\s*({_NUMBER})?)?")
_WITH_MARKS = re.compile(r"(?=.*\d[.,]\d)-?[\d.,]+(?:\.\.-[\d.,]+)?")


@dataclass
class KeyColumn:
    """One key of a table. Its distinct entries are labels, or ranges from `low` to `high`."""

    name: str
    texts: list[str]
    low: NDArray[np.float64]
    """NaN for a label."""
    high: NDArray[np.float64]
    entries: NDArray[np.int64]
    """The entry of each row."""
    takes_labels: bool = False
    spelled: Literal["number", "date"] | None = None
    """What labels such as 20-24, 10 Yr or 28/06/2024 also stand for. They are still labels wherever one is asked."""
    why_only_labels: str | None = None
    """For labels that seem to stand for more."""
    before_carry: KeyValues | None = None
    """Its values as they were given, once the last has become an open range."""

    @staticmethod
    def of_numbers(name: str, numbers: ArrayLike) -> "KeyColumn":
        distinct, entries = np.unique(np.asarray(numbers, dtype=np.float64), return_inverse=True)
        return KeyColumn(name, [plain_number(number) for number in distinct], distinct, distinct, entries)

    @property
    def is_numeric(self) -> bool:
        return self.has_order and not self.spelled

    @property
    def has_order(self) -> bool:
        """Whether a number or a date can serve as this key."""
        return not np.isnan(self.low).any()

    def keep_as_labels(self, why: str) -> None:
        self.low = self.high = np.full(len(self.texts), np.nan)
        self.spelled, self.why_only_labels = None, why

    def distinct(self, as_numbers: bool = False) -> KeyValues | None:
        if not (self.is_numeric or (as_numbers and self.spelled == "number")):
            return tuple(dict.fromkeys(self.texts))
        return tuple(np.unique(self.low).tolist()) if np.array_equal(self.low, self.high) else None

    def matches(self, key: float | str) -> NDArray[np.bool_]:
        """The rows that a key selects."""
        if isinstance(key, str):
            return np.array([text == key for text in self.texts])[self.entries]
        return ((self.low <= key) & (key <= self.high))[self.entries]


def key_down(name: str, cells: Cells, sheet: Sheet, spellings: Spellings) -> KeyColumn:
    text = cells.labels("a key", spellings)
    distinct = text.unique(maintain_order=True)
    entries = text.replace_strict(distinct, range(len(distinct))).to_numpy().astype(np.int64)
    low, high = np.array([_range(entry, sheet) for entry in distinct]).T
    if np.isnan(low).any() or np.array_equal(low, high):
        # The keys may be numbers in any of their forms, such as 0,5 or 250,000.
        with suppress(ThieleError):
            numbers = cells.numbers()
            low[entries] = high[entries] = numbers
    cells.refuse((low > high)[entries], "a range with the lower number first")
    return _with_spelled(KeyColumn(name, distinct.to_list(), low, high, entries, takes_labels=True), sheet)


def key_across(name: str, headers: list[str], sheet: Sheet, spellings: Spellings) -> KeyColumn:
    texts = spellings.of(pl.Series(headers)).to_list()
    low, high = np.array([_range(text, sheet) for text in texts]).T
    if (low > high).any():
        low = high = np.full(len(texts), np.nan)
    entries = np.tile(np.arange(len(texts)), len(sheet))
    return _with_spelled(KeyColumn(name, texts, low, high, entries, takes_labels=True), sheet)


def _range(text: str, sheet: Sheet) -> tuple[float, float]:
    """As a spec writes one."""
    stated = sheet.wanted.options.decimal
    if _WITH_MARKS.fullmatch(text) and (stated or sheet.separator != ","):
        has_commas = stated == "," if stated else sheet.decimal_marks == {","}
        if has_commas and not math.isnan((band := read_band(text, ","))[0]):
            return band
    if not (match := _KEY.fullmatch(text)):
        return NO_BAND
    return float(match[1]), float(match[3] or ("inf" if match[2] else match[1]))


def _with_spelled(key: KeyColumn, sheet: Sheet) -> KeyColumn:
    """A doubt is no error yet, since the spec may ask only for labels."""
    if key.has_order:
        return key
    terms = read_terms(key.texts)
    is_in_years = any(re.search(r"\d ?-?(?:y|yrs?|years?)\b", text, re.I) for text in key.texts[:50])
    if is_in_years and re.search("month|week|day", key.name, re.I):
        key.why_only_labels = f"its keys count years, which the name '{key.name}' belies"
    elif terms is not None:
        key.low, key.high, key.spelled = np.array(terms), np.array(terms), "number"
    elif all(map(is_band, key.texts)):
        _read_as_bands(key, sheet)
    elif not is_band(key.texts[0]) and any(map(str.isdigit, key.texts[0])):
        _read_as_dates(key, sheet)
    return key


def _read_as_bands(key: KeyColumn, sheet: Sheet) -> None:
    readings = {}
    for mark in sheet.wanted.options.decimal or ".,":
        bands = np.array([read_band(text, mark) for text in key.texts])
        numbers = read_numerals(pl.Series(key.texts), mark).to_numpy()[:, None]
        if not np.isnan(bands := np.where(np.isnan(bands), numbers, bands)).any():
            readings[mark] = bands
    if len(readings) == 2 and not np.array_equal(readings["."], readings[","]):
        if len(sheet.decimal_marks) != 1:
            key.why_only_labels = 'its keys can be read in two ways: add decimal "." or decimal "," after the path'
            return
        readings = {mark: readings[mark] for mark in sheet.decimal_marks}
    if readings:
        (key.low, key.high), key.spelled = next(iter(readings.values())).T, "number"


def _read_as_dates(key: KeyColumn, sheet: Sheet) -> None:
    try:
        days = read_days(key.texts, calendar_of(sheet))
    except TwoReadings as doubt:
        key.why_only_labels = "as a date, {!r} could be {} or {}: {}".format(*doubt.args)
        return
    if None not in days:
        key.low, key.high, key.spelled = np.array(days, np.float64), np.array(days, np.float64), "date"
    elif not sheet.wanted.options.century and lacks_century(key.texts[days.index(None)]):
        key.why_only_labels = "as dates, its keys need a rule for years of two digits, as in: century from 1930"
