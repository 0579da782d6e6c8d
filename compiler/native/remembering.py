"""Spares work whose answer cannot have changed since the loop last did it."""

import math
from collections import defaultdict
from collections.abc import Callable

from thiele.compiler.native import tasks as tk
from thiele.compiler.native.function import Function
from thiele.compiler.native.nesting import Timeline, tasks_in
from thiele.compiler.native.tasks import Anniversary, Task
from thiele.compiler.native.values import Value


def by_anniversaries(timeline: Timeline) -> dict[frozenset[Anniversary], list[Task]]:
    """The held tasks that some anniversaries leave alone, by those that move them, in an order that they can run in.

    A rate by policy year need not be read again as a projection year starts.
    """
    every = {each for each in timeline.breaks if isinstance(each, Anniversary)}
    inside = set(tasks_in(timeline.body))
    groups: defaultdict[frozenset[Anniversary], list[Task]] = defaultdict(list)
    moved_by: dict[Task, frozenset[Anniversary]] = {}
    for task in timeline.body if len(every) > 1 else ():
        if isinstance(task, Task) and isinstance(task.action, tk.Apply | tk.Read | tk.Search) and task.breaks:
            own = frozenset(every.intersection(task.breaks))
            if own < every and all(arg in moved_by and moved_by[arg] <= own for arg in task.args if arg in inside):
                moved_by[task] = own
                groups[own].append(task)
    return {own: groups[own] for own in sorted(groups, key=len)}


def when_due(f: Function, is_due: Value, work_out: Callable[[], list[Value]]) -> list[Value]:
    """The values as they were last worked out. They must be due the first time."""
    with f.when(is_due):
        values = work_out()
        variables = [f.variable(value) for value in values]
    return [value if value.number is not None else each.get() for value, each in zip(values, variables, strict=True)]


def unless_same(f: Function, argument: Value, work_out: Callable[[], Value]) -> Value:
    """Reading a table lane by lane is slow, as is a root, and a key or a rate that can change on any step seldom does.

    Only an idle lane can ask for a negative place in a table, and it may be given anything.
    """
    never = math.nan if argument.kind == "float" else -1
    last = f.variable_from_start(f.constant(never, argument.kind, argument.lanes))
    (value,) = when_due(f, f.across_lanes("or", ~argument.equals(last.get())), lambda: [work_out()])
    last.set(argument)
    return f.assign(value.type, f"freeze {value}")
