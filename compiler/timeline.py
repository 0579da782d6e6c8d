"""The steps of a projection, and their dates as days since 1970."""

import calendar
import datetime
import itertools
from typing import NamedTuple

EPOCH = datetime.date(1970, 1, 1)
FIRST_DAY, LAST_DAY = (datetime.date.min - EPOCH).days, (datetime.date.max - EPOCH).days

DAYS_IN_400_YEARS = 146_097


class Clock(NamedTuple):
    steps: int
    per_year: int


def day_number(date: datetime.date) -> int:
    return (date - EPOCH).days


class Calendar:
    """A timeline with a valuation date. That is the end of its day, but the first of a month means its start."""

    def __init__(self, start: str, clock: Clock) -> None:
        self.start, self._clock = datetime.date.fromisoformat(start), clock
        self.months_per_step = 12 // clock.per_year
        is_month_end = self.start.day == calendar.monthrange(self.start.year, self.start.month)[1]
        self.day_of_month = 31 if is_month_end else self.start.day
        """That of each step's date, or the last of a shorter month."""

    def step_date(self, step: int) -> int:
        """The valuation date, moved on by so many steps."""
        year, month = divmod(self.start.year * 12 + self.start.month - 1 + step * self.months_per_step, 12)
        # The calendar repeats every 400 years, which takes a timeline past the year 9999.
        cycles, year = divmod(year, 400)
        date = datetime.date(
            year + 400, month + 1, min(self.day_of_month, calendar.monthrange(year + 400, month + 1)[1])
        )
        return day_number(date) + (cycles - 1) * DAYS_IN_400_YEARS

    def step_dates(self) -> tuple[int, ...]:
        return tuple(map(self.step_date, range(self._clock.steps)))

    def first_day(self, step: int) -> int:
        """The first that a step holds."""
        return self.step_date(step) + (self.start.day != 1)

    def step_of(self, date: datetime.date) -> int:
        latest = (12 * (date.year - self.start.year) + date.month - self.start.month) // self.months_per_step
        return next(step for step in itertools.count(latest, -1) if self.first_day(step) <= day_number(date))

    @property
    def steps_into_year(self) -> int:
        """How many steps before step 0 have their middle in the year of the valuation date."""
        new_year = day_number(self.start.replace(month=1, day=1))
        earlier = range(-self._clock.per_year - 1, 0)
        return sum(self.first_day(step) + self.first_day(step + 1) >= 2 * new_year for step in earlier)

    def years(self) -> list[int]:
        """The year of each step's middle."""
        passed, (steps, per_year) = self.steps_into_year, self._clock
        return [self.start.year + (passed + step) // per_year for step in range(steps)]
