"""Dates in their usual spellings."""

import datetime
import re
from typing import Literal

from thiele.compiler.timeline import day_number

Order = Literal["dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = r"(?:[T ,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m|z|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_TIME}", re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}){_TIME}", re.I)
_DAY_NAME = re.compile(rf"(\d\d?)(?:st|nd|rd|th)?[-. /]*([a-z]{{3,9}})[-., /]*(\d{{4}}){_TIME}", re.I)
_NAME_DAY = re.compile(rf"([a-z]{{3,9}})[-. /]*(\d\d?)(?:st|nd|rd|th)?[-, /]+(\d{{4}}){_TIME}", re.I)
_SERIAL = re.compile(r"(\d{2,5})(?:\.\d*)?")
_EXCEL_EPOCH = day_number(datetime.date(1899, 12, 30))


def _month(name: str) -> int:
    return next((number for number, month in enumerate(_MONTHS, start=1) if month.startswith(name.lower())), 0)


def read_day(text: str, order: Order) -> int | None:
    """Days since 1970. The order settles 03/04/2020. A year of two digits has no century, and is not read."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = map(int, match.groups() if order == "dmy" or "." in text[:3] else match.group(2, 1, 3))
    elif match := _DAY_NAME.fullmatch(text):
        day, month, year = int(match[1]), _month(match[2]), int(match[3])
    elif match := _NAME_DAY.fullmatch(text):
        day, month, year = int(match[2]), _month(match[1]), int(match[3])
    elif match := _SERIAL.fullmatch(text):
        # A small number is more likely an age or a year than a day before 1907.
        return _EXCEL_EPOCH + int(match[1]) if int(match[1]) > 2_500 else None
    else:
        return None
    try:
        return day_number(datetime.date(year, month, day))
    except ValueError:
        return None
