"""Lowers the date functions. The compiled code does its own calendar arithmetic, on whole numbers."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from thiele.compiler.ir.ops import Op, Value
from thiele.compiler.ir.program import Program
from thiele.compiler.lowering import faults
from thiele.compiler.lowering.arithmetic import floor_divide, guarded, remainder
from thiele.compiler.operations import primitives as prim
from thiele.compiler.timeline import DAYS_IN_400_YEARS, EPOCH, FIRST_DAY, LAST_DAY

# Years are counted from 1 March of year 0, so that a leap day is the last of its year.
_DAYS_TO_EPOCH = 719_468


@dataclass
class _Whole:
    """Lets the arithmetic below be written with operators."""

    p: Program
    op: Op

    def _with(self, rule: Callable[[Program, Op, Op], Op], other: "_Whole | Value") -> "_Whole":
        right = self.p.value(other.op if isinstance(other, _Whole) else other)
        return _Whole(self.p, rule(self.p, self.op, right))

    def __add__(self, other: "_Whole | Value") -> "_Whole":
        return self._with(partial(guarded, prim.ADD), other)

    def __sub__(self, other: "_Whole | Value") -> "_Whole":
        return self._with(partial(guarded, prim.SUB), other)

    def __mul__(self, other: int) -> "_Whole":
        return self._with(partial(guarded, prim.MUL), other)

    def __floordiv__(self, other: int) -> "_Whole":
        return self._with(floor_divide, other)

    def __mod__(self, other: int) -> "_Whole":
        return self._with(remainder, other)

    def at_most(self, other: "_Whole") -> "_Whole":
        return self._with(partial(guarded, prim.MIN), other)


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
    return (_first_day(month + months) + day - _first_day(month)).at_most(_first_day(month + months + 1) - 1)


def _months_between(earlier: _Whole, later: _Whole) -> _Whole:
    months = _month_of(later) - _month_of(earlier)
    return months - earlier.p(prim.LT, later.op, _add_months(earlier, months).op)


def _all_whole(p: Program, *values: Op) -> Op:
    return faults.all_of(p, *(faults.is_whole(p, value) for value in values))


def date(p: Program, year: Op, month_of_year: Op, day_of_month: Op) -> Op:
    whole = _all_whole(p, year, month_of_year, day_of_month)
    month = _Whole(p, year) * 12 + month_of_year - 1
    day = (_first_day(month) + day_of_month - 1).op
    exists = (
        faults.within(p, month_of_year, 1, 12),
        faults.within(p, day, _first_day(month).op, (_first_day(month + 1) - 1).op),
    )
    return faults.fails_unless(p, faults.all_of(p, whole, faults.within(p, day, FIRST_DAY, LAST_DAY), *exists), day)


def add_months(p: Program, start: Op, months: Op) -> Op:
    whole = _all_whole(p, start, months)
    day = _add_months(_Whole(p, start), _Whole(p, months)).op
    return faults.fails_unless(p, p(prim.AND, whole, faults.within(p, day, FIRST_DAY, LAST_DAY)), day)


def step_of(p: Program, day: Op, first_day: Op, months_per_step: Op) -> Op:
    assert first_day.constant is not None
    assert months_per_step.constant is not None
    # Steps that begin inside a month end on the same day of each, where a short month has it.
    lag = int((EPOCH + datetime.timedelta(first_day.constant)).day != 1)
    start, end = _Whole(p, first_day) - lag, _Whole(p, day) - lag
    months = _months_between(start, end) if lag else _month_of(end) - _month_of(start)
    return faults.fails_unless(p, _all_whole(p, day), (months // int(months_per_step.constant)).op)


def _of_days(answer: Callable[..., _Whole], in_order: bool = False) -> Callable[..., Op]:
    def rule(p: Program, *days: Op) -> Op:
        sound = _all_whole(p, *days)
        if in_order:
            sound = p(prim.AND, sound, p(prim.LE, *days))
        return faults.fails_unless(p, sound, answer(*(_Whole(p, day) for day in days)).op)

    return rule


year_of = _of_days(lambda day: _month_of(day) // 12)
month_of = _of_days(lambda day: _month_of(day) % 12 + 1)
day_of = _of_days(lambda day: day - _first_day(_month_of(day)) + 1)
days_between = _of_days(lambda earlier, later: later - earlier)
months_between = _of_days(_months_between)
age_last = _of_days(lambda birth, day: _months_between(birth, day) // 12, in_order=True)
age_nearest = _of_days(lambda birth, day: (_months_between(birth, day) + 6) // 12, in_order=True)
