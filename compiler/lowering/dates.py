"""Lowers the date functions. The compiled code does its own calendar arithmetic, on whole numbers."""

from dataclasses import dataclass

from thiele.compiler.ir.program import Op, Program, Value
from thiele.compiler.lowering import faults
from thiele.compiler.timeline import DAYS_IN_400_YEARS, FIRST_DAY, LAST_DAY

# Years are counted from 1 March of year 0, so that a leap day is the last of its year.
_DAYS_TO_EPOCH = 719_468


@dataclass
class _Whole:
    """Lets the arithmetic below be written with operators."""

    p: Program
    op: Op

    def _with(self, name: str, other: "_Whole | Value") -> "_Whole":
        right = self.p.value(other.op if isinstance(other, _Whole) else other)
        return _Whole(self.p, faults.plain(self.p, name, [self.op, right]))

    def __add__(self, other: "_Whole | Value") -> "_Whole":
        return self._with("+", other)

    def __sub__(self, other: "_Whole | Value") -> "_Whole":
        return self._with("-", other)

    def __mul__(self, other: int) -> "_Whole":
        return self._with("*", other)

    def __floordiv__(self, other: int) -> "_Whole":
        return self._with("//", other)

    def __mod__(self, other: int) -> "_Whole":
        return self._with("mod", other)


def _month_of(day: _Whole) -> _Whole:
    """Months since January of year 0."""
    cycles, rest = (day + _DAYS_TO_EPOCH) // DAYS_IN_400_YEARS, (day + _DAYS_TO_EPOCH) % DAYS_IN_400_YEARS
    years = (rest - rest // 1460 + rest // 36_524 - rest // 146_096) // 365
    day_of_year = rest - (years * 365 + years // 4 - years // 100)
    return (cycles * 400 + years) * 12 + (day_of_year * 5 + 2) // 153 + 2


def _first_day(month: _Whole) -> _Whole:
    years, from_march = (month - 2) // 12, (month - 2) % 12
    return years * 365 + years // 4 - years // 100 + years // 400 + (from_march * 153 + 2) // 5 - _DAYS_TO_EPOCH


def _add_months(day: _Whole, months: _Whole) -> _Whole:
    month = _month_of(day)
    return (_first_day(month + months) + day - _first_day(month))._with("min", _first_day(month + months + 1) - 1)


def _months_between(earlier: _Whole, later: _Whole) -> _Whole:
    months = _month_of(later) - _month_of(earlier)
    return months - earlier.p("lt", later.op, _add_months(earlier, months).op)


def lower_date(p: Program, name: str, args: list[Op]) -> Op:
    a, b, *_ = (_Whole(p, arg) for arg in (*args, args[0]))
    whole = faults.all_of(p, *(faults.is_whole(p, arg) for arg in args))
    if name == "date":
        month = a * 12 + b - 1
        day = _first_day(month) + args[2] - 1
        exists = (
            faults.within(p, args[1], 1, 12),
            faults.within(p, day.op, _first_day(month).op, (_first_day(month + 1) - 1).op),
        )
        return faults.fails_unless(
            p, faults.all_of(p, whole, faults.within(p, day.op, FIRST_DAY, LAST_DAY), *exists), day.op
        )
    if name == "add_months":
        day = _add_months(a, b)
        return faults.fails_unless(p, p("and", whole, faults.within(p, day.op, FIRST_DAY, LAST_DAY)), day.op)
    answers = {
        "year_of": lambda: _month_of(a) // 12,
        "month_of": lambda: _month_of(a) % 12 + 1,
        "day_of": lambda: a - _first_day(_month_of(a)) + 1,
        "days_between": lambda: b - a,
        "months_between": lambda: _months_between(a, b),
        "age_last": lambda: _months_between(a, b) // 12,
        "age_nearest": lambda: (_months_between(a, b) + 6) // 12,
    }
    born = p("le", a.op, b.op) if name.startswith("age") else p.true
    return faults.fails_unless(p, p("and", whole, born), answers[name]().op)
