"""Warns where the title of a file of points gives another date than the valuation's, as last quarter's would."""

import datetime
import re
from collections.abc import Iterator

from thiele.compiler.timeline import day_number
from thiele.dsl.diagnostics import Report
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spelled_dates import Calendar, read_days

_BOOK = r"in[- ]?force|in payment|extract|listing|payroll|portfolio|policies|annuities|business|book|data|valuation"
_OPENING = re.compile(
    rf"\b(?:as[- _](?:at|of|on)(?: date)?|(?:{_BOOK}) at|in[- ]?force on|valuation date)\b[ :=]*", re.I
)
_OF_SOMETHING_ELSE = re.compile(
    r"\b(?:run|printed|created|generated|produced|updated|saved|rates?|prices?|ages?|basis|assumptions|curve)\W*$"
    r"|\b(?:prior|previous|last|next|opening|since|compared|new|issued)\b[^,;.()]*$",
    re.I,
)
_DATE = re.compile(
    r"(?:the )?(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d{8}|\d\d?(?:st|nd|rd|th)?[-. /]*[a-z]{3,9}[-., /]*(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}[-. /]*\d\d?(?:st|nd|rd|th)?[-, /]+\d{4}|(?P<month>[a-z]{3,9}[- ]\d{4}))(?!\d)"
    r"(?:[T ]+(?P<time>\d\d?:\d\d))?",
    re.I,
)
_ENDS_OF_DAY = (None, "0:00", "00:00", "23:59", "24:00")
"""Any other time is that at which the file was made."""
_LONGEST_TITLE = 500


def check_extract_date(sheet: Sheet, valuation: datetime.date, report: Report) -> None:
    rows = (" ".join(" ".join(row).split())[:_LONGEST_TITLE] for row in (sheet.grid.above if sheet.grid else ()))
    stated = [(title, *found) for title in rows for found in _stated_dates(title, sheet, valuation.year)]
    if stated and not any(_same_days(valuation) & days for _, _, days in stated):
        title, written, _ = stated[0]
        report.warn(
            f"{sheet.name} is as at {written}, but the valuation date is {valuation}",
            sheet.wanted.span,
            f"its title is: {title[:100]}",
            "read the extract of the valuation date, or correct the timeline's date",
            name="extract-date",
        )


def _same_days(date: datetime.date) -> set[int]:
    """The end of one month is the start of the next."""
    day = day_number(date)
    opens_month = date < datetime.date.max and (date + datetime.timedelta(1)).day == 1
    return {day, day - (date.day == 1), day + opens_month}


def _stated_dates(title: str, sheet: Sheet, year: int) -> Iterator[tuple[str, set[int]]]:
    """Each as it is written, with every day that it could mean."""
    order = sheet.wanted.options.dates
    for opening in _OPENING.finditer(title):
        date = _DATE.match(title, opening.end())
        if date and date["time"] in _ENDS_OF_DAY and not _OF_SOMETHING_ELSE.search(title[: opening.start()]):
            texts = [f"{day} {date[1]}" for day in range(1, 32)] if date["month"] else [date[1]]
            # A title need not be written as the cells are.
            calendars = [Calendar(each, year - 50) for each in {order or "dmy", "dmy", "mdy"}]
            if days := {day for each in calendars for day in read_days(texts, each) if day is not None}:
                yield date[1], days
