"""Finds the values that must outlive their loops, and lays them out in one scratch space."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

from thiele.compiler.ir.ops import Dtype
from thiele.compiler.native import tasks as tk
from thiele.compiler.native.nesting import Item, Loop, Timeline
from thiele.compiler.native.routines import ranks, returns
from thiele.compiler.native.tasks import Dimension, State, Task
from thiele.compiler.native.values import BITS, Kind

_CACHE_LINE = 64
_Path = tuple[Loop | Timeline, ...]


@dataclass(eq=False)
class Array:
    kind: Kind
    strides: dict[Dimension, int]
    length: int
    lanes: int = 1
    """Above 1, each entry is a vector, of whichever lanes the loop around its maker has reached."""
    is_partial: bool = False
    """Its lanes have yet to be added together."""
    is_padded: bool = True
    window: Dimension | None = None
    """Along this, it starts one place lower on each step."""
    start: int = 0
    """In the scratch space, in bytes."""

    @property
    def size(self) -> int:
        return self.length * BITS[self.kind] // 8

    @property
    def fits_registers(self) -> bool:
        return not self.strides


def laid_out(dtype: Dtype, sizes: dict[Dimension, int], lanes: int = 1) -> Array:
    lengths = list(sizes.values())
    strides = {each: lanes * math.prod(lengths[place + 1 :]) for place, each in enumerate(sizes)}
    return Array("byte" if dtype == "bool" else dtype, strides, lanes * math.prod(lengths), lanes)


@dataclass
class Storage:
    arrays: dict[Task | State, Array] = field(default_factory=dict)
    workspaces: dict[Task, Array] = field(default_factory=dict)
    """For the rows that a routine reads, and its own scratch."""
    cleared: defaultdict[Item, list[Array]] = field(default_factory=lambda: defaultdict(list))
    """The arrays that are set to 0 before each item."""
    size: int = 0


def plan_storage(items: list[Item], step: Dimension, register_lanes: int) -> Storage:
    return _Planner(items, step, register_lanes).storage


class _Planner:
    def __init__(self, items: list[Item], step: Dimension, register_lanes: int) -> None:
        self.storage, self._step, self._register_lanes = Storage(), step, register_lanes
        self._paths: dict[Item, _Path] = {}
        self._times: dict[Item, tuple[int, int]] = {}
        self._users: defaultdict[Task, list[Task | Timeline]] = defaultdict(list)
        self._lives: list[tuple[int, int, Array]] = []
        self._clock = count()
        self._walk(items, ())
        self._widest: defaultdict[Dimension, int] = defaultdict(lambda: 1)
        for item in self._paths:
            if isinstance(item, Loop):
                self._widest[item.dimension] = max(self._widest[item.dimension], item.lanes)
        for item, path in self._paths.items():
            if isinstance(item, Timeline):
                for state in item.states:
                    self._store_state(state, item, path)
            elif isinstance(item, Task) and item in self._users:
                self._store(item, path)
        self._allocate()

    def _walk(self, items: list[Item], path: _Path) -> None:
        for item in items:
            self._paths[item], start = path, next(self._clock)
            if not isinstance(item, Loop):
                for used in tk.placed(item.args):
                    self._users[used].append(item)
            if not isinstance(item, Task):
                self._walk(item.body, (*path, item))
            self._times[item] = start, next(self._clock)

    def _sizes(self, dimensions: Sequence[Dimension], vector: Loop | None) -> dict[Dimension, int]:
        """Filled out to whole vectors, with those of the maker's lanes side by side."""
        ordered = sorted(dimensions, key=lambda each: vector is not None and each is vector.dimension)
        return {each: each.size + -each.size % self._widest[each] for each in ordered}

    def _store_state(self, state: State, timeline: Timeline, path: _Path) -> None:
        outer = [loop for loop in path if isinstance(loop, Loop)]
        own = sorted(state.dimensions.difference(loop.dimension for loop in outer), key=lambda each: each.number)
        around_writer = self._paths[state.writers[0]]
        vector = _vector_loop(around_writer)
        sizes = self._sizes(own, vector)
        window = None
        if along := state.shifts_along:
            # A lane can be handed on to the next vector only if no inner loop comes between them.
            moves_by_lanes = vector is around_writer[-1] and vector is not None and vector.dimension is along
            window = None if moves_by_lanes else along
            sizes[along] += self._step.size if window else self._widest[along]
        array = self.storage.arrays[state] = laid_out("float", sizes, vector.lanes if vector and vector in outer else 1)
        array.window = window
        self.storage.cleared[timeline].append(array)
        self._lives.append((*self._times[timeline], array))

    def _store(self, task: Task, path: _Path) -> None:
        users, action = self._users[task], task.action
        shared = min(_shared(path, self._paths[user]) for user in users)
        if isinstance(action, tk.Rank | tk.RatesOfReturn):
            self.storage.workspaces[task] = Array("float", {self._step: 1}, _workspace(action, self._step))
            self._lives.append((*self._times[task], self.storage.workspaces[task]))
        elif shared == len(path) and not isinstance(action, tk.Add | tk.Sweeping):
            return
        left = [loop for loop in path[shared:] if isinstance(loop, Loop)]
        kept = [loop for loop in left if not isinstance(action, tk.Add) or loop.dimension in action.kept]
        vector = _vector_loop(path)
        sizes = self._sizes([*(loop.dimension for loop in kept), *task.spans], vector)
        lanes, is_partial = 1, False
        if vector and vector not in left:
            lanes = vector.lanes
        elif vector and vector not in kept and not any(vector.dimension in at.dimensions for at in task.args[1:]):
            is_partial = not (isinstance(action, tk.Add) and action.is_in_order)
            if is_partial:
                lanes = min(vector.lanes, self._register_lanes) if sizes else vector.lanes
        array = self.storage.arrays[task] = laid_out(task.dtype, sizes, lanes)
        array.is_partial = is_partial

        maker = (*path, task)[shared]
        if isinstance(action, tk.Add) or self._may_be_read_past_its_horizon(left, users):
            self.storage.cleared[maker].append(array)
        last = max(self._times[(*self._paths[user], user)[shared]][1] for user in users)
        self._lives.append((self._times[maker][0], last, array))

    def _may_be_read_past_its_horizon(self, left: list[Loop], users: list[Task | Timeline]) -> bool:
        """A loop over one point stops at that point's horizon, and a vector loop at the last of all its lanes."""
        if not any(loop.dimension is self._step for loop in left):
            return False
        is_by_single_points = any(loop.dimension.role == "point" and loop.lanes == 1 for loop in left)
        return is_by_single_points or any(isinstance(user, Task) and isinstance(user.action, tk.Row) for user in users)

    def _allocate(self) -> None:
        """An array takes the place of one as large that is no longer read."""
        free: defaultdict[int, list[int]] = defaultdict(list)
        in_use: list[tuple[int, int, int]] = []
        for first, last, array in sorted(self._lives, key=lambda life: life[0]):
            if array.fits_registers:
                continue
            while in_use and in_use[0][0] < first:
                _, size, start = heapq.heappop(in_use)
                free[size].append(start)
            size = array.size + -array.size % _CACHE_LINE
            if not free[size]:
                free[size].append(self.storage.size)
                self.storage.size += size
            array.start = free[size].pop()
            heapq.heappush(in_use, (last, size, array.start))


def _vector_loop(path: _Path) -> Loop | None:
    return next((loop for loop in path if isinstance(loop, Loop) and loop.lanes > 1), None)


def _shared(a: _Path, b: _Path) -> int:
    """How many loops, from the outermost, two places have in common."""
    return next((depth for depth, (x, y) in enumerate(zip(a, b, strict=False)) if x is not y), min(len(a), len(b)))


def _workspace(action: tk.Rank | tk.RatesOfReturn, step: Dimension) -> int:
    if isinstance(action, tk.Rank):
        return 2 * action.along.size + ranks.scratch_numbers(action.along.size)
    return 2 * step.size + 1 + returns.scratch_numbers(2 * step.size + 1)
