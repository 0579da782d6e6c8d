"""What a case finds: whether its engines agree, and each measurement beside its target."""

import sys
from typing import NamedTuple

import numpy as np


class Target(NamedTuple):
    work: str
    measured: str
    wanted: str
    is_met: bool


def at_least(work, found, unit, target):
    return Target(work, _measured(found, unit), f"{target:,} or more", found >= target)


def at_most(work, found, unit, target):
    return Target(work, _measured(found, unit), f"{target:,} or less", found <= target)


def _measured(found, unit):
    return f"{found:,.{0 if found > 20 else 2}f} {unit}"


def require_agreement(first, *others):
    """Engines may value different numbers of the same policies, repeated, so answers are compared per policy."""
    for engine in others:
        if not agree(np.divide(first.answer, first.policies), np.divide(engine.answer, engine.policies)):
            sys.exit(f"{engine.name} disagrees with {first.name}")


def agree(expected, found):
    """Each value to 1e-9. One near 0 is what is left of larger flows, so it is held to 1e-9 of the mean size."""
    sizes = np.abs(expected)
    return len(found) == len(expected) and all(np.abs(found - expected) <= 1e-9 * np.maximum(sizes, sizes.mean()))
