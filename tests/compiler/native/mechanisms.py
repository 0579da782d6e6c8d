"""A small spec for each mechanism of the native loops, with its closed form.

No count of points, scenarios or keys fills its last vector.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thiele.compiler.native import tasks as tk
from thiele.compiler.native.nesting import Loop, Timeline
from thiele.compiler.operations import primitives as prim


class Mechanism(NamedTuple):
    spec: str
    expected: np.ndarray
    """The result `r`, or its derivative by `wrt`."""
    is_used: Callable
    """Takes the loop nest of a stage."""
    wrt: str | None = None


POINTS = 37
size = 1.0 + np.arange(POINTS)[:, None]
number = 1 + 3 * np.arange(POINTS)[:, None] % 7
start = np.arange(POINTS)[:, None] % 5
stop = 9 + 11 * np.arange(POINTS)[:, None] % 23
t = np.arange(30)
covered = (start <= t) & (t < stop)
FILE = "size,number,start,stop\n" + "".join(
    f"{a},{b:.0f},{c:.0f},{d:.0f}\n" for a, b, c, d in np.hstack([size, number, start, stop])
)


def _with_points(inside, outside="r = p.r", has_cover=True):
    return f"""
timeline monthly for 30 months
product p {{
  points from "p.csv" {{ size: number, number: int, start: int, stop: int }}
  {"enter 1 on step start; expire on step stop" * has_cover}
  {inside}
}}
{outside}
"""


def _items(items):
    for item in items:
        yield item
        if not isinstance(item, tk.Task):
            yield from _items(item.body)


def _has(kind, holds=lambda _: True):
    """Whether a nest has such a loop, or a task with such an action."""

    def is_used(nest):
        parts = (item.action if isinstance(item, tk.Task) else item for item in _items(nest.items))
        return any(isinstance(part, kind) and holds(part) for part in parts)

    return is_used


def _lanes_of(role):
    return _has(Loop, lambda loop: loop.dimension.role == role and loop.lanes > 1)


_has_a_ring = _has(tk.Carry, lambda carry: carry.along)
_spent = np.minimum(111 - number + t - start, 111)
_terms = np.minimum(stop - np.arange(1, 22) // 3, 30)
_policy_year = (t + number) // 12

MECHANISMS = {
    "ring": Mechanism(
        _with_points("r = prev(r, 0, steps: number) + size"),
        covered * size * ((t - start) // number + 1),
        _has_a_ring,
    ),
    "backward ring": Mechanism(
        _with_points("r = next(r, 0, steps: number) + size"),
        covered * size * ((np.minimum(stop, 30) - 1 - t) // number + 1),
        _has_a_ring,
    ),
    # One who fell ill k steps ago has survived k times, and the last duration holds all that are longer.
    "shifting state": Mechanism(
        _with_points(
            """state well; state ill with spent in 0..18
            decrement sickness from well to ill rate 1 / (1 + size) per step
            decrement deaths from ill rate 0.1 + 0 * spent per step
            r = sum(ill.cohorts[k] * (k + 1) for k in 0..18)"""
        ),
        covered
        * sum(
            (k < t - start) * (size / (1 + size)) ** (t - start - 1.0 - k) / (1 + size) * 0.9**k * (min(k, 18) + 1)
            for k in range(30)
        ),
        _has(tk.Enter),
    ),
    # It starts within seven steps of the last duration.
    "cohorts in lanes": Mechanism(
        _with_points(
            """state ill with spent in 0..111 starting 111 - number
            decrement deaths from ill rate spent / 1_000 per step
            r = sum(ill.cohorts[k] * k for k in 0..111)"""
        ),
        covered * _spent * np.cumprod(np.where(t > start, 1 - np.roll(_spent, 1, axis=1) / 1_000, 1), axis=1),
        lambda nest: _has(tk.Enter)(nest) and _lanes_of("index")(nest),
    ),
    "holding": Mechanism(
        _with_points("r = size ^ (((t + number) // 12) / 3) * (if t < 2 * number then 2 else 1) + t"),
        covered * (size ** (_policy_year / 3) * (1 + (t < 2 * number)) + t),
        _has(Timeline, lambda timeline: {tk.Anniversary, tk.Threshold} <= set(map(type, timeline.breaks))),
    ),
    "holding backward": Mechanism(
        _with_points("r = next(r, 0) + size ^ (((t + number) // 12) / 3)"),
        covered * np.cumsum((covered * size ** (_policy_year / 3))[:, ::-1], axis=1)[:, ::-1],
        _has(Timeline, lambda timeline: timeline.is_backward and tk.Anniversary in map(type, timeline.breaks)),
    ),
    # Neighbours often share the rate, and it moves in one lane while the others stay.
    "a remembered root": Mechanism(
        _with_points("decrement deaths rate (if 2 * t mod 11 == number then 0.6 else 0.1) per year; r = deaths.q"),
        covered * (1 - np.where(2 * t % 11 == number, 0.4, 0.9) ** (1 / 12)),
        _has(tk.Apply, lambda apply: apply.primitive is prim.SURVIVAL),
    ),
    "scatter": Mechanism(
        _with_points(
            "paid = size * t * rate[(t + number) // 12]",
            "table rate[k] { 0: 0.1, 1: 0.2, 2: 0.3, 3: 0.4, 4: 0.5 }\nr = total(sum(p.paid))",
        ),
        np.array([np.sum(covered * size * t * (_policy_year == k)) for k in range(5)]),
        _has(tk.Add, lambda add: add.spans),
        wrt="rate",
    ),
    "coupled stage": Mechanism(
        _with_points("r = prev(r + total(r) / 100, size)", has_cover=False),
        size + size.mean() * ((1 + POINTS / 100) ** t - 1),
        lambda nest: nest.stage.coupled,
    ),
    "scenarios in lanes": Mechanism(
        _with_points("r = prev(r, size) * (1 + scenario / 100)", "scenarios 21\nr = total(p.r)"),
        np.array([np.sum(covered * size * (1 + s / 100) ** (t - start + 1.0), axis=0) for s in range(1, 22)]),
        lambda nest: nest.stage.products and _lanes_of("scenario")(nest),
    ),
    "a horizon by scenario": Mechanism(
        _with_points(
            "expire on step stop - scenario // 3; left = next(left, 0) + size; r = sum(left)",
            "scenarios 21\nr = p.r",
            has_cover=False,
        ),
        (size * _terms * (_terms + 1) / 2).T,
        _has(tk.Greatest),
    ),
    # The scenarios hold 1 to 21 in a shuffled order.
    "ranks": Mechanism(
        _with_points(
            "r = cte(size * (8 * scenario mod 21 + 1), 2 / 3) + percentile(number * (8 * scenario mod 21 + 1), 12.5%)",
            "scenarios 21\nr = p.r",
        ),
        (size * 18 + number * 3.5)[:, 0],
        _has(tk.Rank),
    ),
    "rates of return": Mechanism(
        _with_points("r = irr(((t == start + 4) * (1 + size / 100) - (t == start)) at end)"),
        ((1 + size / 100) ** 3 - 1)[:, 0],
        _has(tk.RatesOfReturn),
    ),
    "keys without points": Mechanism(
        """
        timeline annual for 30 years
        table fund[k in 0..18] = prev(fund[k], 0) * (1 + (k + 1) / 100) + 1
        r = sum(fund[k] * k for k in 0..18)
        """,
        sum(k * ((1 + (k + 1) / 100) ** (t + 1) - 1) / ((k + 1) / 100) for k in range(19)),
        _lanes_of("index"),
    ),
    "scenarios without points": Mechanism(
        """
        timeline annual for 30 years
        scenarios 21
        r = prospective(1 at end, scenario / 100)
        """,
        np.array([(1 - (1 + s / 100) ** (t - 30.0)) / (s / 100) for s in range(1, 22)]),
        lambda nest: _lanes_of("scenario")(nest) and _has(Timeline, lambda timeline: timeline.is_backward)(nest),
    ),
}
