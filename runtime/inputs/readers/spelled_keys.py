"""Keys as tables print them: 20-24, 110+, <= 20, 85 and over, 10 Yr."""

import math
import re
import unicodedata
from collections.abc import Sequence

from thiele.runtime.inputs.readers.numerals import is_numeral

Band = tuple[float, float]
"""The least and the greatest number that a key stands for."""

NO_BAND = (math.nan, math.nan)

_YEARS = r"y|yrs?|years?"
_UPWARD = "(?:and|or|&) (?:over|above|older|up|more|later)"
_DOWNWARD = "(?:and|or|&) (?:under|below|younger|less|earlier)"
_IN_A_YEAR = {_YEARS: 1, r"m|mos?|mths?|months?": 12, r"w|wks?|weeks?": 365 / 7, r"d|days?": 365}
_TERM = re.compile(r"(\d+(?:\.\d+)?)[- ]?([a-z]+)\.?")
_HAIR = 1e-9
"""The share by which an end that is left out is moved, so that < 20 and 20 do not overlap."""


def _forms(mark: str) -> dict[str, re.Pattern[str]]:
    other = "[,]" if mark == "." else "[.]"
    number = rf"[$€£]?(-?(?:[1-9]\d{{0,2}}(?:{other}\d{{3}})+|\d+)(?:[{mark}]\d+)?)(?: ?(?:{_YEARS})\b)?"
    forms = {
        "one": number,
        "between": rf"{number} ?(?:-|\.\.|~|to|through) ?{number}",
        "from": rf"{number} ?(?:\+|\.\.|{_UPWARD})(?: (?:{_YEARS}))?|>= ?{number}",
        "up to": rf"{number} ?{_DOWNWARD}|(?:<=|up to) ?{number}",
        "below": rf"(?:<|under|below|less than) ?{number}",
        "above": rf"(?:>|over|above|more than) ?{number}",
    }
    return {name: re.compile(form) for name, form in forms.items()}


_FORMS = {mark: _forms(mark) for mark in ".,"}


def _plain(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    return re.sub("[\u2010-\u2014\u2212]", "-", text).replace("≤", "<=").replace("≥", ">=")


def read_band(text: str, mark: str) -> Band:
    text = _plain(text)
    for name, form in _FORMS[mark].items():
        if match := form.fullmatch(text):
            digits = (
                part.replace("," if mark == "." else ".", "").replace(",", ".") for part in match.groups() if part
            )
            ends = [float(each) for each in digits]
            first, hair = ends[0], _HAIR * max(abs(ends[0]), 1)
            low, high = {
                "from": (first, math.inf),
                "up to": (-math.inf, first),
                "below": (-math.inf, first - hair),
                "above": (first + hair, math.inf),
            }.get(name, (first, ends[-1]))
            return (low, high) if low <= high and all(map(math.isfinite, ends)) else NO_BAND
    return NO_BAND


def read_terms(texts: Sequence[str]) -> list[float] | None:
    """In years, if each has a unit and one is in years. 1 Mo to 360 Mo may as well be meant to count months."""
    matches = (_TERM.fullmatch(_plain(text)) for text in texts)
    terms, has_years = [], False
    for match in matches:
        unit = match and next((unit for unit in _IN_A_YEAR if re.fullmatch(unit, match[2])), None)
        if not match or not unit:
            return None
        terms.append(float(match[1]) / _IN_A_YEAR[unit])
        has_years |= unit == _YEARS
    return terms if has_years and all(map(math.isfinite, terms)) else None


def is_band(text: str) -> bool:
    """Whether it is a number or a range of them, with either decimal mark."""
    return is_numeral(text) or any(not math.isnan(read_band(text, mark)[0]) for mark in ".,")
