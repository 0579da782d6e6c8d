"""Solves one equation for one unknown, with SciPy, and says why if it cannot."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from thiele.dsl.diagnostics import plain_number
from thiele.runtime.execution.root_finding import NEARBY, SAMPLES, SURELY_CLOSED, TOLERANCE
from thiele.runtime.interpreter.dual import Dual, Undefined
from thiele.runtime.interpreter.places import Fault

Gap = Callable[[float, float, bool], Dual]
"""The left side less the right, at a trial value with a change of its own, and with or without the inputs' changes."""


class _Equation:
    def __init__(self, gap: Gap, can_jump: bool) -> None:
        self._gap, self._surely_closed = gap, 0 if can_jump else SURELY_CLOSED
        self.faults: list[Fault] = []
        self.jumps: list[float] = []
        self.at = cache(self._at)

    def _at(self, trial: float) -> float:
        try:
            return self._gap(trial, 0, False).value
        except Fault as fault:
            self.faults.append(fault)
            return math.nan

    def straddles(self, a: float, b: float) -> bool:
        return bool(np.sign(self.at(a)) * np.sign(self.at(b)) <= 0 or 0 in (self.at(a), self.at(b)))

    def crossing(self, a: float, b: float) -> float | None:
        """A root between trials that lie on opposite sides, unless a fault or a jump is met in its place."""
        from scipy.optimize import brentq

        if exact := [end for end in (a, b) if self.at(end) == 0]:
            return exact[0]
        try:
            root: float = brentq(self.at, a, b, xtol=1e-15 * _size(0, a, b, 1e-6), maxiter=500)
        except ValueError:
            return None
        if self._closes(root, a, b):
            return root
        self.jumps.append(root)
        return None

    def _closes(self, root: float, a: float, b: float) -> bool:
        left, reach = abs(self.at(root)), NEARBY * _size(root, a, b, 1)
        return left <= self._surely_closed * min(abs(self.at(a)), abs(self.at(b))) or any(
            left <= NEARBY * abs(self.at(root + way)) for way in (reach, -reach)
        )

    def lowest_root(self, a: float, b: float) -> float | None:
        """Halves every part whose ends differ in sign, or in being at fault."""
        parts = [(a, b)]
        while parts:
            low, high = parts.pop()
            if self.at(low) == 0:
                return low
            if np.array_equal(np.sign(self.at(low)), np.sign(self.at(high)), equal_nan=True):
                continue
            if abs(high - low) > 0.1 * TOLERANCE * _size(low, a, b, 1e-6):
                parts += [((low + high) / 2, high), (low, (low + high) / 2)]
                continue
            root = (low, high)[np.nanargmin(np.abs([self.at(low), self.at(high)]))]
            if self.at(root) == 0 or self._closes(root, a, b):
                return root
            if self.straddles(low, high):
                self.jumps.append(root)
        return None


def _size(place: float, a: float, b: float, least: float) -> float:
    return max(abs(place), min(1e-6 * abs(b - a), least))


def solve_plainly(name: str, gap: Gap, low: float, high: float, can_jump: bool) -> Dual:
    equation, trials = _Equation(gap, can_jump), np.linspace(low, high, SAMPLES + 1).tolist()
    first = next((ends for ends in [(low, high), *pairwise(trials)] if equation.straddles(*ends)), None)
    root = equation.crossing(*first) if first else None
    if root is None:
        root = next((found for ends in pairwise(trials) if (found := equation.lowest_root(*ends)) is not None), None)
    if root is not None:
        moved, slope = gap(root, 0, True).change, gap(root, 1, False).change
        return Dual(root, moved and (-moved / slope if slope else np.nan))
    sound = [f"{equation.at(trial):.6g} at {trial:.6g}" for trial in trials if not math.isnan(equation.at(trial))]
    if not sound:
        raise equation.faults[0]
    why = f"the left side less the right is {sound[0]}, and {sound[-1]}"
    if equation.jumps:
        why = f"the two sides jump past each other at {equation.jumps[0]:.9g}"
    raise Undefined(f"no '{name}' from {plain_number(low)} to {plain_number(high)} solves its equation", why)
