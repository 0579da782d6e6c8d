"""Dates in their usual spellings."""

import datetime
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from thiele.compiler.timeline import day_number

Order = Literal["dmy", "mdy", "ymd"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = r"(?:[T ,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m|z|[-+]\d\d:?\d\d)?)?"
_YEAR = r"(\d{4}|\d\d)"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_TIME}", re.I)
_FIGURES = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?{_YEAR}{_TIME}", re.I)
_DAY_NAME = re.compile(rf"(\d\d?)(?:st|nd|rd|th)?[-. /]*([a-z]{{3,9}})[-., /]*{_YEAR}{_TIME}", re.I)
_NAME_DAY = re.compile(rf"([a-z]{{3,9}})[-. /]*(\d\d?)(?:st|nd|rd|th)?[-, /]+{_YEAR}{_TIME}", re.I)
_SERIAL = re.compile(r"(\d{2,5})(?:[.,]\d*)?")
_EPOCH_1900 = day_number(datetime.date(1899, 12, 30))
_EPOCH_1904 = day_number(datetime.date(1904, 1, 1))
_FIRST = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Calendar(NamedTuple):
    """What the spec or the file says of its dates."""

    order: Order | None = None
    century: int | None = None
    """The first of the hundred years that two digits stand for. Without it, they are not read."""
    counts_from_1904: bool = False


class TwoReadings(Exception):
    """Its arguments are a cell, its two readings and the options that choose between them."""


def read_days(texts: Sequence[str], calendar: Calendar) -> list[int | None]:
    """Days since 1970. Where no order is stated, the one that fits every cell settles 03/04/2020."""
    if calendar.century:
        texts = _with_separators(texts, calendar)
    orders: tuple[Order, ...] = ("dmy", "mdy", "ymd") if calendar.century else ("dmy", "mdy")
    readings = {
        order: [_read_day(text, order, calendar) for text in texts]
        for order in ((calendar.order,) if calendar.order else orders)
    }
    best, *others = sorted(readings, key=lambda order: readings[order].count(None))
    for other in others:
        if readings[other] != readings[best] and None not in readings[other]:
            pairs = zip(texts, readings[best], readings[other], strict=True)
            cell = next(text for text, one, two in pairs if one != two)
            raise TwoReadings(cell, _FIRST[best], _FIRST[other], f"add dates {best} or dates {other} after the path")
    return readings[best]


def _with_separators(texts: Sequence[str], calendar: Calendar) -> Sequence[str]:
    """261231 as 26/12/31. Held as a number, 050615 loses its 0 and looks like a serial number."""
    packed = {text: "/".join(re.findall("..", text.zfill(6))) for text in texts if re.fullmatch(r"\d{3,6}", text)}
    if any(len(text) == 6 for text in packed):
        return [packed.get(text, text) for text in texts]
    # Other dates in the column would explain the rule for their years.
    order = calendar.order if texts and set(texts) == set(packed) else None
    if order and all(_read_day(text, order, calendar) is not None for text in packed.values()):
        remedy = "write all six digits, or leave out 'century' if they are serial numbers"
        raise TwoReadings(texts[0], "a serial number", packed[texts[0]], remedy)
    return texts


def lacks_century(text: str) -> bool:
    return any(
        _read_day(text, order, Calendar(order, 2000)) != _read_day(text, order, Calendar(order))
        for order in ("dmy", "mdy", "ymd")
    )


def _month(name: str) -> int:
    return next((number for number, month in enumerate(_MONTHS, start=1) if month.startswith(name.lower())), 0)


def _read_day(text: str, order: Order, calendar: Calendar) -> int | None:
    if match := _SERIAL.fullmatch(text):
        # A small number is more likely an age or a year than a day before 1907.
        epoch = _EPOCH_1904 if calendar.counts_from_1904 else _EPOCH_1900
        return epoch + int(match[1]) if int(match[1]) > 2_500 else None
    if not (parts := _parts(text, order, is_stated=calendar.order is not None)):
        return None
    year, month, day = map(int, parts)
    if len(parts[0]) < 4:
        if calendar.century is None or len(parts[0]) < 2:
            return None
        year = calendar.century + (year - calendar.century) % 100
    try:
        return day_number(datetime.date(year, month, day))
    except ValueError:
        return None


def _parts(text: str, order: Order, is_stated: bool) -> Sequence[str] | None:
    """The year, month and day. Points mean day first, as does a month by name, unless the spec says otherwise."""
    if match := _YEAR_FIRST.fullmatch(text):
        return [part for part in match.groups() if part]
    if match := _FIGURES.fullmatch(text):
        if order == "mdy" and "." in text[:3] and not is_stated:
            order = "dmy"
        return [match[order.index(letter) + 1] for letter in "ymd"]
    if match := _DAY_NAME.fullmatch(text):
        is_year_first = is_stated and order == "ymd" and len(match[3]) == 2
        year, day = match.group(1, 3) if is_year_first else match.group(3, 1)
        return year, str(_month(match[2])), day
    if match := _NAME_DAY.fullmatch(text):
        return match[3], str(_month(match[1])), match[2]
    return None
