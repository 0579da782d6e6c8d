"""The steps of a projection, and their dates as days since 1970."""

import calendar
import datetime
from typing import NamedTuple

EPOCH = datetime.date(1970, 1, 1)
FIRST_DAY, LAST_DAY = (datetime.date.min - EPOCH).days, (datetime.date.max - EPOCH).days

DAYS_IN_400_YEARS = 146_097


class Clock(NamedTuple):
    steps: int
    per_year: int


def day_number(date: datetime.date) -> int:
    return (date - EPOCH).days


def step_dates(start: datetime.date, clock: Clock) -> tuple[int, ...]:
    """The first day of each step. A timeline that starts at a month's end keeps to month ends."""
    day = 31 if start.day == calendar.monthrange(start.year, start.month)[1] else start.day
    days = []
    for step in range(clock.steps):
        year, month = divmod(start.year * 12 + start.month - 1 + step * 12 // clock.per_year, 12)
        # The calendar repeats every 400 years, which takes a timeline past the year 9999.
        cycles, year = divmod(year, 400)
        date = datetime.date(year + 400, month + 1, min(day, calendar.monthrange(year + 400, month + 1)[1]))
        days.append(day_number(date) + (cycles - 1) * DAYS_IN_400_YEARS)
    return tuple(days)
