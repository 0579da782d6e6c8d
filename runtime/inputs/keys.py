"""One key of a table, and the reading of its entries as numbers, bands, terms, dates or labels."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from thiele.compiler.names.catalogue import KeyValues
from thiele.dsl.diagnostics import ThieleError, plain_number
from thiele.runtime.inputs.readers.cells import Cells, calendar_of
from thiele.runtime.inputs.readers.numerals import is_numeral, read_numerals
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spelled_dates import TwoReadings, lacks_century, read_days
from thiele.runtime.inputs.readers.spelled_keys import NO_BAND, is_band, read_band, read_terms
from thiele.runtime.inputs.readers.spellings import Spellings

_SAMPLE = 50
_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_KEY = re.compile(rf"({_NUMBER})(?:\s*(\.\.)\s*({_NUMBER})?)?")
_WITH_MARKS = re.compile(r"(?=.*\d[.,]\d)-?[\d.,]+(?:\.\.-[\d.,]+)?")


@dataclass(eq=False)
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
    as_given: KeyValues | None = None
    """Its values as they were given, once they have become bands or an end is carried on."""
    stops_short: bool = False
    """Whether each range leaves out its `high`, where the next band starts."""
    are_distinct: bool = False
    """True if no two entries have one text, which spares a search through a million of them."""

    @staticmethod
    def of_numbers(name: str, numbers: ArrayLike) -> "KeyColumn":
        distinct, entries = np.unique(np.asarray(numbers, dtype=np.float64), return_inverse=True)
        return KeyColumn(
            name, [plain_number(number) for number in distinct], distinct, distinct, entries, are_distinct=True
        )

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
            return tuple(self.texts if self.are_distinct else dict.fromkeys(self.texts))
        return tuple(np.unique(self.low).tolist()) if np.array_equal(self.low, self.high) else None

    @property
    def identities(self) -> NDArray[np.int64]:
        """For each entry, a number that it shares with those of the same text."""
        return np.arange(len(self.texts)) if self.are_distinct else numbered(pl.Series(self.texts, dtype=pl.String))[1]

    def give_each_row(self, low: NDArray[np.float64], high: NDArray[np.float64]) -> None:
        """Rows that shared an entry may now have different ranges."""
        texts = np.array(self.texts, object)[self.entries]
        self.texts, self.low, self.high, self.entries = texts.tolist(), low, high, np.arange(len(low))
        self.are_distinct = False

    def reaches(self, low: float, high: float) -> NDArray[np.bool_]:
        """The entries that hold any number from low to high."""
        return (self.low <= high) & (low < self.high if self.stops_short else low <= self.high)

    def matches(self, key: float | str, rows: NDArray[np.int64] | slice = slice(None)) -> NDArray[np.bool_]:
        """Whether a key selects each of these rows."""
        entries = self.entries[rows]
        if isinstance(key, str):
            return np.asarray(self._text_array[entries] == key, bool)
        high = self.high[entries]
        return (self.low[entries] <= key) & (key < high if self.stops_short else key <= high)

    def rows_for(self, key: float | str) -> NDArray[np.int64]:
        """Those that a key selects, found without a pass over them all where each entry is one label or number."""
        if not isinstance(key, str) and not self._has_single_numbers:
            return np.flatnonzero(self.matches(key))
        order, values = self._by_text if isinstance(key, str) else self._by_number
        value = hash(key) if isinstance(key, str) else key
        rows = order[np.searchsorted(values, value) : np.searchsorted(values, value, "right")]
        return rows[self.matches(key, rows)]

    # These are first asked for once the table is loaded, and no longer changes.

    @cached_property
    def _text_array(self) -> NDArray[np.object_]:
        return np.array(self.texts, object)

    @cached_property
    def _has_single_numbers(self) -> bool:
        return np.array_equal(self.low, self.high)

    @cached_property
    def _by_text(self) -> tuple[NDArray[np.int64], NDArray[Any]]:
        return _sorted(np.fromiter(map(hash, self.texts), np.int64, len(self.texts))[self.entries])

    @cached_property
    def _by_number(self) -> tuple[NDArray[np.int64], NDArray[Any]]:
        return _sorted(self.low[self.entries])


def _sorted(values: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[Any]]:
    order = np.argsort(values)
    return order, values[order]


def numbered(text: pl.Series) -> tuple[pl.Series, NDArray[np.int64]]:
    """The distinct texts, in the order in which they first come, and the place of each text among them."""
    rows = text.to_frame("text").with_row_index().select(pl.col("index").first().over("text")).to_series().to_numpy()
    is_first = rows == np.arange(len(rows))
    return text.filter(is_first), (np.cumsum(is_first) - 1)[rows]


def key_down(name: str, cells: Cells, sheet: Sheet, spellings: Spellings) -> KeyColumn:
    distinct, entries = numbered(cells.labels("a key", spellings))
    is_whole = distinct.str.contains(r"^[0-9]+$")
    low = distinct.set(~is_whole, None).cast(pl.Float64).to_numpy().copy()
    key = KeyColumn(name, distinct.to_list(), low, low.copy(), entries, takes_labels=True, are_distinct=True)
    if is_whole.all():
        if low.max() >= 2**53 and len(np.unique(low)) < len(low):
            key.keep_as_labels("its keys have too many digits to be told apart as numbers")
        return key
    # One word among the first keys settles that they are no numbers, however many follow.
    if not any(_is_word(text) for text in key.texts[:_SAMPLE]):
        for entry in (~is_whole).arg_true():
            key.low[entry], key.high[entry] = _range(key.texts[entry], sheet)
        if np.isnan(key.low).any() or np.array_equal(key.low, key.high):
            # The keys may be numbers in any of their forms, such as 0,5 or 250,000.
            with suppress(ThieleError):
                numbers = cells.numbers()
                key.low[entries] = key.high[entries] = numbers
    cells.refuse((key.low > key.high)[entries], "a range with the lower number first")
    return _with_spelled(key, sheet)


def _is_word(text: str) -> bool:
    """A data frame's truths are the numbers 1 and 0."""
    if text in ("true", "false"):
        return False
    return any(map(str.isalpha, text)) and not is_numeral(text.lstrip("'")) and not _KEY.fullmatch(text)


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
    is_in_years = any(re.search(r"\d ?-?(?:y|yrs?|years?)\b", text, re.I) for text in key.texts[:_SAMPLE])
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


def _are_codes(key: KeyColumn, sheet: Sheet) -> bool:
    """Whether the first keys show that they are not all dates."""
    with suppress(TwoReadings):
        return None in read_days(key.texts[:_SAMPLE], calendar_of(sheet))
    return False


def _read_as_dates(key: KeyColumn, sheet: Sheet) -> None:
    try:
        days = read_days(key.texts[:_SAMPLE] if _are_codes(key, sheet) else key.texts, calendar_of(sheet))
    except TwoReadings as doubt:
        key.why_only_labels = "as a date, {!r} could be {} or {}: {}".format(*doubt.args)
        return
    if None not in days:
        key.low, key.high, key.spelled = np.array(days, np.float64), np.array(days, np.float64), "date"
    elif not sheet.wanted.options.century and lacks_century(key.texts[days.index(None)]):
        key.why_only_labels = "as dates, its keys need a rule for years of two digits, as in: century from 1930"
