"""Solves one equation for one unknown, with SciPy, and says why if it cannot."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from thiele.dsl.diagnostics import plain_number
from thiele.runtime.execution.solving import LARGEST_GAP, SAMPLES
from thiele.runtime.interpreter.dual import Dual, Undefined
from thiele.runtime.interpreter.places import Fault

Gap = Callable[[float, float, bool], Dual]
"""The left side less the right, at a trial value with a change of its own, and with or without the inputs' changes."""


def solve_plainly(name: str, gap: Gap, low: float, high: float, samples: int = SAMPLES) -> Dual:
    from scipy.optimize import brentq

    faults = []

    def at(trial: float) -> float:
        try:
            return gap(trial, 0, False).value
        except Fault as fault:
            faults.append(fault)
            return np.nan

    trials = [(low, at(low)), (high, at(high))]
    if not trials[0][1] * trials[1][1] <= 0:
        trials = [(trial, at(trial)) for trial in np.linspace(low, high, samples + 1).tolist()]
    if len(faults) == len(trials) + 2:
        raise faults[0]
    span = f"from {plain_number(low)} to {plain_number(high)}"
    for (a, at_a), (b, at_b) in pairwise(trials):
        if at_a * at_b <= 0:
            root = brentq(
                lambda trial: gap(trial, 0, False).value, a, b, xtol=1e-15 * abs(b - a) or 1e-300, maxiter=500
            )
            if abs(at(root)) > LARGEST_GAP * max(abs(at_a), abs(at_b)):
                raise Undefined(
                    f"no '{name}' {span} solves its equation", f"the two sides jump past each other at {root:.9g}"
                )
            moved, slope = gap(root, 0, True).change, gap(root, 1, False).change
            return Dual(root, moved and (-moved / slope if slope else np.nan))
    sound = [f"{value:.6g} at {trial:.6g}" for trial, value in trials if not np.isnan(value)]
    raise Undefined(
        f"no '{name}' {span} solves its equation", f"the left side less the right is {sound[0]}, and {sound[-1]}"
    )
