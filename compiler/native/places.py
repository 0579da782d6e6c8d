"""Where the loops have got to, and the reads and writes of arrays there. None of them can leave its array."""

import operator
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import NamedTuple

from thiele.compiler.native.arithmetic import add
from thiele.compiler.native.function import Function
from thiele.compiler.native.storage import Array
from thiele.compiler.native.tasks import Dimension
from thiele.compiler.native.values import Type, Value, lane_numbers, select

Positions = Mapping[Dimension, Value]
"""Along some dimensions, where to read or write in place of where the loops are."""
_HERE: Positions = {}


class Lanes(NamedTuple):
    dimension: Dimension
    width: int
    inside: Value | None
    """Those that lie within the dimension; None if all do."""
    live: Value | None
    """Those that also stand for a real point."""


class _Address(NamedTuple):
    pointer: Value
    offset: Value
    """A vector of them, unless the lanes are neighbours."""
    lanes: int
    mask: Value | None


class Places:
    def __init__(self, f: Function, scratch: Value, counts: list[Value]) -> None:
        self.f, self._scratch, self._counts = f, scratch, counts
        self.at: dict[Dimension, Value] = {}
        self.lanes: Lanes | None = None
        self.pointers: dict[Array, Value] = {}

    @property
    def width(self) -> int:
        return self.lanes.width if self.lanes else 1

    def extent(self, dimension: Dimension, points: int) -> Value:
        """How far a loop must run. `points` are those of a block."""
        f = self.f
        if dimension.role == "block":
            return f.least((self._counts[0] + (points - 1)) // points, dimension.size)
        if dimension.role != "point":
            return f.long(dimension.size)
        done = next((at * dimension.size for each, at in self.at.items() if each.role == "block"), 0)
        return f.least(self._counts[dimension.product] - done, dimension.size)

    @contextmanager
    def moved(self, dimension: Dimension, position: Value) -> Iterator[None]:
        outer, self.at = self.at, {**self.at, dimension: position}
        yield
        self.at = outer

    @contextmanager
    def loop(self, dimension: Dimension, stop: Value, lanes: int = 1) -> Iterator[None]:
        outer = self.lanes
        with self.f.loop(0, stop, lanes) as position, self.moved(dimension, position):
            if lanes > 1:
                numbers = lane_numbers(self.f, Type("int", lanes))
                inside = numbers < (dimension.size - position).to("int") if dimension.size % lanes else None
                live = numbers < (stop - position).to("int") if dimension.role == "point" else inside
                self.lanes = Lanes(dimension, lanes, inside, live)
            yield
        self.lanes = outer

    @contextmanager
    def with_live(self, live: Value | None) -> Iterator[None]:
        """Another form of the same truths."""
        outer = self.lanes
        self.lanes = outer and outer._replace(live=live)
        yield
        self.lanes = outer

    def position(self, dimension: Dimension) -> Value:
        first = self.at[dimension].to("int")
        if self.lanes and self.lanes.dimension is dimension:
            return first + lane_numbers(self.f, Type("int", self.width))
        return first

    def only_live(self, value: Value) -> Value:
        """0 in the lanes that stand for nothing."""
        value = value.spread(self.width)
        return value if not self.lanes or self.lanes.live is None else select(self.lanes.live, value, 0)

    def pointer(self, array: Array) -> Value:
        if array.fits_registers and array not in self.pointers:
            self.pointers[array] = self.f.stack(Type(array.kind, array.lanes))
        if array in self.pointers:
            return self.pointers[array]
        return self.f.address(self._scratch, "byte", array.start)

    def clear(self, array: Array) -> None:
        if array.fits_registers:
            self.f.store(self.f.constant(0, array.kind, array.lanes), self.pointer(array))
        else:
            self.f.clear(self.pointer(array), array.size)

    def _address(self, array: Array, positions: Positions) -> _Address:
        f, lanes = self.f, self.lanes
        offset, offsets, lane_stride = f.long(0), None, int(array.lanes > 1 and not array.is_partial)
        for dimension, stride in array.strides.items():
            if dimension in positions:
                # Bounds keep a real position inside already. This is for idle lanes, and against a fault of our own.
                position = f.intrinsic("umin", positions[dimension].to("int"), dimension.size - 1)
            else:
                position = self.at[dimension]
                lane_stride += stride if lanes and lanes.dimension is dimension else 0
            if position.lanes > 1:
                offsets = position * stride if offsets is None else offsets + position * stride
            else:
                offset += position.to("long") * stride
            if array.window is dimension:
                step = next(each for each in self.at if each.role == "step")
                offset += (step.size - self.at[step]) * stride
        mask = lanes.inside if lanes and lane_stride and not array.is_padded else None
        if offsets is None and lane_stride <= 1:
            return _Address(self.pointer(array), offset, self.width if lane_stride else 1, mask)
        if lane_stride:
            spaced = lane_numbers(f, Type("int", self.width)) * lane_stride
            offsets = spaced if offsets is None else offsets + spaced
        assert offsets is not None
        return _Address(f.address(self.pointer(array), array.kind, offset), offsets, self.width, mask)

    def load(self, array: Array, positions: Positions = _HERE) -> Value:
        f, (pointer, offset, lanes, mask) = self.f, self._address(array, positions)
        if not array.is_partial:
            return f.load(pointer, array.kind, offset, lanes, mask)
        if lanes == 1:
            return f.sum_of_lanes(f.load(pointer, array.kind, offset, array.lanes))
        total = f.variable(f.constant(0, array.kind, lanes))
        with f.loop(0, array.lanes) as lane:
            total.set(total.get() + f.load(f.address(pointer, array.kind, lane), array.kind, offset, lanes))
        return total.get()

    def load_neighbours(self, table: Array, places: Value) -> Value:
        """From a table with one dimension, at places that go up by one from lane to lane."""
        is_inside = places.compare("", "ult", table.length)
        return self.f.load(self.pointer(table), table.kind, places.lane(0).to("long"), places.lanes, is_inside)

    def store(self, value: Value, array: Array, positions: Positions = _HERE) -> None:
        pointer, offset, lanes, mask = self._address(array, positions)
        self.f.store(value.to(array.kind).spread(lanes), pointer, offset, mask)

    def add(self, amount: Value, array: Array, positions: Positions, may_fuse: bool) -> None:
        f, (pointer, offset, lanes, _) = self.f, self._address(array, positions)
        is_scattered = any(each.lanes > 1 for each in positions.values())
        if lanes < self.width and not array.is_partial:
            # A sum that must keep its order has no partial sums.
            amount = self.only_live(amount)
            terms = (amount.lane(number) for number in range(self.width))
            f.store(reduce(operator.add, terms, f.load(pointer, "float", offset)), pointer, offset)
            return
        amount = self.only_live(amount) if array.is_partial or is_scattered else amount
        if array.is_partial and offset.lanes == 1:
            amount, lanes = f.sum_of_lanes(amount, array.lanes), array.lanes
        if not is_scattered:
            f.store(add(f.load(pointer, "float", offset, lanes), amount, may_fuse), pointer, offset)
            return
        # Several lanes may add to one place.
        amounts, offsets = f.stack(amount.type), f.stack(offset.type)
        f.store(amount, amounts)
        f.store(offset, offsets)
        with f.loop(0, lanes) as lane:
            place = f.load(offsets, "int", lane)
            f.store(f.load(pointer, "float", place) + f.load(amounts, "float", lane), pointer, place)
