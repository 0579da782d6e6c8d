"""The date functions, by Python's own calendar."""

import calendar
import datetime
from collections.abc import Callable

from thiele.compiler.operations import functions as fn
from thiele.compiler.operations.entries import Function
from thiele.compiler.timeline import EPOCH, day_number
from thiele.runtime.interpreter.dual import Dual, Undefined


def as_date(day: Dual) -> datetime.date:
    return EPOCH + datetime.timedelta(days=day.value)


def _whole(number: Dual) -> int:
    if number.value != int(number.value):
        raise Undefined(f"a date is made of whole numbers, but this is {number}")
    return int(number.value)


def _date(year: int, month: int, day: int) -> datetime.date:
    try:
        return datetime.date(year, month, day)
    except (ValueError, OverflowError):
        raise Undefined(f"there is no date with year {year}, month {month} and day {day}") from None


def _add_months(date: datetime.date, months: int) -> datetime.date:
    year, month = divmod(date.year * 12 + date.month - 1 + months, 12)
    first = _date(year, month + 1, 1)
    return first.replace(day=min(date.day, calendar.monthrange(year, month + 1)[1]))


def _months_between(earlier: Dual, later: Dual) -> int:
    a, b = as_date(earlier), as_date(later)
    months = 12 * (b.year - a.year) + b.month - a.month
    return months - (_add_months(a, months) > b)


def _months_old(birth: Dual, day: Dual) -> int:
    if birth.value > day.value:
        raise Undefined(f"one who is born on {as_date(birth)} has no age on {as_date(day)}")
    return _months_between(birth, day)


def _step_of(day: Dual, first_day: Dual, months_per_step: Dual) -> int:
    date, first = as_date(day), as_date(first_day)
    months = 12 * (date.year - first.year) + date.month - first.month
    last_of_step = min(first.day - 1, calendar.monthrange(date.year, date.month)[1])
    return (months - (date.day <= last_of_step)) // int(months_per_step.value)


DATE_FUNCTIONS: dict[Function, Callable[..., float]] = {
    fn.DATE: lambda *parts: day_number(_date(*map(_whole, parts))),
    fn.ADD_MONTHS: lambda day, months: day_number(_add_months(as_date(day), _whole(months))),
    fn.YEAR_OF: lambda day: as_date(day).year,
    fn.MONTH_OF: lambda day: as_date(day).month,
    fn.DAY_OF: lambda day: as_date(day).day,
    fn.DAYS_BETWEEN: lambda earlier, later: later.value - earlier.value,
    fn.MONTHS_BETWEEN: _months_between,
    fn.STEP_OF: _step_of,
    fn.AGE_LAST: lambda birth, day: _months_old(birth, day) // 12,
    fn.AGE_NEAREST: lambda birth, day: (_months_old(birth, day) + 6) // 12,
}
