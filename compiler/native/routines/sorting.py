"""Puts doubles in order, as `lax.sort` does: equal ones keep their places, -0 equals 0, and NaNs come last.

What is sorted is a record of two slots for each value: an integer key in the same order, and the value's place.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from thiele.compiler.native.function import Function, Routine
from thiele.compiler.native.routines.floats import shifted_down
from thiele.compiler.native.values import LONG, POINTER, Value, select

_DIGIT_BITS = 8
_DIGITS, _BUCKETS = 64 // _DIGIT_BITS, 1 << _DIGIT_BITS
# With no more values than this, sorting by insertion takes less time than going through the buckets.
_MOST_INSERTED = 64
# Keys have no sign. This one is above that of infinity.
_FIRST_NAN_KEY = -(1 << 51)


def scratch_numbers(n: int) -> int:
    return 4 * n + _DIGITS * _BUCKETS


class Order(NamedTuple):
    f: Function
    n: Value
    records: Value
    spare: Value
    """Room for 2 n numbers, which the sort no longer needs."""

    def place(self, rank: Value) -> Value:
        return self.f.load(self.records, "long", 2 * rank + 1)

    @contextmanager
    def ties(self) -> Iterator[tuple[Value, Value]]:
        """Gives the first rank of each run of equal values, and the rank after its last. A NaN equals nothing."""
        f, last = self.f, self.n - 1
        start = f.variable(f.long(0))
        with f.loop(0, self.n) as rank:
            key, following = (f.load(self.records, "long", 2 * each) for each in (rank, f.least(rank + 1, last)))
            with f.when(rank.equals(last) | ~key.equals(following)):
                yield start.get(), rank + 1
                start.set(rank + 1)


def in_order(f: Function, value_at: Callable[[Value], Value], n: Value, scratch: Value) -> Order:
    with f.loop(0, n) as place:
        # Adding 0 turns -0 into 0.
        value = value_at(place) + 0.0
        bits = value.bits_as("long")
        key = select(value.is_nan(), place + _FIRST_NAN_KEY, bits ^ ((bits >> 63) | -(1 << 63)))
        f.store(key, scratch, 2 * place)
        f.store(place, scratch, 2 * place + 1)
    start = f.call(_SORT, scratch, n)
    return Order(f, n, f.address(scratch, "long", start), f.address(scratch, "long", 2 * n - start))


def _sort(f: Function, scratch: Value, n: Value) -> Value:
    """The records start at slot 0. Gives the slot at which they end up: 0 or 2 n."""
    start = f.variable(f.long(0))
    with f.when(n <= _MOST_INSERTED):
        _insertion_sort(f, scratch, n)
    with f.when(n > _MOST_INSERTED):
        start.set(_radix_sort(f, scratch, n))
    return start.get()


def _insertion_sort(f: Function, records: Value, n: Value) -> None:
    with f.loop(1, n) as place:
        record, gap = f.load(records, "long", 2 * place, 2), f.variable(2 * place)

        def belongs_lower() -> Value:
            before = f.load(records, "long", f.greatest(gap.get() - 2, 0))
            return (gap.get() > 0) & before.compare("", "ugt", record.lane(0))

        with f.repeat_while(belongs_lower):
            f.store(f.load(records, "long", gap.get() - 2, 2), records, gap.get())
            gap.set(gap.get() - 2)
        f.store(record, records, gap.get())


def _radix_sort(f: Function, scratch: Value, n: Value) -> Value:
    """From the lowest digit to the highest, so its time does not depend on the order that the values come in."""
    buckets = f.address(scratch, "long", 4 * n)

    def bucket(key: Value, digit: Value) -> Value:
        return f.address(buckets, "long", (shifted_down(key, digit * _DIGIT_BITS) & (_BUCKETS - 1)) + digit * _BUCKETS)

    def take_room(counter: Value) -> Value:
        taken = f.load(counter, "long")
        f.store(taken + 2, counter)
        return taken

    f.clear(buckets, 8 * _DIGITS * _BUCKETS)
    with f.loop(0, 2 * n, 2) as slot:
        key = f.load(scratch, "long", slot)
        for each in range(_DIGITS):
            take_room(bucket(key, f.long(each)))

    start = f.variable(f.long(0))
    with f.loop(0, _DIGITS) as digit:
        source = f.address(scratch, "long", start.get())
        all_share_digit = f.load(bucket(f.load(source, "long"), digit), "long").equals(2 * n)
        with f.when(~all_share_digit):
            start.set(2 * n - start.get())
            free = f.variable(start.get())
            with f.loop(digit * _BUCKETS, (digit + 1) * _BUCKETS) as counter:
                size = f.load(buckets, "long", counter)
                f.store(free.get(), buckets, counter)
                free.set(free.get() + size)
            with f.loop(0, 2 * n, 2) as slot:
                to = take_room(bucket(f.load(source, "long", slot), digit))
                f.store(f.load(source, "long", slot, 2), scratch, to)
    return start.get()


_SORT = Routine("thiele_sort", (POINTER, LONG), LONG, _sort)
